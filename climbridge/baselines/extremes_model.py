"""What every model of block maxima has in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.kernels.gev_likelihood import FEWEST, fit_cells

_LONG_NAMES = {
    "loc": "GEV location",
    "scale": "GEV scale",
    "shape": "GEV shape: positive is heavy-tailed, and scipy's c is minus this",
}


class MaximaRows(NamedTuple):
    """One row a maximum."""

    y: np.ndarray
    features: np.ndarray  # (row, predictor)
    years: np.ndarray


@dataclass(frozen=True)
class MaximaSample:
    """Maxima as (block, *space), NaN where unknown or withheld, and predictors that broadcast against them."""

    maxima: xr.DataArray
    predictors: xr.Dataset
    names: list[str]  # of the predictors to use

    @property
    def years(self) -> np.ndarray:
        """Each block's year. Blocks of one year share their weather, so they are resampled and summed together."""
        return self.maxima["year"].values if "year" in self.maxima.coords else np.arange(len(self.maxima))

    def features(self) -> np.ndarray:
        """(block, *space, predictor), with one block only if no predictor changes in time."""
        block = self.maxima.dims[0]
        varies = any(block in self.predictors[name].dims for name in self.names)
        sizes = {**self.maxima.sizes, block: len(self.maxima) if varies else 1}
        return stacked(self.predictors, self.names, sizes)

    def usable(self) -> np.ndarray:
        """(block, *space): where there is a maximum, and every predictor."""
        return np.isfinite(self.maxima.values) & np.isfinite(self.features()).all(-1)

    def rows(self) -> MaximaRows:
        """Each usable maximum, its predictors and its year."""
        usable = self.usable()
        features = np.broadcast_to(self.features(), (*usable.shape, len(self.names)))
        blocks, *_ = np.nonzero(usable)
        return MaximaRows(self.maxima.values[usable].astype(float), features[usable], self.years[blocks])


class ExtremesModel(Fitted, ABC):
    """Learns from block maxima and predictors, and predicts GEV parameters anywhere.

    A subclass is a `settings` dataclass with two methods. `_fit(train, validation)` returns what it has learned as a
    Dataset, which becomes `state`. Each argument has `maxima`, `predictors` and `names`, and `validation` may be
    None. `_predict(predictors)` returns a Dataset of `loc`, `scale` and `shape`.
    """

    @abstractmethod
    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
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
        """Learn from `maxima` whose first dimension is the block, and return this model. NaN are left out.

        `names` are the `predictors` to use, coordinates included; by default they are all data variables.
        The `validation` maxima and predictors only ever choose a smoothness or a checkpoint.
        """
        predictors = xr.Dataset(coords=maxima.coords) if predictors is None else predictors
        train = MaximaSample(maxima, predictors, list(map(str, predictors) if names is None else names))
        _require_fittable(train)
        held_back = MaximaSample(*validation, train.names) if validation else None
        if held_back and not held_back.usable().any():
            held_back = None
        state = self._fit(train, held_back)
        layout = {"predictors": train.names, "space": maxima.dims[1:], "units": maxima.attrs.get("units", "1")}
        self._state = state.assign_attrs(layout=json.dumps(layout))
        return self

    def predict(self, predictors: xr.Dataset | None = None) -> xr.Dataset:
        """`loc`, `scale` and `shape` wherever there are `predictors`, and NaN where one is missing."""
        predictors = xr.Dataset() if predictors is None else predictors
        if absent := [name for name in self.predictors if name not in predictors.variables]:
            raise ClimbridgeError(f"The input lacks the predictor(s) {', '.join(absent)}. Add them under those names.")
        result = self._predict(predictors)
        for name, long_name in _LONG_NAMES.items():
            result[name].attrs = {"long_name": long_name, "units": "1" if name == "shape" else self._layout["units"]}
        return result

    @property
    def predictors(self) -> list[str]:
        """The names of the predictors that the model was fitted on."""
        return self._layout["predictors"]

    @property
    def _layout(self) -> dict[str, Any]:
        return json.loads(self.state.attrs["layout"])

    def _features(self, predictors: xr.Dataset) -> tuple[np.ndarray, xr.DataArray]:
        """(*dims, predictor), with any dimensions of space last, and an array that has those dimensions."""
        used = {dim for name in self.predictors for dim in predictors[name].dims}
        space = [dim for dim in self._layout["space"] if dim in predictors.dims]
        others = [dim for dim in predictors.dims if dim in used and dim not in space]
        sizes = {dim: predictors.sizes[dim] for dim in (*others, *space)}
        coords = {name: coord for name, coord in predictors.coords.items() if set(coord.dims) <= set(sizes)}
        like = xr.DataArray(np.zeros(tuple(sizes.values())), coords, tuple(sizes))
        return stacked(predictors, self.predictors, sizes), like


def _require_fittable(train: MaximaSample) -> None:
    for name in train.names:
        present = name in train.predictors.variables
        if not present or not train.predictors[name].sizes.items() <= train.maxima.sizes.items():
            raise ClimbridgeError(
                f"The predictor '{name}' is absent, or is not laid out as the maxima are. Align them."
            )
    y = train.maxima.values[train.usable()]
    if len(y) < FEWEST:
        raise ClimbridgeError(
            f"There are {len(y)} training maxima with complete predictors, and a GEV needs {FEWEST}. "
            "Give a longer record, shorter blocks, or fewer predictors."
        )
    if np.ptp(y) == 0:
        raise ClimbridgeError(f"Every training maximum is {y[0]:g}, so no GEV fits. Check the target variable.")


def stacked(predictors: xr.Dataset, names: list[str], sizes: Mapping[Hashable, int]) -> np.ndarray:
    """(*sizes, predictor): the named predictors, each repeated along the dimensions that it lacks."""
    columns = [predictors[name].variable.set_dims(sizes).transpose(*sizes).values for name in names]
    return np.stack(columns, -1).astype(float) if columns else np.empty((*sizes.values(), 0))


def as_parameters(like: xr.DataArray, loc: np.ndarray, scale: np.ndarray, shape: np.ndarray | float) -> xr.Dataset:
    """The parameters in the layout of `like`. All are missing where one is."""
    gaps = 0 * (loc + scale + shape)
    arrays = [like.copy(data=np.reshape(values + gaps, like.shape)) for values in (loc, scale, shape)]
    return xr.Dataset(dict(zip(PARAMETERS, arrays)))


def pooled_fit(y: np.ndarray) -> tuple[float, float, float]:
    """One GEV for all maxima. Models work in its units, so that their results do not depend on the data's."""
    fit = fit_cells(y[:, None])
    return fit.loc.item(), fit.scale.item(), fit.shape.item()
