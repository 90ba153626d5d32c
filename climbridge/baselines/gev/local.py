"""One GEV for each place, from its own maxima."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Annotated

import numpy as np
import pandas as pd
import pydantic
import xarray as xr
from scipy.spatial import KDTree

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev_likelihood import FEWEST, FITTED, STATUSES, CellFits, fit_cells
from climbridge.core.settings import Positive, settings
from climbridge.data.datasets.short_blocks import counts_by_year
from climbridge.data.spatial.grids import to_xyz
from climbridge.methods.extremes import flags
from climbridge.methods.extremes.flags import Flag
from climbridge.methods.extremes.model import CensoredModel, as_parameters
from climbridge.methods.extremes.sample import MaximaSample, NoFit, stacked

_POSITION = "flat_position"  # among the training places, since two of them may have the same coordinates
_OWN = "own."  # begins the names under which the training places are saved
_BORROWED, _IMPLAUSIBLE = len(STATUSES), len(STATUSES) + 1
_STATUS_ATTRIBUTES = {
    "long_name": "kind of fit",
    "flag_values": np.arange(_IMPLAUSIBLE + 1, dtype="i1"),
    "flag_meanings": " ".join([*STATUSES, Flag.BORROWED_FROM_NEAREST_PLACE.word, Flag.IMPLAUSIBLE_SHAPE.word]),
}


@settings
class LocalGEV(CensoredModel):
    """One GEV for each place, which maximises the sum of ln f(y) over that place's own maxima.

    Newton's method starts from the L-moment estimate. A prediction's `status` is 0 where that gave a plausible fit.
    A place without any training maxima borrows from the nearest fitted one, by `lat` and `lon` or else by the first
    two predictors. One with too few maxima, or with constant ones, is NaN.

    Source: Berthier, section 2.1.2, after Coles (2001).
    """

    fewest: Annotated[int, pydantic.Field(ge=3)] = FEWEST
    """The fewest maxima that a place needs."""
    shape_prior: tuple[float, Positive] | None = None
    """The mean and the standard deviation of a normal prior on the shape. For rain, [0.1,0.12] is usual."""

    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        maxima = train.maxima.values.reshape(len(train.maxima), -1)
        limits = np.broadcast_to(train.thresholds, train.maxima.shape[1:]).ravel()
        fits = fit_cells(maxima, fewest=self.fewest, thresholds=limits, prior=self.shape_prior)
        if not np.isfinite(fits.loc).any():
            raise NoFit(
                f"No place has {self.fewest} maxima that differ and are not dry. Pool places with model=gev_vglm."
            )
        has_maxima = np.isfinite(maxima).any(0)

        space = {dim: train.maxima.sizes[dim] for dim in train.maxima.dims[1:]}
        axes = _axes(train, space)
        state = xr.Dataset({"fits": (("fit", "place"), np.stack(fits))}, attrs={"axes": " ".join(axes)})
        state["years"] = ("place", (counts_by_year(train.maxima) > 0).sum(0))
        state[_POSITION] = ("place", np.arange(len(has_maxima)))
        state.update(_packed(train, space))
        if not axes:
            return state
        places = stacked(train.predictors, axes, space).reshape(-1, len(axes))
        return state.assign(places=(("place", "axis"), places)).isel(place=has_maxima)

    def _own_places(self) -> xr.Dataset:
        packed = {str(name): each for name, each in self.state.variables.items() if str(name).startswith(_OWN)}
        places = xr.Dataset(coords=packed)
        return places.rename({name: str(name).removeprefix(_OWN) for name in {*packed, *places.dims}})

    def _review(self, train: MaximaSample) -> Iterator[str]:
        fits = CellFits(*self.state.fits.values)
        found = _flags(fits, borrowed=np.zeros(1, bool)) | {Flag.IMPLAUSIBLE_SHAPE: flags.is_implausible(fits.shape)}
        bits = np.zeros(fits.status.shape, int)
        for flag, where in found.items():
            bits |= int(flag) * where
        yield from flags.described(bits, "places")
        yield from super()._review(train)

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        if _POSITION in predictors:
            like = predictors[_POSITION].drop_vars(_POSITION).astype(float)
            chosen = pd.Index(self.state[_POSITION].values).get_indexer(predictors[_POSITION].values.ravel())
            borrowed = np.zeros(like.size, bool)
        else:
            like, chosen, borrowed = self._found(predictors)
        loc, scale, shape, kinds = self.state.fits.values[:, chosen]
        fits = CellFits(np.where(chosen < 0, np.nan, loc), scale, shape, np.where(chosen < 0, FITTED, kinds))

        result = as_parameters(like, fits.loc, fits.scale, fits.shape)
        for flag, where in _flags(fits, borrowed).items():
            result = flags.raised(result, flag, where.reshape(like.shape))
        implausible = (fits.status == FITTED) & flags.is_implausible(fits.shape)
        status = np.select([borrowed, implausible], [_BORROWED, _IMPLAUSIBLE], fits.status)
        result["status"] = (like.dims, status.reshape(like.shape).astype("i1"), _STATUS_ATTRIBUTES)
        if "years" in self.state:
            years = np.where(chosen < 0, 0, self.state.years.values[chosen]).reshape(like.shape)
            result["years_of_record"] = (like.dims, years, {"long_name": "years of maxima in the fit"})
        return result

    def _found(self, predictors: xr.Dataset) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
        """An array in the predictors' layout, the fit that each of its places gets, and which places borrow theirs."""
        axes = self.state.attrs["axes"].split()
        if absent := [name for name in axes if name not in predictors.variables]:
            raise ClimbridgeError(f"The input lacks {' and '.join(absent)}, by which places are found. Add them.")
        _, like = self._features(predictors)
        space = [dim for dim in self._layout["space"] if dim in predictors.coords and not axes]
        *_, like = xr.broadcast(*(predictors[name] for name in (*axes, *space)), like)
        if axes:
            return like, *self._places_at(
                stacked(predictors, axes, like.sizes).reshape(-1, len(axes)), axes == ["lat", "lon"]
            )
        if like.size % self.state.sizes["place"]:
            raise ClimbridgeError("The maxima had no coordinates, so only their own places can be predicted.")
        return like, np.arange(like.size) % self.state.sizes["place"], np.zeros(like.size, bool)

    def _places_at(self, points: np.ndarray, on_sphere: bool) -> tuple[np.ndarray, np.ndarray]:
        """For (point, axis) positions: the training place itself or else the nearest with a fit, and which borrow so.

        A point without a position gets -1.
        """
        fits, places = CellFits(*self.state.fits.values), self.state.places.values
        if on_sphere:
            points, places = to_xyz(*points.T), to_xyz(*places.T)
        located = np.isfinite(points).all(1)
        points = np.nan_to_num(points)

        distance, nearest = KDTree(places).query(points)
        elsewhere = distance > 1e-6 * np.abs(places).max()
        succeeded = np.flatnonzero(np.isfinite(fits.loc))
        _, nearest_success = KDTree(places[succeeded]).query(points)
        return np.where(located, np.where(elsewhere, succeeded[nearest_success], nearest), -1), elsewhere & located


def _packed(train: MaximaSample, space: Mapping[Hashable, int]) -> dict[str, xr.Variable]:
    """The coordinates and predictors of the training places, under names that clash with no others of the state."""
    sizes = tuple(space.values())
    labels = {name: coord.variable for name, coord in train.maxima.coords.items()}
    labels |= {name: train.predictors[name].variable for name in train.names}
    labels[_POSITION] = xr.Variable(tuple(space), np.arange(math.prod(sizes)).reshape(sizes))
    return {
        f"{_OWN}{name}": xr.Variable([f"{_OWN}{dim}" for dim in label.dims], label.values, label.attrs)
        for name, label in labels.items()
        if set(label.dims) <= set(space)
    }


def _flags(fits: CellFits, borrowed: np.ndarray) -> dict[Flag, np.ndarray]:
    """A place that borrows a fit also gets that fit's flags."""
    by_status = {Flag[name.upper()]: fits.status == status for status, name in enumerate(STATUSES) if status != FITTED}
    return by_status | {Flag.BORROWED_FROM_NEAREST_PLACE: borrowed}


def _axes(train: MaximaSample, space: Mapping[Hashable, int]) -> list[str]:
    """The variables by which a place is found again."""
    unchanging = [name for name, variable in train.predictors.variables.items() if set(variable.dims) <= set(space)]
    if "lat" in unchanging and "lon" in unchanging:
        return ["lat", "lon"]
    return [name for name in train.names if name in unchanging][:2]
