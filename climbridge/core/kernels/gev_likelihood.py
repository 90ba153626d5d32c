"""The GEV likelihood with its exact derivatives, and fits of many samples at once.

With z = (y - loc) / scale and w = ln(1 + shape z) / shape, one maximum's loss is

    -ln f = ln scale + (1 + shape) w + exp(-w).

A censored maximum is known only to be at most a threshold. Its loss is -ln F = exp(-w), at that threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from climbridge.core.kernels import empirical, kernel
from climbridge.core.kernels.empirical import valid
from climbridge.core.resources import in_threads

FITTED, L_MOMENTS, TOO_FEW, CONSTANT = range(4)
STATUSES = ("maximum_likelihood", "likelihood_failed_so_l_moments", "too_few_maxima", "constant_maxima")
FEWEST = 10  # maxima for a fit of three parameters
Prior = tuple[float, float]  # the mean and the standard deviation of a normal prior on the shape
FLAT: Prior = (0.0, math.inf)

# The ten terms of a loss: itself, its gradient, and the upper triangle of its Hessian. SCALE is the log of the scale.
TERMS = 10
LOSS, LOC, SCALE, SHAPE, LOC_LOC, LOC_SCALE, LOC_SHAPE, SCALE_SCALE, SCALE_SHAPE, SHAPE_SHAPE = range(TERMS)


class CellFits(NamedTuple):
    """Each cell's GEV, and its kind of fit as an index of STATUSES."""

    loc: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    status: np.ndarray


class _Sample(NamedTuple):
    y: np.ndarray  # the maxima above the threshold
    threshold: float
    censored: int  # the number of the others


def fit_cells(
    maxima: np.ndarray,
    *,
    fewest: int = FEWEST,
    likelihood: bool = True,
    thresholds: np.ndarray | float = -np.inf,
    prior: Prior | None = None,
) -> CellFits:
    """One GEV for each cell of (block, *space) maxima: by L-moments, and from there by maximum likelihood.

    Maxima up to a cell's threshold are censored, and do not count towards the `fewest`.
    """
    cells = maxima.reshape(len(maxima), -1).T
    limits = np.broadcast_to(thresholds, maxima.shape[1:]).astype(float).ravel()

    def fit(batch: np.ndarray) -> np.ndarray:
        samples = np.ascontiguousarray(empirical.sort(cells[batch]))
        return _fit_samples(samples, limits[batch], fewest, likelihood, prior or FLAT)

    batches = np.array_split(np.arange(len(cells)), 1 + len(cells) // 1000)
    fits = np.concatenate(in_threads(fit, batches))
    return CellFits(*fits.T.reshape(4, *maxima.shape[1:]))


@kernel
def _fit_samples(
    samples: np.ndarray, thresholds: np.ndarray, fewest: int, likelihood: bool, prior: Prior
) -> np.ndarray:
    """(cell, 4): the fields of `CellFits`."""
    out = np.empty((len(samples), 4))
    for cell in range(len(samples)):
        out[cell] = _fit_sample(valid(samples[cell]), thresholds[cell], fewest, likelihood, prior)
    return out


@kernel
def _fit_sample(
    sample: np.ndarray, threshold: float, fewest: int, likelihood: bool, prior: Prior
) -> tuple[float, float, float, float]:
    censored = int(np.count_nonzero(sample <= threshold))
    y = sample[censored:]
    if len(sample) >= fewest and sample[0] == sample[-1]:
        return np.nan, np.nan, np.nan, float(CONSTANT)
    if len(y) < fewest:
        return np.nan, np.nan, np.nan, float(TOO_FEW)
    if y[0] == y[-1]:
        return np.nan, np.nan, np.nan, float(CONSTANT)
    only_tail = censored > len(sample) / 4
    loc, scale, shape = _tail_estimate(y, threshold, censored) if only_tail else l_moment_estimate(sample)
    if not likelihood:
        return loc, scale, shape, float(L_MOMENTS)
    starts = [(loc, scale, shape)]
    if prior != FLAT:
        # A narrow prior may drag the first start against the edge of its support. This one is wide enough for any.
        starts.append((y.mean(), y[-1] - y[0], prior[0]))
    for first_loc, first_scale, first_shape in starts:
        standard = _Sample((y - first_loc) / first_scale, (threshold - first_loc) / first_scale, censored)
        shift, stretch, best_shape, converged = _maximise(standard, first_shape, prior)
        if converged:
            return first_loc + first_scale * shift, first_scale * stretch, best_shape, float(FITTED)
    return loc, scale, shape, float(L_MOMENTS)


@kernel
def _tail_estimate(y: np.ndarray, threshold: float, censored: int) -> tuple[float, float, float]:
    """Loc, scale and shape from the L-moments of the sorted excesses, which are about generalised Pareto."""
    n = len(y)
    l1 = y.mean() - threshold
    l2 = 0.0
    for k in range(n):
        l2 += y[k] * (2 * k - n + 1) / (n * (n - 1))
    shape = min(max(2 - l1 / l2, -0.9), 0.9)
    shape = shape if abs(shape) > 1e-6 else 1e-6
    excess_scale = (1 - shape) * l1
    # The GEV that has these excesses, and the censored share below the threshold.
    stretch = math.log((censored + n) / censored) ** shape
    return threshold + excess_scale * (stretch - 1) / shape, excess_scale * stretch, shape


@kernel
def l_moment_estimate(sample: np.ndarray) -> tuple[float, float, float]:
    """Loc, scale and shape from the probability-weighted moments b0, b1 and b2 of a sorted sample."""
    n = len(sample)
    b0 = sample.mean()
    b1 = b2 = 0.0
    for k in range(n):
        b1 += sample[k] * k / (n * (n - 1))
        b2 += sample[k] * k * (k - 1) / (n * (n - 1) * (n - 2))
    c = (2 * b1 - b0) / (3 * b2 - b0) - math.log(2) / math.log(3)
    shape = -7.8590 * c - 2.9554 * c * c  # Hosking's approximation
    shape = min(max(shape, -0.9), 0.9)  # at 1 the mean is infinite
    shape = shape if abs(shape) > 1e-6 else 1e-6
    scale = (2 * b1 - b0) * shape / (math.gamma(1 - shape) * (2**shape - 1))
    loc = b0 - scale * (math.gamma(1 - shape) - 1) / shape
    return loc, scale, shape


@kernel
def _maximise(sample: _Sample, shape: float, prior: Prior) -> tuple[float, float, float, bool]:
    """Loc, scale and shape by damped Newton steps from loc 0 and scale 1, and whether that is a sound maximum."""
    count = len(sample.y)
    loc = log_scale = 0.0
    current, trial = np.empty(TERMS), np.empty(TERMS)

    # The start must have every maximum inside its support, which widens as the shape nears 0.
    for _ in range(60):
        _sum_terms(sample, loc, log_scale, shape, prior, current)
        if np.isfinite(current[LOSS]):
            break
        shape *= 0.7

    damping = 0.0
    for _ in range(100):
        loc_step, scale_step, shape_step = _newton_step(current, damping)
        new_loc = loc - loc_step
        new_log_scale = log_scale - scale_step
        new_shape = shape - shape_step

        expected_gain = loc_step * current[LOC] + scale_step * current[SCALE] + shape_step * current[SHAPE]
        if damping == 0 and expected_gain < 1e-9 * count:
            return new_loc, math.exp(new_log_scale), new_shape, shape < 1

        improved = False
        if new_shape > -1:  # below -1 the likelihood has no maximum
            _sum_terms(sample, new_loc, new_log_scale, new_shape, prior, trial)
            improved = trial[LOSS] <= current[LOSS]
        if improved:
            loc, log_scale, shape = new_loc, new_log_scale, new_shape
            current, trial = trial, current
            damping = damping / 8 if damping > 0.02 * count else 0.0
        else:
            damping = max(4 * damping, 0.1 * count)
    return loc, math.exp(log_scale), shape, False


@kernel
def _newton_step(terms: np.ndarray, damping: float) -> tuple[float, float, float]:
    """Solve (Hessian + damping I) step = gradient by elimination. NaN unless that matrix is positive definite."""
    h11 = terms[LOC_LOC] + damping
    h12 = terms[LOC_SCALE]
    h13 = terms[LOC_SHAPE]
    # What is left of the Hessian once the location is eliminated, and then the scale.
    h22 = terms[SCALE_SCALE] + damping - h12 * h12 / h11
    h23 = terms[SCALE_SHAPE] - h12 * h13 / h11
    h33 = terms[SHAPE_SHAPE] + damping - h13 * h13 / h11 - h23 * h23 / h22
    if not (h11 > 0 and h22 > 0 and h33 > 0):
        return np.nan, np.nan, np.nan

    g1 = terms[LOC]
    g2 = terms[SCALE] - h12 / h11 * g1
    g3 = terms[SHAPE] - h13 / h11 * g1 - h23 / h22 * g2
    shape_step = g3 / h33
    scale_step = (g2 - h23 * shape_step) / h22
    loc_step = (g1 - h12 * scale_step - h13 * shape_step) / h11
    return loc_step, scale_step, shape_step


@kernel
def _sum_terms(sample: _Sample, loc: float, log_scale: float, shape: float, prior: Prior, out: np.ndarray) -> None:
    """Put the terms of a whole sample's loss in `out`, with those of the prior."""
    out[:] = 0
    inverse_scale = math.exp(-log_scale)
    for value in sample.y:
        terms = _terms(value, 1.0, loc, log_scale, inverse_scale, shape)
        for term in range(TERMS):
            out[term] += terms[term]
    if sample.censored:
        terms = _terms(sample.threshold, 0.0, loc, log_scale, inverse_scale, shape)
        for term in range(TERMS):
            out[term] += sample.censored * terms[term]
    mean, deviation = prior
    out[LOSS] += ((shape - mean) / deviation) ** 2 / 2
    out[SHAPE] += (shape - mean) / deviation**2
    out[SHAPE_SHAPE] += 1 / deviation**2


@kernel
def derivatives(y: np.ndarray, exact: np.ndarray, loc: np.ndarray, log_scale: np.ndarray, shape: float) -> np.ndarray:
    """(term, maximum): the terms of each maximum's loss, where each has a location and a scale of its own.

    Where a maximum is not `exact`, `y` holds its threshold.
    """
    out = np.empty((TERMS, len(y)))
    for k in range(len(y)):
        terms = _terms(y[k], 1.0 * exact[k], loc[k], log_scale[k], math.exp(-log_scale[k]), shape)
        for term in range(TERMS):
            out[term, k] = terms[term]
    return out


@kernel
def cell_derivatives(
    y: np.ndarray, threshold: float, loc: np.ndarray, log_scale: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """(term, cell, block): `derivatives` for (cell, block) maxima, with a shape for each cell. A gap has no loss."""
    out = np.zeros((TERMS, *y.shape))
    for cell in range(y.shape[0]):
        for k in range(y.shape[1]):
            if not np.isnan(y[cell, k]):
                exact, own_log_scale = 1.0 * (y[cell, k] > threshold), log_scale[cell, k]
                value = max(y[cell, k], threshold)
                terms = _terms(value, exact, loc[cell, k], own_log_scale, math.exp(-own_log_scale), shape[cell])
                for term in range(TERMS):
                    out[term, cell, k] = terms[term]
    return out


@kernel
def _terms(
    y: float, exact: float, loc: float, log_scale: float, inverse_scale: float, shape: float
) -> tuple[float, ...]:
    """The terms of one maximum's loss. `exact` is 0 if it is censored at `y`, and otherwise 1.

    A name such as `w_shape` is the derivative of w in the shape.
    """
    z = (y - loc) * inverse_scale
    u = shape * z
    if u <= -1:  # outside the support; it is certain that a maximum lies below a threshold above it
        return np.inf if exact or shape > 0 else 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0

    # w = z r(u), with r = ln(1 + u) / u. Near u = 0, its series avoids a cancellation.
    w_z = 1 / (1 + u)
    if abs(u) < 1e-3:
        r = 1 - u * (1 / 2 - u * (1 / 3 - u / 4))
        r_u = -1 / 2 + u * (2 / 3 - u * (3 / 4 - u * 4 / 5))
        r_uu = 2 / 3 - u * (3 / 2 - u * 12 / 5)
    else:
        r = math.log(1 + u) / u
        r_u = (w_z - r) / u
        r_uu = (-w_z * w_z - 2 * r_u) / u
    w = z * r
    w_shape = z * z * r_u
    t = math.exp(-w)

    loss_w = exact * (1 + shape) - t
    loss_z = loss_w * w_z
    loss_zz = (t - loss_w * shape) * w_z * w_z
    loss_z_shape = (exact + t * w_shape - loss_w * z * w_z) * w_z
    # z changes by -1 / scale with the location, and by -z with the log of the scale.
    return (
        exact * (log_scale + (1 + shape) * w) + t,  # LOSS
        -loss_z * inverse_scale,  # LOC
        exact - z * loss_z,  # SCALE
        exact * w + loss_w * w_shape,  # SHAPE
        loss_zz * inverse_scale**2,  # LOC_LOC
        (loss_zz * z + loss_z) * inverse_scale,  # LOC_SCALE
        -loss_z_shape * inverse_scale,  # LOC_SHAPE
        (loss_zz * z + loss_z) * z,  # SCALE_SCALE
        -z * loss_z_shape,  # SCALE_SHAPE
        2 * exact * w_shape + t * w_shape**2 + loss_w * z**3 * r_uu,  # SHAPE_SHAPE
    )
