import numpy as np
import pytest
import xarray as xr
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import block_maxima, open_climate
from climbridge.data.calendars import Days

HOURLY = np.random.default_rng(0).gamma(0.3, 1, (96, 2, 2))  # mm in the hour that ends at 01:00, 02:00, ...
DAILY = HOURLY.reshape(4, 24, 2, 2).sum(1)


def era5(values, freq="h", start="2000-01-01T01:00"):
    return series(values / 1000, "tp", start, freq=freq, units="m")


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (era5(HOURLY), {}),
        (era5(HOURLY.reshape(4, 24, 2, 2).cumsum(1).reshape(96, 2, 2)), {}),
        (era5(DAILY, "D", "2000-01-02"), {"accumulation": "running"}),
        (era5(DAILY / 24, "D", "2000-01-01"), {"accumulation": "hour"}),
        (era5(HOURLY.reshape(16, 6, 2, 2).sum(1), "6h", "2000-01-01T06:00"), {"accumulation": "step"}),
        (series(HOURLY / 3600, "pr", "2000-01-01T00:30", "360_day", "h", "kg m-2 s-1"), {}),
        (series(DAILY / 86400, "pr", "2000-01-01T12:00", "noleap", units="kg m-2 s-1"), {}),
        (series(DAILY, "pr", "2000-01-01", units="mm/day"), {}),
    ],
    ids=["era5", "era5-land", "era5-land midnights", "daily mean", "6-hourly", "hourly flux", "daily flux", "daily"],
)
def test_the_same_rain_however_it_is_stored(tmp_path, array, options):
    data = open_climate(save(array, tmp_path / "a.nc"), **options)
    np.testing.assert_allclose(data.pr, DAILY, atol=1e-9)
    assert Days.of(data).stamp.tolist() == [20000101, 20000102, 20000103, 20000104]


@pytest.mark.parametrize("freq", ["6h", "D"])
def test_an_ambiguous_accumulation_is_refused(tmp_path, freq):
    with pytest.raises(ClimbridgeError, match=r"ambiguous.*accumulation"):
        open_climate(save(era5(HOURLY, freq, "2000-01-01"), tmp_path / "a.nc"))


def test_totals_since_the_start_of_a_run_are_refused(tmp_path):
    with pytest.raises(ClimbridgeError, match="start of the run"):
        open_climate(save(era5(HOURLY.cumsum(0)), tmp_path / "a.nc"))


def test_a_day_split_over_files_is_whole_and_a_day_with_a_gap_is_dropped(tmp_path, caplog):
    array = era5(HOURLY)
    save(array[:23], tmp_path / "a.nc"), save(array[23:].drop_isel(time=30), tmp_path / "b.nc")
    np.testing.assert_allclose(open_climate(tmp_path).pr, DAILY[[0, 1, 3]])
    assert "1 incomplete day" in caplog.text


def test_time_bounds_decide_the_day(tmp_path):
    data = series(DAILY, "pr", "2000-01-02").to_dataset()
    data["time_bnds"] = (("time", "nv"), np.column_stack([data.time - np.timedelta64(1, "D"), data.time]))
    data.time.attrs["bounds"] = "time_bnds"
    path = save(data, tmp_path / "a.nc", encoding={"time": {"units": "days since 2000-01-01"}})
    assert Days.of(open_climate(path)).stamp[0] == 20000101


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day", "julian"])
def test_every_calendar_has_a_365_day_wheel_and_knows_its_gaps(calendar):
    array = series(np.zeros(800), start="2299-06-01" if calendar != "standard" else "1999-06-01", calendar=calendar)
    days = Days.of(array.drop_isel(time=[100, 101]))
    assert (days.day_of_year.min(), days.day_of_year.max()) == (0, 364)
    assert np.flatnonzero(~days.follows).tolist() == [0, 100]


def test_a_winter_is_one_climate_year():
    array = series(np.zeros(800))
    days = Days.of(array[array.time.dt.season == "DJF"])
    assert set(days.climate_year[days.within(("1990-12", "1991-02"))]) == {1991}


def test_peaks_either_side_of_new_year_are_separate_and_a_partial_year_is_dropped(caplog):
    rain = series(np.ones(1000), "pr", "1989-10-01")
    rain.loc["1990-12-31"], rain.loc["1991-01-01"], rain.loc["1989-11-01"] = 50, 60, 99
    maxima = block_maxima(rain.to_dataset())
    assert maxima.year.values.tolist() == [1990, 1991] and maxima.pr_max.values.tolist() == [50, 60]
    assert "Dropped 2 partial" in caplog.text


@pytest.mark.parametrize("chunk", [None, 100])
def test_three_hour_maxima_and_their_weather_match_pandas(chunk):
    rng = np.random.default_rng(0)
    rain, heat = (series(rng.random((24 * 400, 2)), name, "2001-01-01", freq="h") for name in ("pr", "tas"))
    data = xr.Dataset({"pr": rain * 24, "tas": heat})
    maxima = block_maxima(data.chunk(time=chunk) if chunk else data, "month", hours=3, months=[7, 8])
    totals = rain.to_pandas().rolling(3).sum()
    for k, month in enumerate(["2001-07", "2001-08"]):
        np.testing.assert_allclose(maxima.pr_max[k], totals.loc[month].max())
        assert maxima.tas[k, 1] == heat.to_pandas()["s1"][totals.loc[month]["s1"].idxmax()]
    assert maxima.sizes["time"] == 2


@pytest.mark.parametrize(("block", "count"), [("week", 104), ("month", 24), ("season", 7), ("year", 2)])
def test_block_counts_and_a_cell_with_gaps(block, count):
    rain = series(np.random.default_rng(0).random((730, 2)), "pr", "2001-01-01")
    rain[365:, 1] = np.nan
    maxima = block_maxima(rain.to_dataset(), block).pr_max
    assert len(maxima) == count and maxima[:, 0].notnull().all() and maxima[-1, 1].isnull()
