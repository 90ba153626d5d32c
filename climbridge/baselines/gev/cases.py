"""The maxima of a run: where they come from, their predictors, and their split."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pydantic
import xarray as xr

from climbridge.baselines.gev.likelihood import FEWEST, fit_cells
from climbridge.baselines.gev.model import PARAMETERS, ExtremesModel
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, Natural, Positive, settings
from climbridge.data import demo_extremes, splits
from climbridge.data.cache import cache_entry
from climbridge.data.coarse import COARSE_DIMS, coarsen, nearest_cells
from climbridge.data.coordinates import Region, orient, same_places
from climbridge.data.grids import Grid
from climbridge.data.maxima import Block, block_maxima, open_series
from climbridge.data.maxima_files import open_maxima
from climbridge.data.opening import ReadOptions
from climbridge.data.sources import PathText, fingerprint, label
from climbridge.data.static import ELEVATION, open_static
from climbridge.data.variables import VARIABLES

_SCHEMES = ("region", "years", "blocks", "none")


@dataclass
class MaximaCase:
    maxima: xr.DataArray
    predictors: xr.Dataset
    names: list[str]
    split: xr.DataArray
    blocks_per_year: float
    truth: xr.Dataset | None = None

    def only(self, code: int) -> xr.DataArray:
        return self.maxima.copy(data=self.maxima.variable.where(self.split.variable == code).values)

    def fit(self, model: ExtremesModel) -> ExtremesModel:
        """The test maxima are blanked before the model sees anything."""
        held = (self.only(splits.VALIDATION), self.predictors)
        return model.fit(self.only(splits.TRAIN), self.predictors, names=self.names, validation=held)


@settings
class MaximaSource(ABC):
    predictors: list[str]
    coarse_predictors: list[str]
    neighbours: Literal[0, 1, 2, 4]
    factor: Annotated[int, pydantic.Field(ge=2)] | None
    split: str | None
    folds: Annotated[int, pydantic.Field(ge=3)]
    fold: Natural
    years: tuple[int, int] | None
    future_years: tuple[int, int] | None
    return_periods: Annotated[list[Positive], pydantic.Field(min_length=1)]

    synthetic = False

    @abstractmethod
    def _open(self, future: bool) -> tuple[xr.Dataset, xr.Dataset | None]:
        """The fine data with the maxima first, and the coarse data if it is not simply the fine data's mean."""

    @property
    def paths(self) -> list[PathText]:
        return []

    @property
    def has_future(self) -> bool:
        return self.future_years is not None

    @property
    def uses_coarse(self) -> bool:
        return bool(self.coarse_predictors and self.neighbours)

    @property
    def _weather(self) -> list[str]:
        return [name for name in self.coarse_predictors if name not in PARAMETERS] if self.uses_coarse else []

    def case(self, future: bool = False, fold: int | None = None) -> MaximaCase:
        data, coarse = self._open(future)
        maxima = next(iter(data.values()))
        grid, split = Grid.of(maxima), self._split(data, maxima, self.fold if fold is None else fold)
        if self.uses_coarse and set(self.coarse_predictors) & set(PARAMETERS) and self.split != "none":  # noqa: SIM102
            # The coarse fit has seen the test places' training years, so those years cannot test.
            if "time" not in split.dims:
                split = split.where(split == splits.by_years(maxima.year), -1)
        predictors = data[[name for name in self.predictors if name in data.data_vars]].assign_coords(data.coords)
        names = list(self.predictors)
        if self.uses_coarse:
            training = (split == splits.TRAIN).broadcast_like(maxima).any(grid.dims).values
            coarse = self._coarsened(data, grid) if coarse is None else coarse
            if not np.array_equal(coarse.year, maxima.year):
                raise ClimbridgeError(
                    "data.coarse and data.path do not hold the same blocks. Set data.years to those of both."
                )
            predictors, extra = self.with_coarse(predictors, coarse, grid, training)
            names += extra
        known = data[[f"true_{name}" for name in PARAMETERS]] if "true_loc" in data else None
        truth = known.rename({f"true_{name}": name for name in PARAMETERS}) if known else None
        per_year = float(np.median(np.unique(maxima.year, return_counts=True)[1]))
        return MaximaCase(maxima, predictors, names, split, per_year, truth)

    def _coarsened(self, data: xr.Dataset, grid: Grid) -> xr.Dataset:
        if self.factor is None:
            raise ClimbridgeError("data.coarse_predictors needs coarse cells. Set data.factor, or give data.coarse.")
        return coarsen(data[[next(iter(data)), *self._weather]], grid, self.factor)

    def with_coarse(
        self, places: xr.Dataset, coarse: xr.Dataset, grid: Grid, training: np.ndarray | slice = slice(None)
    ) -> tuple[xr.Dataset, list[str]]:
        """Add the nearest coarse cells' values. Their GEV parameters come from the `training` blocks alone."""
        maxima = next(iter(coarse.values()))
        if set(self.coarse_predictors) & set(PARAMETERS):
            fits = fit_cells(maxima.values[training])
            if not np.isfinite(fits[0]).any():
                raise ClimbridgeError(
                    f"No coarse cell has the {FEWEST} training maxima that a GEV needs. Give more years."
                )
            coarse = coarse.assign({name: (maxima.dims[1:], values) for name, values in zip(PARAMETERS, fits)})
            if COARSE_DIMS[0] in coarse.dims:
                places = places.assign({f"coarse_{name}": coarse[name] for name in PARAMETERS})
        near = nearest_cells(coarse[self.coarse_predictors], grid, self.neighbours)
        timed = {name: coord.variable for name, coord in maxima.coords.items() if coord.dims == ("time",)}
        return places.assign(near.variables).assign_coords(timed if "time" in near.dims else {}), list(map(str, near))

    def _split(self, data: xr.Dataset, maxima: xr.DataArray, fold: int) -> xr.DataArray:
        scheme = self.split or ("blocks" if maxima[0].size >= 5 * self.folds else "years")
        if scheme not in _SCHEMES:
            return data[scheme]
        if scheme == "none":
            return xr.DataArray(splits.TRAIN)
        if scheme == "years":
            return splits.by_years(maxima.year)
        grid = Grid.of(maxima)
        axes = [data[name] for name in self.predictors if "time" not in data[name].dims][1::-1]
        positions = grid.positions if grid.located else np.indices(grid.shape) if len(grid.dims) == 2 else axes
        if len(positions) != 2:
            raise ClimbridgeError(
                f"data.split={scheme} needs to know where places are. Add lon and lat, or use data.split=years."
            )
        north, east = (grid.field(np.ravel(values)).where(maxima.notnull().any("time")) for values in positions)
        return splits.by_region(east) if scheme == "region" else splits.by_squares(north, east, self.folds, fold)


@settings
class DemoMaxima(MaximaSource):
    years: tuple[int, int]
    shape: tuple[Count, Count]
    seed: Natural

    synthetic = True

    def _open(self, future: bool) -> tuple[xr.Dataset, None]:
        data = demo_extremes.simulate_maxima((future and self.future_years) or self.years, self.shape, self.seed)
        column = [self.split] if self.split and self.split not in _SCHEMES else []
        if absent := [name for name in (*self.predictors, *self._weather, *column) if name not in data.variables]:
            raise ClimbridgeError(f"The demo has no '{absent[0]}'. It has lon, lat, elevation, tas and hurs.")
        return data, None


@settings
class MaximaFiles(MaximaSource):
    path: PathText
    target: str = "pr_max"
    future_path: PathText | None = None
    coarse: PathText | None = None
    future_coarse: PathText | None = None
    elevation: str | None = None
    block: Block | None = None
    hours: Count | None = None
    months: list[Annotated[int, pydantic.Field(ge=1, le=12)]] | None = None
    region: Region | None = None
    options: ReadOptions = field(default_factory=ReadOptions)

    @classmethod
    def like(cls, source: MaximaSource) -> "MaximaFiles":
        """For reading a user's files with the predictors of a source that has no files."""
        return cls(path="", **{key.name: getattr(source, key.name) for key in dataclasses.fields(MaximaSource)})

    @property
    def paths(self) -> list[PathText]:
        return [path for path in (self.path, self.future_path, self.coarse, self.future_coarse, self.elevation) if path]

    @property
    def has_future(self) -> bool:
        return bool(self.future_years or self.future_path)

    def _open(self, future: bool) -> tuple[xr.Dataset, xr.Dataset | None]:
        path, years = (self.future_path or self.path, self.future_years) if future else (self.path, self.years)
        coarse_path = (self.future_coarse or self.coarse) if future else self.coarse
        if self.target in self.predictors:
            raise ClimbridgeError(f"data.predictors holds the target, {self.target}. Remove it.")
        own = [name for name in self.predictors if not (name == "elevation" and self.elevation)]
        column = self.split if self.split not in _SCHEMES else None
        derived = self.uses_coarse and not coarse_path
        data = self.read(path, own + (self._weather if derived else []), years, column)
        if self.elevation:
            data["elevation"] = open_static(self.elevation, ELEVATION, Grid.of(data)).variable
        if absent := [name for name in (*self.predictors, *filter(None, [column])) if name not in data.variables]:
            raise ClimbridgeError(
                f"{label(path)}: has no '{absent[0]}'. Change data.predictors or data.split, or give data.elevation."
            )
        if derived and self.block and self.factor:
            return data, self.read(path, self._weather, years, factor=self.factor)
        return data, self.read(coarse_path, self._weather, years) if coarse_path and self.uses_coarse else None

    def read_coarse(self, path: PathText, fine: Grid, years: tuple[int, int] | None) -> xr.Dataset:
        """A coarse model's files; or files on the fine grid, which are coarsened as in training."""
        data = self.read(path, self._weather, years)
        if not (self.factor and same_places(data, fine.field(0))):
            return data
        return self.read(path, self._weather, years, factor=self.factor) if self.block else self._coarsened(data, fine)

    def read(
        self,
        path: PathText,
        names: list[str],
        years: tuple[int, int] | None,
        column: str | None = None,
        factor: int | None = None,
    ) -> xr.Dataset:
        if self.block:
            data = self._extract(
                path, [name for name in names if name in VARIABLES or name in self.options.names], factor
            )
        else:
            data = open_maxima(path, self.target, names, column, self.options.csv)
            data = data[[self.target, *(name for name in data if name != self.target)]].assign_coords(data.coords)
            data = orient(data, self.region, label(path)) if self.region or "lon" in data.dims else data
        inside = (data.year >= years[0]) & (data.year <= years[1]) if years else data.year.notnull()
        if not inside.any():
            span = f"{data.year.min().item()} to {data.year.max().item()}"
            raise ClimbridgeError(f"{label(path)}: has no maxima in {list(years or ())}. Choose years from {span}.")
        return data.isel(time=inside.values)

    def _extract(self, path: PathText, weather: list[str], factor: int | None) -> xr.Dataset:
        """Hourly archives are read once; their maxima are kept in the cache."""

        def fill(folder: Path) -> None:
            assert self.block
            series = open_series(path, weather, self.region, self.options)
            series = coarsen(series, Grid.of(series), factor) if factor else series
            block_maxima(series, self.block, hours=self.hours, months=self.months).to_netcdf(folder / "maxima.nc")

        request = [
            path,
            weather,
            factor,
            self.block,
            self.hours,
            self.months,
            self.region,
            dataclasses.asdict(self.options),
        ]
        return xr.load_dataset(cache_entry(request, fingerprint(path), fill) / "maxima.nc")
