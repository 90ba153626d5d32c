"""Two grids, one inside the other, and keeping the coarse means."""

import numpy as np
import pytest
from helpers import rotated, save, series
from scipy.interpolate import RegularGridInterpolator

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.coarsening import square_means
from climbridge.data.spatial.conservation import scaled_to, shifted_to
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting, cut_to_overlap

RNG = np.random.default_rng(0)


def field(count, step, lat, lon):
    axes = {"lat": lat + step * np.arange(count), "lon": lon + step * np.arange(count)}
    return series(np.zeros((1, count, count)), **axes).to_dataset()


def test_squares_give_plain_means_and_bilinear_interpolation():
    fine, nesting = RNG.random((2, 18, 24)), Nesting.of_squares(np.ones((18, 24), bool), 6)
    coarse = square_means(fine, 6)
    np.testing.assert_allclose(nesting.means(fine), coarse.reshape(2, -1), rtol=1e-6)
    bilinear = RegularGridInterpolator([2.5 + 6 * np.arange(n) for n in (3, 4)], coarse[0])
    rows, columns = np.mgrid[3:15, 3:21]
    np.testing.assert_allclose(
        nesting.interpolated(coarse[0].ravel())[3:15, 3:21], bilinear((rows, columns)), rtol=1e-5
    )


@pytest.mark.parametrize("kind", ["regular", "rotated", "date line"])
def test_on_grids_that_do_not_nest_means_are_kept_and_are_near_those_of_conservative_regridding(kind, tmp_path):
    east = 178 if kind == "date line" else 16
    fine, coarse = field(36, 0.1, 49, east), field(12, 0.43, 48.3, east - 0.6)
    if kind == "rotated":
        coarse = open_climate(save(rotated(np.zeros((1, 16, 16))), tmp_path / "a.nc"))
    fine, coarse = cut_to_overlap(fine, coarse)
    valid = np.hypot(*np.indices(Grid.of(fine).shape)) > 12  # a bay
    nesting = Nesting.of_grids(Grid.of(fine), Grid.of(coarse), valid)
    assert (nesting.valid == valid).all()

    truth = (RNG.gamma(0.3, 5, (5, *valid.shape)) * (np.arange(36) > 14)).astype("f4")
    means, start = nesting.means(truth), RNG.gamma(1, 1, truth.shape).astype("f4")
    for result in (shifted_to(start, means, nesting), rain := scaled_to(start, means, nesting)):
        np.testing.assert_allclose(nesting.means(result), means, atol=1e-4)
    slope = np.where(valid, np.indices(valid.shape).sum(0), np.nan)[None]
    regridded = Regridding().regrid(series(slope, lat=fine.lat, lon=fine.lon).to_dataset(), Grid.of(coarse), "").tas
    errors = np.abs(nesting.coarsened(slope) - regridded.values.reshape(1, -1))
    assert np.isfinite(errors).sum() > 20 and np.nanmax(errors) < 1  # an edge moves by under half a cell each way
    assert rain.min() >= 0 and not rain[..., :8][:, valid[:, :8]].any()


def test_smooth_steps_hide_the_edges_of_the_coarse_cells():
    nesting, ramp = Nesting.of_squares(np.ones((8, 48), bool), 8), np.tile(1.0 + np.arange(48), (1, 8, 1))
    for result in (
        shifted_to(0 * ramp, nesting.means(ramp), nesting),
        scaled_to(0 * ramp + 1, nesting.means(ramp), nesting),
    ):
        assert np.abs(np.diff(result[0, 0, 16:40])).max() < 1.5  # steps would be 8


@pytest.mark.parametrize(
    ("model", "message"), [(field(5, 1, 10, 0), "does not overlap"), (field(40, 0.09, 49, 16), "hardly finer")]
)
def test_grids_that_cannot_be_downscaled(model, message):
    with pytest.raises(ClimbridgeError, match=message):
        cut_to_overlap(field(36, 0.1, 49, 16), model)
