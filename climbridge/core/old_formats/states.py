"""From what a model of an earlier format had learned to what today's code expects.

An old state is known by what it lacks, and not by its version, since it may have been saved again. This layer cannot
import the models, so it knows them by the names of their classes.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from climbridge.core.cautions import warn


def upgrade(model: Any, folder: Path) -> None:
    """Change a model whose own state has just been read from `folder`, and warn of what it gets wrong."""
    for base in reversed(type(model).__mro__):
        step = _UPGRADES.get(base.__name__) if base.__module__.startswith("climbridge.") else None
        if step and (fault := step(model)):
            warn(f"Old model: {folder} {fault}")


def _cellwise(model: Any) -> str | None:
    """Format 1 left traces of rain tied, and corrected other variables by differences. Its tables suit only that."""
    if "rules" in model.state.attrs:
        return None
    model._unties_traces = False
    if isinstance(model.kind, str):
        return None
    stated = model.kind or {}
    others = [name for name in model.variables if name not in ("pr", *stated)]
    if not (names := [name for name in others if model._variable(name).kind != "additive"]):
        return None
    model.kind = stated | dict.fromkeys(names, "additive")
    return f"corrects {', '.join(names)} by differences, which suit it badly. Train again."


def _scaling(model: Any) -> None:
    """Format 1 did not keep the historical run's wettest day, so its mean stands in."""
    for name in model.variables:
        if model._variable(name).ratio and f"{name}.wettest" not in model.state:
            model.state[f"{name}.wettest"] = model.state[f"{name}.modelled"]


def _pooled_tail(model: Any) -> str | None:
    """Formats 1 and 2 have no tables of rain's tail."""
    rain = [name for name in model.variables if model._variable(name).rainlike]
    if all(f"{name}.reference_tail" in model.state for name in rain):
        return None
    return (
        "corrects each month's wettest days alone. ITS RECORD RAIN CAN BE FAR TOO HIGH. Train again in a new run_dir; "
        "qm and cdft then need pool_tail=true."
    )


def _transport(model: Any) -> str | None:
    """Format 1 held the normal scores of the training days, and fitted its maps anew for each input."""
    saved = model.state

    def sample(side: str, season: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        days = saved[f"{side}_season"].values == season
        follows = saved[f"{side}_follows"].values[days] > 0
        return saved[side][days].values.astype(np.float32), follows, np.cumsum(~follows)

    if "observed_season" in saved:
        gridded = min(saved.observed.shape[2:]) > 1
        model._state = saved.drop_dims(["observed_day", "modelled_day"]).assign_attrs(gridded=int(gridded))
        for season in saved.season.values:
            samples = sample("observed", season), sample("modelled", season)
            model.state.update(model._transport.fit_season(season, *samples, gridded))
    if model.trade_within != "season":
        return None
    return (
        "moves values between the months of a season. ITS MONTHLY RAIN CAN BE WRONG by 20% or more. Train again in a "
        "new run_dir, with today's defaults. What format 1 called unit is now model=refiner."
    )


def _bootstrap(model: Any) -> None:
    """Format 1 did not record its members' years, so all of an input's years are drawn anew."""
    if "drawn" not in model.state:
        none = {"years": ("draw", np.empty(0)), "drawn": (("member", "draw"), np.empty((model.members, 0)))}
        model.state.update(none)


_UPGRADES: dict[str, Callable[[Any], str | None]] = {
    "Cellwise": _cellwise,
    "LinearScaling": _scaling,
    "PooledTail": _pooled_tail,
    "TransportSettings": _transport,
    "Bootstrap": _bootstrap,
}
