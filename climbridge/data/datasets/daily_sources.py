"""Where daily data comes from: the user's files, the Iberian example, or the synthetic demo."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import field
from functools import cache, partial
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Natural, Probability, settings
from climbridge.data.cache import Entry
from climbridge.data.calendars import Days, Months, Period, month_names, period_bounds
from climbridge.data.datasets import demo, iberia
from climbridge.data.datasets.daily import FEWEST_YEARS, FUTURE, DailyData, FineData, Pair, PairNames, split_periods
from climbridge.data.datasets.source import DataSource
from climbridge.data.io.daily_files import open_daily, open_ensemble
from climbridge.data.io.paths import InputFile, PathText, fingerprint, label
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.io.static_fields import ELEVATION, open_static
from climbridge.data.members import Ensemble
from climbridge.data.months import days_by_month, select_months, shared_months
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.coarsening import grid_of_squares
from climbridge.data.spatial.coordinates import Region
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import cut_to_overlap

Side = Annotated[int, pydantic.Field(ge=2)]


class DailySource(DataSource, ABC):
    """A data set for corrections of daily fields."""

    months: Months | None

    @abstractmethod
    def open(self) -> DailyData:
        """The data, which is read only as it is needed."""

    def open_fine(self) -> FineData:
        """The data for downscaling."""
        raise ClimbridgeError("This data set has no fine reference. Use data=files or data=demo_downscaling.")

    def as_files(self) -> "Files":
        """The settings with which to read a user's files beside this data."""
        return Files(reference="")


@settings
class Files(DailySource):
    """The user's own daily or hourly files."""

    reference: PathText
    """Observations or a reanalysis: a path, a folder, a glob or a list."""
    historical: PathText | None = None
    """The model's run for the same years, or several members, which are pooled. It is required unless
    protocol=perfect_model."""
    future: PathText | None = None
    """A projection, with which the report checks the change signal."""
    variables: list[str] | None = None
    """CMIP names. By default they are all that both inputs have."""
    train: Period | None = None
    """The first and last year or date to train on. By default these are all common years before the test."""
    test: Period | None = None
    """The period to test on. By default it is the common years outside `train`, or the last `holdout` of them."""
    holdout: Probability = 0.25
    """The share of years to test on when neither period is given."""
    future_period: Period | None = None
    """The part of `future` to use."""
    months: Months | None = None
    """Use only these months, as in [12,1,2]. By default they are all that the reference and the model both have."""
    region: Region | None = None
    """[south,north,west,east] in degrees. If west is more than east, the region crosses the date line."""
    paired: bool = False
    """Whether the model's days are the reference's, as in a hindcast. This adds RMSE and MAE to the scores."""
    regrid: Regridding = field(default_factory=Regridding)
    """How the two reach one grid."""
    factor: Annotated[int, pydantic.Field(ge=2)] | None = None
    """For downscaling without a model run, the fine cells along each side of a coarse one."""
    elevation: str | None = None
    """For downscaling, a file with the height of the ground."""
    reference_options: ReadOptions = field(default_factory=ReadOptions)
    """How to read the reference."""
    model_options: ReadOptions = field(default_factory=ReadOptions)
    """How to read the model's files."""

    @property
    def paths(self) -> list[PathText]:
        """The reference, the historical run, the projection and the elevation."""
        return [path for path in (self.reference, self.historical, self.future, self.elevation) if path]

    def as_files(self) -> "Files":
        """These very settings."""
        return self

    def open_like(
        self, source: PathText, variables: list[str], grid: Grid, period: Period | None, options: ReadOptions
    ) -> Ensemble:
        """Other files, in the region and on the grid of the training data."""
        return self.moved(open_ensemble(source, variables, period, self.region, options), grid, source)

    def moved(self, ensemble: Ensemble, grid: Grid, source: PathText) -> Ensemble:
        """What was read from `source`, on the grid of the training data."""
        return ensemble.changed(lambda run: self.regrid.regrid(run, grid, label(source)))

    def open(self) -> DailyData:
        """The files on one grid. Each period goes into the cache when it is first read."""
        if self.factor or self.elevation:
            raise ClimbridgeError(
                "data.factor and data.elevation are for downscaling. Remove them, or use model=superres."
            )
        return self._open(on_one_grid=True)

    def open_fine(self) -> FineData:
        """The files on their own grids, for downscaling."""
        if bool(self.historical) == bool(self.factor) or (self.future and self.factor):
            raise ClimbridgeError(
                "Downscaling needs either the model's runs (data.historical, and data.future if you like), or else "
                "data.factor to learn the detail alone. Give one of the two."
            )
        daily = self._open(on_one_grid=False)
        if self.factor:
            grid_of_squares(Grid.of(daily.reference), self.factor)  # raises if it does not suit the grid
        elevation = open_static(self.elevation, ELEVATION, Grid.of(daily.reference)) if self.elevation else None
        return FineData(daily, self.factor, elevation, is_short=not self.train and not daily.test_period)

    def _open(self, on_one_grid: bool) -> DailyData:
        names = PairNames(label(self.reference), label(self.historical or self.reference))
        files = self._fingerprints()  # before any is opened, so that none can be older than its fingerprint
        pair, other_members, originals = self._aligned(names, on_one_grid)
        months = _months_of(pair, names, self.months)
        pair = Pair(*(select_months(data, months, name) for data, name in zip(pair, names)))
        other_members = [select_months(run, months, names.historical) for run in other_members]
        train, test = split_periods(
            pair, names, self.train, self.test, self.holdout, 0 if on_one_grid else FEWEST_YEARS
        )
        entry_of = partial(self._entry_of, files=files, reading=[list(map(str, pair.reference)), months, on_one_grid])

        @cache
        def read_future() -> Ensemble:
            assert self.future
            variables = list(map(str, pair.reference))
            return open_ensemble(self.future, variables, self.future_period, self.region, self.model_options)

        def open_future() -> xr.Dataset:
            assert self.future
            run = select_months(read_future().first, months, label(self.future))
            return self.moved(Ensemble({"": run}), Grid.of(pair.historical), self.future).first

        as_read = {f"the reference, {names.reference}": lambda: originals.reference}
        if self.historical:
            as_read[f"the historical run, {names.historical}"] = lambda: originals.historical
        if self.future:
            as_read[f"the projection, {label(self.future)}"] = lambda: read_future().first
        future = open_future if self.future else None
        return DailyData(*pair, names, train, test, future, self.paired, entry_of, other_members, as_read)

    def _fingerprints(self) -> list[list[InputFile]]:
        return [fingerprint(source) if source else [] for source in (self.reference, self.historical, self.future)]

    def _entry_of(self, data: xr.Dataset, part: str, files: list[list[InputFile]], reading: object) -> Entry:
        """The cache knows a `part` of the data by the files and settings that its values depend on."""
        files = files if part == FUTURE else files[:-1]
        paths = [[file["path"] for file in each] for each in files]
        options = [dataclasses.asdict(each) for each in (self.regrid, self.reference_options, self.model_options)]
        request = [part, Days.of(data).text(), paths, self.region, options, reading]
        source = {"reference": self.reference, FUTURE: self.future}.get(part, self.historical) or self.reference

        def check() -> None:
            for before, now in zip(files, self._fingerprints()):
                if changed := [file["path"] for file in (*before, *now) if (file in before) != (file in now)]:
                    raise ClimbridgeError(f"{changed[0]}: has changed while it was being read. Run the command again.")

        entry = Entry.of(request, files, f"{label(source)} as read: {part}, {Days.of(data).text()}")
        return dataclasses.replace(entry, check=check)

    def _aligned(self, names: PairNames, on_one_grid: bool) -> tuple[Pair, list[xr.Dataset], Pair]:
        """The reference with the model's first member, its other members, and those two on their own grids."""
        reference = open_daily(self.reference, self.variables, None, self.region, self.reference_options)
        runs = [reference]  # a stand-in, from which the perfect-model protocol makes its own
        if self.historical:
            runs = list(
                open_ensemble(self.historical, self.variables, None, self.region, self.model_options).runs.values()
            )
        historical = runs[0]
        variables = [name for name in reference if all(name in run for run in runs)]
        if not variables:
            raise ClimbridgeError(
                f"{names.reference} ({', '.join(map(str, reference))}) and {names.historical} "
                f"({', '.join(map(str, historical))}) have no variable in common. Give files of the same variables."
            )
        if left_out := sorted(map(str, {*reference, *historical} - set(variables))):
            warn(f"Variables left out: only one of {' and '.join(names)} has {', '.join(left_out)}.")
        # Choosing variables would drop the cells' bounds.
        reference, historical, *others = (data[variables].assign_coords(data.coords) for data in (reference, *runs))
        pair = Pair(reference, historical)
        if on_one_grid:
            pair = Pair(*self.regrid.align(*pair, *names))
        elif self.historical:
            try:
                pair = Pair(*cut_to_overlap(*pair))
            except ClimbridgeError as error:
                raise ClimbridgeError(f"{names.reference} and {names.historical}: {error}") from None
        others = [self.regrid.regrid(run, Grid.of(pair.historical), names.historical) for run in others]
        return pair, others, Pair(reference, historical)


def _months_of(pair: Pair, names: PairNames, chosen: list[int] | None) -> list[int] | None:
    """The `chosen` months that both records have. None if there is no choice, and they have the same."""
    counts = [days_by_month(select_months(data, chosen, name)) for data, name in zip(pair, names)]
    months = shared_months(counts, " and ".join(names))
    if lacking := set(chosen or ()) - set(months):
        warn(f"Months left out: data.months asks for {month_names(lacking)}, which are not in both records.")
    return months if chosen or np.delete(counts, np.array(months) - 1, axis=1).any() else None


@settings
class Iberia(DailySource):
    """E-OBS and RACMO22E for Iberian winters."""

    url: str | None
    """A mirror of the six files."""
    variables: list[str]
    """One or both of pr and tas."""
    train: Period
    """The first and last date to train on."""
    test: Period
    """The first and last date to test on."""
    months: Months | None = None
    """Use only some of December, January and February, as in [1,2]."""

    def open(self) -> DailyData:
        """The files are downloaded on first use."""
        reference, historical, future = map(str, iberia.fetch(self.url))
        files = Files(
            reference=reference,
            historical=historical,
            future=future,
            variables=self.variables,
            train=self.train,
            test=self.test,
            months=self.months,
        )
        return files.open()


@settings
class Demo(DailySource):
    """A synthetic world and a biased model of it."""

    variables: list[str]
    """Any of pr, tas, tasmin, tasmax and z500."""
    train: tuple[int, int]
    """The first and last year to train on."""
    test: tuple[int, int]
    """The first and last year to test on."""
    future_period: tuple[int, int]
    """The first and last year of the projection."""
    shape: tuple[Side, Side]
    """The rows and columns of the grid."""
    seed: Natural
    """The seed of the synthetic weather."""
    months: Months | None = None
    """Use only these months, as in [12,1,2]."""

    synthetic = True

    def simulate(self, years: tuple[int, int], model: bool, member: int = 0) -> xr.Dataset:
        """Some years of the model, or else of the world. Each `member` has weather of its own."""
        period_bounds(years)  # raises if they are not a period
        return self._chosen(demo.simulate(years, self.shape, model=model, seed=self.seed + member))

    def _chosen(self, data: xr.Dataset) -> xr.Dataset:
        if not self.variables or not set(self.variables) <= set(data):
            raise ClimbridgeError(f"data.variables={self.variables}: the demo has {', '.join(map(str, data))}.")
        return select_months(data[self.variables], self.months, "the demo")

    def open(self) -> DailyData:
        """The world is the reference."""
        years = (min(*self.train, *self.test), max(*self.train, *self.test))
        pair = Pair(self.simulate(years, model=False), self.simulate(years, model=True))
        names = PairNames("the demo's reference", "the demo's model")
        train, test = split_periods(pair, names, self.train, self.test, holdout=0)
        return DailyData(*pair, names, train, test, partial(self.simulate, self.future_period, model=True))
