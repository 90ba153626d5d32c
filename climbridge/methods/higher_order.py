"""Statistics of fields that no correlation fixes: the shape of gradients, and how extremes strike together.

A linear map of Gaussian fields has symmetric gradients, and extremes that cluster just as its correlations say. Real
fields have fronts, and storms that are the smaller the heavier they are. Series are (day, cell), with NaN for gaps.
"""

from typing import NamedTuple

import numpy as np

from climbridge.methods.dependence import CellSample, standardised

EXTREME_RANK = 0.95
_BANDS = (1, 2, 4, 8)  # the far ends of the bands of distance, in cells
_COVERED = 0.8  # the share of the area that must have values on a day


class GradientShape(NamedTuple):
    """For each pair of neighbours, the shape of the distribution of their difference."""

    skew: np.ndarray  # a front that falls steeply one way and rises gently the other makes it large
    log_kurtosis: np.ndarray  # and so do flat areas with sharp edges


def gradient_shape(series: np.ndarray, neighbours: np.ndarray) -> GradientShape:
    """NaN for a pair whose difference never changes."""
    first, second = neighbours
    differences = series[:, second] - series[:, first]
    share_known = np.maximum(np.isfinite(differences).mean(0), 1e-9)
    z = standardised(differences) * np.sqrt(share_known).astype(np.float32)
    squares = np.where(z.any(0), z * z, np.nan)
    return GradientShape((squares * z).mean(0) / share_known, np.log((squares * squares).mean(0) / share_known))


def joint_exceedance(ranks: np.ndarray) -> np.ndarray:
    """(cell, cell): the chance that the second is extreme, given that the first is and that the second has a value."""
    extreme, known = (ranks > EXTREME_RANK).astype(np.float32), np.isfinite(ranks).astype(np.float32)
    occasions = extreme.T @ known
    return extreme.T @ extreme / np.where(occasions > 0, occasions, np.nan)


def by_distance(chances: np.ndarray, sample: CellSample) -> np.ndarray:
    """The mean `joint_exceedance` of a grid's cells that are 1, 2, 3 to 4, and 5 to 8 apart. NaN without any."""
    known = np.isfinite(chances) & (sample.distances > 0)
    band = np.searchsorted(_BANDS, sample.distances[known])
    totals, counts = (np.bincount(band, weights, len(_BANDS) + 1)[:-1] for weights in (chances[known], None))
    return totals / np.where(counts > 0, counts, np.nan)


def area_means(series: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Each day's mean, weighted by the cells' `area`. NaN on a day when too little of it has values."""
    covered = np.isfinite(series) @ area
    return np.nan_to_num(series) @ area / np.where(covered >= _COVERED * area.sum(), covered, np.nan)


def area_extreme(series: np.ndarray, area: np.ndarray) -> float:
    """The 99th percentile of `area_means`."""
    means = area_means(series, area)
    return float(np.nanquantile(means, 0.99)) if np.isfinite(means).any() else np.nan
