"""A filter over three days that gives the model the reference's day-to-day persistence.

The filter is z'(t) = z(t) + w (z(t - 1) + z(t + 1)), for normal scores z as (day, channel, y, x). `follows` says
whether each day is the one after the day before it.
"""

import numpy as np

from climbridge.methods.dependence import standardised
from climbridge.methods.device import CPU, Array, Device

_STRONGEST = 0.15  # a larger weight would smear or invent weather


def autocorrelations(normal_scores: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """(lag, channel, y, x): the correlation at lags 1 to 3."""
    z = standardised(normal_scores)
    breaks = np.cumsum(~follows)
    found = []
    for lag in (1, 2, 3):
        unbroken = breaks[lag:] == breaks[:-lag]
        early, late = z[:-lag][unbroken], z[lag:][unbroken]
        found.append(2 * (early * late).sum(0) / ((early**2 + late**2).sum(0) + 1e-9))
    return np.array(found)


def matching_weights(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """From two sets of `autocorrelations`, the w that gives the source the target's at lag 1, by bisection."""
    r1, r2, r3 = source
    target_r1, _, _ = target
    w = np.zeros_like(r1)
    for halving in range(1, 12):
        covariance = r1 + 2 * w * (1 + r2) + w**2 * (3 * r1 + r3)  # of z'(t) and z'(t + 1)
        variance = 1 + 4 * w * r1 + 2 * w**2 * (1 + r2)
        w += np.sign(target_r1 - covariance / variance) * _STRONGEST / 2**halving
    return np.where(r1 == target_r1, 0, w)


def blend_days(z: Array, follows: np.ndarray, weights: np.ndarray, device: Device = CPU) -> Array:
    """The filter, with each cell's variance kept. A day stands in for a neighbour that it lacks."""
    day, xp = np.arange(len(z)), device.xp
    before = z[day - follows]
    after = z[day + np.roll(follows, -1)]
    beside = xp.where(xp.isnan(before), z, before) + xp.where(xp.isnan(after), z, after)
    blended = z + device.put(weights.astype(np.float32)) * beside
    return blended * xp.sqrt(xp.nansum(z**2, 0) / (xp.nansum(blended**2, 0) + 1e-9))
