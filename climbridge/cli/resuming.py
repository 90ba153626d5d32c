"""What a run directory of an earlier format means today, and how its training is resumed."""

import re
from collections.abc import Iterable
from typing import Any

from climbridge.cli.overrides import overridden_keys
from climbridge.core.fitted import Fitted, from_config, to_config
from climbridge.core.migrations import has_new_defaults, model_from_format_1, model_from_format_2

# The defaults of transport and unit in format 1, where they are not today's defaults of transport and refiner.
_FORMAT_1_DEFAULTS = (
    "dependence=observed",
    "block_years=2",
    "ridge=0.003",
    "marginals.rain_months=3",
    "trade_within=season",
    "scores=ranks",
)


def config_from_format(version: int, config: dict[str, Any]) -> dict[str, Any]:
    """A saved config in today's terms."""
    if version == 1:
        config = _config_from_format_1(config)
    return config | {"model": model_from_format_2(config["model"])} if version <= 2 else config


def _config_from_format_1(config: dict[str, Any]) -> dict[str, Any]:
    """Format 1's `unit` is `refiner` today, in the run's label and among the models to compare too."""

    def renamed(text: str) -> str:
        return re.sub(r"^unit(?=\s|$)", "refiner", text)

    labels = {"name": renamed(str(config["name"])), "compare": [renamed(text) for text in config["compare"]]}
    if "coarse_predictors" in config["data"]:
        config = config | {"data": {"coarse_censor": 0} | config["data"]}
    return config | labels | {"model": model_from_format_1(config["model"])}


def resumed_config(
    version: int, config: dict[str, Any], saved: dict[str, Any], overrides: Iterable[str]
) -> dict[str, Any]:
    """What a command means for the `saved` run: settings with new defaults that it leaves out stay as they were."""
    given = set(overridden_keys(overrides))
    if version == 1:
        config = _resumed_from_format_1(config, saved, given)
    return config | {"model": model_from_format_2(config["model"], given)}


def _resumed_from_format_1(config: dict[str, Any], saved: dict[str, Any], given: set[str]) -> dict[str, Any]:
    model = _with_saved_defaults(config["model"], saved["model"], {}, given, "model")
    if "coarse_censor" in saved["data"] and config["data"].get("coarse_censor") is None:
        config = config | {"data": config["data"] | {"coarse_censor": 0}}
    return _config_from_format_1(config) | {"model": model}


def format_1_defaults(name: str) -> tuple[str, ...]:
    """Overrides for an entry of `compare`, of which a run saves only the text and not the settings."""
    if name in ("gev_local", "gev_glm", "gev_vglm", "gev_vgam"):
        return ("censor=0",)
    if name in ("gev_mlp", "gev_unet", "gev_unet_report", "gev_transformer"):
        return ("censor=0", "refine=false", "loss=crps")
    return _FORMAT_1_DEFAULTS if name in ("refiner", "transport") else ()


def _with_saved_defaults(
    model: dict[str, Any], saved: dict[str, Any], defaults: dict[str, Any], given: set[str], where: str
) -> dict[str, Any]:
    """The `saved` settings, with those of `model` on top that the user has chosen.

    A setting was chosen if its key is `given` on the command line, or if a file has moved it from today's `defaults`.
    In a model that has no new defaults, every setting counts as chosen.
    """
    if model_from_format_1(model).get("_target_") != saved.get("_target_"):
        return model  # another model, which the run directory will refuse
    if has_new_defaults(model):
        defaults = to_config(from_config({"_target_": model["_target_"]}, where, Fitted))
    merged = dict(saved)
    for key in model.keys() - {"_target_"}:
        value, dotted_key = model[key], f"{where}.{key}"
        if isinstance(value, dict) and isinstance(saved.get(key), dict):
            merged[key] = _with_saved_defaults(value, saved[key], defaults.get(key) or {}, given, dotted_key)
        elif dotted_key in given or key not in defaults or value != _as_in_yaml(defaults[key]):
            merged[key] = value
    return merged


def _as_in_yaml(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
