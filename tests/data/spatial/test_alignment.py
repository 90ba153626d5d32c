import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from helpers import rotated, save, series
from hypothesis import given, settings
from hypothesis import strategies as st

from climbridge import ClimbridgeError
from climbridge.data import align, open_climate
from climbridge.data.io.writing.output import write_climate
from climbridge.data.spatial import alignment
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.grids import Grid


def field(lat, lon, values=None):
    lat, lon = np.array(lat, float), np.array(lon, float)
    smooth = 10 + 5 * np.sin(np.radians(3 * lat))[:, None] + 5 * np.cos(np.radians(4 * lon))
    return series(np.stack([smooth] * 2) if values is None else values, lat=lat, lon=lon).to_dataset()


def globe(ny, nx, west, values=None):
    return field(-90 + 180 * (np.arange(ny) + 0.5) / ny, west + 360 * np.arange(nx) / nx, values)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(*[st.integers(3, 30)] * 4, st.floats(-180, 180))
def test_the_area_integral_is_conserved(ny, nx, my, mx, west):
    source, target = globe(ny, nx, west, np.random.default_rng(0).random((2, ny, nx))), Grid.of(globe(my, mx, 0))
    moved = Regridding().regrid(source, target, "source")

    def integral(data):
        edges = np.sin(np.radians(np.linspace(-90, 90, data.sizes["lat"] + 1)))
        return data.tas.values.mean(2) @ np.diff(edges)

    np.testing.assert_allclose(integral(moved), integral(source), rtol=1e-6)


@pytest.mark.skipif(not shutil.which("cdo"), reason="cdo is not installed")
@pytest.mark.parametrize("method", ["conservative", "bilinear"])
@pytest.mark.parametrize("onto_rotated", [False, True])
def test_rotated_grids_match_cdo(tmp_path, method, onto_rotated):
    rng = np.random.default_rng(0)
    pair = [open_climate(save(rotated(rng.random((2, 30, 32))), tmp_path / "rotated.nc"))]
    pair.append(field(np.arange(42, 58, 0.7), np.arange(8, 30, 0.9), rng.random((2, 23, 25))))
    for name, data in zip("ab", pair[::-1] if onto_rotated else pair):
        write_climate(data, tmp_path / f"{name}.nc", Grid.of(data), {})
    operator = "remapcon" if method == "conservative" else "remapbil"
    subprocess.run(["cdo", "-s", f"{operator},b.nc", "a.nc", "cdo.nc"], cwd=tmp_path, check=True)
    source, target = (open_climate(tmp_path / f"{name}.nc") for name in "ab")
    ours = Regridding(method=method).regrid(source, Grid.of(target), "a").tas.values
    difference = np.abs(ours - xr.load_dataset(tmp_path / "cdo.nc").tas.values)
    assert np.isfinite(difference).sum() > 400 and np.nanmax(difference) < (1e-3 if method == "conservative" else 5e-3)


def test_corners_from_centres_agree_with_those_from_the_grid_mapping(tmp_path):
    data = open_climate(save(rotated(np.zeros((2, 9, 8))), tmp_path / "a.nc"))
    np.testing.assert_allclose(Grid.of(data.drop_vars("crs")).corners, Grid.of(data).corners, atol=1e-6)


@pytest.mark.parametrize("method", ["conservative", "bilinear"])
def test_a_projected_grid_over_the_pole(tmp_path, method):
    axis = np.arange(-10, 11) * 100.0
    mapping = {"grid_mapping_name": "lambert_azimuthal_equal_area", "latitude_of_projection_origin": 90.0}
    coords = {name: (name, axis, {"units": "km"}) for name in "yx"} | {"time": series([0, 0]).time}
    polar = xr.Dataset(
        {"tas": (("time", "y", "x"), np.zeros((2, 21, 21)), {"units": "degC"}), "laea": ((), 0, mapping)}, coords
    )
    target = Grid.of(open_climate(save(polar, tmp_path / "a.nc")))
    world = globe(180, 90, 0)
    moved = Regridding(method=method).regrid(world.assign(tas=world.tas * 0 + world.lat), target, "world").tas[0]
    assert target.positions[0][10, 10] == pytest.approx(90) and moved.isnull().sum() <= (method == "bilinear")
    assert np.abs(moved - moved.lat).max() < 0.55


def test_a_box_across_the_date_line_is_the_same_in_both_conventions(tmp_path):
    boxes = [
        open_climate(save(globe(36, 72, west), tmp_path / f"{west}.nc"), region=(-20, 20, 150, -150))
        for west in (0, -180)
    ]
    xr.testing.assert_allclose(*boxes)
    assert boxes[0].lon.values.tolist() == list(range(150, 215, 5))
    target = field([-5, 5], [165, 175, -175 + 360, -165 + 360])
    np.testing.assert_allclose(align(target, boxes[1])[1].tas, target.tas, atol=0.25)


def test_the_coarser_grid_wins_and_masks_need_a_valid_fraction():
    fine = field(np.arange(8) / 2 - 0.25, np.arange(8) / 2 - 0.25, np.ones((2, 8, 8)))
    fine.tas[0, :2, :2] = [[np.nan, np.nan], [np.nan, 1]]
    fine.tas[1, :2, :2] = [[np.nan, 3], [3, 3]]
    coarse = field(np.arange(6), np.arange(6))
    reference, historical = align(fine, coarse)
    assert reference.sizes == historical.sizes == {"time": 2, "lat": 4, "lon": 4}
    np.testing.assert_allclose(reference.tas[:, 0, 0], [np.nan, 3])
    assert align(fine, coarse, min_valid=0.2)[0].tas[0, 0, 0] == pytest.approx(1)
    assert Regridding().regrid(fine, Grid.of(coarse), "fine").tas[:, 4:].isnull().all()
    with pytest.raises(ClimbridgeError, match="does not overlap"):
        align(fine, field([50, 51], [50, 51]))


def test_weights_are_computed_once(monkeypatch):
    pair = field(np.arange(7) * 1.1, np.arange(7)), field(np.arange(9) * 0.7, np.arange(9) * 0.7)
    first = align(*pair)[1]
    monkeypatch.setattr(alignment, "conservative_weights", None)
    xr.testing.assert_allclose(align(pair[0], pair[1].chunk(time=1))[1].compute(), first)


def test_stations_come_from_a_grid_or_by_name():
    stations = series(np.array([[1.0, 2, 3]] * 2)).assign_coords(
        lat=("station", [0.5, 1, 9]), lon=("station", [0.25, 2, 9])
    )
    plane = field([0, 1, 2], [0, 1, 2], np.arange(18.0).reshape(2, 3, 3))
    np.testing.assert_allclose(align(stations.to_dataset(), plane)[1].tas[0], [1.75, 5])
    assert align(stations.to_dataset(), stations[:, ::-1].to_dataset())[1].tas[0].values.tolist() == [1, 2, 3]
