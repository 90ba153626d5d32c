"""A filter over three days that gives the model the observed day-to-day persistence."""

import numpy as np

from climbridge.baselines.dependence import standardised

_WEIGHTS = np.linspace(-0.15, 0.15, 61)  # stronger ones would smear or invent weather


def autocorrelations(scores: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """(lag, channel) at lags 1 to 3, pooled over the cells of (day, channel, y, x) scores."""
    z, breaks = standardised(scores.reshape(*scores.shape[:2], -1)), np.cumsum(~follows)
    found = []
    for lag in (1, 2, 3):
        joined = breaks[lag:] == breaks[:-lag]
        early, late = z[:-lag][joined], z[lag:][joined]
        found.append(2 * (early * late).sum((0, 2)) / ((early**2 + late**2).sum((0, 2)) + 1e-9))
    return np.array(found)


def matching_weights(modelled: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """For each channel, the weight of the two neighbouring days that brings lag 1 nearest to the observed."""
    (r1, r2, r3), w = modelled, _WEIGHTS[:, None]
    filtered = (r1 + 2 * w * (1 + r2) + w**2 * (3 * r1 + r3)) / (1 + 4 * w * r1 + 2 * w**2 * (1 + r2))
    return _WEIGHTS[np.abs(filtered - observed[0]).argmin(0)]


def blend_days(scores: np.ndarray, follows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """z(t) + w (z(t - 1) + z(t + 1)), with each cell's variance kept. A day stands in for a neighbour that it lacks."""
    day = np.arange(len(scores))
    beside = sum(np.where(np.isnan(other), scores, other) for other in (scores[day - follows], scores[day + np.roll(follows, -1)]))
    blended = scores + weights.astype(scores.dtype)[:, None, None] * beside
    return blended * np.sqrt(np.nansum(scores**2, axis=0) / (np.nansum(blended**2, axis=0) + 1e-9))
