"""WRF, forecasts, ragged arrays, archives and odd time axes."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import save, series, weather

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.calendars import Days, calendar_of
from climbridge.data.io.opening import time_axes

RAIN = np.random.default_rng(0).gamma(0.4, 2, (240, 2, 3))


def wrf(bucket=None):
    dims, times = ("Time", "south_north", "west_east"), pd.date_range("2001", periods=241, freq="h")
    total = np.concatenate([0 * RAIN[:1], RAIN.cumsum(0)])
    lat, lon = (np.broadcast_to(a, total.shape) for a in np.meshgrid([40.0, 41], [1.0, 2, 3], indexing="ij"))
    data = xr.Dataset(
        {
            "T2": (dims, 280 + 0 * total, {"units": "K"}),
            "RAINC": (dims, 0.25 * total, {"units": "mm"}),
            "RAINNC": (dims, 0.75 * total, {"units": "mm"}),
            "Times": ("Time", times.strftime("%Y-%m-%d_%H:%M:%S").to_numpy().astype("S19")),
        },
        {"XTIME": ("Time", times), "XLAT": (dims, lat), "XLONG": (dims, lon)},
    )
    for name in ("RAINC", "RAINNC") if bucket else ():
        data[f"I_{name}"], data[name].values = (data[name] // bucket).astype("i4"), data[name].values % bucket
    return data.assign_attrs(BUCKET_MM=bucket or -1.0)


@pytest.mark.parametrize(
    "data",
    [
        wrf(),
        wrf(10.0),
        wrf().drop_vars("Times"),
        wrf().drop_vars("XTIME"),
        wrf().drop_vars("Times").swap_dims(Time="XTIME"),
    ],
)
def test_wrf(tmp_path, data):
    found = open_climate(save(data, tmp_path / "wrfout_d01_2001-01-01_00_00_00"))
    np.testing.assert_allclose(found.pr, RAIN.reshape(10, 24, 2, 3).sum(1), atol=1e-6)
    assert (
        float(found.tas.mean()) == pytest.approx(6.85)
        and found.lat.shape == (2, 3)
        and Days.of(found).stamp[0] == 20010101
    )


def test_half_of_wrfs_rain_gets_a_warning(tmp_path, caplog):
    open_climate(save(wrf(), tmp_path / "a.nc"), names={"pr": "RAINNC"})
    assert "lacks the convective RAINC" in caplog.text


def forecast(starts):
    coords = {
        "number": [0, 1],
        "forecast_reference_time": pd.to_datetime(starts),
        "forecast_period": pd.to_timedelta(np.arange(1, 61), "D"),
        "latitude": [40.0, 41],
        "longitude": [1.0, 2, 3],
    }
    amounts = RAIN.reshape(2, 2, 60, 2, 3)[:, : len(starts)]
    data = xr.Dataset({"tp": (tuple(coords), amounts.cumsum(2) / 1000, {"units": "m"})}, coords)
    return data.assign_coords(valid_time=data.forecast_reference_time + data.forecast_period), amounts


@pytest.mark.parametrize("starts", [["2001-05-01"], ["2001-05-01", "2002-05-01"]])
def test_a_seasonal_forecasts_lead_times_become_days(tmp_path, starts):
    data, amounts = forecast(starts)
    found = open_climate(save(data, tmp_path / "a.nc"), member=1).pr
    np.testing.assert_allclose(found, amounts[1].reshape(-1, 2, 3), atol=1e-6)
    assert Days.of(found).stamp[0] == 20010501


def test_forecasts_that_overlap_need_a_start(tmp_path):
    data, amounts = forecast(["2001-05-01", "2001-06-01"])
    path = save(data, tmp_path / "a.nc")
    with pytest.raises(ClimbridgeError, match="`start`"):
        open_climate(path, member=0)
    np.testing.assert_allclose(open_climate(path, member=0, start="06-01").pr, amounts[0, 1], atol=1e-6)


@pytest.mark.parametrize("indexed", [False, True])
def test_ragged_arrays(tmp_path, indexed):
    days = pd.date_range("2001", periods=4)
    data = xr.Dataset(
        {
            "pr": ("obs", [1.0, 2, 3, 4, 5, 6, 7], {"units": "mm d-1"}),
            "name": ("station", np.char.encode(["Zürich", "Bern"]), {"cf_role": "timeseries_id"}),
        },
        {"time": ("obs", [*days, *days[1:]]), "lat": ("station", [47.0, 46]), "lon": ("station", [8.0, 7])},
    )
    data["link"] = ("station", [4, 3], {"sample_dimension": "obs"})
    if indexed:
        data = data.assign(link=("obs", [0] * 4 + [1] * 3, {"instance_dimension": "station"})).isel(
            obs=[6, 0, 5, 1, 4, 2, 3]
        )
    found = open_climate(save(data, tmp_path / "a.nc")).pr
    np.testing.assert_array_equal(found.T, [[1, 2, 3, 4], [np.nan, 5, 6, 7]])
    assert found.station.values.tolist() == ["Zürich", "Bern"]


def test_the_data_stores_zip_under_any_name(tmp_path):
    data = weather(0, 40)
    with zipfile.ZipFile(tmp_path / "download.nc", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(save(data.pr, tmp_path / "a"), "../data_stream-oper_stepType-accum.nc")
        archive.write(save(data.tas.rename("t2m"), tmp_path / "b"), "2m_temperature_0_daily-max.nc")
        archive.writestr("provenance.json", "{}")
    xr.testing.assert_allclose(open_climate(tmp_path / "download.nc").compute(), data.rename(tas="tasmax"))
    (tmp_path / "cut.zip").write_bytes((tmp_path / "download.nc").read_bytes()[:-200])
    with pytest.raises(ClimbridgeError, match="damaged zip"):
        open_climate(tmp_path / "cut.zip")


def test_an_archive_that_would_swell_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("climbridge.data.io.opening.archives._ANY_EXPANSION", 1e5)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.nc", bytes(10**6))
    with pytest.raises(ClimbridgeError, match="200 times its own size"):
        open_climate(tmp_path / "a.zip")


def with_time(tmp_path, values, **attrs):
    return save(series(np.ones((3, 2, 2))).assign_coords(time=("time", values, attrs)), tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("values", "attrs", "calendar"),
    [
        ([0, 1, 2], {"units": "Days Since 2001-2-28", "calendar": "Gregorian"}, "standard"),
        ([0, 1, 2], {"units": "day since 2001/02/28 00:00:00 UTC", "calendar": "365"}, "noleap"),
        ([0, 24, 48], {"units": "hrs since 20010228", "calendar": "NO_LEAP"}, "noleap"),
        ([730423, 730424, 730425], {"units": "days since 0000-01-01", "calendar": "noleap"}, "noleap"),
        ([20010228.5, 20010301.5, 20010302.5], {"units": "day as %Y%m%d.%f"}, "standard"),
        ([20010228, 20010301, 20010302], {}, "standard"),
        (["2001-02-28", "2001-03-01", "2001-03-02"], {}, "standard"),
    ],
)
def test_time_axes_that_are_not_quite_cf(tmp_path, values, attrs, calendar):
    data = open_climate(with_time(tmp_path, values, **attrs))
    assert Days.of(data).stamp.tolist() == [20010228, 20010301, 20010302] and calendar_of(data) == calendar


@pytest.mark.parametrize(
    ("values", "attrs", "cause"),
    [
        ([0.5, 1.5, 2.5], {"units": "months since 1960-01-01"}, "monthly data"),
        ([0, 1, 2], {"units": "years since 1960"}, "every 36"),
        ([0, 1, 2], {"units": "days since 01-02-2001"}, "day or month first"),
        ([0, 1, 2], {"units": "days since 2001-01-01", "calendar": "lunar"}, "calendar 'lunar'"),
        ([0, 1, 2], {"units": "days since the flood"}, "give no dates"),
        ([0, 1, 2], {"units": "days since 2001-02-30"}, "give no dates"),
        ([0, 1, 2], {"units": "days since 0000-01-01"}, "year 0"),
        ([0, 1, 1e20], {"units": "days since 2001-01-01"}, "give no dates"),
        ([0, 1, 9.969e36], {"units": "days since 2001-01-01"}, "lacks 1 of its 3"),
        ([0, 1, np.nan], {"units": "days since 2001-01-01"}, "lacks 1 of its 3"),
        ([0, 1, 2], {"units": "days"}, "give no dates"),
        ([20010229, 20010230, 20010301], {}, "20010229"),
    ],
)
def test_a_time_axis_is_refused_for_its_real_cause(tmp_path, values, attrs, cause):
    with pytest.raises(ClimbridgeError, match=cause) as error:
        open_climate(with_time(tmp_path, values, **attrs))
    assert "again" not in str(error.value)


@pytest.mark.parametrize("convective", [0, 80])
def test_wrf_late_in_a_run_without_showers(tmp_path, convective):
    data = wrf()
    data["RAINC"].values[:], data["RAINNC"].values = convective, data.RAINNC.values + 3000
    np.testing.assert_allclose(
        open_climate(save(data, tmp_path / "a.nc")).pr, 0.75 * RAIN.reshape(10, 24, 2, 3).sum(1), atol=1e-6
    )


def test_a_desert_forecast_with_one_shower(tmp_path):
    data, _ = forecast(["2001-05-01"])
    data["tp"].values[:] = 0.01 * (np.arange(60) >= 20)[:, None, None]
    assert float(open_climate(save(data, tmp_path / "a.nc"), member=0).pr[:, 0, 0].sum()) == pytest.approx(10)


def test_a_variable_named_t_is_not_read_as_a_time_axis(tmp_path, monkeypatch):
    looked_at, decode = [], time_axes._decoded
    monkeypatch.setattr(
        time_axes, "_decoded", lambda variable, *rest: looked_at.append(variable.ndim) or decode(variable, *rest)
    )
    data = weather(0, 5)
    assert list(open_climate(save(data.assign(t=data.tas), tmp_path / "daily_max_min.nc"), ["pr", "tas"])) == [
        "pr",
        "tas",
    ]
    assert max(looked_at) == 1
