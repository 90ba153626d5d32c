"""CDFt for variables that are not additive, in the form y = Q_X(F_H(Q_O(p))).

That is the reference's own quantile, with the model's change at the level F_H(Q_O(p)). Written so, the change can be
carried by the variable's rule, and a tail can keep the reference's shape. Samples are (cell, rank).
"""

from typing import NamedTuple

import numpy as np

from climbridge.baselines.cellwise.wet_days import dry_counts
from climbridge.core.kernels import empirical, kernel
from climbridge.core.kernels.dry_days import DRY, with_ties_spread
from climbridge.core.kernels.empirical import copy_into, mean, valid
from climbridge.data.variables import Variable
from climbridge.methods.rules import carried, limits_of, ratio_slope


class Tails(NamedTuple):
    """Which ranks make a tail, and how many give it its change."""

    least: int  # the outermost ranks that are always in it
    npt: int


def cdft_by_rule(
    variable: Variable, reference: np.ndarray, historical: np.ndarray, run: np.ndarray, least_wet: float, tails: Tails
) -> tuple[np.ndarray, np.ndarray]:
    """The corrected samples, and -1 or 1 where a rank is out of bounds. With `least_wet` there is a wet-day step."""
    kept = np.isfinite(run).sum(1)
    thresholds = np.full(len(run), -np.inf)
    if least_wet:
        thresholds, shares = _wet_shares(reference, historical, run, least_wet)
        kept = np.rint(np.nan_to_num(kept * _changed_share(*shares))).astype(kept.dtype)
    q_o, q_h, q_x, flags = _quantiles(
        reference, historical, run, least_wet, thresholds, kept, limits_of(variable), tails
    )
    corrected = carried(variable, q_o, q_h, q_x)
    if least_wet:
        corrected = np.where(q_o == 0, 0, np.maximum(corrected, least_wet))
    return np.sort(corrected, axis=1), flags  # a change that falls with the level must not reverse the ranks


def _changed_share(reference: np.ndarray, historical: np.ndarray, run: np.ndarray) -> np.ndarray:
    """The share of wet days, whose odds change by the model's factor. If H has O's share, the result has X's."""
    o, h, x = (share / np.maximum(1 - share, 1e-9) for share in (reference, historical, run))
    odds = o + ratio_slope(o, h) * (x - h)
    return odds / (1 + odds)


@kernel
def _wet_shares(
    reference: np.ndarray, historical: np.ndarray, run: np.ndarray, least_wet: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least amount of the model's wet days, and the (3, cell) shares of wet days in O, H and X.

    A model that is too wet gets the threshold of the wet-day step. In one that is too dry, only real rain counts.
    """
    thresholds, shares = np.full(len(run), np.inf), np.full((3, len(run)), np.nan)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), valid(historical[cell]), valid(run[cell])
        if len(o) and len(h) and len(x):
            reference_dry, _, threshold = dry_counts(o, with_ties_spread(h), least_wet)
            thresholds[cell] = max(threshold, DRY)
            shares[0, cell] = 1 - reference_dry / len(o)
            shares[1, cell] = 1 - np.searchsorted(h, thresholds[cell]) / len(h)
            shares[2, cell] = 1 - np.searchsorted(x, thresholds[cell]) / len(x)
    return thresholds, shares


@kernel
def _quantiles(
    reference: np.ndarray,
    historical: np.ndarray,
    run: np.ndarray,
    least_wet: float,
    thresholds: np.ndarray,
    kept: np.ndarray,
    bounds: tuple[float, float],
    tails: Tails,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Q_O(p), the Q_H and Q_X of its change, and its flag, for the highest `kept` ranks. The others are dry."""
    q_o, q_h, q_x = np.full(run.shape, np.nan), np.zeros(run.shape), np.zeros(run.shape)
    flags = np.zeros(run.shape)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), valid(historical[cell]), valid(run[cell])
        if not (len(o) and len(h) and len(x)):
            continue
        q_o[cell, : len(x)] = 0.0
        if not kept[cell]:
            continue
        ranks = slice(len(x) - kept[cell], len(x))
        if least_wet:
            o = o[np.searchsorted(o, least_wet * (1 - 1e-6)) :]
            h, x = h[np.searchsorted(h, thresholds[cell]) :], x[np.searchsorted(x, thresholds[cell]) :]
        copy_into(q_o[cell, ranks], empirical.resized(o, kept[cell]))
        if len(h) and len(x):  # otherwise the model has no amounts, and so no change in them
            in_model = _with_mean_of_model(q_o[cell, ranks], mean(o), mean(h), bounds)
            _read_change(in_model, h, x, tails, q_h[cell, ranks], q_x[cell, ranks], flags[cell, ranks])
    return q_o, q_h, q_x, flags


@kernel
def _with_mean_of_model(values: np.ndarray, own: float, model_mean: float, bounds: tuple[float, float]) -> np.ndarray:
    """The reference's values, moved from their `own` mean by scaling their distances from the nearer bound."""
    lowest, highest = bounds
    bound = lowest if own - lowest < highest - own else highest
    factor = (model_mean - bound) / (own - bound)
    return bound + factor * (values - bound) if 0 < factor < np.inf else values + (model_mean - own)


@kernel
def _read_change(
    values: np.ndarray, h: np.ndarray, x: np.ndarray, tails: Tails, q_h: np.ndarray, q_x: np.ndarray, flags: np.ndarray
) -> None:
    """Fill in Q_H(l) and Q_X(l) at l = F_H(value), for rising `values`. A tail gets their means over its end."""
    least = min(tails.least, len(h) // 4)
    x_at_ranks_of_h = empirical.resized(x, len(h))
    # The ends are compared at the size of the smaller sample, whose largest value is no match for the other's record.
    size = min(len(h), len(x))
    end = max(round(min(tails.npt, len(h) // 4) * size / len(h)), 1)
    small_h, small_x = empirical.resized(h, size), empirical.resized(x, size)
    low_h, low_x = mean(small_h[:end]), mean(small_x[:end])
    high_h, high_x = mean(small_h[-end:]), mean(small_x[-end:])
    below = empirical.counts_at_most(h, values)
    for k in range(len(values)):
        flags[k] = (values[k] > h[-1]) - 1.0 * (values[k] < h[0])
        if below[k] <= least:
            q_h[k], q_x[k] = low_h, low_x
        elif below[k] >= len(h) - least:
            q_h[k], q_x[k] = high_h, high_x
        else:
            q_h[k], q_x[k] = h[below[k] - 1], x_at_ranks_of_h[below[k] - 1]
