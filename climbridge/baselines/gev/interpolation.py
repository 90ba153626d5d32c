"""Downscaling by interpolating the coarse cells' own GEV parameters, or their maxima."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import scipy  # loads scipy.interpolate, which is slow to import, only when it is used
import xarray as xr
from scipy import ndimage

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.core.settings import settings
from climbridge.data.datasets.coarse_predictors import MAXIMA
from climbridge.data.spatial.coarsening import COARSE_DIMS
from climbridge.methods.extremes.annual_check import disagreement
from climbridge.methods.extremes.model import ExtremesModel, as_parameters
from climbridge.methods.extremes.sample import MaximaSample

_DEGREES = {"bilinear": 1, "bicubic": 3, "quintic": 5}


@settings
class InterpolatedGEV(ExtremesModel):
    """The coarse cells' own GEV parameters, interpolated to the fine grid. It learns nothing.

    The location, the log of the scale and the shape are each interpolated by a spline. Beyond the outermost coarse
    centres they stay level. The predictors hold `coarse_loc`, `coarse_scale` and `coarse_shape` on (coarse_row,
    coarse_column), whose coordinates are positions along the fine grid's rows and columns.

    Averaging over a coarse cell flattens small storms, so the levels are usually too low for a fine cell. They are
    checked against the fine maxima, and flagged if they are clearly off.

    Source: Berthier, sections 4.3.1 and 4.3.2.
    """

    method: Literal["bilinear", "bicubic", "quintic"] = "bilinear"
    """The spline: `bilinear`, `bicubic` or `quintic`."""
    of: Literal["parameters", "maxima"] = "parameters"
    """Interpolate the coarse `parameters`, or each block's coarse `maxima`, to which each fine cell is then fitted."""

    follows_coarse_shape = True

    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        _require_coarse(train.predictors)
        return xr.Dataset()

    def _review(self, train: MaximaSample) -> Iterator[str]:
        mend = "The coarse cells miss what happens in the fine ones. Learn the difference with model=gev_mlp."
        yield from disagreement(train, self.predict(train.at_every_place()), mend)

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        _require_coarse(predictors)
        features, like = self._features(predictors)
        downscale = self._from_maxima if self.of == "maxima" else self._from_parameters
        loc, scale, shape = downscale(predictors, like.shape[-2:])
        gaps = 0 * features.sum(-1)  # NaN where a predictor is missing
        return as_parameters(like, loc + gaps, scale, shape)

    def _from_parameters(self, predictors: xr.Dataset, sizes: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        loc, scale, shape = (predictors[f"coarse_{name}"].transpose(*COARSE_DIMS) for name in PARAMETERS)
        # High orders overshoot: the scale must stay positive, and the shape among those that were fitted.
        fine_scale = np.exp(self._interpolate(xr.ufuncs.log(scale), sizes))
        fine_shape = self._interpolate(shape, sizes).clip(float(shape.min()), float(shape.max()))
        return self._interpolate(loc, sizes), fine_scale, fine_shape

    def _from_maxima(self, predictors: xr.Dataset, sizes: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        if MAXIMA not in predictors:
            raise ClimbridgeError(f"The predictors have no {MAXIMA} to interpolate. Use model.of=parameters.")

        def interpolated(cells: np.ndarray) -> np.ndarray:
            coarse = predictors.coarse_loc
            field = coarse.copy(data=cells.reshape(coarse.shape)).transpose(*COARSE_DIMS)
            return self._interpolate(field, sizes) if field.notnull().any() else np.full(sizes, np.nan)

        maxima = np.array([interpolated(block) for block in predictors[MAXIMA].values])
        limits = predictors.coarse_threshold.values
        censored = np.isfinite(limits)
        thresholds = interpolated(np.where(censored, limits, 0)) if censored.any() else -np.inf
        return fit_cells(maxima, thresholds=thresholds)[:3]

    def _interpolate(self, field: xr.DataArray, sizes: tuple[int, ...]) -> np.ndarray:
        # A spline cannot span a gap, so gaps take the nearest value first.
        nearest = ndimage.distance_transform_edt(field.isnull().values, return_distances=False, return_indices=True)
        values = field.values[tuple(nearest)]
        for axis, (dim, size) in enumerate(zip(COARSE_DIMS, sizes)):
            centres = field[dim].values
            spline = scipy.interpolate.make_interp_spline(
                centres, values, min(_DEGREES[self.method], len(centres) - 1), axis=axis
            )
            values = spline(np.arange(size).clip(centres[0], centres[-1]))
        return values


def _require_coarse(predictors: xr.Dataset) -> None:
    if "coarse_loc" not in predictors or COARSE_DIMS[0] not in predictors.coords:
        raise ClimbridgeError(
            "Interpolation needs the GEV parameters of a coarsened copy of the grid. "
            "Set data.factor and 'data.coarse_predictors=[loc,scale,shape]', and give input on the fine grid. For a "
            "coarse model's own grid, use model=gev_mlp."
        )
