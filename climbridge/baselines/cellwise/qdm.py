"""Quantile delta mapping. O is the reference, H the historical run, and X the run that is being corrected."""

from typing import Annotated

import numpy as np
import pydantic

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Group, Tables, Windows
from climbridge.baselines.cellwise.bounds import REFERENCE_MAXIMUM
from climbridge.baselines.cellwise.rank_based import RankBased
from climbridge.baselines.rules import carried
from climbridge.core.kernels import empirical, kernel
from climbridge.core.kernels.dry_days import safe_ratio, spread_below, tie_width
from climbridge.core.kernels.empirical import quantiles_of, valid
from climbridge.core.kernels.series import row_means
from climbridge.core.settings import NonNegative, Positive, settings
from climbridge.data.variables import Variable


@settings
class QuantileDeltaMapping(RankBased):
    """Quantile delta mapping (QDM) removes the bias of each quantile, and keeps the model's change in it.

        p = F_X(x)
        y = Q_O(p) + (x - Q_H(p))     for temperature
        y = Q_O(p) x / Q_H(p)         for rain

    Other variables take on the change from Q_H(p) to x by their own rule, in `rules.carried`.

    In a sample of n values, the one of rank r has p = (r - 1) / (n - 1), and tied values all take their last rank.
    Since x = Q_X(p), the term x - Q_H(p) is the model's change in that quantile. If the run is longer than one moving
    window, the mean temperature of each window is then shifted a little, so that it changes exactly as the model's.

    Source: Doss-Gollin, section 4.3, after Cannon et al. (2015). The lecture calls the model's value y and the
    corrected one x. The treatment of traces is that of R's MBC::QDM.
    """

    quantiles: Annotated[int, pydantic.Field(ge=2)] | None = None
    """Interpolate between this many quantiles. By default every rank is used."""
    trace: NonNegative = 0.05
    """Results under this amount, in mm/day, become zero."""
    fill_trace: bool = True
    """First spread the amounts under half a trace evenly over that interval, so that no ratio is 0 / 0."""
    ratio_cap: Positive = 2.0
    """The largest ratio x / Q_H(p) where Q_H(p) is under ten traces."""
    keep_mean: bool = False
    """Rescale rain so that its mean changes as the model's does, which a ratio at every quantile does not ensure."""

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        return variable.rainlike and self.fill_trace and self.trace > 0

    def _largest_tied_trace(self) -> float:
        # Equal amounts above those that R fills keep R's rule for ties, where R's answer can be asked for.
        return self.trace / 2 if self.group == "none" else super()._largest_tied_trace()

    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        reference, historical = tables[REFERENCE], tables[HISTORICAL]
        nodes = self.quantiles or 0
        if variable.kind == "additive":
            return _additive_qdm(reference, historical, run, nodes)
        if variable.rainlike:
            fill = self.trace / 2 if self._breaks_dry_ties(variable) else 0.0
            corrected = _ratio_qdm(reference, historical, run, nodes, fill, self.trace, self.ratio_cap)
        else:
            q_o, q_h = _quantiles_of_cells(reference, historical, run, nodes)
            corrected = carried(variable, q_o, q_h, run)
        if self.keep_mean and variable.ratio:
            means = map(row_means, (reference, historical, run, corrected))
            corrected *= _mean_factor(variable, *means)
        return corrected

    def _correct_series(self, variable: Variable, series: np.ndarray, tables: Tables, windows: Windows) -> np.ndarray:
        corrected = super()._correct_series(variable, series, tables, windows)
        # Rain's seasons weigh differently in the model and in the reference, and the middle of a moving window is
        # not quite like the whole. Either leaves the change in the annual mean a little off.
        mends_mean = self.keep_mean if variable.ratio else len(windows) > 1
        if not mends_mean or variable.kind == "bounded":
            return corrected
        for groups in windows:
            if ranked := [group for group in groups if self._can_rank(group)]:
                _mend_mean(variable, series, corrected, tables, ranked)
        maximum = {REFERENCE_MAXIMUM: np.fmax.reduce(tables[REFERENCE_MAXIMUM], axis=1)} if variable.rainlike else {}
        return self._bounded(variable, corrected, series, maximum)


@kernel
def _additive_qdm(reference: np.ndarray, historical: np.ndarray, run: np.ndarray, nodes: int) -> np.ndarray:
    """y = Q_O(p) + (x - Q_H(p)), for (cell, rank) samples."""
    y = np.full(run.shape, np.nan)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), valid(historical[cell]), valid(run[cell])
        if not (len(o) and len(h) and len(x)):
            continue
        q_o, q_h = _quantiles_at_ranks(o, h, x, nodes)
        for k in range(len(x)):
            change = x[k] - q_h[k]
            y[cell, k] = q_o[k] + change
    return y


@kernel
def _ratio_qdm(
    reference: np.ndarray, historical: np.ndarray, run: np.ndarray, nodes: int, fill: float, trace: float, cap: float
) -> np.ndarray:
    """y = Q_O(p) x / Q_H(p), for (cell, rank) samples. Amounts under `fill` are spread out first."""
    y = np.full(run.shape, np.nan)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), valid(historical[cell]), valid(run[cell])
        if not (len(o) and len(h) and len(x)):
            continue
        if fill:
            o, h, x = spread_below(o, fill), spread_below(h, fill), spread_below(x, fill)
        q_o, q_h = _quantiles_at_ranks(o, h, x, nodes)
        for k in range(len(x)):
            change = x[k] / q_h[k] if q_h[k] > 0 else cap * (x[k] > 0)
            if q_h[k] < 10 * trace:  # the ratio to a drizzle says little
                change = min(change, cap)
            amount = q_o[k] * change
            y[cell, k] = amount if amount >= trace else 0.0
    return y


@kernel
def _quantiles_of_cells(
    reference: np.ndarray, historical: np.ndarray, run: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Q_O(p) and Q_H(p) at each rank of (cell, rank) samples."""
    q_o, q_h = np.full(run.shape, np.nan), np.full(run.shape, np.nan)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), valid(historical[cell]), valid(run[cell])
        if len(o) and len(h) and len(x):
            q_o[cell, : len(x)], q_h[cell, : len(x)] = _quantiles_at_ranks(o, h, x, nodes)
    return q_o, q_h


@kernel
def _quantiles_at_ranks(o: np.ndarray, h: np.ndarray, x: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Q_O(p) and Q_H(p) at p = F_X(x), for each x of one cell's sample. With `nodes`, they are interpolated."""
    if not nodes:
        p = _own_levels(x)
        return quantiles_of(o, p), quantiles_of(h, p)
    p = empirical.even_grid(0.0, 1.0, nodes)
    q_x = quantiles_of(x, p)
    return _interpolate(x, q_x, quantiles_of(o, p)), _interpolate(x, q_x, quantiles_of(h, p))


@kernel
def _own_levels(x: np.ndarray) -> np.ndarray:
    """p = F_X(x) = (rank - 1) / (n - 1) for each member of a sample. Ties share the level of the last of them."""
    p = empirical.even_grid(0.0, 1.0, len(x))
    for k in range(len(x) - 2, -1, -1):
        if x[k] != x[k + 1]:
            continue
        # R takes the level before the last if rounding lifts the last one's quantile above the tied value.
        next_is_last = k + 2 == len(x) or x[k + 2] != x[k]
        if next_is_last and empirical.quantile(x, p[k + 1]) > x[k]:
            p[k + 1] = p[k]
        else:
            p[k] = p[k + 1]
    return p


@kernel
def _interpolate(x: np.ndarray, knots: np.ndarray, targets: np.ndarray) -> np.ndarray:
    level_ends = np.zeros((1, 2))
    return empirical.transfer(x.reshape(1, -1), knots.reshape(1, -1), targets.reshape(1, -1), level_ends)[0]


def _mend_mean(
    variable: Variable, series: np.ndarray, corrected: np.ndarray, tables: Tables, groups: list[Group]
) -> None:
    """Make the mean of one window's corrected days differ from the reference's as the run's does from history."""
    days = np.concatenate([group.days for group in groups])

    def training_mean(samples: np.ndarray) -> np.ndarray:
        """Over the groups, each weighted by its share of the window."""
        return np.nansum([row_means(samples[:, group.slot]) * len(group.days) / len(days) for group in groups], axis=0)

    reference_mean, historical_mean = training_mean(tables[REFERENCE]), training_mean(tables[HISTORICAL])
    x, y = series[:, days], corrected[:, days]
    if variable.ratio:
        corrected[:, days] *= _mean_factor(variable, reference_mean, historical_mean, row_means(x), row_means(y))
    else:
        corrected[:, days] += reference_mean - historical_mean - row_means(y - x)


def _mean_factor(
    variable: Variable, reference: np.ndarray, historical: np.ndarray, run: np.ndarray, corrected: np.ndarray
) -> np.ndarray:
    """From four means, the factor that makes mean(Y) / mean(O) = mean(X) / mean(H), unless H has only a trace."""
    factor = safe_ratio(carried(variable, reference, historical, run), corrected, tie_width(0))
    return np.nan_to_num(factor, nan=1).clip(0.5, 2)  # in a desert these are ratios of noise
