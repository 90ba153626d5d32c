import numpy as np
import pytest
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import open_climate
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
    # With spaces, since the message begins with a path that holds this test's name.
    with pytest.raises(ClimbridgeError, match=r"is ambiguous\. Set `accumulation`"):
        open_climate(save(era5(HOURLY, freq, "2000-01-01"), tmp_path / "a.nc"))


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
