"""What every model of block maxima has in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from climbridge.baselines.gev import likelihood
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted

PARAMETERS = ("loc", "scale", "shape")
_LONG_NAMES = {
    "loc": "GEV location",
    "scale": "GEV scale",
    "shape": "GEV shape: positive is heavy-tailed, and scipy's c is minus this",
}


@dataclass(frozen=True)
class Cases:
    """Maxima as (block, *space), NaN where unknown or withheld, and predictors that broadcast against them."""

    maxima: xr.DataArray
    predictors: xr.Dataset
    names: list[str]

    @property
    def years(self) -> np.ndarray:
        """Of each block. Blocks of one year share their weather, so they are resampled and summed together."""
        return self.maxima["year"].values if "year" in self.maxima.coords else np.arange(len(self.maxima))

    def features(self) -> np.ndarray:
        """(block, *space, predictor), with one block only if no predictor changes in time."""
        block = self.maxima.dims[0]
        varies = any(block in self.predictors[name].dims for name in self.names)
        sizes = {**self.maxima.sizes, block: len(self.maxima) if varies else 1}
        return stacked(self.predictors, self.names, sizes)

    def usable(self) -> np.ndarray:
        return np.isfinite(self.maxima.values) & np.isfinite(self.features()).all(-1)

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each usable maximum, its predictors and its year."""
        usable = self.usable()
        features = np.broadcast_to(self.features(), (*usable.shape, len(self.names)))
        return self.maxima.values[usable].astype(float), features[usable], self.years[np.nonzero(usable)[0]]


def stacked(predictors: xr.Dataset, names: list[str], sizes: Any) -> np.ndarray:
    columns = [predictors[name].variable.set_dims(sizes).transpose(*sizes).values for name in names]
    return np.stack(columns, -1).astype(float) if columns else np.empty((*sizes.values(), 0))


class ExtremesModel(Fitted, ABC):
    """Learns from block maxima and predictors, and predicts GEV parameters anywhere."""

    @abstractmethod
    def _fit(self, train: Cases, validation: Cases | None) -> xr.Dataset:
        """Return what was learned."""

    @abstractmethod
    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        """Return `loc`, `scale` and `shape`."""

    def fit(
        self,
        maxima: xr.DataArray,
        predictors: xr.Dataset | None = None,
        *,
        names: Sequence[str] | None = None,
        validation: tuple[xr.DataArray, xr.Dataset] | None = None,
    ) -> Self:
        """Learn from maxima whose first dimension is the block; NaN are left out.

        `names` are the predictors to use, coordinates included; by default, all data variables.
        `validation` maxima and predictors only ever choose a smoothness or a checkpoint.
        """
        predictors = xr.Dataset(coords=maxima.coords) if predictors is None else predictors
        train = Cases(maxima, predictors, list(map(str, predictors) if names is None else names))
        for name in train.names:
            if name not in predictors.variables or not predictors[name].sizes.items() <= maxima.sizes.items():
                raise ClimbridgeError(
                    f"The predictor '{name}' is absent, or is not laid out as the maxima are. Align them."
                )
        y = maxima.values[train.usable()]
        if len(y) < likelihood.FEWEST:
            raise ClimbridgeError(
                f"There are {len(y)} training maxima with complete predictors, and a GEV needs {likelihood.FEWEST}. "
                "Give a longer record, shorter blocks, or fewer predictors."
            )
        if np.ptp(y) == 0:
            raise ClimbridgeError(f"Every training maximum is {y[0]:g}, so no GEV fits. Check the target variable.")
        held = Cases(*validation, train.names) if validation else None
        state = self._fit(train, held if held and held.usable().any() else None)
        layout = {"predictors": train.names, "space": maxima.dims[1:], "units": maxima.attrs.get("units", "1")}
        self._state = state.assign_attrs(layout=json.dumps(layout))
        return self

    def predict(self, predictors: xr.Dataset | None = None) -> xr.Dataset:
        """`loc`, `scale` and `shape` wherever there are predictors, and NaN where one is missing."""
        predictors = xr.Dataset() if predictors is None else predictors
        if absent := [name for name in self.predictors if name not in predictors.variables]:
            raise ClimbridgeError(f"The input lacks the predictor(s) {', '.join(absent)}. Add them under those names.")
        result = self._predict(predictors)
        for name, long_name in _LONG_NAMES.items():
            result[name].attrs = {"long_name": long_name, "units": "1" if name == "shape" else self._layout["units"]}
        return result

    @property
    def predictors(self) -> list[str]:
        return self._layout["predictors"]

    @property
    def _layout(self) -> dict[str, Any]:
        return json.loads(self.state.attrs["layout"])

    def _features(self, predictors: xr.Dataset) -> tuple[np.ndarray, xr.DataArray]:
        """(*dims, predictor), with any dimensions of space last, and an array that has those dimensions."""
        used = {dim for name in self.predictors for dim in predictors[name].dims}
        space = [dim for dim in self._layout["space"] if dim in predictors.dims]
        sizes = {
            dim: predictors.sizes[dim] for dim in [*(d for d in predictors.dims if d in used - set(space)), *space]
        }
        coords = {name: coord for name, coord in predictors.coords.items() if set(coord.dims) <= set(sizes)}
        return stacked(predictors, self.predictors, sizes), xr.DataArray(
            np.zeros(tuple(sizes.values())), coords, tuple(sizes)
        )


def as_parameters(like: xr.DataArray, *values: Any) -> xr.Dataset:
    """Loc, scale and shape in the layout of `like`; all are missing where one is."""
    gaps = 0 * sum(values)
    return xr.Dataset({name: like.copy(data=np.reshape(v + gaps, like.shape)) for name, v in zip(PARAMETERS, values)})


def pooled_fit(y: np.ndarray) -> tuple[float, float, float]:
    """One GEV for all maxima. Models work in its units, so that their results do not depend on the data's."""
    loc, scale, shape, _ = likelihood.fit_cells(y[:, None])[:, 0].tolist()
    return loc, scale, shape
