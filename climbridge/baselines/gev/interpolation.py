"""Downscaling by interpolating the coarse cells' own GEV parameters."""

from typing import Literal

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from climbridge.baselines.extremes_model import ExtremesModel, MaximaSample, as_parameters
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.settings import settings
from climbridge.data.spatial.coarsening import COARSE_DIMS

_DEGREES = {"bilinear": 1, "bicubic": 3, "quintic": 5}


@settings
class InterpolatedGEV(ExtremesModel):
    """The coarse cells' own GEV parameters, interpolated to the fine grid. It learns nothing.

    The location, the log of the scale and the shape are each interpolated by a spline. Beyond the outermost coarse
    centres they stay level. The predictors hold `coarse_loc`, `coarse_scale` and `coarse_shape` on (coarse_row,
    coarse_column), whose coordinates are positions along the fine grid's rows and columns.

    Source: Berthier, section 4.3.1.
    """

    method: Literal["bilinear", "bicubic", "quintic"] = "bilinear"
    """The spline: `bilinear`, `bicubic` or `quintic`."""

    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        _require_coarse(train.predictors)
        return xr.Dataset()

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        _require_coarse(predictors)
        features, like = self._features(predictors)
        loc, scale, shape = (predictors[f"coarse_{name}"].transpose(*COARSE_DIMS) for name in PARAMETERS)
        # High orders overshoot: the scale must stay positive, and the shape among those that were fitted.
        sizes = like.shape[-2:]
        fine_loc = self._interpolate(loc, sizes)
        fine_scale = np.exp(self._interpolate(xr.ufuncs.log(scale), sizes))
        fine_shape = self._interpolate(shape, sizes).clip(float(shape.min()), float(shape.max()))
        gaps = 0 * features.sum(-1)  # NaN where a predictor is missing
        return as_parameters(like, fine_loc + gaps, fine_scale, fine_shape)

    def _interpolate(self, field: xr.DataArray, sizes: tuple[int, ...]) -> np.ndarray:
        # A spline cannot span a gap, so gaps take the nearest value first.
        nearest = ndimage.distance_transform_edt(field.isnull().values, return_distances=False, return_indices=True)
        values = field.values[tuple(nearest)]
        for axis, (dim, size) in enumerate(zip(COARSE_DIMS, sizes)):
            centres = field[dim].values
            spline = make_interp_spline(centres, values, min(_DEGREES[self.method], len(centres) - 1), axis=axis)
            values = spline(np.arange(size).clip(centres[0], centres[-1]))
        return values


def _require_coarse(predictors: xr.Dataset) -> None:
    if "coarse_loc" not in predictors or COARSE_DIMS[0] not in predictors.coords:
        raise ClimbridgeError(
            "Interpolation needs the GEV parameters of a coarsened copy of the grid. "
            "Set data.factor and 'data.coarse_predictors=[loc,scale,shape]'."
        )
