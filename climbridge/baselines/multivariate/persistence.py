"""A filter over three days that gives the model the observed day-to-day persistence."""

import numpy as np

from climbridge.baselines.multivariate.dependence import standardised

_STRONGEST = 0.15  # a larger weight would smear or invent weather


def autocorrelations(scores: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """Of each channel and cell of (day, channel, y, x) scores, at lags 1 to 3."""
    z, breaks = standardised(scores), np.cumsum(~follows)
    found = []
    for lag in (1, 2, 3):
        joined = breaks[lag:] == breaks[:-lag]
        early, late = z[:-lag][joined], z[lag:][joined]
        found.append(2 * (early * late).sum(0) / ((early**2 + late**2).sum(0) + 1e-9))
    return np.array(found)


def matching_weights(present: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The weight of the two neighbouring days that turns the lag-1 correlation into `wanted`, by bisection."""
    r1, r2, r3 = present
    w = np.zeros_like(r1)
    for halving in range(1, 12):
        filtered = (r1 + 2 * w * (1 + r2) + w**2 * (3 * r1 + r3)) / (1 + 4 * w * r1 + 2 * w**2 * (1 + r2))
        w += np.sign(wanted - filtered) * _STRONGEST / 2**halving
    return np.where(r1 == wanted, 0, w)


def blend_days(scores: np.ndarray, follows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """z(t) + w (z(t - 1) + z(t + 1)), with each cell's variance kept. A day stands in for a neighbour that it lacks."""
    day = np.arange(len(scores))
    beside = sum(
        np.where(np.isnan(other), scores, other)
        for other in (scores[day - follows], scores[day + np.roll(follows, -1)])
    )
    blended = scores + weights.astype(scores.dtype) * beside
    return blended * np.sqrt(np.nansum(scores**2, axis=0) / (np.nansum(blended**2, axis=0) + 1e-9))
