"""A record's clock is read right, or refused with its cause."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import open_climate

HOURS = pd.date_range("2001-01-01", "2001-01-30 23:00", freq="h")


def record(time, values, name="tas"):
    units = {"tas": "degC", "pr": "mm"}[name]
    return xr.Dataset(
        {name: ("time", np.broadcast_to(values, len(time)).astype(float), {"units": units})}, {"time": time}
    )


def dates(data):
    return data.time.dt.strftime("%F").values.tolist()


def test_every_repeated_time_is_compared():
    dry, shower = series(np.zeros(400), "pr"), series(np.zeros(400), "pr")
    shower[123] = 30
    with pytest.raises(ClimbridgeError, match="different values for the same times"):
        open_climate([save(dry, "a.nc"), save(shower, "b.nc")])


def test_a_repeat_fills_a_gap():
    whole = series(np.arange(10.0))
    np.testing.assert_array_equal(
        open_climate([save(whole.where(whole != 4), "a.nc"), save(whole[3:], "b.nc")]).tas, whole
    )


def test_extra_reports_are_left_out_of_a_state_and_refused_for_rain(caplog):
    routine = HOURS + pd.Timedelta("51min")
    time = routine.union(routine[::7] - pd.Timedelta("31min"))
    assert (open_climate(record(time, time.minute)).tas == 51).all() and "Reports left out" in caplog.text
    with pytest.raises(ClimbridgeError, match="usual time step is 1 h"):
        open_climate(record(time, 0.0, "pr"))


def test_a_clock_that_is_seconds_off_keeps_each_amount_in_its_day():
    ends = HOURS + pd.Timedelta("1h")
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, len(ends)), "s")
    np.testing.assert_allclose(
        open_climate(record(ends + jitter, HOURS.day * (HOURS.hour == 23), "pr")).pr, np.arange(1, 31)
    )


def test_local_midnights_in_utc(caplog):
    days = pd.date_range("2001-01-01", "2002-12-31")
    london, berlin = (days.tz_localize(zone).tz_convert(None) for zone in ("Europe/London", "Europe/Berlin"))
    assert dates(open_climate(record(london, 1))) == days.strftime("%F").tolist() and "in doubt" not in caplog.text
    assert open_climate(record(berlin, 1)).sizes["time"] == 730 and "Dates in doubt" in caplog.text


def test_a_daily_axis_with_an_offset_keeps_its_dates():
    data = record(np.arange(3), 1)
    data.time.attrs["units"] = "days since 2001-01-01 00:00:00 +01:00"
    assert dates(open_climate(save(data, "a.nc")))[0] == "2001-01-01"


def test_offsets_from_utc_give_days_of_standard_time():
    hours = pd.date_range("2001-01-01", "2001-12-31 23:00", freq="h", tz="Etc/GMT-1")
    stamps = [stamp.isoformat() for stamp in hours.tz_convert("Europe/Vienna")]
    pd.DataFrame({"date": stamps, "tas (degC)": hours.dayofyear / 10}).to_csv("a.csv", index=False)
    np.testing.assert_allclose(open_climate("a.csv").tas[:, 0], np.arange(1, 366) / 10)


def test_a_step_that_changes(caplog):
    months, days = pd.date_range("1999-01-15", periods=24, freq="MS"), pd.date_range("2001-02-01", periods=99)
    assert open_climate(record(months.union(days[1:]), 1)).sizes["time"] >= 97 and "Step changes" in caplog.text
    assert "1999" not in "".join(dates(open_climate(record(months.union(days), 1))))
    with pytest.raises(ClimbridgeError, match="usual time step is 1 d"):
        open_climate(record(HOURS[:48].union(days), 1))


def test_a_first_step_without_length_is_no_day():
    ends = np.arange(5.0)
    data = record(ends, ends).assign(time_bnds=(("time", "bnds"), np.c_[(ends - 1).clip(0), ends]))
    data.time.attrs = {"units": "days since 2001-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    read = open_climate(save(data, "a.nc"))
    assert dates(read)[0] == "2001-01-01" and read.tas.values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("copies", [[[200, 1], [200, 2.5]], [[1, np.nan], [1, 5], [1, 25]]])
def test_repeats_differ_beside_a_storm_or_behind_a_gap(copies):
    with pytest.raises(ClimbridgeError, match="different values"):
        open_climate([save(series(np.array(values, float), "pr"), f"{k}.nc") for k, values in enumerate(copies)])
