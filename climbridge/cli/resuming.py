"""What a run directory of format 1 means today, and how its training is resumed."""

import re
from collections.abc import Iterable
from typing import Any

from climbridge.cli.options import overridden_keys
from climbridge.core.fitted import Fitted, from_config, to_config
from climbridge.core.migrations import is_transport, model_from_format_1

# The defaults of transport and unit in format 1, where they are not today's defaults of transport and refiner.
_FORMAT_1_DEFAULTS = (
    "dependence=observed",
    "block_years=2",
    "ridge=0.003",
    "marginals.rain_months=3",
    "trade_within=season",
    "scores=ranks",
)


def config_from_format_1(config: dict[str, Any]) -> dict[str, Any]:
    """Format 1's `unit` is `refiner` today, in the run's label and among the models to compare too."""

    def renamed(text: str) -> str:
        return re.sub(r"^unit(?=\s|$)", "refiner", text)

    labels = {"name": renamed(str(config["name"])), "compare": [renamed(text) for text in config["compare"]]}
    return config | labels | {"model": model_from_format_1(config["model"])}


def resumed_config(config: dict[str, Any], saved: dict[str, Any], overrides: Iterable[str]) -> dict[str, Any]:
    """What a command means for the `saved` run: a transport's settings that it leaves out stay as they were."""
    model = _with_saved_defaults(config["model"], saved["model"], {}, set(overridden_keys(overrides)), "model")
    return config_from_format_1(config) | {"model": model}


def format_1_defaults(name: str) -> tuple[str, ...]:
    """Overrides for an entry of `compare`, of which a run saves only the text and not the settings."""
    return _FORMAT_1_DEFAULTS if name in ("refiner", "transport") else ()


def _with_saved_defaults(
    model: dict[str, Any], saved: dict[str, Any], defaults: dict[str, Any], given: set[str], where: str
) -> dict[str, Any]:
    """The `saved` settings, with those of `model` on top that the user has chosen.

    A setting was chosen if its key is `given` on the command line, or if a file has moved it from today's `defaults`.
    Only a transport has new defaults, so outside one every setting counts as chosen.
    """
    if model_from_format_1(model).get("_target_") != saved.get("_target_"):
        return model  # another model, which the run directory will refuse
    if is_transport(model):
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
