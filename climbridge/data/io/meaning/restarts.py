"""Telling running totals from amounts for each step, and finding where the totals restart.

A total rises between its restarts, stays level while it is dry, and falls only at a restart. Amounts fall about as
often as they rise. Stamps here are within their intervals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, Days, seconds
from climbridge.data.chunking import days_per_chunk
from climbridge.data.timesteps import HOUR

_NOISE = 5e-3  # of the largest rise: a smaller change says nothing
_PACKING = 5e-5  # of the largest value: three steps of 16 bits
_GLITCHES = 0.05  # the share of falls that may come between restarts
_MOST_STRETCHES = 12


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
        return (
            "totals since the start of each month" if self.monthly else "totals since the run began or they last fell"
        )

    @property
    def scheduled(self) -> bool:
        """Whether the restarts are known without looking at the values."""
        return bool(self.period or self.monthly)

    def among(self, begins: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Which steps come first after a restart, from the seconds at which they begin and their days of the month."""
        if self.period:
            return begins % self.period == self.phase
        return (days == 1) & (begins % DAY == 0) & self.monthly


def step_beginnings(array: xr.DataArray, step: int) -> np.ndarray:
    """In seconds since 1970."""
    return seconds(array) // step * step


class Sample:
    """Stretches of a series: three, or as many more as it takes to see some rain or sunshine."""

    def __init__(self, array: xr.DataArray, step: int, dip: float) -> None:
        """`dip` is the most by which the packing of a global field can lower a total in a dry spell."""
        self.step, self.dip = step, dip
        usual = days_per_chunk(array.shape, array.dtype)
        length = int(np.clip(usual, max(2 * DAY // step, 12), max(30 * DAY // step, 400)))
        spare = max(0, len(array) - length)
        self.stretches: list[xr.DataArray] = []
        # Steps of the golden ratio visit all seasons, however many years there are.
        for start in dict.fromkeys(int(k * 0.618034 % 1 * spare) for k in range(_MOST_STRETCHES)):
            self.stretches.append(array[start : start + length].compute(scheduler="synchronous"))
            if len(self.stretches) >= 3 and np.count_nonzero(_Changes.of(self, self.tolerances[0]).rises) >= 40:
                break

    @property
    def largest(self) -> float:
        """The largest value."""
        return max(float(np.fmax.reduce(part.values, None, initial=0)) for part in self.stretches)

    @property
    def largest_rise(self) -> float:
        """From one step to the next."""
        return max(float(np.fmax.reduce(np.diff(part.values, axis=0), None, initial=0)) for part in self.stretches)

    @property
    def typical_rise(self) -> float:
        """The median of the rises."""
        changes = np.concatenate([np.diff(part.values, axis=0).ravel() for part in self.stretches])
        return float(np.median(changes[changes > 0])) if (changes > 0).any() else 0

    @property
    def tolerances(self) -> tuple[float, float]:
        """The least change that counts: in clean values, and in those that packing has made noisy."""
        noise = _NOISE * self.largest_rise
        return noise, max(noise, self.dip, _PACKING * self.largest)


@dataclass(frozen=True)
class _Changes:
    """For each sampled step that follows another: how many cells did what."""

    begins: np.ndarray
    days: np.ndarray
    rises: np.ndarray
    falls: np.ndarray
    wet: np.ndarray  # had something to lose
    level: np.ndarray  # had, and kept exactly that
    steady: np.ndarray  # kept it but for noise

    @classmethod
    def of(cls, sample: Sample, tolerance: float, run_starts: tuple[int, ...] = ()) -> "_Changes":
        columns = []
        for part in sample.stretches:
            values, begins = part.values.reshape(len(part), -1), step_beginnings(part, sample.step)
            change, wet = np.diff(values, axis=0), values[:-1] > tolerance
            kinds = (
                change > tolerance,
                change < -tolerance,
                wet,
                wet & (change == 0),
                wet & (abs(change) <= tolerance),
            )
            counts = [cells.sum(1) for cells in kinds]
            follows = (np.diff(begins) == sample.step) & ~np.isin(begins[1:], run_starts)
            columns.append([column[follows] for column in (begins[1:], Days.of(part).day[1:], *counts)])
        joined = [np.concatenate(column) for column in zip(*columns)]
        _, once = np.unique(joined[0], return_index=True)  # stretches may overlap
        return cls(*(column[once] for column in joined))

    @cached_property
    def mostly_rise(self) -> bool:
        return bool(self.falls.sum() < 0.35 * self.rises.sum())

    @cached_property
    def mostly_level(self) -> bool:
        return bool(self.level.sum() >= max(10, 0.6 * self.wet.sum()))

    def are_spread(self, step: int) -> bool:
        """Whether values change only every few steps, as when a day's rain is shared out among its hours."""
        changed_at = self.begins[(self.rises > 0) | (self.falls > 0)]
        on_a_grid = len(changed_at) >= 4 and np.gcd.reduce(np.diff(changed_at)) > step
        return bool(on_a_grid and self.falls.sum() > 0.35 * self.rises.sum() and self.level.any())


def find_restarts(
    sample: Sample, run_starts: tuple[int, ...], stated: bool, expected: bool, where: str
) -> Restarts | None:
    """How the values accumulate, or None if they do not.

    The user may have `stated` that they do. It is `expected` of WRF and of forecasts, whose runs begin at `run_starts`.
    """
    for tolerance in sample.tolerances:
        changes = _Changes.of(sample, tolerance, run_starts)
        if not stated and changes.are_spread(sample.step):
            return None
        if not changes.falls.any() and (restarts := _never_falling(changes, sample.step, stated, expected)):
            return restarts
        if restarts := _scheduled(changes, sample.step, stated):
            return restarts

    if (changes.mostly_rise and changes.rises.sum() >= 30) or (changes.mostly_level and changes.rises.sum() >= 5):
        if stated or np.count_nonzero(changes.falls) < 0.05 * np.count_nonzero(changes.rises):
            return Restarts()
        raise ClimbridgeError(
            f"{where}: rises and stays level as a running total does, but restarts at no regular time. "
            "Set `accumulation` to running if each fall is a restart, or to step if these are amounts for each step."
        )
    return Restarts(DAY) if stated else None


def _never_falling(changes: _Changes, step: int, stated: bool, expected: bool) -> Restarts | None:
    rising_steps = np.count_nonzero(changes.rises)
    enough_if_level = 0 if stated and step < DAY else 2
    enough = enough_if_level if changes.mostly_level else 5
    if rising_steps < enough and not expected:
        return None
    outlasts_a_day = changes.wet[changes.begins % DAY == 0].any()
    return Restarts() if expected or outlasts_a_day else Restarts(DAY)


def _scheduled(changes: _Changes, step: int, stated: bool) -> Restarts | None:
    """The schedule that explains the falls, and at whose restarts a total most surely does fall."""
    falls_at = changes.begins[changes.falls > 0]
    if not len(falls_at):
        return None
    candidates = []
    # A longer period would be months or years, which have no one length.
    for period in (DAY, *(hours * HOUR for hours in (12, 6, 3)), int(np.gcd.reduce(np.diff(falls_at)))):
        if step < period < 28 * DAY:
            phases, counts = np.unique(falls_at % period, return_counts=True)
            candidates.append(Restarts(period, int(phases[counts.argmax()])))
    candidates.append(Restarts(monthly=True))  # last, so that a period wins a tie

    failures = {}
    for restarts in candidates:
        first = restarts.among(changes.begins, changes.days)
        rising_steps = np.count_nonzero(changes.rises[~first])
        least = _rises_needed(restarts, changes, step, stated)
        is_like_a_total = stated or changes.mostly_rise or changes.steady[~first].sum() > 0.1 * changes.wet.sum()
        if changes.falls[~first].sum() <= _GLITCHES * changes.falls.sum() and rising_steps >= least and is_like_a_total:
            failures[restarts] = np.mean(changes.falls[first & (changes.wet > 0)] == 0)
    best = min(failures, key=lambda restarts: failures[restarts], default=None)
    return best if best and failures[best] <= 0.5 else None


def _rises_needed(restarts: Restarts, changes: _Changes, step: int, stated: bool) -> int:
    """How many steps must rise between the restarts before a schedule is believed."""
    if stated:
        return 1
    if 0 < restarts.period < 8 * step:
        return 20  # a few showers can fit a short period by chance, and sunshine does every day
    return 2 if changes.mostly_level else 5
