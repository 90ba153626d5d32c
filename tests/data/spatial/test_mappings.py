"""Projected grids without positions, and files whose variables are on different grids."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.spatial.coarsening import grid_of_squares
from climbridge.data.spatial.grids import Grid

UTM, FEET, DUTCH = (pyproj.CRS.from_epsg(code) for code in (32631, 2263, 28992))


def projected(mapping, origin=(480_000, 4_400_000), dims=("y", "x"), on_field=False):
    axes = {dims[0]: origin[1] + 100.0 * np.arange(5), dims[1]: origin[0] + 100.0 * np.arange(7)}
    data = xr.Dataset(
        {"tas": (("time", *dims), np.ones((3, 5, 7)), {"units": "degC"} | (mapping if on_field else {}))}, axes
    )
    data = data.assign_coords(time=xr.date_range("2001-01-01", periods=3))
    return data if on_field else data.assign(mapping=((), 0, mapping))


@pytest.mark.parametrize(
    ("crs", "origin", "mapping", "layout"),
    [
        (UTM, (480_000, 4_400_000), {"crs_wkt": UTM.to_wkt()}, {}),
        (UTM, (480_000, 4_400_000), UTM.to_cf(), {"dims": ("northing", "easting")}),
        (UTM, (480_000, 4_400_000), {"esri_pe_string": UTM.to_wkt("WKT1_ESRI")}, {"on_field": True}),
        (UTM, (480_000, 4_400_000), {"grid_mapping_name": "universal_transverse_mercator", "utm_zone_number": 31}, {}),
        (FEET, (990_000, 200_000), {"spatial_ref": FEET.to_wkt()}, {}),
        (DUTCH, (155_000, 463_000), {"crs_wkt": DUTCH.to_wkt()}, {"dims": ("Y", "X")}),  # which CF has no name for
    ],
)
def test_positions_follow_from_the_mapping(crs, origin, mapping, layout):
    data = open_climate(save(projected(mapping, origin, **layout), "a.nc"))
    wanted = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(origin[0] + 600, origin[1])
    assert (float(data.lon[0, -1]), float(data.lat[0, -1])) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(("code", "place"), [(27572, (2.95, 45.03)), (31281, (10.95, 47.04)), (20790, (-8.04, 39.04))])
def test_a_datum_with_its_own_meridian_or_in_grads(code, place):
    origin = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*place)
    data = open_climate(projected(pyproj.CRS.from_epsg(code).to_cf(), origin))
    assert (float(data.lon[0, 0]), float(data.lat[0, 0])) == pytest.approx(place, abs=0.005)


def test_what_cannot_be_placed_is_refused():
    with pytest.raises(ClimbridgeError, match="cannot be read"):
        open_climate(projected({"crs_wkt": "PROJCS["}))
    with pytest.raises(ClimbridgeError, match="m or km"):
        open_climate(projected({"crs_wkt": UTM.to_wkt()}, origin=(480, 4400)))


def test_ragged_squares_have_the_areas_of_their_cells():
    fine = Grid.of(open_climate(projected({"crs_wkt": UTM.to_wkt()})))
    np.testing.assert_allclose(
        grid_of_squares(fine, 3).areas / fine.areas.mean(), np.outer([3, 2], [3, 3, 1]), rtol=1e-3
    )


@pytest.mark.parametrize("merged", [False, True])
def test_variables_on_two_grids_meet_on_the_coarser(merged, caplog):
    rain = series(
        np.random.default_rng(0).gamma(2, 2, (3, 8, 12)), "pr", lat=np.arange(8) / 100, lon=np.arange(12) / 100
    )
    means = rain.coarsen(lat=2, lon=2).mean()
    heat = series(
        np.ones((3, 4, 8)), "tas", lat=means.lat.values, lon=0.005 + np.arange(8) / 50
    )  # it reaches further east
    for array in (rain, heat):
        array.lat.attrs["units"], array.lon.attrs["units"] = "degrees_north", "degrees_east"
    both = xr.merge([rain, heat.rename(lat="lat_2", lon="lon_2")], combine_attrs="drop_conflicts")
    data = open_climate(save(both, "both.nc") if merged else [save(rain, "pr.nc"), save(heat, "tas.nc")])
    np.testing.assert_allclose(data.pr, means, rtol=1e-5)
    assert data.tas.shape == means.shape and "Grids differ" in caplog.text
