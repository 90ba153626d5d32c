"""The GEV likelihood with its exact derivatives, and fits of many samples at once."""

import math

import numpy as np

from climbridge.baselines import kernels
from climbridge.baselines.kernels import kernel, valid
from climbridge.core.resources import in_threads

FITTED, L_MOMENTS, TOO_FEW, CONSTANT = range(4)
STATUSES = ("maximum_likelihood", "likelihood_failed_so_l_moments", "too_few_maxima", "constant_maxima")
FEWEST = 10


@kernel
def _terms(y: float, loc: float, log_scale: float, inverse_scale: float, shape: float) -> tuple[float, ...]:
    """-log f, its gradient in (loc, log scale, shape), and the upper triangle of its Hessian."""
    z = (y - loc) * inverse_scale
    u = shape * z
    if u <= -1:
        return np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    w_z = 1 / (1 + u)
    if abs(u) < 1e-3:  # log(1 + u) / u and its two derivatives, without the cancellation
        l0, l1 = 1 - u * (1 / 2 - u * (1 / 3 - u / 4)), -1 / 2 + u * (2 / 3 - u * (3 / 4 - u * 4 / 5))
        l2 = 2 / 3 - u * (3 / 2 - u * 12 / 5)
    else:
        l0 = math.log(1 + u) / u
        l1 = (w_z - l0) / u
        l2 = (-w_z * w_z - 2 * l1) / u
    w, w_shape = z * l0, z * z * l1
    t = math.exp(-w)
    slope = 1 + shape - t
    f_z, f_zz = slope * w_z, (t - slope * shape) * w_z * w_z
    f_z_shape = (1 + t * w_shape - slope * z * w_z) * w_z
    return (
        log_scale + (1 + shape) * w + t,
        -f_z * inverse_scale, 1 - z * f_z, w + slope * w_shape,
        f_zz * inverse_scale**2, (f_zz * z + f_z) * inverse_scale, -f_z_shape * inverse_scale,
        (f_zz * z + f_z) * z, -z * f_z_shape, 2 * w_shape + t * w_shape**2 + slope * z**3 * l2,
    )  # fmt: skip


@kernel
def derivatives(y: np.ndarray, loc: np.ndarray, log_scale: np.ndarray, shape: float) -> np.ndarray:
    """The ten `_terms` of each maximum, as rows."""
    out = np.empty((10, len(y)))
    for k in range(len(y)):
        terms = _terms(y[k], loc[k], log_scale[k], math.exp(-log_scale[k]), shape)
        for row in range(10):
            out[row, k] = terms[row]
    return out


@kernel
def _totals(y: np.ndarray, loc: float, log_scale: float, shape: float, out: np.ndarray) -> None:
    out[:] = 0
    inverse_scale = math.exp(-log_scale)
    for value in y:
        terms = _terms(value, loc, log_scale, inverse_scale, shape)
        for row in range(10):
            out[row] += terms[row]


@kernel
def l_moment_estimate(sample: np.ndarray) -> tuple[float, float, float]:
    """Loc, scale and shape from a sorted sample (Hosking, Wallis and Wood, 1985)."""
    n, b0, b1, b2 = len(sample), sample.mean(), 0.0, 0.0
    for k in range(n):
        b1 += sample[k] * k / (n * (n - 1))
        b2 += sample[k] * k * (k - 1) / (n * (n - 1) * (n - 2))
    c = (2 * b1 - b0) / (3 * b2 - b0) - math.log(2) / math.log(3)
    shape = min(max(-7.8590 * c - 2.9554 * c * c, -0.9), 0.9)
    shape = shape if abs(shape) > 1e-6 else 1e-6
    scale = (2 * b1 - b0) * shape / (math.gamma(1 - shape) * (2**shape - 1))
    return b0 - scale * (math.gamma(1 - shape) - 1) / shape, scale, shape


@kernel
def _maximise(y: np.ndarray, shape: float) -> tuple[float, float, float, bool]:
    """Damped Newton steps from loc 0 and scale 1."""
    loc = log_scale = damping = 0.0
    here, there = np.empty(10), np.empty(10)
    for _ in range(60):  # the start must have every maximum inside its support
        _totals(y, loc, log_scale, shape, here)
        if np.isfinite(here[0]):
            break
        shape *= 0.7
    for _ in range(100):
        _, g0, g1, g2, a, b, c, d, e, f = here
        a, d, f = a + damping, d + damping, f + damping
        # LDL' of the 3 x 3 Hessian.
        p1, cross = d - b * b / a, e - b * c / a
        p2 = f - c * c / a - cross * cross / p1
        if a > 0 and p1 > 0 and p2 > 0:
            r1 = g1 - b / a * g0
            s2 = (g2 - c / a * g0 - cross / p1 * r1) / p2
            s1 = (r1 - cross * s2) / p1
            s0 = (g0 - b * s1 - c * s2) / a
            if damping == 0 and s0 * g0 + s1 * g1 + s2 * g2 < 1e-9 * len(y):
                return loc - s0, math.exp(log_scale - s1), shape - s2, shape < 1
            if shape - s2 > -1:  # below -1 the likelihood has no maximum
                _totals(y, loc - s0, log_scale - s1, shape - s2, there)
                if there[0] <= here[0]:
                    loc, log_scale, shape, here, there = loc - s0, log_scale - s1, shape - s2, there, here
                    damping = damping / 8 if damping > 0.02 * len(y) else 0.0
                    continue
        damping = max(4 * damping, 0.1 * len(y))
    return loc, math.exp(log_scale), shape, False


@kernel
def _fit_rows(samples: np.ndarray, fewest: int, likelihood: bool) -> np.ndarray:
    out = np.full((len(samples), 4), np.nan)
    for row in range(len(samples)):
        y = valid(samples[row])
        if len(y) < fewest or y[0] == y[-1]:
            out[row, 3] = TOO_FEW if len(y) < fewest else CONSTANT
            continue
        loc, scale, shape = l_moment_estimate(y)
        out[row] = loc, scale, shape, float(L_MOMENTS)
        if likelihood:
            shift, stretch, shape, converged = _maximise((y - loc) / scale, shape)
            if converged:
                out[row] = loc + scale * shift, scale * stretch, shape, float(FITTED)
    return out


def fit_cells(maxima: np.ndarray, *, fewest: int = FEWEST, likelihood: bool = True) -> np.ndarray:
    """Loc, scale, shape and status, (4, *space), from maxima (block, *space): L-moments, then maximum likelihood."""
    rows = maxima.reshape(len(maxima), -1).T
    parts = np.array_split(rows, 1 + len(rows) // 1000)
    fits = in_threads(lambda part: _fit_rows(np.ascontiguousarray(kernels.sort(part)), fewest, likelihood), parts)
    return np.concatenate(fits).T.reshape(4, *maxima.shape[1:])
