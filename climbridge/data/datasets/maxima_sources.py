"""Where maxima come from: the user's files, or the synthetic demo."""

import dataclasses
from dataclasses import field
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, Natural, settings
from climbridge.data.cache import cache_entry
from climbridge.data.calendars import Months, Period, period_bounds
from climbridge.data.datasets import demo_extremes
from climbridge.data.datasets.block_maxima import Block, block_maxima, open_series
from climbridge.data.datasets.maxima import MaximaSource, maxima_of
from climbridge.data.datasets.short_blocks import blocks_per_year, months_of
from climbridge.data.io.maxima_files import open_maxima
from climbridge.data.io.paths import PathText, fingerprint, label
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.io.static_fields import ELEVATION, open_static
from climbridge.data.spatial.coarsening import coarsen
from climbridge.data.spatial.coordinates import Region, orient, same_places
from climbridge.data.spatial.grids import Grid
from climbridge.data.variables import VARIABLES


@settings
class MaximaFiles(MaximaSource):
    """The user's own block maxima on a grid or in a table, or hourly or daily rain to take them from."""

    path: PathText
    """The fine data: a path, a glob or a list."""
    target: str | list[str] = "pr_max"
    """The variable or column of ready-made maxima. For several durations, one for each of `hours`, as depths."""
    future_path: PathText | None = None
    """The files of the later period, if they are others."""
    coarse: PathText | None = None
    """A coarse model's files for the same blocks, in place of `factor`."""
    future_coarse: PathText | None = None
    """The coarse model's files for the later period."""
    elevation: str | None = None
    """A file of elevations, which is regridded to become the predictor `elevation`."""
    block: Block | None = None
    """Take maxima from the series `pr` for each `week`, `month`, `season` or `year`."""
    hours: Count | list[Count] | None = None
    """The hours over which rain is added up. By default it is one time step. Several, as in [1,3,6,24], give
    intensity-duration-frequency curves."""
    months: Months | None = None
    """Use only these months, as in [7,8]."""
    region: Region | None = None
    """[south,north,west,east] in degrees."""
    options: ReadOptions = field(default_factory=ReadOptions)
    """How to read the files."""

    @pydantic.model_validator(mode="after")
    def _durations_match(self) -> Self:
        if isinstance(self.hours, list) and (not self.hours or len(set(self.hours)) < len(self.hours)):
            raise ClimbridgeError(f"data.hours={self.hours} must name each duration once, as in [1,6,24].")
        if isinstance(self.target, list) and self.block:
            raise ClimbridgeError("data.target names ready-made maxima, and data.block takes new ones. Remove one.")
        if isinstance(self.target, list) and isinstance(self.hours, list):
            paired = len(set(self.target)) == len(self.target) == len(self.hours)
        else:
            paired = not isinstance(self.target, list) and not isinstance(self.hours, list)
        if not paired and not self.block:
            raise ClimbridgeError(
                "Several durations need data.block, or else a data.target for each of data.hours, as in "
                "'data.target=[rain_1h,rain_24h]' 'data.hours=[1,24]'."
            )
        return self

    def by_duration(self) -> dict[int | None, MaximaSource]:
        """A source for each of `hours`, from the shortest on, if that is a list."""
        if not isinstance(self.hours, list):
            return {None: self}
        targets = self.target if isinstance(self.target, list) else [self.target] * len(self.hours)
        pairs = sorted(zip(self.hours, targets))
        return {hours: dataclasses.replace(self, hours=hours, target=target) for hours, target in pairs}

    def require_depths(self) -> None:
        """Ready-made maxima of several durations must be amounts in one unit, which cannot fall with the duration."""
        if not isinstance(self.target, list):
            return
        maxima = [source.open().maxima for source in self.by_duration().values()]
        for shorter, longer in pairwise(maxima):
            if longer.attrs.get("units") != shorter.attrs.get("units"):
                raise ClimbridgeError(f"{label(self.path)}: {shorter.name} and {longer.name} differ in units. Use one.")
            if float((longer < shorter).sum()) > float((longer >= shorter).sum()):
                raise ClimbridgeError(
                    f"{label(self.path)}: {longer.name} is mostly less than {shorter.name}, though its duration is "
                    "longer. Give depths and not intensities, in the order of data.hours."
                )

    @classmethod
    def like(cls, source: MaximaSource) -> "MaximaFiles":
        """The settings with which to read a user's files for a model that was trained on `source`."""
        if isinstance(source, MaximaFiles):
            return source
        return cls(path="", **{key.name: getattr(source, key.name) for key in dataclasses.fields(MaximaSource)})

    @property
    def paths(self) -> list[PathText]:
        """The fine and coarse files of both periods, and the elevations."""
        return [path for path in (self.path, self.future_path, self.coarse, self.future_coarse, self.elevation) if path]

    @property
    def has_future(self) -> bool:
        """Whether there are later years or later files."""
        return bool(self.future_years or self.future_path)

    def predictors_from_coarse(
        self, path: PathText, places: xr.Dataset, period: Period | None, blocks: float
    ) -> xr.Dataset:
        """Predictors at `MaximaData.places`, from coarse files, or from fine ones that are coarsened as in training.

        They must have the training data's `blocks` a year, and its months.
        """
        years = None
        if period:
            first, last = period_bounds(period)
            years = (first // 10000, last // 10000)
        grid = Grid.of(places.place)
        coarse = self._read_maxima(path, self._weather, years)
        if self.factor and same_places(coarse, grid.field(0)):
            if self.block:
                coarse = self._read_maxima(path, self._weather, years, factor=self.factor)
            else:
                coarse = self._coarsened(coarse, grid)
        own_blocks, own_months = blocks_per_year(maxima_of(coarse)), months_of(maxima_of(coarse))
        months = places.attrs.get("months") or own_months
        unshared_months = set(own_months.split()) ^ set(months.split()) if own_months else set()
        if abs(own_blocks / blocks - 1) > 0.15 or len(unshared_months) > 1:
            raise ClimbridgeError(
                f"{label(path)}: has {own_blocks:g} blocks a year (months {own_months or 'unknown'}), and training had "
                f"{blocks:g} (months {months or 'unknown'}). Give the same part of the year, or train with data.months."
            )
        predictors, _ = self._with_coarse(places, coarse, grid)
        return predictors

    def _read(self, future: bool) -> tuple[xr.Dataset, xr.Dataset | None]:
        path, coarse_path, years = self.path, self.coarse, self.years
        if future:
            path, coarse_path, years = self.future_path or path, self.future_coarse or coarse_path, self.future_years
        if self.target in self.predictors:
            raise ClimbridgeError(f"data.predictors holds the target, {self.target}. Remove it.")

        names = [name for name in self.predictors if not (name == "elevation" and self.elevation)]
        if not coarse_path:
            names += self._weather
        fine = self._read_maxima(path, names, years, self._split_column)
        if self.elevation:
            fine["elevation"] = open_static(self.elevation, ELEVATION, Grid.of(fine)).variable
        if absent := [name for name in (*self.predictors, self._split_column) if name and name not in fine.variables]:
            raise ClimbridgeError(
                f"{label(path)}: has no '{absent[0]}'. Change data.predictors or data.split, or give data.elevation."
            )

        if self.uses_coarse and coarse_path:
            return fine, self._read_maxima(coarse_path, self._weather, years)
        if self.uses_coarse and self.block and self.factor:
            # A coarse model has the maxima of the mean rain, which are less than the mean of the maxima.
            return fine, self._read_maxima(path, self._weather, years, factor=self.factor)
        return fine, None

    def _read_maxima(
        self,
        path: PathText,
        names: list[str],
        years: tuple[int, int] | None,
        split_column: str | None = None,
        factor: int | None = None,
    ) -> xr.Dataset:
        """The maxima first, and then the variables `names`. With `factor`, a series is coarsened beforehand."""
        assert isinstance(self.target, str), "each duration is read by its own source"
        if self.block:
            weather = [name for name in names if name in VARIABLES or name in self.options.names]
            data = self._maxima_of_series(path, self.block, weather, factor)
        else:
            data = open_maxima(path, self.target, names, split_column, self.options.csv, self.options.missing)
            data = data[[self.target, *(name for name in data if name != self.target)]].assign_coords(data.coords)
            if self.region or "lon" in data.dims:
                data = orient(data, self.region, label(path))
        first, last = years or (-np.inf, np.inf)
        inside = (data.year >= first) & (data.year <= last)
        if not inside.any():
            held = f"{data.year.min().item()} to {data.year.max().item()}"
            raise ClimbridgeError(f"{label(path)}: has no maxima in {list(years or ())}. Choose years from {held}.")
        return data.isel(time=inside.values)

    def _maxima_of_series(self, path: PathText, block: Block, weather: list[str], factor: int | None) -> xr.Dataset:
        """Hourly archives are read once, and their maxima are kept in the cache."""

        def fill(folder: Path) -> None:
            assert not isinstance(self.hours, list), "each duration is read by its own source"
            series = open_series(path, weather, self.region, self.options)
            if factor:
                series = coarsen(series, Grid.of(series), factor)
            block_maxima(series, block, hours=self.hours, months=self.months).to_netcdf(folder / "maxima.nc")

        options = dataclasses.asdict(self.options)
        files = fingerprint(path)
        request = [
            [file["path"] for file in files],
            weather,
            factor,
            block,
            self.hours,
            self.months,
            self.region,
            options,
        ]
        return xr.load_dataset(cache_entry(request, files, f"the maxima of {label(path)}", fill) / "maxima.nc")


@settings
class DemoMaxima(MaximaSource):
    """Synthetic July and August maxima over mountains, whose true parameters are known."""

    years: tuple[int, int]
    shape: tuple[Count, Count]
    """The rows and columns of the fine grid."""
    seed: Natural
    """The seed of the synthetic mountains and weather."""

    synthetic = True

    def _read(self, future: bool) -> tuple[xr.Dataset, None]:
        years = self.future_years if future and self.future_years else self.years
        data = demo_extremes.simulate_maxima(years, self.shape, self.seed)
        needed = (*self.predictors, *self._weather, self._split_column)
        if absent := [name for name in needed if name and name not in data.variables]:
            raise ClimbridgeError(f"The demo has no '{absent[0]}'. It has lon, lat, elevation, tas and hurs.")
        return data, None
