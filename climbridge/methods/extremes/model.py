"""What every model of block maxima has in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar, NotRequired, Self, TypedDict

import numpy as np
import xarray as xr

from climbridge.core.cautions import Collector, collected, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, fit_cautions
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.kernels.gev_likelihood import FEWEST
from climbridge.core.settings import settings
from climbridge.data.datasets.short_blocks import Censor, blocks_per_year, require_one_length
from climbridge.methods.extremes import flags
from climbridge.methods.extremes.annual_check import disagreement
from climbridge.methods.extremes.sample import MaximaSample, stacked

_LONG_NAMES = {
    "loc": "GEV location",
    "scale": "GEV scale",
    "shape": "GEV shape: positive is heavy-tailed, and scipy's c is minus this",
}


class _Layout(TypedDict):
    """What a model remembers of its training maxima."""

    predictors: list[str]
    space: Sequence[Hashable]  # the dimensions of the places
    units: str
    blocks_per_year: NotRequired[float]
    has_dry_blocks: NotRequired[bool]
    coarse_shape: NotRequired[float]  # the median of the coarse cells' shapes


class ExtremesModel(Fitted, ABC):
    """Learns from block maxima and predictors, and predicts GEV parameters anywhere.

    A subclass is a `settings` dataclass with two methods. `_fit(train, validation)` returns what it has learned as a
    Dataset, which becomes `state`. Each argument has `maxima`, `predictors` and `names`, and `validation` may be
    None. `_predict(predictors)` returns a Dataset of `loc`, `scale` and `shape`.
    """

    follows_coarse_shape: ClassVar[bool] = False  # whether a change in the coarse cells' shape is carried in full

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
        """Learn from `maxima` whose `time`, `year` or else first dimension is the block, and return this model.

        NaN are left out. `names` are the `predictors` to use, coordinates included; by default all data variables.
        The `validation` maxima and predictors only ever choose a smoothness or a checkpoint.
        """
        if not {"time", "year", "block"} & {maxima.dims[0]}:
            maxima = maxima.transpose("time", "year", "block", ..., missing_dims="ignore")
        predictors = xr.Dataset(coords=maxima.coords) if predictors is None else predictors
        train = MaximaSample(maxima, predictors, list(map(str, predictors) if names is None else names))
        _require_fittable(train)
        held_back = MaximaSample(*validation, train.names) if validation else None
        with collected(hears_inner=False) as of_fit:
            learn(self, train, held_back if held_back and held_back.usable().any() else None)
            for text in self._review(train):
                warn(text)
        self._keep_cautions(of_fit)
        return self

    def _review(self, train: MaximaSample) -> Iterator[str]:
        """What is doubtful about the fit."""
        if self._layout["blocks_per_year"] > 1:
            mend = (
                "Use longer blocks or a higher model.censor; if they disagree still, the model fits these places badly."
            )
            yield from disagreement(train, self.predict(train.at_every_place()), mend)

    def _own_places(self) -> xr.Dataset:
        """The predictors that `predict` takes if it is given none."""
        return xr.Dataset()

    def predict(self, predictors: xr.Dataset | None = None) -> xr.Dataset:
        """`loc`, `scale` and `shape` wherever there are `predictors`, and NaN where one is missing.

        `flags` says what is doubtful at each place. It is 0 where nothing is. Without `predictors`, `LocalGEV` gives
        the places that it was fitted to.
        """
        predictors = self._own_places() if predictors is None else predictors
        if absent := [name for name in self.predictors if name not in predictors.variables]:
            raise ClimbridgeError(f"The input lacks the predictor(s) {', '.join(absent)}. Add them under those names.")
        result = self._predict(predictors)
        for name, long_name in _LONG_NAMES.items():
            result[name].attrs = {"long_name": long_name, "units": "1" if name == "shape" else self._layout["units"]}
        if blocks := self._layout.get("blocks_per_year"):
            result["loc"].attrs["blocks_per_year"] = blocks
        if self._layout.get("has_dry_blocks"):
            result["loc"].attrs["lowest_level"] = 0.0  # a GEV goes on below zero, where its blocks were dry
        coarse_shape = self._layout.get("coarse_shape")
        result = flags.of_prediction(result, predictors[self.predictors], fit_cautions(self), coarse_shape)
        # They are kept, but not logged: fits and reports predict many times, and the result has its flags.
        self._collector = Collector()
        self._collector.counts.update(flags.described(result["flags"].values, "predictions"))
        return result

    @property
    def predictors(self) -> list[str]:
        """The names of the predictors that the model was fitted on."""
        return self._layout["predictors"]

    @property
    def _layout(self) -> _Layout:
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


@settings
class CensoredModel(ExtremesModel):
    """A model that fits the heavier maxima alone, and of the others uses only their number."""

    censor: Censor = None
    """The share of each place's maxima that are too light to fit, besides dry blocks. By default it is none of annual
    maxima, and all but the highest 2 seasons, 3.5 months or 7 weeks a year. With 0 every maximum is fitted."""


def learn(model: ExtremesModel, train: MaximaSample, validation: MaximaSample | None) -> None:
    """The fit itself, without the checks before and after it, which a bootstrap need not repeat."""
    if isinstance(model, CensoredModel):
        train = train.censored(model.censor)
        validation = validation.censored(model.censor, like=train) if validation else None
    layout: _Layout = {
        "predictors": train.names,
        "space": train.maxima.dims[1:],
        "units": train.maxima.attrs.get("units", "1"),
        "blocks_per_year": blocks_per_year(train.maxima),
        "has_dry_blocks": bool(np.nanmin(train.maxima.values) == 0),
    }
    if "shape_1" in train.names and not model.follows_coarse_shape:
        layout["coarse_shape"] = float(np.nanmedian(train.predictors.shape_1.values))
    model._state = model._fit(train, validation).assign_attrs(layout=json.dumps(layout))  # noqa: SLF001


def _require_fittable(train: MaximaSample) -> None:
    for name in train.names:
        present = name in train.predictors.variables
        if not present or not train.predictors[name].sizes.items() <= train.maxima.sizes.items():
            raise ClimbridgeError(
                f"The predictor '{name}' is absent, or is not laid out as the maxima are. Align them."
            )
    require_one_length(train.maxima)
    y = train.maxima.values[train.usable()]
    if len(y) < FEWEST:
        raise ClimbridgeError(
            f"There are {len(y)} training maxima with complete predictors, and a GEV needs {FEWEST}. "
            "Give a longer record, shorter blocks, or fewer predictors."
        )
    if np.ptp(y) == 0:
        raise ClimbridgeError(f"Every training maximum is {y[0]:g}, so no GEV fits. Check the target variable.")


def as_parameters(like: xr.DataArray, loc: np.ndarray, scale: np.ndarray, shape: np.ndarray | float) -> xr.Dataset:
    """The parameters in the layout of `like`. All are missing where one is."""
    gaps = 0 * (loc + scale + shape)
    arrays = [like.copy(data=np.reshape(values + gaps, like.shape)) for values in (loc, scale, shape)]
    return xr.Dataset(dict(zip(PARAMETERS, arrays)))
