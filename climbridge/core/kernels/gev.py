"""The generalised extreme value (GEV) distribution in numpy, so that it can be fitted and scored without torch.

F(y) = exp(-t), with t = (1 + shape (y - loc) / scale)^(-1 / shape). A positive shape is heavy-tailed. The Box-Cox
transform, (x^a - 1) / a, and its inverse carry each formula smoothly through shape 0. Arguments broadcast.
"""

import numpy as np
from scipy import special

PARAMETERS = ("loc", "scale", "shape")
Numbers = np.ndarray | float
_GUMBEL = 1e-5  # the CRPS is interpolated across this distance from shape 0


def quantile(p: Numbers, loc: Numbers, scale: Numbers, shape: Numbers) -> np.ndarray:
    """Q(p) = loc + scale ((-ln p)^-shape - 1) / shape."""
    return loc - scale * special.boxcox(-np.log(p), -shape)


def _minus_log_cdf(y: Numbers, loc: Numbers, scale: Numbers, shape: Numbers) -> np.ndarray:
    z = (y - loc) / scale
    with np.errstate(over="ignore"):
        return np.where(shape * z <= -1, np.where(shape > 0, np.inf, 0), special.inv_boxcox(-z, -shape))


def cdf(y: Numbers, loc: Numbers, scale: Numbers, shape: Numbers) -> np.ndarray:
    """F(y), which is 0 or 1 outside the support."""
    return np.exp(-_minus_log_cdf(y, loc, scale, shape))


def log_density(y: Numbers, loc: Numbers, scale: Numbers, shape: Numbers) -> np.ndarray:
    """ln f(y) = (1 + shape) ln t - t - ln scale, and minus infinity outside the support."""
    t = _minus_log_cdf(y, loc, scale, shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((t == 0) | np.isinf(t), -np.inf, (1 + shape) * np.log(t) - t - np.log(scale))


def crps(y: Numbers, loc: Numbers, scale: Numbers, shape: Numbers) -> np.ndarray:
    """The continuous ranked probability score in closed form. It is infinite if shape >= 1.

    CRPS = (loc - y - scale / shape) (1 - 2 F(y)) - scale / shape Gamma(1 - shape) (2^shape - 2 P(1 - shape, t)),
    where P is the regularised lower incomplete gamma function.
    """
    y, loc, scale, shape = (np.asarray(values, float) for values in (y, loc, scale, shape))

    def closed_form(xi: Numbers) -> np.ndarray:
        t = _minus_log_cdf(y, loc, scale, xi)
        tail = special.gamma(1 - xi) * (2**xi - 2 * special.gammainc(1 - xi, t))
        return np.where(xi >= 1, np.inf, (loc - y - scale / xi) * (1 - 2 * np.exp(-t)) - scale / xi * tail)

    nearly_gumbel = np.abs(shape) < _GUMBEL
    score = closed_form(np.where(nearly_gumbel, _GUMBEL, shape))
    if nearly_gumbel.any():
        between = score + (closed_form(-_GUMBEL) - score) * (_GUMBEL - shape) / (2 * _GUMBEL)
        score = np.where(nearly_gumbel, between, score)
    return score


def tail_crps(y: Numbers, threshold: Numbers, loc: Numbers, scale: Numbers, shape: Numbers) -> np.ndarray:
    """The threshold-weighted CRPS: the integral of (F(x) - [y <= x])^2 over x above the threshold alone.

    That is the CRPS of max(y, threshold), less the integral of F^2 up to the threshold. F^2 is a GEV too, that of the
    larger of two draws. The integral of any distribution G up to u is (CRPS(G, u) + u - E min(X, X')) / 2.
    """
    score = crps(np.maximum(y, threshold), loc, scale, shape)
    censored = np.isfinite(threshold)
    if not np.any(censored):
        return score
    u = np.where(censored, threshold, loc)
    of_two, of_four = (largest_of(count, loc, scale, shape) for count in (2, 4))
    with np.errstate(invalid="ignore"):
        mean_of_smaller = 2 * _mean(*of_two, shape) - _mean(*of_four, shape)
        below = (crps(u, *of_two, shape) + u - mean_of_smaller) / 2
        return np.where(censored & np.isfinite(score), score - below, score)


def largest_of(count: float, loc: Numbers, scale: Numbers, shape: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The location and the scale of the largest of `count` draws."""
    return loc + scale * special.boxcox(count, shape), scale * np.power(float(count), shape)


def _mean(loc: Numbers, scale: Numbers, shape: Numbers) -> np.ndarray:
    shape = np.asarray(shape, float)
    return loc + scale * np.where(np.abs(shape) < 1e-7, np.euler_gamma, (special.gamma(1 - shape) - 1) / shape)


def moments(loc: Numbers, scale: Numbers, shape: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation, for shapes under a half."""
    xi = np.where(np.abs(shape) < 1e-4, 1e-4, shape)
    return _mean(loc, scale, shape), scale * np.sqrt(special.gamma(1 - 2 * xi) - special.gamma(1 - xi) ** 2) / np.abs(
        xi
    )


def mixture_quantile(p: float, loc: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The quantile of the equal mixture along the first axis, by bisection. Missing members are left out."""
    each = quantile(p, loc, scale, shape)
    count = np.isfinite(each).sum(0)
    low, high = np.fmin.reduce(each), np.fmax.reduce(each)
    for _ in range(30):  # to a billionth of the members' range
        middle = (low + high) / 2
        below = np.nansum(cdf(middle, loc, scale, shape), axis=0) < p * count
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
