"""Block maxima for a model of extremes: their predictors, and their split into training, validation and test."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.settings import Natural, Positive, settings
from climbridge.data.datasets import splits
from climbridge.data.datasets.coarse_predictors import coarse_predictors, with_fitted_parameters, without_coarse_cells
from climbridge.data.datasets.short_blocks import Censor, blocks_per_year, months_of
from climbridge.data.datasets.source import DataSource
from climbridge.data.spatial.coarsening import coarsen
from climbridge.data.spatial.grids import Grid

SCHEMES = ("region", "years", "blocks", "none")  # of `split`; anything else names a column


@dataclass
class MaximaData:
    """Maxima as (time, *space), with one step a block."""

    maxima: xr.DataArray
    predictors: xr.Dataset
    names: list[str]  # of the predictors to use
    split: xr.DataArray  # codes of `splits`, which broadcast against the maxima
    blocks_per_year: float
    truth: xr.Dataset | None = None  # the parameters from which synthetic maxima were drawn

    def only(self, code: int) -> xr.DataArray:
        """The maxima of one split, with all others blanked."""
        return self.maxima.copy(data=self.maxima.variable.where(self.split.variable == code).values)

    def places(self) -> xr.Dataset:
        """The predictors that do not change, and the fine grid as `place`. Only coarse files are then needed."""
        unchanging = without_coarse_cells(self.predictors).drop_dims("time", errors="ignore")
        return unchanging.assign(place=self.maxima.isel(time=0, drop=True) * 0).assign_attrs(
            months=months_of(self.maxima)
        )


def maxima_of(data: xr.Dataset) -> xr.DataArray:
    """A source puts the maxima first among the variables, whatever their name."""
    return next(iter(data.values()))


@settings
class MaximaSource(DataSource, ABC):
    """A data set for models of extremes."""

    predictors: list[str]
    """Variables, coordinates or columns of the fine data."""
    coarse_predictors: list[str]
    """Coarse variables at the time of each maximum, as in [tas,hurs], or the coarse GEV's [loc,scale,shape]."""
    coarse_censor: Censor = None
    """What `model.censor` is for a model, for the coarse cells' GEV."""
    neighbours: Literal[0, 1, 2, 4]
    """How many of the nearest coarse cells give those predictors: 0, 1, 2 or 4."""
    factor: Annotated[int, pydantic.Field(ge=2)] | None
    """Make the coarse cells from squares of fine ones, with this many along each side."""
    split: str | None
    """What is held out: a `region`, the last `years`, squares of places (`blocks`), `none`, or what the column of this
    name says. By default it is squares, or years if there are few places."""
    folds: Annotated[int, pydantic.Field(ge=3)]
    """The number of folds that the squares are dealt to."""
    fold: Natural
    """The fold that tests, counted from 0."""
    years: tuple[int, int] | None
    """The first and last year to use."""
    future_years: tuple[int, int] | None
    """A later period, for the robustness gap."""
    return_periods: Annotated[list[Positive], pydantic.Field(min_length=1)]
    """The return periods that predict.py gives levels for, in years."""

    @abstractmethod
    def _read(self, future: bool) -> tuple[xr.Dataset, xr.Dataset | None]:
        """The fine data with the maxima first, and the coarse data if it is not simply the fine data's mean."""

    def by_duration(self) -> "dict[int | None, MaximaSource]":
        """A source for each duration, by its hours, if there are several. Otherwise this one, under None."""
        return {None: self}

    @property
    def has_future(self) -> bool:
        """Whether there is a later period."""
        return self.future_years is not None

    @property
    def uses_coarse(self) -> bool:
        """Whether any predictor comes from coarse cells."""
        return bool(self.coarse_predictors and self.neighbours)

    @property
    def _uses_coarse_fits(self) -> bool:
        return self.uses_coarse and any(name in PARAMETERS for name in self.coarse_predictors)

    @property
    def _weather(self) -> list[str]:
        """The coarse predictors that are read, and not fitted."""
        return [name for name in self.coarse_predictors if name not in PARAMETERS] if self.uses_coarse else []

    @property
    def _split_column(self) -> str | None:
        return self.split if self.split not in SCHEMES else None

    def open(self, future: bool = False, fold: int | None = None) -> MaximaData:
        """The data of the present or of the future. `fold` overrides the one that tests."""
        fine, coarse = self._read(future)
        maxima = maxima_of(fine)
        grid = Grid.of(maxima)
        split = self._split(fine, self.fold if fold is None else fold)
        if self._uses_coarse_fits and self.split != "none" and "time" not in split.dims:
            # The coarse fit has seen the test places' training years, so those years cannot test.
            split = split.where(split == splits.by_years(maxima.year), splits.UNUSED)

        predictors = fine[[name for name in self.predictors if name in fine.data_vars]].assign_coords(fine.coords)
        names = list(self.predictors)
        if self.uses_coarse:
            coarse = self._coarsened(fine, grid) if coarse is None else coarse
            if not np.array_equal(coarse.year, maxima.year):
                raise ClimbridgeError(
                    "data.coarse and data.path do not hold the same blocks. Set data.years to those of both."
                )
            training_blocks = (split == splits.TRAIN).broadcast_like(maxima).any(grid.dims).values
            predictors, coarse_names = self._with_coarse(predictors, coarse, grid, training_blocks)
            names += coarse_names

        truth = None
        if "true_loc" in fine:
            renaming = {f"true_{name}": name for name in PARAMETERS}
            truth = fine[list(renaming)].rename(renaming)
        return MaximaData(maxima, predictors, names, split, blocks_per_year(maxima), truth)

    def _coarsened(self, fine: xr.Dataset, grid: Grid) -> xr.Dataset:
        if self.factor is None:
            raise ClimbridgeError("data.coarse_predictors needs coarse cells. Set data.factor, or give data.coarse.")
        return coarsen(fine[[maxima_of(fine).name, *self._weather]], grid, self.factor)

    def _with_coarse(
        self, places: xr.Dataset, coarse: xr.Dataset, grid: Grid, training_blocks: np.ndarray | slice = slice(None)
    ) -> tuple[xr.Dataset, list[str]]:
        """`places` with the nearest coarse cells' values, and the names of those."""
        maxima = maxima_of(coarse)
        if self._uses_coarse_fits:
            coarse = with_fitted_parameters(coarse, maxima[training_blocks], self.coarse_censor)
        near, names = coarse_predictors(coarse, self.coarse_predictors, grid, self.neighbours)
        places = places.assign(near.variables)
        if "time" in near.dims:
            times = {name: coord.variable for name, coord in maxima.coords.items() if coord.dims == ("time",)}
            places = places.assign_coords(times)
        return places, names

    def _split(self, fine: xr.Dataset, fold: int) -> xr.DataArray:
        maxima = maxima_of(fine)
        scheme = self.split or ("blocks" if maxima[0].size >= splits.SQUARES_PER_FOLD * self.folds else "years")
        if scheme not in SCHEMES:
            return fine[scheme]
        if scheme == "none":
            return xr.DataArray(splits.TRAIN)
        if scheme == "years":
            return splits.by_years(maxima.year)
        grid = Grid.of(maxima)
        has_maxima = maxima.notnull().any("time")
        north, east = (grid.field(np.ravel(axis)).where(has_maxima) for axis in self._positions(fine, grid, scheme))
        return splits.by_region(east) if scheme == "region" else splits.by_squares(north, east, self.folds, fold)

    def _positions(self, fine: xr.Dataset, grid: Grid, scheme: str) -> tuple[np.ndarray, np.ndarray]:
        """How far north and east each place is. For want of anything better, the first two predictors are x and y."""
        if grid.located:
            return grid.positions
        if len(grid.dims) == 2:
            rows, columns = np.indices(grid.shape)
            return rows, columns
        unchanging = [fine[name].values for name in self.predictors if "time" not in fine[name].dims]
        if len(unchanging) < 2:
            raise ClimbridgeError(
                f"data.split={scheme} needs to know where places are. Add lon and lat, or use data.split=years."
            )
        x, y = unchanging[:2]
        return y, x
