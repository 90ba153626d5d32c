"""The GEV in numpy, so that statistical models are fitted and scored without torch. Positive shapes are heavy."""

from typing import Any

import numpy as np
from scipy import special

_GUMBEL = 1e-5  # the CRPS is interpolated across this distance from shape 0


def quantile(p: Any, loc: Any, scale: Any, shape: Any) -> Any:
    return loc - scale * special.boxcox(-np.log(p), -shape)


def _minus_log_cdf(y: Any, loc: Any, scale: Any, shape: Any) -> Any:
    z = (y - loc) / scale
    with np.errstate(over="ignore"):
        return np.where(shape * z <= -1, np.where(shape > 0, np.inf, 0), special.inv_boxcox(-z, -shape))


def cdf(y: Any, loc: Any, scale: Any, shape: Any) -> Any:
    return np.exp(-_minus_log_cdf(y, loc, scale, shape))


def log_density(y: Any, loc: Any, scale: Any, shape: Any) -> Any:
    t = _minus_log_cdf(y, loc, scale, shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((t == 0) | np.isinf(t), -np.inf, (1 + shape) * np.log(t) - t - np.log(scale))


def crps(y: Any, loc: Any, scale: Any, shape: Any) -> Any:
    """Friederichs and Thorarinsdottir's (2012) closed form; infinite if shape >= 1."""

    def closed(xi: Any) -> Any:
        t = _minus_log_cdf(y, loc, scale, xi)
        tail = special.gamma(1 - xi) * (2**xi - 2 * special.gammainc(1 - xi, t))
        return np.where(xi >= 1, np.inf, (loc - y - scale / xi) * (1 - 2 * np.exp(-t)) - scale / xi * tail)

    y, loc, scale, shape = (np.asarray(values, float) for values in (y, loc, scale, shape))
    near = np.abs(shape) < _GUMBEL
    score = closed(np.where(near, _GUMBEL, shape))
    if near.any():
        score = np.where(near, score + (closed(-_GUMBEL) - score) * (_GUMBEL - shape) / (2 * _GUMBEL), score)
    return score


def mixture_quantile(p: float, loc: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The quantile of the equal mixture along the first axis, by bisection. Missing members are left out."""
    each = quantile(p, loc, scale, shape)
    low, high, count = np.fmin.reduce(each), np.fmax.reduce(each), np.isfinite(each).sum(0)
    for _ in range(30):
        middle = (low + high) / 2
        below = np.nansum(cdf(middle, loc, scale, shape), axis=0) < p * count
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
