"""What period an amount of rain, snow or radiation covers: its time step, one hour, or the time since a restart.

A running total never falls, except where it restarts. Amounts for each step fall as often as they rise. So the values
tell the two apart. Stamps here are within their intervals, and values are rates, as if each covered one step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, Days, seconds
from climbridge.data.chunking import days_per_chunk, sample_stretches
from climbridge.data.timesteps import HOUR

_NOISE = 5e-3  # of the largest rise: a smaller change says nothing
_PACKING = 5e-5  # of the largest value: three steps of 16 bits
_LEAST_RISES = 5  # steps, below which there is no evidence


@dataclass(frozen=True)
class Restarts:
    """When a running total starts again from zero. With neither a period nor `monthly`, it is wherever it falls."""

    period: int = 0  # in seconds
    phase: int = 0  # the seconds into the period at which the first step after a restart begins
    monthly: bool = False

    def __str__(self) -> str:
        if self.period == DAY:
            return f"totals since {self.phase / HOUR:02g}:00" if self.phase else "totals since midnight"
        if self.period:
            return f"totals that restart every {self.period / HOUR:g} hours"
        return f"totals since the start of {'each month' if self.monthly else 'the run'}"

    @property
    def scheduled(self) -> bool:
        """Whether the restarts are known without looking at the values."""
        return bool(self.period or self.monthly)

    def among(self, begins: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Which steps come first after a restart, from the seconds at which they begin and their days of the month."""
        if self.period:
            return begins % self.period == self.phase
        return (days == 1) & (begins % DAY == 0) & self.monthly


class _Changes(NamedTuple):
    """For each sampled step that follows another: what the cells did."""

    begins: np.ndarray
    days: np.ndarray
    rises: np.ndarray  # the number of cells
    falls: np.ndarray
    was_wet: np.ndarray  # whether any cell had something to lose
    stayed: np.ndarray  # whether any such cell kept exactly that

    @property
    def mostly_rise(self) -> bool:
        return bool(self.falls.sum() < 0.35 * self.rises.sum())


def sample_of(array: xr.DataArray, step: int) -> list[xr.DataArray]:
    """Stretches that are long enough to show restarts."""
    steps = np.clip(days_per_chunk(array.shape, array.dtype), max(2 * DAY // step, 12), max(30 * DAY // step, 400))
    return sample_stretches(array, int(steps))


def find_restarts(sample: list[xr.DataArray], step: int, dip: float, stated: bool, where: str) -> Restarts | None:
    """How the values accumulate, or None if they do not.

    `dip` is the most by which packing can lower a total in a dry spell. With `stated`, the user says that they do.
    """
    noise = _NOISE * max(float(np.fmax.reduce(np.diff(part.values, axis=0), None, initial=0)) for part in sample)
    for tolerance in (noise, max(noise, dip, _PACKING * largest(sample))):
        changes = _changes(sample, step, tolerance)
        if restarts := _explaining(changes, step, stated):
            return restarts
    if changes.rises.sum() >= 30 and changes.mostly_rise:
        if stated or (changes.falls > 0).sum() < 0.05 * (changes.rises > 0).sum():
            return Restarts()
        raise ClimbridgeError(
            f"{where}: rises far more often than it falls, as a running total does, but restarts at no regular time. "
            "Set `accumulation` to running if each fall is a restart, or to step if these are amounts for each step."
        )
    return Restarts(DAY) if stated else None


def largest(sample: list[xr.DataArray]) -> float:
    """The largest value in a sample."""
    return max(float(np.fmax.reduce(part.values, None, initial=0)) for part in sample)


def _changes(sample: list[xr.DataArray], step: int, tolerance: float) -> _Changes:
    columns = []
    for part in sample:
        values, begins = part.values.reshape(len(part), -1), _begins(part, step)
        change, wet = np.diff(values, axis=0), values[:-1] > tolerance
        counts = (change > tolerance).sum(1), (change < -tolerance).sum(1), wet.any(1), (wet & (change == 0)).any(1)
        columns.append(
            [np.asarray(column)[np.diff(begins) == step] for column in (begins[1:], Days.of(part).day[1:], *counts)]
        )
    joined = [np.concatenate(column) for column in zip(*columns)]
    _, once = np.unique(joined[0], return_index=True)  # the stretches of a short series overlap
    return _Changes(*(column[once] for column in joined))


def _begins(array: xr.DataArray, step: int) -> np.ndarray:
    return seconds(array) // step * step


def _explaining(changes: _Changes, step: int, stated: bool) -> Restarts | None:
    """The restarts that explain every fall, and at which a total most surely does fall."""
    rising_steps, falls_at = np.count_nonzero(changes.rises), changes.begins[changes.falls > 0]
    if rising_steps < _LEAST_RISES:
        return None
    if not len(falls_at):
        return Restarts() if step == DAY or np.ptp(changes.begins) >= DAY else Restarts(DAY)

    candidates = [
        Restarts(period, int(falls_at[0] % period))
        for period in (DAY, int(np.gcd.reduce(np.diff(falls_at))))
        if period > step
    ]
    failures = {}
    for restarts in [*candidates, Restarts(monthly=True)]:
        first = restarts.among(changes.begins, changes.days)
        if not changes.falls[~first].any():
            failures[restarts] = np.mean(changes.falls[first & changes.was_wet] == 0)
    if not failures or min(failures.values()) > 0.5:
        return None
    best = min(failures, key=lambda restarts: failures[restarts])
    # A few showers can fit a short period by chance, and sunshine does every day. So that takes more evidence.
    is_short = 0 < best.period < 8 * step
    is_sure = rising_steps >= 20 and (changes.stayed.any() or changes.mostly_rise)
    return best if stated or not is_short or is_sure else None


def for_each_step(totals: xr.DataArray, step: int, restarts: Restarts, leads: dict[int, float]) -> xr.DataArray:
    """The amounts of each step. One whose beginning is unknown is NaN, or is dropped if it begins a run.

    Dips from packing stay, so that they cancel within a day. The attribute `dips` asks for a clip after that.

    `leads` has the seconds for which a run had gone on at some of its first stamps, where a file says so.
    """
    begins = _begins(totals, step)
    follows = np.diff(begins, prepend=begins[0]) == step
    first = restarts.among(begins, Days.of(totals).day)
    kept = np.ones(len(begins), bool)
    for stamp, lead in ({int(begins[0]): _likely_lead(totals, step)} | leads).items() if not restarts.scheduled else ():
        at = begins == stamp // step * step
        first |= at & (lead == step)
        kept &= ~at | (lead == step)

    change = (totals - totals.shift(time=1)).where(xr.DataArray(follows, dims="time"))
    afresh = xr.DataArray(first, dims="time")
    if not restarts.scheduled:  # a grid restarts as a whole, and each gauge by itself
        space = totals.dims[1:] if totals.ndim == 3 else ()
        afresh = afresh | (change.sum(space) < -0.05 * (totals - change).sum(space) - 1e-9)
    amounts = totals.copy(data=xr.where(afresh, totals, change).transpose(*totals.dims).data).assign_attrs(dips=True)
    return amounts if kept.all() else amounts.isel(time=kept)


def _likely_lead(totals: xr.DataArray, step: int) -> float:
    """One step if the first total is like the next steps' amounts. It is 0 at a run's very start, and more later on."""
    (start, *_) = sample_of(totals, step)
    means = start.fillna(0).mean(start.dims[1:]).values
    if means[0] == 0 and step < DAY and _begins(start, step)[0] % DAY == 0:  # a dry or dark first step of a day
        return step
    return step if 0 < means[0] <= np.diff(means).max(initial=0) else 0


def require_known_period(step: int, metres: bool, too_much_for_an_hour: bool, is_rain: bool, where: str) -> None:
    """ERA5 gives one hour's amount, in m or J m-2, however seldom it is sampled and also in a daily mean."""
    if step > HOUR and (metres if is_rain else not too_much_for_an_hour):
        raise ClimbridgeError(
            f"{where}: holds amounts every {step / HOUR:g} hours, and the period they cover is ambiguous. "
            "Set `accumulation` to step (totals of each step), hour (ERA5's one-hour amounts, or their daily mean) "
            "or running (totals since a restart, as ERA5-Land's since midnight)."
        )
