"""Daily data for a correction: a reference and a model in the same places, and the periods to train and test on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.cache import Entry, cached
from climbridge.data.calendars import Days, Period, iso, period_bounds, select_days, select_period
from climbridge.data.members import pooled

FEWEST_YEARS = 4  # with fewer, downscaling is tested on some days of every month, and not on whole years
FUTURE = "future"  # what `DailyData.keep` calls the projection
_TESTED_SHARE = 1 / 8  # of each month's days


class Pair(NamedTuple):
    """The reference and the model's historical run."""

    reference: xr.Dataset
    historical: xr.Dataset


class PairNames(NamedTuple):
    """What messages call the two."""

    reference: str
    historical: str


@dataclass
class DailyData:
    """A reference and a model in the same places. Periods are read when they are first needed."""

    reference: xr.Dataset
    historical: xr.Dataset
    names: PairNames
    train_period: Period
    test_period: Period | None
    open_future: Callable[[], xr.Dataset] | None = None
    paired: bool = False  # whether the model's days are the reference's
    entry_of: Callable[[xr.Dataset, str], Entry | None] = lambda data, part: None  # where the cache has a part
    other_members: list[xr.Dataset] = field(default_factory=list)  # of the historical run, for training alone
    as_read: dict[str, Callable[[], xr.Dataset]] = field(default_factory=dict)  # each input on its own grid, by title

    def keep(self, data: xr.Dataset, part: str) -> xr.Dataset:
        """A part of the data, which is put in the cache if it comes from files."""
        entry = self.entry_of(data, part)
        return cached(data, entry) if entry else data

    def uncached_bytes(self) -> int:
        """How much reading the training period will add to the cache."""
        parts = {part: select_period(getattr(self, part), self.train_period, "") for part in Pair._fields}
        entries = {part: self.entry_of(data, part) for part, data in parts.items()}
        return sum(parts[part].nbytes for part, entry in entries.items() if entry and not entry.exists())

    def pair(self, period: Period) -> Pair:
        """Both, in one period."""
        reference = select_period(self.reference, period, self.names.reference)
        historical = select_period(self.historical, period, self.names.historical)
        return Pair(self.keep(reference, "reference"), self.keep(historical, "historical"))

    def with_all_members(self, period: Period) -> Pair:
        """`pair`, with the years of the other members after those of the first."""
        reference, first = self.train if period == self.train_period else self.pair(period)
        others = [
            self.keep(select_period(run, period, self.names.historical), f"member {number}")
            for number, run in enumerate(self.other_members, 2)
        ]
        return Pair(reference, pooled([first, *others]) if others else first)

    @cached_property
    def train(self) -> Pair:
        """Both, in the training period."""
        return self.pair(self.train_period)

    @cached_property
    def test(self) -> Pair:
        """Both, in the test period."""
        if self.test_period is None:
            raise ClimbridgeError(
                "No years are left outside data.train to test on. Set data.test, or shorten data.train."
            )
        return self.pair(self.test_period)

    @cached_property
    def future(self) -> xr.Dataset | None:
        """The model's projection, if there is one."""
        return self.keep(self.open_future(), FUTURE) if self.open_future else None


@dataclass
class FineData:
    """For downscaling: a fine reference, with a model on its own grid or else the `factor` of the coarse cells."""

    daily: DailyData
    factor: int | None
    elevation: xr.DataArray | None
    is_short: bool = False  # whether the last days of each month are the test

    @cached_property
    def train(self) -> xr.Dataset:
        """The reference's days to learn from."""
        reference = self._reference(self.daily.train_period)
        return select_days(reference, ~_ends_of_months(reference)) if self.is_short else reference

    @cached_property
    def test(self) -> xr.Dataset | None:
        """The reference's days to score on."""
        if not self.is_short:
            return self._reference(self.daily.test_period) if self.daily.test_period else None
        reference = self._reference(self.daily.train_period)
        return select_days(reference, tested) if (tested := _ends_of_months(reference)).any() else None

    @property
    def historical(self) -> xr.Dataset | None:
        """The model's run in the training period, with all its members."""
        return None if self.factor else self.daily.with_all_members(self.daily.train_period).historical

    def _reference(self, period: Period) -> xr.Dataset:
        return self.daily.keep(select_period(self.daily.reference, period, ""), "reference")


def _ends_of_months(data: xr.Dataset) -> np.ndarray:
    """A mask of the last of the days that each month has."""
    _, month_of_day, counts = np.unique(Days.of(data).stamp // 100, return_inverse=True, return_counts=True)
    days_left = np.cumsum(counts)[month_of_day] - np.arange(len(month_of_day))
    return days_left <= np.rint(_TESTED_SHARE * counts)[month_of_day]


def split_periods(
    pair: Pair, names: PairNames, train: Period | None, test: Period | None, holdout: float, fewest_years: int = 0
) -> tuple[Period, Period | None]:
    """The training and the test period. If neither is given, the last `holdout` of the common years is the test.

    With fewer common years than `fewest_years`, all are then for training.
    """
    for data, name in zip(pair, names):
        for period in (train, test):
            select_period(data, period, name)  # raises if the data has none of it
    if train and test:
        _require_apart(train, test)
        return train, test

    days = _common_days(pair, names)
    if train:
        return train, _longer_remainder(days, train)
    if not test:
        years = np.unique(days.climate_year)
        if len(years) < fewest_years:
            return _period_of(days.stamp), None
        test_years = years[-max(1, round(holdout * len(years))) :]
        test = _period_of(days.stamp[np.isin(days.climate_year, test_years)])
    if not (train := _longer_remainder(days, test)):
        raise ClimbridgeError(
            f"{names.reference} and {names.historical} share only {days.text()}, which leaves nothing to train on. "
            "Set data.train."
        )
    return train, test


def _require_apart(train: Period, test: Period) -> None:
    train_first, train_last = period_bounds(train)
    test_first, test_last = period_bounds(test)
    if max(train_first, test_first) <= min(train_last, test_last):
        raise ClimbridgeError(f"data.train={list(train)} and data.test={list(test)} overlap. Keep them apart.")


def _common_days(pair: Pair, names: PairNames) -> Days:
    """The reference's days within the period of the historical run."""
    reference, historical = Days.of(pair.reference), Days.of(pair.historical)
    common = reference[reference.within(_period_of(historical.stamp))]
    if not len(common):
        raise ClimbridgeError(
            f"The periods do not overlap: {names.reference} covers {reference.text()} and {names.historical} covers "
            f"{historical.text()}. Give the model's run for the observed years."
        )
    return common


def _longer_remainder(days: Days, period: Period) -> Period | None:
    """The days after a period or those before it, whichever are more."""
    first, last = period_bounds(period)
    stamps = max(days.stamp[days.stamp > last], days.stamp[days.stamp < first], key=len)
    return _period_of(stamps) if len(stamps) else None


def _period_of(stamps: np.ndarray) -> Period:
    return iso(stamps.min()), iso(stamps.max())
