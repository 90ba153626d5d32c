"""Rain's far tail, corrected for all months together. docs/explanation/corrections.md gives each step."""

import itertools
from typing import NamedTuple

import numpy as np

from climbridge.baselines.cellwise.base import Cellwise, Tables
from climbridge.baselines.cellwise.bounds import whole_year
from climbridge.baselines.cellwise.groups import Group, Windows, days_of, margins_of
from climbridge.core.kernels.series import put_days, take_days
from climbridge.core.kernels.tail_ratio import (
    RANK_OFFSET,
    SHARE_OF_WET,
    TAIL_RATE,
    WET,
    TailRatio,
    fading,
    is_empty,
    means_of_wettest,
    shares_of_tail,
    tail_tables,
)
from climbridge.core.kernels.wettest_days import ranks_among, replace_tail, wettest
from climbridge.core.settings import settings
from climbridge.data.variables import Variable
from climbridge.methods.grouping import can_be_ranked
from climbridge.methods.limits import RAISED

_HEAVY = 1 / 30  # the share of a month's days whose amounts tell how its heavy rain has changed
_SEASONAL_ERROR = 0.05  # in the logarithm of the change of the wettest days; a larger one gets a warning


class _Tail(NamedTuple):
    """The wettest days that one window corrects. The arrays are (cell, rank), from the wettest down."""

    raw: np.ndarray
    rates: np.ndarray  # among all the window's years
    weights: np.ndarray  # of the pooled result, against that of the day's own group
    ratio: TailRatio


@settings
class PooledTail(Cellwise):
    """A method whose wettest four days a year can get one smooth ratio r, which is fitted to all months together.

    By month, each of them is corrected by the ratio of two single days, and a year's maximum picks the luckiest of
    twelve such ratios. Here instead

        y_k = x_k r(p_k)

    x_k is the input's k-th wettest day, y_k the result's, and p_k says how rare they are.
    """

    pool_tail: bool = False
    """Correct rain's wettest days for all months together, so that they keep the model's change. Otherwise the
    records of new years come out too high, and a warning says where."""

    def _pools_tail(self) -> bool:
        return self.pool_tail

    def _keeps_total(self) -> bool:
        """Whether the total of a window's rain has been set, and must stay exactly as it is."""
        return False

    def _describe(self, variable: Variable, record: str, samples: np.ndarray, days_a_year: float) -> Tables:
        return {f"{record}_tail": tail_tables(samples, days_a_year)} if variable.rainlike else {}

    def _adjust(
        self, variable: Variable, series: np.ndarray, corrected: np.ndarray, tables: Tables, windows: Windows
    ) -> None:
        if "reference_tail" not in tables:
            return
        raw = _raw_with_results(series, corrected, tables, windows)
        windows = [groups for groups in windows if can_be_ranked(len(_pool_of(groups)), _years_of(groups))]
        tails = [_tail_of(raw, tables, groups) for groups in windows]
        if not tails:
            return
        stretch = windows[0][0].stretch
        if self._pools_tail():
            for groups, tail in zip(windows, tails):
                self._put_in(variable, corrected, tables, groups, tail)
            self._count_places_without_tail(variable, corrected, tails, stretch.label)
            if stretch.is_last:  # the last years have changed most
                self._tally.counted(
                    "season", variable.name, _has_other_seasons_change(raw, tables, windows[-1], tails[-1])
                )
        else:
            self._count_raised_records(variable, corrected, tails, stretch.label)

    def _put_in(
        self, variable: Variable, corrected: np.ndarray, tables: Tables, groups: list[Group], tail: _Tail
    ) -> None:
        targets = np.where(tail.weights > 0, tail.raw * tail.ratio.at(tail.rates), 0)
        targets = self._bounded(variable, targets, tail.raw, whole_year(variable, tables))
        targets = np.sort(np.maximum(targets, WET), axis=1)[:, ::-1]  # a falling ratio must not reverse the ranks

        days = days_of(groups)
        months = np.zeros(corrected.shape[1], np.int64)
        for group in groups:
            months[group.days] = group.dates.month - 1
        values = take_days(corrected, days, len(days))
        replace_tail(values, months[days], targets, tail.weights, self._keeps_total())
        put_days(corrected, days, values)

    def _count_places_without_tail(
        self, variable: Variable, corrected: np.ndarray, tails: list[_Tail], years: str
    ) -> None:
        lacks_tail = np.all([tail.ratio.reach[:, 0] == 0 for tail in tails], axis=0)
        self._tally.counted("unpooled", variable.name + years, lacks_tail & (np.fmax.reduce(corrected, axis=1) > WET))

    def _count_raised_records(self, variable: Variable, corrected: np.ndarray, tails: list[_Tail], years: str) -> None:
        """The training run may get the reference's own record, so the larger of two ratios is allowed."""
        implied = np.zeros((len(corrected), 1))
        for tail in tails:
            ratio = np.fmax(tail.ratio.at(tail.rates[:, :1]), tail.ratio.of_records)
            implied = np.maximum(implied, tail.raw[:, :1] * ratio)
        records = np.fmax.reduce(corrected, axis=1, keepdims=True)
        is_raised = (implied > 0) & (records > RAISED * implied)
        self._tally.counted("raised", f"{variable.name} from {type(self).__name__}{years}", is_raised)


def _raw_with_results(series: np.ndarray, corrected: np.ndarray, tables: Tables, windows: Windows) -> np.ndarray:
    """The series, without the days that get no result, here or in another stretch."""
    raw = np.where(np.isnan(corrected), np.nan, series)
    margins = margins_of(windows, series.shape[1])
    raw[:, margins] = series[:, margins]
    is_untrained = is_empty(tables["reference_tail"]) | is_empty(tables["historical_tail"])
    for group in itertools.chain(*windows) if len(margins) and is_untrained.any() else ():
        raw[np.ix_(is_untrained[:, group.slot], np.intersect1d(group.alike, margins))] = np.nan
    return raw


def _tail_of(raw: np.ndarray, tables: Tables, groups: list[Group]) -> _Tail:
    days, pool, years = days_of(groups), _pool_of(groups), _years_of(groups)

    # The ratio is fitted to the times of year that the input has, since a season has a tail of its own.
    slots = [group.slot for group in groups]
    shares = np.array([len(group.days) for group in groups]) / len(days)
    reference, historical = tables["reference_tail"][:, slots], tables["historical_tail"][:, slots]
    ratio = TailRatio.fit(reference, historical, days_a_year=shares * len(pool) / years)

    count = int(TAIL_RATE * years) + 1
    pooled = take_days(raw, pool, len(pool))
    of_pool = wettest(pooled, count)
    own = of_pool if len(days) == len(pool) else wettest(take_days(raw, days, len(days)), count)

    with np.errstate(divide="ignore", invalid="ignore"):  # a cell may have no values
        known_years = years * np.isfinite(pooled).mean(axis=1, keepdims=True)
        rates = (ranks_among(own, of_pool) - RANK_OFFSET) / known_years
        wet_rate = (pooled >= WET).sum(axis=1, keepdims=True) / known_years
    weights = fading(rates, np.minimum(ratio.reach, SHARE_OF_WET * wet_rate))
    return _Tail(own, rates, np.nan_to_num(weights), ratio)


def _has_other_seasons_change(raw: np.ndarray, tables: Tables, groups: list[Group], tail: _Tail) -> np.ndarray:
    """(cell,): whether the model has its wettest days in other months than the reference, which change differently.

    The tail keeps the change of the model's months. That of the reference's differs by the sum of (s_H - s_O) log c,
    where s is a month's share of a record's tail, and c the change in that month's heavy rain.
    """
    slots, days_a_year = [group.slot for group in groups], np.array([len(group.days) for group in groups], float)
    reference, historical = (tables[f"{side}_tail"][:, slots].astype(float) for side in ("reference", "historical"))
    of_reference = shares_of_tail(reference, days_a_year, tail.ratio.least_reference[:, 0])
    of_historical = shares_of_tail(historical, days_a_year, tail.ratio.least_historical[:, 0])
    pools = [take_days(raw, group.pool, len(group.pool)) for group in groups]
    heavy = np.transpose([wettest(pool, max(round(_HEAVY * pool.shape[1]), 1)).mean(1) for pool in pools])
    changes = np.log((heavy + WET) / (means_of_wettest(historical, _HEAVY) + WET))
    # One harmonic is kept, since a month that was wet by chance has both a large share and a small change.
    angles = np.array([2 * np.pi * np.median(group.dates.day_of_year) / 365 for group in groups])
    harmonic = np.column_stack([np.ones(len(groups)), np.cos(angles), np.sin(angles)])
    changes = changes @ harmonic @ np.linalg.pinv(harmonic)

    shares = (of_reference + of_historical) / 2
    changes -= (shares * changes).sum(1, keepdims=True)
    error = ((of_historical - of_reference) * changes).sum(1)
    size = tail.ratio.size[:, 0]
    chance = np.sqrt(2 * (shares * changes**2).sum(1) / np.maximum(size, 1))  # if both tails had the same months
    return (size > 0) & (np.abs(error) > np.maximum(_SEASONAL_ERROR, 3.5 * chance))


def _pool_of(groups: list[Group]) -> np.ndarray:
    """Each day once, although the pools of groups may overlap."""
    return np.flatnonzero(np.bincount(np.concatenate([group.pool for group in groups])))


def _years_of(groups: list[Group]) -> int:
    return max(group.pooled_years for group in groups)
