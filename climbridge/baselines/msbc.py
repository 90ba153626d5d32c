"""Multi-segment statistical bias correction."""

import numpy as np

from climbridge.baselines import kernels
from climbridge.baselines.cellwise import Tables
from climbridge.baselines.kernels import kernel, valid
from climbridge.baselines.quantile_mapping import WetDayStep, apply_threshold, wet_samples
from climbridge.core.settings import Count, settings
from climbridge.data.variables import Variable


@settings
class MSBC(WetDayStep):
    """Quantile mapping by straight lines on equally likely segments (Grillakis et al., 2017, eq. 3).

    On each segment, lines s p + b are fitted to both quantile functions, and y = s_O (x - b_H) / s_H + b_O.
    The two edge segments add their mean difference instead. The Schwarz criterion picks the number of segments.
    Rain has the wet-day step of `QuantileMapping`.
    """

    max_segments: Count = 30

    def _learn(self, variable: Variable, observed: np.ndarray, modelled: np.ndarray) -> Tables:
        tables = {}
        if wet := self._wet(variable):
            observed, modelled, tables["threshold"] = wet_samples(observed, modelled, wet)
        tables["knots"], tables["targets"] = _best_segments(observed, modelled, self.max_segments)
        return tables

    def _correct(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        mapped = kernels.transfer(values, tables["knots"], tables["targets"], np.ones((len(values), 2)))
        return apply_threshold(mapped, values, tables, self._wet(variable))


@kernel
def _best_segments(observed: np.ndarray, modelled: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of every segment's line, as knots of a broken line."""
    knots, targets = np.full((len(observed), 2 * most), np.nan), np.full((len(observed), 2 * most), np.nan)
    for row in range(len(observed)):
        n = min(len(valid(observed[row])), len(valid(modelled[row])))
        if n == 0:
            continue
        levels = kernels.even_grid(0.0, 1.0, n)
        o, h = kernels.quantiles_of(valid(observed[row]), levels), kernels.quantiles_of(valid(modelled[row]), levels)
        lowest = np.inf
        for count in range(1, max(1, min(most, n // 10)) + 1):
            ends, mapped, squares = _fit_segments(o, h, count)
            parameters = 2 * count - min(count, 2)
            schwarz = n * np.log(squares / n + 1e-12) + parameters * np.log(n)
            if schwarz < lowest:
                lowest = schwarz
                knots[row, : 2 * count], targets[row, : 2 * count] = ends, mapped
    return knots, targets


@kernel
def _fit_segments(o: np.ndarray, h: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    ends, mapped, squares = np.empty(2 * count), np.empty(2 * count), 0.0
    for segment in range(count):
        first, stop = len(o) * segment // count, len(o) * (segment + 1) // count
        mean_o = mean_h = trend_o = trend_h = 0.0
        for k in range(first, stop):
            centred = k - (first + stop - 1) / 2
            mean_o, mean_h = mean_o + o[k] / (stop - first), mean_h + h[k] / (stop - first)
            trend_o, trend_h = trend_o + centred * (o[k] - o[first]), trend_h + centred * (h[k] - h[first])
        slope = trend_o / trend_h if 0 < segment < count - 1 and trend_h > 0 else 1.0
        for k in range(first, stop):
            squares += (mean_o + slope * (h[k] - mean_h) - o[k]) ** 2
        for side, k in enumerate((first, stop)):
            edge = (h[max(k - 1, 0)] + h[min(k, len(h) - 1)]) / 2
            edge -= 1e-6 * abs(edge)  # the lines need not meet, so rounding must not decide a tie's side
            ends[2 * segment + side], mapped[2 * segment + side] = edge, mean_o + slope * (edge - mean_h)
    return ends, mapped, squares
