"""Rank statistics of how cells, variables and days go together. Training selects on them, and reports show them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from climbridge.baselines import kernels
from climbridge.data.variables import WET_DAY, describe


@dataclass(frozen=True)
class CellSample:
    """Some cells of a grid, as flat indices, and which of them are neighbours, as pairs of positions in the sample."""

    cells: np.ndarray
    neighbours: np.ndarray

    @classmethod
    def of(cls, valid: np.ndarray, gridded: bool, most: int = 600) -> "CellSample":
        """All valid cells, or else a fixed scatter of 2 x 2 squares."""
        valid = np.atleast_2d(valid)
        if valid.sum() > most:
            corners = np.zeros(valid.shape, bool)
            chosen = np.random.default_rng(0).choice(np.flatnonzero(valid), most // 4 if gridded else most, False)
            corners.flat[chosen] = True
            for axis in (0, 1) if gridded else ():
                corners |= np.roll(corners, 1, axis)
            valid = valid & corners
        place = np.where(valid, np.cumsum(valid).reshape(valid.shape) - 1, -1)
        sides = [(place[:-1], place[1:]), (place[:, :-1], place[:, 1:])]
        pairs = np.concatenate([np.stack([a.ravel(), b.ravel()]) for a, b in sides], axis=1)
        return cls(np.flatnonzero(valid), pairs[:, (pairs >= 0).all(0) & gridded])


def without_drizzle(name: str, values: np.ndarray) -> np.ndarray:
    """Amounts under the wet-day threshold are all equally dry, so that they earn or cost no ranks."""
    return np.where(values < WET_DAY * (1 - 1e-6), 0, values) if name == "pr" else values


def column_ranks(name: str, series: np.ndarray) -> np.ndarray:
    """Mid-ranks of (day, cell) series."""
    return kernels.ranks(np.ascontiguousarray(without_drizzle(name, series).T)).T.astype(np.float32)


def standardised(series: np.ndarray) -> np.ndarray:
    """Columns with mean 0 and mean square 1. A gap becomes 0, which adds nothing to a correlation."""
    known = np.isfinite(series)
    centred = np.where(known, series, 0)
    centred = np.where(known, centred - centred.sum(0) / np.maximum(known.sum(0), 1).astype(series.dtype), 0)
    return centred / (np.sqrt((centred**2).mean(0)) + 1e-9)


def dependence_statistics(ranks: dict[str, np.ndarray], neighbours: np.ndarray) -> dict[str, np.ndarray]:
    """Spearman correlations between cells and between variables, and the log variogram of neighbours."""
    scores = {name: standardised(values) for name, values in ranks.items()}
    statistics = {}
    for name, z in scores.items():
        correlation = z.T @ z / len(z)
        if z.shape[1] > 1:
            statistics[f"{name}_spatial_corr"] = correlation
        if neighbours.size:
            a, b = neighbours
            steps = correlation[a, a] + correlation[b, b] - 2 * correlation[a, b]
            statistics[f"{name}_roughness"] = np.log(np.maximum(steps, 1e-6))
    for a, b in combinations(sorted(scores, key=lambda name: not describe(name).ratio), 2):
        statistics[f"{a}_{b}_corr"] = (scores[a] * scores[b]).mean(0)
    return statistics


def weather_kept(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Each cell's correlation in time between a correction's input and output; NaN where either is constant."""
    a, b = standardised(before), standardised(after)
    return np.where(a.any(0) & b.any(0), (a * b).mean(0), np.nan)
