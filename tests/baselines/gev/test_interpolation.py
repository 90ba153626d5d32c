"""Downscaling by interpolation."""

import numpy as np
import pytest
import xarray as xr

from climbridge.baselines import InterpolatedGEV
from climbridge.data.datasets.coarse_predictors import nearest_cells
from climbridge.data.spatial.coarsening import coarsen
from climbridge.data.spatial.grids import Grid


@pytest.mark.parametrize(("method", "degree"), [("bilinear", 1), ("bicubic", 3), ("quintic", 5)])
def test_interpolation_is_exact_for_polynomials_of_its_degree(method, degree):
    fine = xr.DataArray(np.random.default_rng(0).random((12, 21, 24)), dims=("time", "y", "x"), name="rain")
    coarse = coarsen(fine.to_dataset(), Grid.of(fine), 3)
    np.testing.assert_allclose(nearest_cells(coarse, Grid.of(fine), 1).rain_1[0, 4, 5], fine[0, 3:6, 3:6].mean())
    loc = (coarse.coarse_row / 10) ** degree + coarse.coarse_column
    predictors = xr.Dataset(
        {"coarse_loc": loc, "coarse_scale": 1 + 0 * loc, "coarse_shape": 0 * loc, "one": fine[0] * 0}
    )
    got = InterpolatedGEV(method=method).fit(fine, predictors, names=["one"]).predict(predictors)["loc"]
    np.testing.assert_allclose(got[1:-1, 1:-1], (np.arange(1, 20)[:, None] / 10) ** degree + np.arange(1, 23))
