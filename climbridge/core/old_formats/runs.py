"""What a run directory of an earlier format means today, and how its training is resumed."""

import re
from collections.abc import Callable, Collection
from typing import Any

from climbridge.core.cautions import warn
from climbridge.core.old_formats.settings import (
    has_new_defaults,
    model_from_format_1,
    model_from_format_2,
    with_todays_names,
)

Config = dict[str, Any]
Defaults = Callable[[str], Config]  # today's settings of a model, by its `_target_`
# The defaults of transport and unit in format 1, where they are not today's defaults of transport and refiner.
_FORMAT_1_DEFAULTS = (
    "dependence=observed",
    "block_years=2",
    "ridge=0.003",
    "marginals.rain_months=3",
    "trade_within=season",
    "scores=ranks",
    "persistence=true",
)
# And those of format 2, by model.
_FORMAT_2_DEFAULTS = {
    "transport": ("persistence=true",),
    "refiner": ("persistence=true",),
    "unit": ("persistence=true", "adversarial=0.1", "anchor=0.5", "steps=1000", "batch_size=24", "tile=32"),
}


def config_from_format(version: int, config: Config) -> Config:
    """A saved config in today's terms."""
    config = config | {"model": with_todays_names(config["model"])}
    if version == 1:
        config = _config_from_format_1(config)
    return config | {"model": model_from_format_2(config["model"])} if version <= 2 else config


def _config_from_format_1(config: Config) -> Config:
    """Format 1's `unit` is `refiner` today, in the run's label and among the models to compare too."""

    def renamed(text: str) -> str:
        return re.sub(r"^unit(?=\s|$)", "refiner", text)

    labels = {"name": renamed(str(config["name"])), "compare": [renamed(text) for text in config["compare"]]}
    if "coarse_predictors" in config["data"]:
        config = config | {"data": {"coarse_censor": 0} | config["data"]}
    return config | labels | {"model": model_from_format_1(config["model"])}


def resumed_config(version: int, config: Config, saved: Config, given: set[str], todays: Defaults) -> Config:
    """What a command means for an old `saved` run: settings with new defaults stay as they were, unless `given`."""
    if version == 1:
        config = _resumed_from_format_1(config, saved, given, todays)
    else:
        config = config | {"model": _with_saved_defaults(config["model"], saved["model"], {}, given, todays, "model")}
    return config | {"model": model_from_format_2(config["model"], given)}


def _resumed_from_format_1(config: Config, saved: Config, given: set[str], todays: Defaults) -> Config:
    model = _with_saved_defaults(config["model"], saved["model"], {}, given, todays, "model")
    if "coarse_censor" in saved["data"] and config["data"].get("coarse_censor") is None:
        config = config | {"data": config["data"] | {"coarse_censor": 0}}
    return _config_from_format_1(config) | {"model": model}


def compared_model(version: int, name: str, compose: Callable[[tuple[str, ...]], Config]) -> Config:
    """An entry of `compare`, of which a run saves only the text. `compose` gives its settings on other defaults."""
    defaults = {1: _format_1_defaults(name), 2: _FORMAT_2_DEFAULTS.get(name, ())}
    model = compose(defaults.get(version, ()))
    return model_from_format_2(model) if version <= 2 else model


def warn_of_old_levels(version: int, config: Config, blocks_per_year: float, predictors: Collection[str]) -> None:
    """Say what format 1 got wrong in this run of a model of maxima."""
    coarse_fits = "loc_1" in predictors and "scale_1" in predictors
    faults = {
        "it fitted dry and light blocks, so its levels can be far too high": blocks_per_year > 1
        and config["data"].get("block"),
        "its network may ignore a change in the coarse maxima": coarse_fits and "refine" in config["model"],
        "its members were fitted without resampling the coarse cells": coarse_fits and config.get("members"),
    }
    for fault, applies in faults.items():
        if version == 1 and applies:
            warn(f"This run is of format 1: {fault}. Train again.")


def _format_1_defaults(name: str) -> tuple[str, ...]:
    if name in ("gev_local", "gev_glm", "gev_vglm", "gev_vgam"):
        return ("censor=0",)
    if name in ("gev_mlp", "gev_unet", "gev_unet_report", "gev_transformer"):
        return ("censor=0", "refine=false", "loss=crps")
    return _FORMAT_1_DEFAULTS if name in ("refiner", "transport") else ()


def _with_saved_defaults(
    model: Config, saved: Config, defaults: Config, given: set[str], todays: Defaults, where: str
) -> Config:
    """The `saved` settings, with those of `model` on top that the user has chosen.

    A setting was chosen if its key is `given` on the command line, or if a file has moved it from today's `defaults`.
    In a model that has no new defaults, every setting counts as chosen.
    """
    if saved.get("_target_") not in (model.get("_target_"), model_from_format_1(model).get("_target_")):
        return model  # another model, which the run directory will refuse
    if has_new_defaults(model):
        defaults = todays(model["_target_"])
    merged = dict(saved)
    for key in model.keys() - {"_target_"}:
        value, dotted_key = model[key], f"{where}.{key}"
        if isinstance(value, dict) and isinstance(saved.get(key), dict):
            merged[key] = _with_saved_defaults(value, saved[key], defaults.get(key) or {}, given, todays, dotted_key)
        elif dotted_key in given or key not in defaults or value != _as_in_yaml(defaults[key]):
            merged[key] = value
    return merged


def _as_in_yaml(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
