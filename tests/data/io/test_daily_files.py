"""Files as producers write them: names, units, layouts, fill values and damage."""

import numpy as np
import pytest
import xarray as xr
from helpers import save, series, weather

from climbridge import ClimbridgeError
from climbridge.data import open_climate


def grid(values, name, units, days=4, **options):
    return series(np.full((days, 2, 3), values, "f4"), name, units=units, **options)


@pytest.mark.parametrize(
    ("name", "units", "value", "cmip", "expected"),
    [
        ("pr", "kg m-2 s-1", 5 / 86400, "pr", 5),
        ("pr", "kg/m2/s", 5 / 86400, "pr", 5),
        ("rr", "mm", 5, "pr", 5),
        ("TOT_PR", "kg m**-2 s**-1", 5 / 86400, "pr", 5),
        ("precip", "mm/day", 5, "pr", 5),
        ("prcp", "inches", 1, "pr", 25.4),
        ("t2m", "K", 283.15, "tas", 10),
        ("T_2M", "K", 283.15, "tas", 10),
        ("tx", "Celsius", 10, "tasmax", 10),
        ("tn", "degF", 50, "tasmin", 10),
        ("RELHUM_2M", "%", 80, "hurs", 80),
        ("hurs", "1", 0.8, "hurs", 80),
        ("zg500", "m", 5500, "z500", 5500),
    ],
)
def test_names_and_units(tmp_path, name, units, value, cmip, expected):
    data = open_climate(save(grid(value, name, units), tmp_path / "a.nc"))
    assert list(data) == [cmip] and data[cmip].chunks
    np.testing.assert_allclose(data[cmip], expected, rtol=1e-5)


def test_standard_names_and_overrides(tmp_path):
    hottest = grid(300, "var1", "K").assign_attrs(standard_name="air_temperature", cell_methods="time: maximum")
    path = save(xr.merge([hottest.to_dataset(), grid(2, "RAIN_X", "furlongs").to_dataset()]), tmp_path / "a.nc")
    assert list(open_climate(path)) == ["tasmax"]
    with pytest.raises(ClimbridgeError, match=r"a\.nc.*no variable 'pr'.*RAIN_X"):
        open_climate(path, ["pr"])
    with pytest.raises(ClimbridgeError, match=r"furlongs|physical range"):
        open_climate(path, ["pr"], names={"pr": "RAIN_X"})
    assert (open_climate(path, ["pr"], names={"pr": "RAIN_X"}, units={"pr": "cm"}).pr == 20).all()


@pytest.mark.parametrize(
    ("name", "units", "values", "cause"),
    [
        ("tas", "degC", 285.0, "looks like Kelvin"),
        ("tas", "K", 12.0, "looks like degC"),
        ("pr", "kg m-2 s-1", 4.0, "physical range"),
        ("pr", "mm/day", np.random.default_rng(0).random((100, 2, 3)) * 1e-4, "looks like 'kg m-2 s-1'"),
    ],
)
def test_wrong_labels_are_named(tmp_path, name, units, values, cause):
    with pytest.raises(ClimbridgeError, match=cause):
        open_climate(save(grid(values, name, units, days=100), tmp_path / "a.nc"))


@pytest.mark.parametrize("fill", [1e20, -9999, -999, -99.9, 9.96921e36, -32767, 9999])
def test_undeclared_fill_values_are_never_data(tmp_path, fill):
    array = grid(10, "tas", "degC")
    array[1, 0, 0] = array[2, 1, 1] = fill  # a mask that changes in time
    data = open_climate(save(array, tmp_path / "a.nc")).tas
    assert data.isnull().sum() == 2 and data.max() == data.min() == 10


def test_stated_fill_value(tmp_path):
    path = save(grid(np.array([7, 1, 1]), "pr", "mm"), tmp_path / "a.nc")
    assert open_climate(path, missing=[7]).pr.isnull().sum() == 8


@pytest.mark.parametrize(
    "kind", ["classic", "packed", "transposed", "flipped", "zarr", "years", "variables", "overlap"]
)
def test_layouts_give_the_same_values(tmp_path, kind):
    data, source = weather(0, days=800), tmp_path / "*.nc"
    if kind == "classic":
        save(data, tmp_path / "a.nc", format="NETCDF3_CLASSIC", encoding={"time": {"dtype": "i4"}})
    elif kind == "packed":
        packing = {"dtype": "i2", "scale_factor": 0.002, "add_offset": 20.0, "_FillValue": -32767}
        save(data, tmp_path / "a.nc", encoding=dict.fromkeys(data, packing))
    elif kind == "transposed":
        save(data.transpose("lon", "time", "lat").rename(lat="latitude", lon="longitude"), tmp_path / "a.nc")
    elif kind == "flipped":
        save(
            data.isel(lat=slice(None, None, -1), time=slice(None, None, -1)).expand_dims(height=[2.0]),
            tmp_path / "a.nc",
        )
    elif kind == "zarr":
        data.to_zarr(source := tmp_path / "a.zarr", zarr_format=2)
    elif kind == "years":
        source = [save(part, tmp_path / f"{year}.nc") for year, part in data.groupby("time.year")][::-1]
    elif kind == "variables":
        source = [save(data[name], tmp_path / f"{name}.nc") for name in data][0].parent  # noqa: RUF015
    else:
        save(data.isel(time=slice(500)), tmp_path / "b.nc"), save(data.isel(time=slice(300, None)), tmp_path / "a.nc")
    xr.testing.assert_allclose(open_climate(source).compute(), data, atol=2e-3)


def test_two_scenarios_in_one_glob_are_refused(tmp_path):
    save(weather(0), tmp_path / "rcp45.nc"), save(weather(1), tmp_path / "rcp85.nc")
    with pytest.raises(ClimbridgeError, match="different values for the same times"):
        open_climate(tmp_path / "*.nc")


def test_levels_members_and_experiment_versions(tmp_path):
    base = grid(1, "z", "m**2 s**-2")
    levels = xr.DataArray([3000 * 9.80665, 5500 * 9.80665], {"pressure_level": [700.0, 500.0]})
    z = (base * levels * xr.DataArray([1, 1.01], {"number": [0, 1]})).rename(time="valid_time")
    path = save(z.assign_attrs(base.attrs).rename("z"), tmp_path / "z.nc")
    with pytest.raises(ClimbridgeError, match="members 0, 1"):
        open_climate(path)
    np.testing.assert_allclose(open_climate(path, member=1).z500, 5555, rtol=1e-6)

    t2m = grid(280, "t2m", "K").expand_dims(expver=[1, 5], axis=1).copy()
    t2m[:3, 1], t2m[3:, 0], t2m[3:, 1] = np.nan, np.nan, 290
    merged = open_climate(save(t2m, tmp_path / "t.nc")).tas
    np.testing.assert_allclose(merged[:, 0, 0], [6.85, 6.85, 6.85, 16.85], atol=1e-4)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("lost", [40, 9000])
def test_truncated_file(tmp_path, format, lost):
    path = save(weather(0), tmp_path / "cut.nc", format=format, encoding={"time": {"dtype": "i4"}})
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ClimbridgeError, match=r"cut\.nc.*again"):
        open_climate(path).load()


def test_absent_files_periods_and_regions(tmp_path):
    path = save(weather(0), tmp_path / "a.nc")
    with pytest.raises(ClimbridgeError, match="no such file"):
        open_climate(tmp_path / "b*.nc")
    with pytest.raises(ClimbridgeError, match="covers 1990-01-01 to 1993-12-31"):
        open_climate(path, period=(2000, 2001))
    with pytest.raises(ClimbridgeError, match="does not overlap the region"):
        open_climate(path, region=(-10, 10, 100, 110))
    assert open_climate(path, period=(1991, "1992-02-29"), region=(41, 50, 1, 2)).sizes == {
        "time": 425,
        "lat": 1,
        "lon": 2,
    }


def test_real_hourly_era5(real):
    path = real / "awkward" / "data_stream-oper_stepType-accum.nc"
    hourly = xr.load_dataset(path).tp.sortby("latitude").values
    daily = open_climate(path, ["pr"]).pr
    # The stamp at 01:00 is the first hour of its day.
    np.testing.assert_allclose(daily, 1000 * hourly[1:721].reshape(30, 24, 5, 7).sum(1), atol=1e-4)
    assert str(daily.time.values[0])[:10] == "2018-05-01"


def test_real_grib(real):
    path = real / "awkward" / "era5-2mt-2019-03-uk.grib"
    hourly = xr.load_dataset(path, engine="cfgrib", indexpath="").t2m.sortby("latitude").values.reshape(31, 24, 33, 49)
    daily = open_climate(path, ["tas", "tasmin", "tasmax"])
    for name, reduce in {"tas": np.mean, "tasmin": np.min, "tasmax": np.max}.items():
        np.testing.assert_allclose(daily[name], reduce(hourly, axis=1) - 273.15, atol=1e-3)


@pytest.mark.parametrize(
    ("pattern", "name", "scale", "offset"), [("pr_NAM*", "pr", 86400, 0), ("tiny*", "tasmin", 1, -273.15)]
)
def test_real_model_files(real, pattern, name, scale, offset):
    raw = xr.load_dataset(next((real / "awkward").glob(pattern)))
    data = open_climate(real / "awkward" / pattern)
    np.testing.assert_allclose(data[name], (raw[name] * scale).clip(min=0) + offset, atol=1e-4, rtol=1e-6)
    assert data.indexes["time"].equals(raw.indexes["time"])


@pytest.mark.parametrize("pattern", ["era5_monthly*", "tas_Amon*"])
def test_real_monthly_files_get_a_message(real, pattern):
    with pytest.raises(ClimbridgeError, match="monthly data"):
        open_climate(real / "awkward" / pattern)
