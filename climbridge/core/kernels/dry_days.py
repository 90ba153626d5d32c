"""Dry days, and other values on a bound, which would all share one rank and could not be divided by."""

import numpy as np

from climbridge.core.kernels import kernel

DRY = 1e-6  # mm d-1; amounts below this are ties, which are spread out so that each has a rank of its own
_HIGHEST_TIE = 0.99 * DRY  # so that no rounding makes a tie wet
_LASTING_DAYS = 4  # which gives a correlation of 0.75 from one day to the next, as temperature has


@kernel
def spread_below(samples: np.ndarray, level: float) -> np.ndarray:
    """(cell, rank) samples whose values under `level` are spread evenly over (0, level), like uniform draws."""
    out = samples.copy()
    for row in range(len(out)):
        _spread(out[row], level, level)
    return out


@kernel
def with_ties_spread(sample: np.ndarray) -> np.ndarray:
    """A sample whose dry days have, on average, the distribution that `break_dry_ties` gives a run's."""
    out = sample.copy()
    if len(sample) > 1 and sample[0] == sample[1]:  # otherwise it has been through that already
        _spread(out, DRY, _HIGHEST_TIE)
    return out


@kernel
def _spread(sample: np.ndarray, level: float, width: float) -> None:
    """Put the values under `level` evenly within (0, width)."""
    count = np.searchsorted(sample, level)
    for k in range(count):
        sample[k] = width * (k + 1) / (count + 1)


@kernel
def break_dry_ties(values: np.ndarray, cells: np.ndarray, stamps: np.ndarray, seed: int) -> None:
    """Give dry days a random order. Each draw is a hash of seed, cell and date, so chunking cannot change it."""
    for row in range(len(values)):
        key = _mix(_mix(np.uint64(seed)) + np.uint64(cells[row]))
        for j in range(len(stamps)):
            if values[row, j] < DRY:
                values[row, j] = _HIGHEST_TIE * _uniform(key, stamps[j])


@kernel
def break_trace_ties(values: np.ndarray, cells: np.ndarray, stamps: np.ndarray, seed: int, largest: float) -> None:
    """The same for wet amounts under `largest`, which grow by a draw of up to 0.01%.

    A packed file can hold one trace on a quarter of its days, and the wet-day threshold may fall among them.
    """
    for row in range(len(values)):
        key = _mix(_mix(np.uint64(seed)) + np.uint64(cells[row]))
        for j in range(len(stamps)):
            if DRY <= values[row, j] < largest:
                values[row, j] *= 1 + 1e-4 * _uniform(key, stamps[j])


@kernel
def tie_width(bound: float) -> float:
    """How far from a bound its ties are spread: too little to matter, and enough for float32 to tell them apart."""
    return max(1e-4 * abs(bound), 1e-20)


@kernel
def break_ties_at_bounds(
    values: np.ndarray, cells: np.ndarray, stamps: np.ndarray, seed: int, lowest: float, highest: float
) -> None:
    """Move each value that equals a bound a tiny way inwards, by a draw like those of `break_dry_ties`."""
    for row in range(len(values)):
        key = _mix(_mix(np.uint64(seed)) + np.uint64(cells[row]))
        for j in range(len(stamps)):
            if values[row, j] == lowest:
                values[row, j] = lowest + tie_width(lowest) * _uniform(key, stamps[j])
            elif values[row, j] == highest:
                values[row, j] = highest - tie_width(highest) * _uniform(key, stamps[j])


@kernel
def lasting_draws(day_numbers: np.ndarray, seed: int) -> np.ndarray:
    """A random number for each day, by which other ties are ordered.

    It lasts for some days and is the same in all cells, so that it looks like weather and not like noise.
    """
    key, draws = _mix(np.uint64(seed)), np.zeros(len(day_numbers))
    for j in range(len(day_numbers)):
        for lag in range(_LASTING_DAYS):
            draws[j] += _uniform(key, day_numbers[j] + lag)
    return draws


@kernel
def _uniform(key: np.uint64, stamp: int) -> float:
    return (_mix(key + np.uint64(stamp)) >> np.uint64(40)) / 2**24


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = (state + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def safe_ratio(top: np.ndarray, bottom: np.ndarray, dry: float = DRY) -> np.ndarray:
    """top / bottom, or 1 where the bottom is dry and so says nothing about a factor."""
    return np.where(bottom < dry, 1 + 0 * top, top / np.maximum(bottom, dry))
