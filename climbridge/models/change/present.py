"""The reference's own return levels, with a prior on the shape that the places refine together.

The shape decides a rare level, and a few decades hardly tell it. So each place is fitted with a range of shapes,
and its level is a mixture over them. A place's shape is the region's plus its own part, and each of the two has half of
the prior's variance. Many places then show where the region's shape lies, and how much places really differ.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special, stats

from climbridge.core.kernels import gev
from climbridge.core.kernels.gev_likelihood import (
    FEWEST,
    FITTED,
    LOC_LOC,
    LOC_SCALE,
    LOSS,
    SCALE_SCALE,
    Prior,
    cell_derivatives,
    fit_cells,
)
from climbridge.methods.extremes.intervals import ONE_SIDED
from climbridge.models.change.rules import Rule

_SHAPES = np.linspace(-4.5, 4.5, 27)  # in the prior's standard deviations
_OWN_PARTS = np.linspace(0.2, 2.2, 9)  # the standard deviations between places that are tried, in the same units
_PINNED = 0.002  # the standard deviation of a prior that holds a shape in place
_FIELDS = ("loc", "scale", "loc_variance", "covariance", "log_scale_variance", "weight")


def fit_present(maxima: np.ndarray, prior: Prior, rule: Rule) -> xr.Dataset:
    """From (year, place) maxima: for each shape and place, the fit, its errors and its posterior weight."""
    shapes = prior[0] + prior[1] * _SHAPES
    *fits, log_evidence = np.stack([_fit_with_shape(maxima, shape, rule) for shape in shapes], axis=1)
    has_fit = np.isfinite(log_evidence).any(0)
    weights = np.full(log_evidence.shape, np.nan)
    if has_fit.any():
        evidence = special.softmax(np.nan_to_num(log_evidence[:, has_fit], nan=-np.inf), axis=0)
        weights[:, has_fit] = _posterior(evidence, _independent_share(maxima[:, has_fit]))
    fields = {name: (("shape", "place"), values.astype(np.float32)) for name, values in zip(_FIELDS, (*fits, weights))}
    return xr.Dataset(fields | {"years": ("place", np.isfinite(maxima).sum(0))}, {"shape": shapes})


def _fit_with_shape(maxima: np.ndarray, shape: float, rule: Rule) -> np.ndarray:
    """(field, place): the first five of `_FIELDS`, and the log evidence by Laplace's approximation."""
    fit = fit_cells(maxima, fewest=FEWEST, thresholds=rule.threshold, prior=(shape, _PINNED))
    series = np.ascontiguousarray(np.where(fit.status == FITTED, maxima, np.nan).T, float)
    loc, log_scale = (np.repeat(values[:, None], len(maxima), 1) for values in (fit.loc, np.log(fit.scale)))
    terms = cell_derivatives(series, rule.threshold, loc, log_scale, fit.shape.copy()).sum(2)
    determinant = terms[LOC_LOC] * terms[SCALE_SCALE] - terms[LOC_SCALE] ** 2
    determinant = np.where(determinant > 0, determinant, np.nan)
    errors = terms[[SCALE_SCALE, LOC_SCALE, LOC_LOC]] * np.array([[1], [-1], [1]]) / determinant
    return np.array([fit.loc, fit.scale, *errors, -terms[LOSS] - np.log(determinant) / 2])


def _independent_share(maxima: np.ndarray) -> float:
    """How much one place counts, given that places share their storms. It is one over the design effect."""
    ranks = stats.rankdata(maxima, axis=0, nan_policy="omit") / (np.isfinite(maxima).sum(0) + 1) - 0.5
    return min(1.0, np.nansum(ranks**2) / max((np.nansum(ranks, axis=1) ** 2).sum(), 1e-300))


def _posterior(evidence: np.ndarray, share: float) -> np.ndarray:
    """(shape, place) weights, from each place's own evidence, summed over what the region's shapes may be like."""
    centres, own_parts = (grid.ravel() for grid in np.meshgrid(_SHAPES, _OWN_PARTS))
    priors = special.softmax(-0.5 * ((_SHAPES - centres[:, None]) / own_parts[:, None]) ** 2, axis=1)  # (region, shape)
    likelihoods = np.maximum(priors @ evidence, 1e-300)  # (region, place)
    regions = special.softmax(share * np.log(likelihoods).sum(1) - centres**2 - own_parts**2)
    return evidence * (priors.T @ (regions[:, None] / likelihoods))


def present_levels(fit: xr.Dataset, periods: Sequence[float], rule: Rule) -> np.ndarray:
    """(3, period, place): the lower end, the median and the upper end of each level, on the rule's working scale."""
    loc, scale, loc_variance, covariance, log_scale_variance, weights = (fit[name].values for name in _FIELDS)
    years = np.maximum(fit.years.values, FEWEST)
    # The likelihood's peak has too small a scale, and too sure a one, as a variance that is not divided by n - 1 has.
    scale = scale * np.exp(1.5 / years)
    levels = []
    for period in periods:
        height = scale * gev.quantile(1 - 1 / period, 0, 1, fit["shape"].values[:, None])
        variances = (loc_variance + 2 * height * covariance + height**2 * log_scale_variance) * years / (years - 3)
        centres = np.maximum(loc + height, rule.threshold)
        errors = np.sqrt(variances) / (centres if rule.is_ratio else 1)
        mixture = rule.to_working(centres), errors, weights
        levels.append([_quantile(p, *mixture) for p in (1 - ONE_SIDED, 0.5, ONE_SIDED)])
    return np.swapaxes(levels, 0, 1)


def _quantile(p: float, centres: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of a mixture of normal distributions along the first axis, by bisection."""
    each = np.where(weights > 0, centres + special.ndtri(p) * errors, np.nan)
    low, high = np.fmin.reduce(each), np.fmax.reduce(each)
    for _ in range(24):
        middle = (low + high) / 2
        below = np.nansum(weights * special.ndtr((middle - centres) / errors), axis=0) < p
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
