"""Quantile delta mapping. O is the reference, H the historical run, and X the run that is being corrected."""

import itertools
from typing import Annotated

import numpy as np
import pydantic

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Tables
from climbridge.baselines.cellwise.bounds import whole_year
from climbridge.baselines.cellwise.groups import Group, Windows, days_of
from climbridge.baselines.cellwise.pooled_tail import PooledTail
from climbridge.baselines.cellwise.rank_based import RANKS, RankBased
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import empirical, kernel, knots, ties
from climbridge.core.kernels.dry_days import safe_ratio, spread_below, tie_width
from climbridge.core.kernels.empirical import valid
from climbridge.core.kernels.ordering import in_order_of
from climbridge.core.kernels.series import put_days, row_means
from climbridge.core.settings import NonNegative, Positive, settings
from climbridge.data.variables import Variable
from climbridge.methods.rules import carried
from climbridge.methods.seasonal_cycle import course_of, month_statistics

# A model that keeps only some quantiles of its two samples saves these tables too.
REFERENCE_MEAN, HISTORICAL_MEAN = "reference_mean", "historical_mean"
_MAP_TABLES = ("knots", "targets", "threshold")
_LARGEST_MEAN_FACTOR = 2  # for `keep_mean`; beyond it, a desert's means are ratios of noise


@settings
class QuantileDeltaMapping(RankBased, PooledTail):
    """Quantile delta mapping (QDM) removes the bias of each quantile, and keeps the model's change in it.

        p = F_X(x)
        y = Q_O(p) + (x - Q_H(p))     for temperature
        y = Q_O(p) x / Q_H(p)         for rain

    Other variables take on the change from Q_H(p) to x by their own rule, in `rules.carried`.

    In a sample of n values, the one of rank r has p = (r - 1) / (n - 1). Tied values are ranked in a random order.
    Since x = Q_X(p), the term x - Q_H(p) is the model's change in that quantile. If the run is longer than one moving
    window, the mean temperature of each window is then shifted a little, so that it changes exactly as the model's.
    Rain's wettest days are then corrected again for all months together, as in `PooledTail`.

    Source: Doss-Gollin, section 4.3, after Cannon et al. (2015). The lecture calls the model's value y and the
    corrected one x. The treatment of traces is that of R's MBC::QDM.
    """

    quantiles: Annotated[int, pydantic.Field(ge=2)] | None = None
    """Interpolate between this many quantiles, and keep only those. By default every rank is used, and a model by
    month is as large as its training data."""
    compact: bool = False
    """Keep each sample as a quantile table with a few dozen knots, which lie densest in its tails. A model of 30 years
    is then an eighth of its training data, and its quantiles differ by far less than their sampling noise. Bounded
    variables, such as hurs, keep their samples."""
    trace: NonNegative = 0.05
    """Results under this amount, in mm/day, become zero."""
    fill_trace: bool = True
    """First spread the amounts under half a trace evenly over that interval, so that no ratio is 0 / 0."""
    ratio_cap: Positive = 2.0
    """The largest ratio x / Q_H(p) where Q_H(p) is under ten traces."""
    keep_mean: bool = False
    """Rescale rain so that its mean changes as the model's does, which a ratio at every quantile does not ensure."""
    pool_tail: bool = True
    smooth_cycle: bool = False
    """With group=month, reorder each month's values so that they do not step at its start. Rain is left alone."""
    published: bool = False
    """Give the method of Cannon et al. and of R, whatever `pool_tail` says: rain's tail is not pooled, which raises
    records, and tied values all take their last rank, which makes them too high."""

    def __post_init__(self) -> None:
        if self.smooth_cycle and self.group != "month":
            raise ClimbridgeError(f"smooth_cycle joins months, and does not suit group={self.group}. Leave one out.")

    def _pools_tail(self) -> bool:
        return self.pool_tail and not self.published

    def _keeps_total(self) -> bool:
        return self.keep_mean

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        return variable.rainlike and self.fill_trace and self.trace > 0

    def _largest_tied_trace(self) -> float:
        # Equal amounts above those that R fills keep R's rule for ties, where R's answer can be asked for.
        return self.trace / 2 if self.group == "none" else super()._largest_tied_trace()

    def _filled(self, variable: Variable, samples: np.ndarray) -> np.ndarray:
        """The samples, with the amounts of rain under half a trace spread out."""
        return spread_below(samples, self.trace / 2) if self._breaks_dry_ties(variable) else samples

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        samples = super()._learn(variable, reference, historical)
        if not self.quantiles or self._keeps_samples or self.group == "dayofyear":  # whose tables are small already
            # The least error in Q_H would take a bounded variable's days off its bounds.
            return _compacted(variable, samples) if self.compact and variable.kind != "bounded" else samples
        p = _even_levels(self.quantiles)
        quantiles = {key: empirical.quantiles(self._filled(variable, sample), p) for key, sample in samples.items()}
        means = dict(zip((REFERENCE_MEAN, HISTORICAL_MEAN), _training_means(samples)))
        return {**quantiles, **means, **super()._fitted_map(variable, samples)}

    def _describe(self, variable: Variable, record: str, samples: np.ndarray, days_a_year: float) -> Tables:
        if self.smooth_cycle and not variable.rainlike:
            return {f"{record}_cycle": month_statistics(samples)}
        return super()._describe(variable, record, samples, days_a_year)

    def _correct_group(
        self, variable: Variable, series: np.ndarray, values: np.ndarray, tables: Tables, group: Group
    ) -> np.ndarray:
        whole = {side: knots.samples_of(tables[key], tables[side]) for side, key in RANKS.items() if key in tables}
        return super()._correct_group(variable, series, values, {**tables, **whole}, group)

    def _fitted_map(self, variable: Variable, tables: Tables) -> Tables:
        if not _has_samples(tables):
            return {key: tables[key] for key in _MAP_TABLES if key in tables}
        return super()._fitted_map(variable, tables)

    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        x = self._filled(variable, run)
        q_o, q_h = self._quantiles_at_levels_of(x, variable, tables)
        if variable.kind == "additive":
            return _additive_qdm(q_o, q_h, x)
        if variable.rainlike:
            corrected = _ratio_qdm(q_o, q_h, x, self.trace, self.ratio_cap)
        else:
            corrected = carried(variable, q_o, q_h, x)
        if self.keep_mean and variable.ratio:
            factor = _mean_factor(variable, *_training_means(tables), row_means(run), row_means(corrected))
            corrected *= factor.clip(1 / _LARGEST_MEAN_FACTOR, _LARGEST_MEAN_FACTOR)
        return corrected

    def _quantiles_at_levels_of(self, x: np.ndarray, variable: Variable, tables: Tables) -> list[np.ndarray]:
        """Q_O(p) and Q_H(p) at p = F_X(x), for (cell, rank) samples x."""
        kept = [tables[REFERENCE], tables[HISTORICAL]]
        are_samples = _has_samples(tables)
        if are_samples:
            kept = [self._filled(variable, samples) for samples in kept]
        if not self.quantiles:
            q_o, q_h = (empirical.quantiles_at_ranks(samples, x) for samples in kept)
            _level_ties(x, q_o, q_h, 1.0 if self.published else ties.SMALL_TIE)
            return [q_o, q_h]
        p = _even_levels(self.quantiles)
        if are_samples:
            kept = [empirical.quantiles(samples, p) for samples in kept]
        found = list(_interpolated(x, empirical.quantiles(x, p), *kept))
        if not self.published:
            for table, at_levels in zip(kept, found):
                ties.read_ties_by_rank(x, table, at_levels)
        return found

    def _adjust(
        self, variable: Variable, series: np.ndarray, corrected: np.ndarray, tables: Tables, windows: Windows
    ) -> None:
        self._mend_means(variable, series, corrected, tables, windows)
        super()._adjust(variable, series, corrected, tables, windows)
        if self.smooth_cycle and not variable.rainlike:
            self._smooth_cycle(corrected, tables, windows)

    def _mend_means(
        self, variable: Variable, series: np.ndarray, corrected: np.ndarray, tables: Tables, windows: Windows
    ) -> None:
        # Rain's seasons weigh differently in the model and in the reference, and the middle of a moving window is
        # not quite like the whole. Either leaves the change in the annual mean a little off.
        mends_mean = self.keep_mean if variable.ratio else len(windows) > 1
        if not mends_mean or variable.kind == "bounded":
            return
        for groups in windows:
            if ranked := [group for group in groups if self._can_rank(group)]:
                _mend_mean(variable, series, corrected, tables, ranked)
        corrected[:] = self._bounded(variable, corrected, series, whole_year(variable, tables))

    def _smooth_cycle(self, corrected: np.ndarray, tables: Tables, windows: Windows) -> None:
        """Order each month's values as if they had the reference's course of the seasons, and not the model's."""
        missing_course = (self._course(tables["reference_cycle"]) - self._course(tables["historical_cycle"])).T
        for group in filter(self._can_rank, itertools.chain(*windows)):
            values = group.values(corrected)
            spreads = np.sqrt(row_means((values - row_means(values)) ** 2))
            order = values + spreads * missing_course[:, group.dates.day_by_month]
            put_days(corrected, group.days, in_order_of(order, values))

    def _course(self, table: np.ndarray) -> np.ndarray:
        statistics = np.full((12, 3, len(table)), np.nan)
        statistics[self.state.group.values - 1] = table.transpose(1, 2, 0)
        return course_of(statistics)


@kernel
def _additive_qdm(q_o: np.ndarray, q_h: np.ndarray, x: np.ndarray) -> np.ndarray:
    """y = Q_O(p) + (x - Q_H(p)), for (cell, rank) samples. It takes the place of `q_o`, which spares the cache."""
    for cell in range(len(x)):
        for k in range(x.shape[1]):
            q_o[cell, k] += x[cell, k] - q_h[cell, k]
    return q_o


@kernel
def _ratio_qdm(q_o: np.ndarray, q_h: np.ndarray, x: np.ndarray, trace: float, cap: float) -> np.ndarray:
    """y = Q_O(p) x / Q_H(p), for (cell, rank) samples."""
    y = np.empty(x.shape)
    for cell in range(len(x)):
        for k in range(x.shape[1]):
            change = x[cell, k] / q_h[cell, k] if q_h[cell, k] != 0 else cap * (x[cell, k] > 0)
            if q_h[cell, k] < 10 * trace and change > cap:  # the ratio to a drizzle says little
                change = cap
            amount = q_o[cell, k] * change
            y[cell, k] = 0.0 if amount < trace else amount
    return y


@kernel
def _level_ties(samples: np.ndarray, q_o: np.ndarray, q_h: np.ndarray, largest: float) -> None:
    """Give tied members the quantiles at the level of the last of them, up to the `largest` share of a sample."""
    for cell in range(len(samples)):
        x, end = valid(samples[cell]), 0
        for start in range(len(x) - 1):
            if x[np.uint64(start)] != x[np.uint64(start + 1)] or start < end:
                continue
            end = ties.end_of_tie(x, start)
            if end - start > largest * len(x):
                continue
            source = end - 1
            # R takes the level before the last if rounding lifts the last one's quantile above the tied value.
            if end < len(x) and empirical.quantile(x, source * (1 / (len(x) - 1))) > x[start]:
                source -= 1
            q_o[cell, start:end] = q_o[cell, source]
            q_h[cell, start:end] = q_h[cell, source]


@kernel
def _interpolated(
    samples: np.ndarray, q_x: np.ndarray, reference: np.ndarray, historical: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Q_O and Q_H at each member of (cell, rank) samples, from (cell, node) quantiles at the same levels."""
    q_o, q_h = np.empty(samples.shape), np.empty(samples.shape)
    last = q_x.shape[1] - 1
    for cell in range(len(samples)):
        x, knots, o, h = valid(samples[cell]), q_x[cell], reference[cell], historical[cell]
        k = 0
        for node in range(last + 1):  # both are in order, so one walk finds every member's segment
            after = min(node + 1, last)
            per_unit = 1 / (knots[after] - knots[node]) if knots[after] > knots[node] else 0.0
            slope_o, slope_h = (o[after] - o[node]) * per_unit, (h[after] - h[node]) * per_unit
            while k < len(x) and (x[np.uint64(k)] < knots[after] or node == last):
                along = x[np.uint64(k)] - knots[node]
                q_o[cell, np.uint64(k)] = o[node] + along * slope_o
                q_h[cell, np.uint64(k)] = h[node] + along * slope_h
                k += 1
        q_o[cell, k:] = q_h[cell, k:] = np.nan
    return q_o, q_h


def _compacted(variable: Variable, samples: Tables) -> Tables:
    """The knots of both samples, and their exact means."""
    tables = dict(zip((REFERENCE_MEAN, HISTORICAL_MEAN), _training_means(samples)))
    for side, sample in samples.items():
        tables[RANKS[side]], tables[side] = knots.knots_of(sample, knots.knot_count(sample.shape[1]), variable.ratio)
    return tables


def _has_samples(tables: Tables) -> bool:
    """Whole or by their knots, and not the evenly spaced quantiles that `_learn` may keep in their place."""
    return REFERENCE_MEAN not in tables or RANKS[REFERENCE] in tables


def _even_levels(count: int) -> np.ndarray:
    return empirical.even_grid(0.0, 1.0, count)[None]


def _training_means(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """The (cell, 1) means of one group's reference and historical run."""
    if REFERENCE_MEAN in tables:
        return tables[REFERENCE_MEAN], tables[HISTORICAL_MEAN]
    return row_means(tables[REFERENCE]), row_means(tables[HISTORICAL])


def _mend_mean(
    variable: Variable, series: np.ndarray, corrected: np.ndarray, tables: Tables, groups: list[Group]
) -> None:
    """Make the mean of one window's corrected days differ from the reference's as the run's does from history."""
    days = days_of(groups)
    # The groups are weighted by their shares of the window.
    weighted = [np.array(_training_means(group.tables(tables))) * len(group.days) / len(days) for group in groups]
    reference_mean, historical_mean = np.nansum(weighted, axis=0)
    x, y = series[:, days], corrected[:, days]
    if variable.ratio:
        factor = _mean_factor(variable, reference_mean, historical_mean, row_means(x), row_means(y))
        corrected[:, days] *= np.minimum(factor, _LARGEST_MEAN_FACTOR)
    else:
        corrected[:, days] += reference_mean - historical_mean - row_means(y - x)


def _mean_factor(
    variable: Variable, reference: np.ndarray, historical: np.ndarray, run: np.ndarray, corrected: np.ndarray
) -> np.ndarray:
    """From four means, the factor that makes mean(Y) / mean(O) = mean(X) / mean(H), unless H has only a trace."""
    factor = safe_ratio(carried(variable, reference, historical, run), corrected, tie_width(0))
    return np.nan_to_num(factor, nan=1)
