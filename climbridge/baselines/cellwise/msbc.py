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

    def _corrects_days_alone(self) -> bool:
        return True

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
            x, y, squared_error = _fit_segments(q_o, q_h, _edges(q_h, count), offset_edges)
            parameters = len(x) - min(len(x) // 2, 2) * offset_edges  # an offset has no slope to fit
            schwarz = n * np.log(squared_error / n + 1e-12) + parameters * np.log(n)
            if schwarz < lowest:
                lowest = schwarz
                knots[cell] = targets[cell] = np.nan
                copy_into(knots[cell], x)
                copy_into(targets[cell], y)
    return knots, targets


@kernel
def _are_tied(lower: float, upper: float) -> bool:
    """Whether two quantiles are equal, but for the rounding of float32."""
    return upper - lower <= 4e-6 * abs(upper)


@kernel
def _is_mostly_tied(q_h: np.ndarray) -> bool:
    """Whether half of a segment is one value, so that its slope would rest on a few others."""
    half, tied = len(q_h) // 2, False
    for k in range(len(q_h) - half):
        tied |= _are_tied(q_h[k], q_h[k + half])
    return tied


@kernel
def _edges(q_h: np.ndarray, count: int) -> np.ndarray:
    """The first rank of each of `count` equal segments, and the end of the last.

    A tie has one result, so an edge that would cut it moves to its nearer end. That can leave fewer segments.
    """
    edges, kept = np.zeros(count + 1, np.int64), 1
    for segment in range(1, count + 1):
        edge = start = end = len(q_h) * segment // count
        while 0 < start < len(q_h) and _are_tied(q_h[start - 1], q_h[start]):
            start -= 1
        while end < len(q_h) and _are_tied(q_h[end - 1], q_h[end]):
            end += 1
        edge = start if edge - start <= end - edge else end
        if edge > edges[kept - 1]:
            edges[kept] = edge
            kept += 1
    return edges[:kept]


@kernel
def _fit_segments(
    q_o: np.ndarray, q_h: np.ndarray, edges: np.ndarray, offset_edges: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """x and y at both ends of each segment, and the sum of the squared errors of the mapped Q_H."""
    count = len(edges) - 1
    x, y = np.empty(2 * count), np.empty(2 * count)
    squared_error = 0.0
    for segment in range(count):
        first, stop = edges[segment], edges[segment + 1]
        mean_o, trend_o = _mean_and_trend(q_o[first:stop])
        mean_h, trend_h = _mean_and_trend(q_h[first:stop])
        is_edge = segment == 0 or segment == count - 1
        is_offset = (offset_edges and is_edge) or _is_mostly_tied(q_h[first:stop])
        slope = 1.0 if is_offset else trend_o / trend_h  # s_O / s_H
        for k in range(first, stop):
            squared_error += (mean_o + slope * (q_h[k] - mean_h) - q_o[k]) ** 2
        for side, k in enumerate((first, stop)):
            end = (q_h[max(k - 1, 0)] + q_h[min(k, len(q_h) - 1)]) / 2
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
