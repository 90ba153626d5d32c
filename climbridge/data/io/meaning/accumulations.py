"""What period an amount of rain, snow or radiation covers: its time step, one hour, or the time since a restart.

Values here are rates, as if each amount covered one step, and stamps are within their intervals.
"""

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, Days
from climbridge.data.io.meaning.restarts import Restarts, Sample, step_beginnings
from climbridge.data.timesteps import HOUR


def for_each_step(totals: xr.DataArray, sample: Sample, restarts: Restarts, leads: dict[int, float]) -> xr.DataArray:
    """The amounts of each step. One whose beginning is unknown is NaN, or is dropped if it begins a run.

    `leads` has the seconds for which a run had gone on at its first step, by that step's beginning, where a file says.
    Dips from packing stay, so that they cancel within a day. The attribute `dips` asks for a clip after that.
    """
    step = sample.step
    begins = step_beginnings(totals, step)
    follows = np.diff(begins, prepend=begins[0]) == step
    first = restarts.among(begins, Days.of(totals).day)
    kept = np.ones(len(begins), bool)
    if not restarts.scheduled:
        for begin, lead in ({int(begins[0]): _likely_lead(sample)} | leads).items():
            first |= (begins == begin) & (lead == step)
            kept &= (begins != begin) | (lead == step)

    before = totals.shift(time=1).where(xr.DataArray(follows, dims="time"))
    change = totals - before
    afresh = xr.DataArray(first, dims="time")
    if not restarts.scheduled:  # a grid restarts as a whole, and each gauge by itself
        space = totals.dims[1:] if totals.ndim == 3 else ()
        has_fallen = change.sum(space) < -0.05 * (before + 0 * change).sum(space) - 1e-9
        comes_back = (totals.shift(time=-1) >= before) & (totals == 0) & (before > sample.typical_rise * 10)
        afresh = afresh | (has_fallen & ~comes_back)
    # Any other fall is a glitch, and spoils the next step too.
    glitch = ~afresh & (change < -10 * max(sample.tolerances))
    known = afresh | ~(glitch | glitch.shift(time=1, fill_value=False))
    amounts = xr.where(afresh, totals, change).where(known).transpose(*totals.dims)
    amounts = totals.copy(data=amounts.data).assign_attrs(dips=True)
    return amounts if kept.all() else amounts.isel(time=kept)


def _likely_lead(sample: Sample) -> float:
    """One step if the first total is like the next steps' amounts. It is 0 at a run's very start, and more later on."""
    start = sample.stretches[0]
    means = start.fillna(0).mean(start.dims[1:]).values
    if means[0] == 0 and step_beginnings(start, sample.step)[0] % DAY == 0 and sample.step < DAY:
        return sample.step  # a dry or dark first step of a day
    return sample.step if 0 < means[0] <= np.diff(means).max(initial=0) else 0


def require_known_period(step: int, metres: bool, too_much_for_an_hour: bool, is_rain: bool, where: str) -> None:
    """ERA5 gives one hour's amount, in m or J m-2, however seldom it is sampled and also in a daily mean."""
    if step > HOUR and (metres if is_rain else not too_much_for_an_hour):
        raise ClimbridgeError(
            f"{where}: holds amounts every {step / HOUR:g} hours, and the period they cover is ambiguous. "
            "Set `accumulation` to step (totals of each step), hour (ERA5's one-hour amounts, or their daily mean) "
            "or running (totals since a restart, as ERA5-Land's since midnight)."
        )
