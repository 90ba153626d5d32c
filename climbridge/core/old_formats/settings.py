"""From the settings that an earlier format saved to those that mean the same today."""

from collections.abc import Container, Mapping
from typing import Any

_UNIT, _REFINER = "climbridge.models.UNIT", "climbridge.models.Refiner"
_TRANSPORT = "climbridge.baselines.GaussianTransport"
_QDM = "climbridge.baselines.QuantileDeltaMapping"
_SUPERRES, _ANALOGUES = "climbridge.models.SuperResolution", "climbridge.baselines.ConstructedAnalogues"
_GEV_FITS = ("climbridge.baselines.LocalGEV", "climbridge.baselines.GEVRegression")
_GEV_NETWORKS = tuple(f"climbridge.models.{name}" for name in ("GEVMLP", "GEVUNet", "GEVTransformer"))


def todays_name(target: str) -> str:
    """Until format 3, our own models were in `climbridge.training`."""
    return target.replace("climbridge.training.", "climbridge.models.", 1)


def with_todays_names(config: Mapping[str, Any]) -> dict[str, Any]:
    """A model's settings, in which every class has its name of today."""
    renamed = {key: with_todays_names(value) if isinstance(value, Mapping) else value for key, value in config.items()}
    return renamed | ({"_target_": todays_name(str(config["_target_"]))} if "_target_" in config else {})


def model_from_format(version: int, config: Mapping[str, Any]) -> dict[str, Any]:
    """A saved model's settings in today's terms."""
    config = with_todays_names(config)
    if version == 1:
        config = model_from_format_1(config)
    return model_from_format_2(config) if version <= 2 else config


def model_from_format_1(config: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1's UNIT is today's Refiner. It and the transport ranked and traded values within whole seasons.

    Its models of maxima censored nothing, and its networks did not refine the coarse GEV.
    """
    upgraded = dict(config)
    for key, value in config.items():
        if isinstance(value, Mapping):  # a model inside a wrapper
            upgraded[key] = model_from_format_1(value)
    if upgraded.get("_target_") == _UNIT:
        upgraded["_target_"] = _REFINER
    if upgraded.get("_target_") in (_REFINER, _TRANSPORT):
        upgraded |= {"trade_within": "season", "scores": "ranks"}
    if upgraded.get("_target_") in _GEV_FITS:
        upgraded = {"censor": 0} | upgraded
    if upgraded.get("_target_") in _GEV_NETWORKS:
        upgraded = {"censor": 0, "refine": False} | upgraded
    return upgraded


def model_from_format_2(config: Mapping[str, Any], chosen: Container[str] = (), where: str = "model") -> dict[str, Any]:
    """Format 2 lacked some steps and terms of the loss, so its models have them turned off.

    A setting whose dotted key is among the `chosen` stays as it is.
    """
    upgraded = dict(config)
    for key, value in config.items():
        if isinstance(value, Mapping):
            upgraded[key] = model_from_format_2(value, chosen, f"{where}.{key}")
    lacked: dict[str, object] = {"pool_tail": False, "compact": False} if config.get("_target_") == _QDM else {}
    if is_transport(config):
        lacked = {"smooth_cycle": False, "shrink": False, "match_neighbours": False}
    if config.get("_target_") == _UNIT:
        lacked |= {"gradients": 0.0, "extremes": 0.0, "drift": 0.0, "rain_anchor": 1.0, "discriminator_rate": 1.0}
    if config.get("_target_") == _SUPERRES:
        lacked = {"patterns": False, "optimiser": "adam", "heavy_rain": 0.4, "widen": False}
    if config.get("_target_") == _ANALOGUES:
        lacked = {"local": False}
    upgraded |= {key: value for key, value in lacked.items() if f"{where}.{key}" not in chosen}
    return upgraded


def has_new_defaults(config: Mapping[str, Any]) -> bool:
    """Whether these are the settings of a model whose defaults are not those of format 1."""
    return is_transport(config) or config.get("_target_") in (*_GEV_FITS, *_GEV_NETWORKS)


def is_transport(config: Mapping[str, Any]) -> bool:
    """Whether these are the settings of a model that reorders days."""
    return config.get("_target_") in (_UNIT, _REFINER, _TRANSPORT)
