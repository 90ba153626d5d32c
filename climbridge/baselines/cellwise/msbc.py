"""Multi-segment statistical bias correction."""

import numpy as np

from climbridge.baselines.cellwise.base import Tables
from climbridge.baselines.cellwise.wet_days import WetDayStep, apply_threshold, wet_samples
from climbridge.core.kernels import empirical, kernel
from climbridge.core.kernels.empirical import copy_into, quantiles_of, valid
from climbridge.core.settings import Count, settings
from climbridge.data.variables import Variable

_FEWEST_DAYS = 10  # of a segment


@settings
class MSBC(WetDayStep):
    """Multi-segment statistical bias correction (MSBC) is quantile mapping by straight lines on equal segments.

    On each segment of levels p, a line s p + b is fitted to the quantiles of O and another to those of H. Then

        y = s_O (x - b_H) / s_H + b_O.

    For an additive variable, the two edge segments add their mean difference instead. That would give rain the
    model's tail, so other variables have lines there too. The Schwarz criterion picks the number of segments. Rain has
    the wet-day step.

    Source: Grillakis et al. (2017), equation 3.
    """

    max_segments: Count = 30
    """The most segments that the Schwarz criterion may choose."""

    _multiplies = False

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        tables = {}
        if least_wet := self._least_wet(variable):
            reference, historical, tables["threshold"] = wet_samples(reference, historical, least_wet)
        offset_edges = variable.kind == "additive"
        tables["knots"], tables["targets"] = _best_segments(reference, historical, self.max_segments, offset_edges)
        return tables

    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        mapped = empirical.transfer(run, tables["knots"], tables["targets"], np.ones((len(run), 2)))
        return apply_threshold(mapped, run, tables, self._least_wet(variable))


@kernel
def _best_segments(
    reference: np.ndarray, historical: np.ndarray, most: int, offset_edges: bool
) -> tuple[np.ndarray, np.ndarray]:
    """x and y at both ends of every segment, each as (cell, 2 most), from (cell, rank) samples."""
    knots = np.full((len(reference), 2 * most), np.nan)
    targets = np.full((len(reference), 2 * most), np.nan)
    for cell in range(len(reference)):
        o, h = valid(reference[cell]), valid(historical[cell])
        n = min(len(o), len(h))
        if n == 0:
            continue
        p = empirical.even_grid(0.0, 1.0, n)
        q_o, q_h = quantiles_of(o, p), quantiles_of(h, p)
        lowest = np.inf
        for count in range(1, max(1, min(most, n // _FEWEST_DAYS)) + 1):
            x, y, squared_error = _fit_segments(q_o, q_h, count, offset_edges)
            parameters = 2 * count - min(count, 2) * offset_edges  # an offset has no slope to fit
            schwarz = n * np.log(squared_error / n + 1e-12) + parameters * np.log(n)
            if schwarz < lowest:
                lowest = schwarz
                copy_into(knots[cell], x)
                copy_into(targets[cell], y)
    return knots, targets


@kernel
def _fit_segments(
    q_o: np.ndarray, q_h: np.ndarray, count: int, offset_edges: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """x and y at both ends of each of `count` segments, and the sum of the squared errors of the mapped Q_H."""
    x, y = np.empty(2 * count), np.empty(2 * count)
    squared_error = 0.0
    for segment in range(count):
        first = len(q_o) * segment // count
        stop = len(q_o) * (segment + 1) // count
        mean_o, trend_o = _mean_and_trend(q_o[first:stop])
        mean_h, trend_h = _mean_and_trend(q_h[first:stop])
        is_offset = offset_edges and (segment == 0 or segment == count - 1)
        slope = trend_o / trend_h if trend_h > 0 and not is_offset else 1.0  # s_O / s_H
        for k in range(first, stop):
            squared_error += (mean_o + slope * (q_h[k] - mean_h) - q_o[k]) ** 2
        for side, k in enumerate((first, stop)):
            end = (q_h[max(k - 1, 0)] + q_h[min(k, len(q_h) - 1)]) / 2
            end -= 1e-6 * abs(end)  # the lines need not meet, so rounding must not decide a tie's side
            x[2 * segment + side] = end
            y[2 * segment + side] = mean_o + slope * (end - mean_h)
    return x, y, squared_error


@kernel
def _mean_and_trend(values: np.ndarray) -> tuple[float, float]:
    """The mean, and the least-squares slope but for a factor that depends only on the length."""
    mean = trend = 0.0
    for k in range(len(values)):
        mean += values[k] / len(values)
        trend += (k - (len(values) - 1) / 2) * (values[k] - values[0])
    return mean, trend
