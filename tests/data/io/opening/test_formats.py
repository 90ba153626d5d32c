"""Files as archives, models and operating systems leave them."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import spawn
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import open_climate

HEAT = series(np.random.default_rng(0).normal(10, 3, (9, 3, 5)).astype("f4"))


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
def test_a_classic_file_opens_whatever_its_attributes_unless_it_is_a_value_short(kind, unlimited):
    data = HEAT.assign_attrs(data="odd").to_dataset().assign_attrs(mode="reanalysis", fp=np.int16([1, 2, 3]))
    data.to_netcdf("a.nc", format=kind, engine="netcdf4", unlimited_dims=unlimited)
    np.testing.assert_array_equal(open_climate("a.nc").tas, HEAT)
    Path("b.nc").write_bytes(Path("a.nc").read_bytes()[:-4])
    with pytest.raises(ClimbridgeError, match="shorter than its header"):
        open_climate("b.nc")


def test_fields_in_a_group_have_the_coordinates_above_them():
    xr.DataTree.from_dict({"/": HEAT.coords.to_dataset(), "/Grid/Air": HEAT.to_dataset()}).to_netcdf("a.nc")
    xr.testing.assert_allclose(open_climate("a.nc").tas, HEAT)


@pytest.mark.parametrize(("units", "first"), [("julian_day", 2_447_893.0), ("Modified Julian Day", 47_892.0)])
def test_julian_days(units, first):
    data = HEAT.assign_coords(time=("time", first + np.arange(9), {"units": units})).rename(time="T")
    assert open_climate(save(data, "a.nc")).time.dt.strftime("%F")[0] == "1990-01-01"


def test_the_companions_that_macos_adds_are_passed_over():
    Path("in").mkdir()
    save(HEAT, "in/a.nc")
    Path("in/._a.nc").write_bytes(b"\x00\x05\x16\x07")
    with zipfile.ZipFile("in.zip", "w") as archive:
        for name in Path("in").iterdir():
            archive.write(name)
    assert open_climate("in").tas.shape == open_climate("in.zip").tas.shape == HEAT.shape


def test_a_valid_range_of_unsigned_bytes():
    rain = series(np.array([0, 5, 200, 255], "u1").view("i1"), "pr")
    rain.attrs |= {"_Unsigned": "true", "valid_range": np.int8([0, -2])}
    np.testing.assert_array_equal(open_climate(save(rain, "a.nc")).pr, [0, 5, 200, np.nan])


def test_a_few_impossible_values_are_missing_and_many_are_refused(caplog):
    heat = series(np.full((3000, 2, 2), 310.0), "tasmax", units="K")
    heat.values[[5, 900], 0, 0] = 351.07, 376.2
    assert int(open_climate(save(heat, "a.nc")).tasmax.isnull().sum()) == 2 and "Impossible values" in caplog.text
    heat[:100, 0, 0] = 351.07
    with pytest.raises(ClimbridgeError, match="outside the physical range"):
        open_climate(save(heat, "b.nc")).load()


def wrf(**fields):
    lon, lat = np.meshgrid(0.3 * np.arange(5), 50 + 0.3 * np.arange(4))
    dims, stamps = ("Time", "south_north", "west_east"), pd.date_range("2000-01-01", periods=8, freq="6h")
    arrays = {name: (dims, np.full((8, 4, 5), values), {"units": "m s-1"}) for name, values in fields.items()}
    arrays |= {"XLAT": (dims, np.tile(lat, (8, 1, 1))), "XLONG": (dims, np.tile(lon, (8, 1, 1)))}
    return xr.Dataset(arrays | {"Times": ("Time", np.array(stamps.strftime("%Y-%m-%d_%H:%M:%S"), "S19"))})


def test_wrfs_winds_are_turned_to_east_and_north(caplog):
    westerly = wrf(U10=8, V10=-6, COSALPHA=0.8, SINALPHA=0.6)
    winds = open_climate(save(westerly, "a.nc"), ["uas", "vas"]).mean()
    assert (float(winds.uas), float(winds.vas)) == pytest.approx(
        (10, 0), abs=1e-5
    ) and "along the grid" not in caplog.text
    open_climate(save(westerly.drop_vars("SINALPHA"), "b.nc"), ["uas"])
    assert "Wind along the grid" in caplog.text


def test_wrfs_first_frame_may_be_a_little_off_but_its_nest_may_not_move():
    data = wrf(U10=1)
    data.XLAT[0] += 0.02
    assert float(open_climate(save(data, "a.nc"), ["uas"]).lat[0, 0]) == 50
    data.XLAT[0] += 0.3
    with pytest.raises(ClimbridgeError, match="moving nest"):
        open_climate(save(data, "b.nc"), ["uas"])


def test_forecasts_that_overlap_in_grib_are_refused_until_a_start_is_chosen():
    eccodes = pytest.importorskip("eccodes")
    with Path("a.grib").open("wb") as stream:
        for start, kelvin in ((20200101, 270.0), (20200103, 280.0)):
            for hours in range(24, 24 * 5, 24):
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                eccodes.codes_set_key_vals(message, {"paramId": 167, "dataDate": start, "dataTime": 0, "step": hours})
                eccodes.codes_set_values(message, np.full(eccodes.codes_get(message, "numberOfValues"), kelvin))
                eccodes.codes_write(message, stream)
                eccodes.codes_release(message)
    with pytest.raises(ClimbridgeError, match="Choose with the `start` option"):
        open_climate("a.grib")
    np.testing.assert_allclose(open_climate("a.grib", start="2020-01-03").tas[:, 0, 0], [6.85] * 4, atol=1e-3)


def rain_in_grib(windows):
    """From (first hour, last hour, mm)."""
    eccodes = pytest.importorskip("eccodes")
    with Path("rain.grib").open("wb") as stream:
        for first, last, amount in windows:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {"paramId": 228228, "dataDate": 20200101, "dataTime": 0, "stepRange": f"{first}-{last}"}
            eccodes.codes_set_key_vals(message, keys)
            eccodes.codes_set_values(message, np.full(eccodes.codes_get(message, "numberOfValues"), float(amount)))
            eccodes.codes_write(message, stream)
            eccodes.codes_release(message)
    return open_climate("rain.grib", ["pr"]).pr[:, 0, 0]


def test_gribs_buckets_are_running_totals_and_other_mixtures_are_refused():
    amounts = np.random.default_rng(0).gamma(1, 2, (40, 2)).round(1)
    buckets = [(6 * k, 6 * k + 3 * part + 3, amounts[k, : part + 1].sum()) for k in range(40) for part in (0, 1)]
    np.testing.assert_allclose(rain_in_grib(buckets), amounts.reshape(10, 8).sum(1), rtol=1e-4)
    with pytest.raises(ClimbridgeError, match="different lengths"):
        rain_in_grib([(0, 6, 1), (6, 12, 1), (12, 15, 1), (15, 18, 1)])
    with pytest.raises(ClimbridgeError, match="different messages"):
        rain_in_grib([(0, 24, 1), (24, 48, 1), (24, 48, 2)])


def test_a_file_with_strings_can_be_opened_again_and_again(real):
    code = """
import gc, sys
from climbridge.data import open_climate
kept = open_climate(sys.argv[1])
for _ in range(3):
    open_climate(sys.argv[1])
    gc.collect()
"""
    # In another process, since the fault is a crash.
    assert spawn("-c", code, real / "canada" / "ahccd_1950-2013.nc").wait() == 0
