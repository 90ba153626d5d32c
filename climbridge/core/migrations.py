"""From the settings that an earlier format saved to those that mean the same today."""

import logging
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)
_UNIT, _REFINER = "climbridge.training.UNIT", "climbridge.training.Refiner"
_TRANSPORT = "climbridge.baselines.GaussianTransport"
_QDM = "climbridge.baselines.QuantileDeltaMapping"
_GEV_FITS = ("climbridge.baselines.LocalGEV", "climbridge.baselines.GEVRegression")
_GEV_NETWORKS = tuple(f"climbridge.training.{name}" for name in ("GEVMLP", "GEVUNet", "GEVTransformer"))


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
    """Format 2's QDM did not pool rain's tail, and its transports did not smooth the seasonal cycle.

    A setting whose dotted key is among the `chosen` stays as it is.
    """
    upgraded = dict(config)
    for key, value in config.items():
        if isinstance(value, Mapping):
            upgraded[key] = model_from_format_2(value, chosen, f"{where}.{key}")
    for key, applies in (("pool_tail", config.get("_target_") == _QDM), ("smooth_cycle", is_transport(config))):
        if applies and f"{where}.{key}" not in chosen:
            upgraded[key] = False
    return upgraded


def has_new_defaults(config: Mapping[str, Any]) -> bool:
    """Whether these are the settings of a model whose defaults are not those of format 1."""
    return is_transport(config) or config.get("_target_") in (*_GEV_FITS, *_GEV_NETWORKS)


def is_transport(config: Mapping[str, Any]) -> bool:
    """Whether these are the settings of a model that reorders days."""
    return config.get("_target_") in (_UNIT, _REFINER, _TRANSPORT)


def transports_in(config: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """The settings of every model that reorders days, also inside a wrapper."""
    if is_transport(config):
        yield config
    for value in config.values():
        if isinstance(value, Mapping):
            yield from transports_in(value)


def warn_of_format_1(config: Mapping[str, Any], path: Path) -> None:
    """Say so if a model has the settings with which format 1 spoiled the seasonal cycle."""
    for model in transports_in(config):
        if model.get("trade_within") == "season":
            name = "model=refiner, which format 1 called unit," if model["_target_"] == _REFINER else "a model"
            log.warning(
                "%s: is %s that moves values between the months of a season. ITS MONTHLY RAIN CAN BE WRONG by 20%% "
                "or more. Train again in a new run_dir, with today's defaults.",
                path,
                name,
            )
