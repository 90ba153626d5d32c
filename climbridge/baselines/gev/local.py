"""One GEV for each place, from its own maxima."""

import logging
from collections.abc import Hashable, Mapping
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr
from scipy.spatial import KDTree

from climbridge.baselines.extremes_model import ExtremesModel, MaximaSample, as_parameters, stacked
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev_likelihood import FEWEST, FITTED, STATUSES, CellFits, fit_cells
from climbridge.core.settings import settings
from climbridge.data.spatial.grids import to_xyz

log = logging.getLogger(__name__)
_BORROWED = len(STATUSES)
_STATUS_ATTRIBUTES = {
    "long_name": "kind of fit",
    "flag_values": np.arange(_BORROWED + 1, dtype="i1"),
    "flag_meanings": " ".join([*STATUSES, "borrowed_from_nearest_place"]),
}


@settings
class LocalGEV(ExtremesModel):
    """One GEV for each place, which maximises the sum of ln f(y) over that place's own maxima.

    Newton's method starts from the L-moment estimate. A prediction's `status` flags each place that has no such fit.
    A place without any training maxima borrows from the nearest fitted one, by `lat` and `lon` or else by the first
    two predictors. One with too few maxima, or with constant ones, is NaN.

    Source: Berthier, section 2.1.2, after Coles (2001).
    """

    fewest: Annotated[int, pydantic.Field(ge=3)] = FEWEST
    """The fewest maxima that a place needs."""

    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        maxima = train.maxima.values.reshape(len(train.maxima), -1)
        fits = fit_cells(maxima, fewest=self.fewest)
        if not np.isfinite(fits.loc).any():
            raise ClimbridgeError(f"No place has {self.fewest} maxima that differ. Pool places with model=gev_vglm.")
        has_maxima = np.isfinite(maxima).any(0)
        for status, name in enumerate(STATUSES):
            if status != FITTED and (count := np.count_nonzero(fits.status[has_maxima] == status)):
                log.warning("%d of %d places are flagged: %s.", count, has_maxima.sum(), name.replace("_", " "))

        space = {dim: train.maxima.sizes[dim] for dim in train.maxima.dims[1:]}
        axes = _axes(train, space)
        state = xr.Dataset({"fits": (("fit", "place"), np.stack(fits))}, attrs={"axes": " ".join(axes)})
        if not axes:
            return state
        places = stacked(train.predictors, axes, space).reshape(-1, len(axes))
        return state.assign(places=(("place", "axis"), places)).isel(place=has_maxima)

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        axes = self.state.attrs["axes"].split()
        if absent := [name for name in axes if name not in predictors.variables]:
            raise ClimbridgeError(f"The input lacks {' and '.join(absent)}, by which places are found. Add them.")
        _, like = self._features(predictors)
        *_, like = xr.broadcast(*(predictors[name] for name in axes), like)
        if axes:
            fits = self._fits_at(stacked(predictors, axes, like.sizes).reshape(-1, len(axes)), axes == ["lat", "lon"])
        elif like.size % self.state.sizes["place"]:
            raise ClimbridgeError("The maxima had no coordinates, so only their own places can be predicted.")
        else:
            fits = CellFits(*np.tile(self.state.fits.values, like.size // self.state.sizes["place"]))
        status = like.copy(data=fits.status.reshape(like.shape).astype("i1")).assign_attrs(_STATUS_ATTRIBUTES)
        return as_parameters(like, fits.loc, fits.scale, fits.shape).assign(status=status)

    def _fits_at(self, points: np.ndarray, on_sphere: bool) -> CellFits:
        """For (point, axis) positions: a training place's own fit, and elsewhere the nearest that succeeded."""
        fits, places = CellFits(*self.state.fits.values), self.state.places.values
        if on_sphere:
            points, places = to_xyz(*points.T), to_xyz(*places.T)
        located = np.isfinite(points).all(1)
        points = np.nan_to_num(points)

        distance, nearest = KDTree(places).query(points)
        elsewhere = distance > 1e-6 * np.abs(places).max()
        succeeded = np.flatnonzero(np.isfinite(fits.loc))
        _, nearest_success = KDTree(places[succeeded]).query(points)
        chosen = np.where(elsewhere, succeeded[nearest_success], nearest)

        loc, scale, shape = (np.where(located, values[chosen], np.nan) for values in (fits.loc, fits.scale, fits.shape))
        return CellFits(loc, scale, shape, np.where(elsewhere, _BORROWED, fits.status[chosen]))


def _axes(train: MaximaSample, space: Mapping[Hashable, int]) -> list[str]:
    """The variables by which a place is found again."""
    unchanging = [name for name, variable in train.predictors.variables.items() if set(variable.dims) <= set(space)]
    if "lat" in unchanging and "lon" in unchanging:
        return ["lat", "lon"]
    return [name for name in train.names if name in unchanging][:2]
