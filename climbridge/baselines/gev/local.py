"""One GEV for each place, from its own maxima."""

import logging
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr
from scipy.spatial import KDTree

from climbridge.baselines.gev import likelihood
from climbridge.baselines.gev.model import PARAMETERS, Cases, ExtremesModel, as_parameters, stacked
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import settings
from climbridge.data.grids import to_xyz

log = logging.getLogger(__name__)
_BORROWED = len(likelihood.STATUSES)


@settings
class LocalGEV(ExtremesModel):
    """L-moments, then maximum likelihood. `status` flags each place that has no such fit.

    A place without any training maxima borrows from the nearest fitted one, by `lat` and `lon` or else by the first
    two predictors. One with fewer than `fewest`, or with constant ones, is NaN.
    """

    fewest: Annotated[int, pydantic.Field(ge=3)] = likelihood.FEWEST

    def _fit(self, train: Cases, validation: Cases | None) -> xr.Dataset:
        space = dict(list(train.maxima.sizes.items())[1:])
        static = [str(name) for name, v in train.predictors.variables.items() if set(v.dims) <= set(space)]
        axes = ["lat", "lon"] if {"lat", "lon"} <= set(static) else [n for n in train.names if n in static][:2]
        observed = np.isfinite(train.maxima.values).any(0).ravel()
        fits = likelihood.fit_cells(train.maxima.values, fewest=self.fewest).reshape(4, -1)
        if not np.isfinite(fits[0]).any():
            raise ClimbridgeError(f"No place has {self.fewest} maxima that differ. Pool places with model=gev_vglm.")
        for status, name in list(enumerate(likelihood.STATUSES))[1:]:
            if count := np.count_nonzero(fits[3, observed] == status):
                log.warning("%d of %d places are flagged: %s.", count, observed.sum(), name.replace("_", " "))
        places = stacked(train.predictors, axes, space).reshape(observed.size, len(axes))
        kept = observed if axes else slice(None)
        state = xr.Dataset({"fits": (("fit", "place"), fits[:, kept])}, attrs={"axes": " ".join(axes)})
        return state.assign(places=(("place", "axis"), places[kept])) if axes else state

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        axes, fits = self.state.attrs["axes"].split(), self.state.fits.values
        if absent := [name for name in axes if name not in predictors.variables]:
            raise ClimbridgeError(f"The input lacks {' and '.join(absent)}, by which places are found. Add them.")
        like = self._features(predictors)[1]
        like = xr.broadcast(*(predictors[name] for name in axes), like)[-1]
        if axes:
            wanted, known = stacked(predictors, axes, like.sizes).reshape(-1, len(axes)), self.state.places.values
            if axes == ["lat", "lon"]:
                wanted, known = to_xyz(*wanted.T), to_xyz(*known.T)
            located, sound = np.isfinite(wanted).all(1), np.flatnonzero(np.isfinite(fits[0]))
            distance, own = KDTree(known).query(np.nan_to_num(wanted))
            elsewhere = distance > 1e-6 * np.abs(known).max()
            fits = fits[:, np.where(elsewhere, sound[KDTree(known[sound]).query(np.nan_to_num(wanted))[1]], own)]
            fits[3, elsewhere], fits[:3, ~located] = _BORROWED, np.nan
        elif like.size % fits.shape[1]:
            raise ClimbridgeError("The maxima had no coordinates, so only their own places can be predicted.")
        fits = np.tile(fits, like.size // fits.shape[1])
        meanings = " ".join([*likelihood.STATUSES, "borrowed_from_nearest_place"])
        flags = {
            "long_name": "kind of fit",
            "flag_values": np.arange(_BORROWED + 1, dtype="i1"),
            "flag_meanings": meanings,
        }
        status = like.copy(data=fits[3].reshape(like.shape).astype("i1")).assign_attrs(flags)
        return as_parameters(like, *fits[: len(PARAMETERS)]).assign(status=status)
