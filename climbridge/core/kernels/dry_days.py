"""Amounts of rain that are zero, which would all share one rank and could not be divided by."""

import numpy as np

from climbridge.core.kernels import kernel

DRY = 1e-6  # mm d-1; amounts below this are ties, which are spread out so that each has a rank of its own


@kernel
def spread_below(sample: np.ndarray, level: float) -> np.ndarray:
    """A sample whose values under `level` are spread evenly over (0, level), as uniform draws are on average."""
    out = sample.copy()
    count = np.searchsorted(sample, level)
    for k in range(count):
        out[k] = level * (k + 1) / (count + 1)
    return out


@kernel
def break_dry_ties(values: np.ndarray, cells: np.ndarray, stamps: np.ndarray, seed: int) -> None:
    """Give dry days a random order. Each draw is a hash of seed, cell and date, so chunking cannot change it."""
    for row in range(len(values)):
        key = _mix(_mix(np.uint64(seed)) + np.uint64(cells[row]))
        for j in range(len(stamps)):
            if values[row, j] < DRY:
                values[row, j] = 0.99 * DRY * (_mix(key + np.uint64(stamps[j])) >> np.uint64(40)) / 2**24


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = (state + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def safe_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, or 1 where the bottom is dry and so says nothing about a factor."""
    return np.where(bottom < DRY, 1 + 0 * top, top / np.maximum(bottom, DRY))
