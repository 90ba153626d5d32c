"""A record's clock: small offsets, summer time, extra reports and a step that changes. Stamps are in seconds."""

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, Days, from_seconds, seconds, select_days
from climbridge.data.timesteps import HOUR

_JITTER = 120  # seconds; a logger's clock, or dates in single precision
_STRETCH = 10  # so many equal steps in a row are no chance gaps


def on_the_step(stamps: np.ndarray, step: int) -> np.ndarray:
    """Stamps that only just miss the multiples of the step, on either side, are put on them.

    So are daily ones that lie either side of midnight, as local midnights in UTC do with summer time.
    """
    offsets = (stamps + step // 2) % step - step // 2
    if step < DAY:
        is_near = np.abs(offsets) <= min(_JITTER, step // 10)
        return stamps - offsets * is_near if is_near.mean() > 0.5 else stamps
    is_near = np.abs(offsets) <= HOUR + _JITTER
    has_summer_time = (offsets == -HOUR).any() and (offsets == 0).any()
    is_late = (offsets[is_near] < 0).sum() > 0.9 * is_near.sum()  # as a logger's 23:59, which is of its own day
    straddles = has_summer_time or ((offsets[is_near] < 0).any() and not is_late)
    return stamps - offsets * is_near if straddles else stamps


def with_regular_clock(array: xr.DataArray, step: int, is_summed: bool, where: str) -> xr.DataArray:
    """One file's series, `on_the_step` and without extra reports. `is_summed` is for rain and radiation."""
    given = seconds(array)
    stamps = on_the_step(given, step)
    if not np.array_equal(stamps, given):
        array = array.assign_coords(time=from_seconds(stamps, array))

    distinct = np.unique(stamps)
    slots, counts = np.unique(distinct // step, return_counts=True)
    is_crowded = np.isin(stamps // step, slots[counts > 1])
    if not is_crowded.any():
        return array
    period = Days.of(array)[is_crowded].text()
    if is_summed or step == DAY:
        raise ClimbridgeError(
            f"{where}: its usual time step is {_in_words(step)}, but from {period} it has further reports in between, "
            "and what each covers is unknown. Keep the routine reports alone, or resample it to one step."
        )
    phases, uses = np.unique(stamps % step, return_counts=True)
    lateness = np.abs(stamps % step - phases[uses.argmax()])
    order = np.lexsort((lateness, stamps // step))
    routine = stamps[order[np.unique(stamps[order] // step, return_index=True)[1]]]
    kept = np.isin(stamps, routine)
    warn(f"Reports left out: {where} has {(~kept).sum()} besides its usual one every {_in_words(step)}, from {period}.")
    return select_days(array, kept)


def warn_of_summer_time(stamps: np.ndarray, step: int, where: str) -> None:
    """Two hours of the evening that alternate are likely to be one hour of the next day, somewhere to the east."""
    phases = stamps % DAY
    if step == DAY and np.ptp(phases) == HOUR and phases.min() > 12 * HOUR and np.count_nonzero(np.diff(phases)) > 1:
        warn(
            f"Dates in doubt: {where} is stamped at {phases.min() // HOUR}:00 or an hour later by season, as local "
            "times are in UTC. Its dates are kept, and may be a day early. Save it in local time."
        )


def without_longer_steps(array: xr.DataArray, step: int, where: str) -> xr.DataArray:
    """A whole series, without the stretches in which the step is steadily longer, as in a monthly file among daily."""
    gaps = np.rint(np.diff(seconds(array)) / step)
    gaps[(gaps * step >= 28 * DAY) & (gaps * step <= 31 * DAY)] = 30 * DAY // step
    edges = np.flatnonzero(np.diff(gaps, prepend=0, append=0))  # of the runs of equal gaps
    starts, stops = edges[:-1], edges[1:]
    is_longer = (stops - starts >= _STRETCH) & (gaps[starts] > 1) & (gaps[starts] * step <= 31 * DAY)
    if not is_longer.any():
        return array
    kept = np.ones(len(gaps) + 1, bool)
    for start, stop in zip(starts[is_longer], stops[is_longer]):
        kept[start : stop + 1] = False
    if not kept.any():
        return array
    longer = _in_words(int(gaps[starts[is_longer][0]]) * step)
    warn(
        f"Step changes: {where} has a value every {_in_words(step)}, but one every {longer} within "
        f"{Days.of(array)[~kept].text()}. Those are left out. Resample it to one step to use them."
    )
    return select_days(array, kept)


def _in_words(step: int) -> str:
    unit, name = next(each for each in ((DAY, "d"), (HOUR, "h"), (60, "min"), (1, "s")) if step % each[0] == 0)
    return f"{step // unit} {name}"
