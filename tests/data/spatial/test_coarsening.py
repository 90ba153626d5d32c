"""Means over squares of cells."""

import numpy as np
import pytest
import xarray as xr
from helpers import series

from climbridge.data.spatial.coarsening import coarsen, without_detail
from climbridge.data.spatial.grids import Grid


def test_a_coarsened_copy_keeps_a_plane_and_loses_detail():
    plane = np.add.outer(np.arange(12.0), 2 * np.arange(12))
    detail = plane + (-1.0) ** np.add.outer(np.arange(12), np.arange(12))
    smooth = without_detail(series(detail[None]).to_dataset(), 4).tas[0]
    np.testing.assert_allclose(smooth[2:-2, 2:-2], plane[2:-2, 2:-2], atol=1e-9)


@pytest.mark.parametrize("factor", [2, 3, 7])
@pytest.mark.parametrize("lazy", [False, True])
def test_means_skip_gaps_and_have_smaller_squares_at_the_edges_as_in_xarray(factor, lazy):
    rng = np.random.default_rng(0)
    data = series(np.where(rng.random((5, 7, 11)) < 0.4, np.nan, rng.random((5, 7, 11)))).to_dataset()
    data["index"] = ("time", np.arange(5.0))
    data["height"] = (("lon", "lat"), rng.integers(100, size=(11, 7)))
    numbered = data.assign_coords(lat=np.arange(7.0), lon=np.arange(11.0))
    expected = numbered.coarsen(lat=factor, lon=factor, boundary="pad").mean().transpose("time", "lat", "lon")
    coarse = coarsen(data.chunk(time=2, lon=4) if lazy else data, Grid.of(data), factor)
    assert bool(coarse.chunks) == lazy
    xr.testing.assert_allclose(coarse.compute(), expected.rename(lat="coarse_row", lon="coarse_column"))
