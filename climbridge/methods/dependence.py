"""Rank statistics of how cells, variables and days go together. Training selects on them, and reports show them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from climbridge.core.kernels import empirical
from climbridge.data.variables import WET_DAY
from climbridge.methods.device import CPU, Array, Device


@dataclass(frozen=True)
class CellSample:
    """Some cells of a grid, as flat indices, and which of them are neighbours, as pairs of positions in the sample."""

    cells: np.ndarray
    neighbours: np.ndarray
    columns: int = 0  # of the grid; stations have none

    @classmethod
    def of(cls, valid: np.ndarray, gridded: bool, most: int = 600) -> "CellSample":
        """All valid cells if there are at `most` that many, and otherwise a fixed scatter of them."""
        valid = np.atleast_2d(valid)
        if valid.sum() > most:
            valid = valid & _scatter(valid, gridded, most)
        position = np.where(valid, np.cumsum(valid).reshape(valid.shape) - 1, -1)
        in_columns = np.stack([position[:-1].ravel(), position[1:].ravel()])
        in_rows = np.stack([position[:, :-1].ravel(), position[:, 1:].ravel()])
        pairs = np.concatenate([in_columns, in_rows], axis=1)
        return cls(np.flatnonzero(valid), pairs[:, (pairs >= 0).all(0) & gridded], valid.shape[1] * gridded)

    @cached_property
    def distances(self) -> np.ndarray:
        """(cell, cell): how many whole cells apart they are. Between stations it is zero."""
        if not self.columns:
            return np.zeros((len(self.cells), len(self.cells)))
        rows, columns = np.divmod(self.cells, self.columns)
        return np.hypot(rows[:, None] - rows, columns[:, None] - columns).round()


def _scatter(valid: np.ndarray, gridded: bool, count: int) -> np.ndarray:
    """A mask of about `count` cells. On a grid they come in squares of 2 x 2, so that each has neighbours."""
    chosen = np.zeros(valid.shape, bool)
    seeds = np.random.default_rng(0).choice(np.flatnonzero(valid), count // 4 if gridded else count, replace=False)
    chosen.flat[seeds] = True
    if gridded:
        chosen |= np.roll(chosen, 1, axis=0)
        chosen |= np.roll(chosen, 1, axis=1)
    return chosen


def without_drizzle(name: str, values: Array, device: Device = CPU) -> Array:
    """Amounts under the wet-day threshold are all equally dry, so that they earn or cost no ranks."""
    return device.xp.where(values < WET_DAY * (1 - 1e-6), 0, values) if name == "pr" else values


def column_ranks(name: str, series: np.ndarray) -> np.ndarray:
    """Mid-ranks of (day, cell) series."""
    return empirical.ranks(np.ascontiguousarray(without_drizzle(name, series).T)).T.astype(np.float32)


def standardised(series: np.ndarray) -> np.ndarray:
    """Columns with mean 0 and mean square 1. A gap becomes 0, which adds nothing to a correlation."""
    known = np.isfinite(series)
    filled = np.where(known, series, 0)
    mean = filled.sum(0) / np.maximum(known.sum(0), 1).astype(series.dtype)
    centred = np.where(known, filled - mean, 0)
    return centred / (np.sqrt((centred**2).mean(0)) + 1e-9)


def dependence_statistics(ranks: dict[str, np.ndarray], neighbours: np.ndarray) -> dict[str, np.ndarray]:
    """Spearman correlations between cells and between variables, and the log variogram of neighbours."""
    standard = {name: standardised(values) for name, values in ranks.items()}
    statistics = {}
    for name, z in standard.items():
        correlation = z.T @ z / len(z)
        if z.shape[1] > 1:
            statistics[f"{name}_spatial_corr"] = correlation
        if neighbours.size:
            a, b = neighbours
            variogram = correlation[a, a] + correlation[b, b] - 2 * correlation[a, b]  # the mean of (z_a - z_b)^2
            statistics[f"{name}_roughness"] = np.log(np.maximum(variogram, 1e-6))
    rain_first = sorted(standard, key=lambda name: name != "pr")
    for first, second in combinations(rain_first, 2):
        statistics[f"{first}_{second}_corr"] = (standard[first] * standard[second]).mean(0)
    return statistics


def weather_kept(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Each cell's correlation in time between a correction's input and output; NaN where either is constant."""
    a, b = standardised(before), standardised(after)
    return np.where(a.any(0) & b.any(0), (a * b).mean(0), np.nan)
