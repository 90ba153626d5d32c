"""The daily data of a run: where it comes from, and its training, test and future periods."""

import dataclasses
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Natural, Probability, settings
from climbridge.data import demo, iberia
from climbridge.data.alignment import Regridding
from climbridge.data.cache import cached
from climbridge.data.calendars import Days, Period, iso, period_bounds, select_period
from climbridge.data.coordinates import Region
from climbridge.data.grids import Grid
from climbridge.data.opening import ReadOptions, open_daily
from climbridge.data.sources import PathText, fingerprint, label

log = logging.getLogger(__name__)
Pair = tuple[xr.Dataset, xr.Dataset]  # the reference and the model


@dataclass
class Case:
    """A reference and a model in the same places. Periods are read when they are first needed."""

    reference: xr.Dataset
    historical: xr.Dataset
    train_period: Period
    test_period: Period | None
    open_future: Callable[[], xr.Dataset] | None = None
    paired: bool = False
    names: tuple[str, str] = ("the reference", "the historical run")
    keep: Callable[[xr.Dataset, str], xr.Dataset] = lambda data, _: data

    def pair(self, period: Period) -> Pair:
        reference, historical = (
            self.keep(select_period(data, period, name), f"{role} {period}")
            for data, name, role in zip((self.reference, self.historical), self.names, ("reference", "historical"))
        )
        return reference, historical

    @cached_property
    def train(self) -> Pair:
        return self.pair(self.train_period)

    @cached_property
    def test(self) -> Pair:
        if self.test_period is None:
            raise ClimbridgeError(
                "No years are left outside data.train to test on. Set data.test, or shorten data.train."
            )
        return self.pair(self.test_period)

    @cached_property
    def future(self) -> xr.Dataset | None:
        return self.keep(self.open_future(), "future") if self.open_future else None


class DailySource(ABC):
    synthetic = False

    @abstractmethod
    def case(self) -> Case: ...

    @property
    def paths(self) -> list[PathText]:
        return []


@settings
class Demo(DailySource):
    variables: list[str]
    train: tuple[int, int]
    test: tuple[int, int]
    future_period: tuple[int, int]
    shape: tuple[Annotated[int, pydantic.Field(ge=2)], Annotated[int, pydantic.Field(ge=2)]]
    seed: Natural

    synthetic = True

    def simulate(self, years: tuple[int, int], model: bool, member: int = 0) -> xr.Dataset:
        period_bounds(years)
        data = demo.simulate(years, self.shape, model=model, seed=self.seed + member)
        if not self.variables or not set(self.variables) <= set(data):
            raise ClimbridgeError(f"data.variables={self.variables}: the demo has {', '.join(map(str, data))}.")
        return data[self.variables]

    def case(self) -> Case:
        years = (min(*self.train, *self.test), max(*self.train, *self.test))
        pair = (self.simulate(years, model=False), self.simulate(years, model=True))
        periods = split_periods(pair, ("the demo's reference", "the demo's model"), self.train, self.test, 0.5)
        return Case(*pair, *periods, lambda: self.simulate(self.future_period, model=True))


@settings
class Files(DailySource):
    reference: PathText
    historical: PathText | None = None
    future: PathText | None = None
    variables: list[str] | None = None
    train: Period | None = None
    test: Period | None = None
    holdout: Probability = 0.25
    future_period: Period | None = None
    region: Region | None = None
    paired: bool = False
    regrid: Regridding = field(default_factory=Regridding)
    reference_options: ReadOptions = field(default_factory=ReadOptions)
    model_options: ReadOptions = field(default_factory=ReadOptions)

    @property
    def paths(self) -> list[PathText]:
        return [path for path in (self.reference, self.historical, self.future) if path]

    def open_like(
        self, source: PathText, variables: list[str], grid: Grid, period: Period | None, options: ReadOptions
    ) -> xr.Dataset:
        """Other files, in the region and on the grid of the training data."""
        return self.regrid.regrid(open_daily(source, variables, period, self.region, options), grid, label(source))

    def case(self) -> Case:
        """Without a historical run, the reference stands in for it: the perfect-model protocol makes its own."""
        sources = (self.reference, self.historical or self.reference)
        names = (label(sources[0]), label(sources[1]))
        options = (self.reference_options, self.model_options if self.historical else self.reference_options)
        opened = [open_daily(source, self.variables, None, self.region, own) for source, own in zip(sources, options)]
        variables = [str(name) for name in opened[0] if name in opened[1]]
        if not variables:
            held = " and ".join(f"{name} ({', '.join(map(str, data))})" for name, data in zip(names, opened))
            raise ClimbridgeError(f"{held} have no variable in common. Give files of the same variables.")
        pair = self.regrid.align(
            opened[0][variables].assign_coords(opened[0].coords),
            opened[1][variables].assign_coords(opened[1].coords),
            names,
        )
        periods = split_periods(pair, names, self.train, self.test, self.holdout)
        request, inputs = dataclasses.asdict(self), [fingerprint(path) for path in self.paths]

        def open_future() -> xr.Dataset:
            assert self.future
            return self.open_like(self.future, variables, Grid.of(pair[0]), self.future_period, self.model_options)

        def keep(data: xr.Dataset, part: str) -> xr.Dataset:
            return cached(data, [request, part], inputs)

        return Case(*pair, *periods, open_future if self.future else None, self.paired, names, keep)


@settings
class Iberia(DailySource):
    url: str | None
    variables: list[str]
    train: Period
    test: Period

    def case(self) -> Case:
        reference, historical, future = map(str, iberia.fetch(self.url))
        return Files(
            reference=reference,
            historical=historical,
            future=future,
            variables=self.variables,
            train=self.train,
            test=self.test,
        ).case()


def split_periods(
    pair: Pair, names: tuple[str, str], train: Period | None, test: Period | None, holdout: float
) -> tuple[Period, Period | None]:
    """Fill in the periods that were left out: the last years that both records cover are the test."""
    records = [Days.of(data) for data in pair]
    for data, name in zip(pair, names):
        select_period(data, train, name), select_period(data, test, name)  # these raise if there is no overlap
    if train and test:
        if max(period_bounds(train)[0], period_bounds(test)[0]) <= min(period_bounds(train)[1], period_bounds(test)[1]):
            raise ClimbridgeError(f"data.train={list(train)} and data.test={list(test)} overlap. Keep them apart.")
        return train, test
    days = records[0][records[0].within((iso(records[1].stamp.min()), iso(records[1].stamp.max())))]
    if not len(days):
        spans = " and ".join(f"{name} covers {own.span()}" for name, own in zip(names, records))
        raise ClimbridgeError(f"The periods do not overlap: {spans}. Give the model's run for the observed years.")

    def rest(period: Period) -> Period | None:
        first, last = period_bounds(period)
        stamps = max(days.stamp[days.stamp > last], days.stamp[days.stamp < first], key=len)
        return (iso(stamps.min()), iso(stamps.max())) if len(stamps) else None

    if train:
        return train, rest(train)
    if not test:
        years = np.unique(days.climate_year)
        first = days.stamp[days.climate_year >= years[-max(1, round(holdout * len(years)))]].min()
        test = (iso(first), iso(days.stamp.max()))
    if not (train := rest(test)):
        raise ClimbridgeError(
            f"{names[0]} and {names[1]} share only {days.span()}, which leaves nothing to train on. Set data.train."
        )
    return train, test
