"""Block maxima from series."""

import numpy as np
import pytest
import xarray as xr
from helpers import series

from climbridge.data import block_maxima


def test_peaks_either_side_of_new_year_are_separate_and_a_partial_year_is_dropped(caplog):
    rain = series(np.ones(1000), "pr", "1989-10-01")
    rain.loc["1990-12-31"], rain.loc["1991-01-01"], rain.loc["1989-11-01"] = 50, 60, 99
    maxima = block_maxima(rain.to_dataset())
    assert maxima.year.values.tolist() == [1990, 1991] and maxima.pr_max.values.tolist() == [50, 60]
    assert "dropped 2 partial" in caplog.text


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


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(("months", "count"), [([7, 8], 9), ([12, 1, 2], 13), ([1, 7], 8)])
def test_no_week_is_cut_short_by_the_chosen_months(months, count, calendar):
    rain = series(np.arange(1500.0)[:, None], "pr", "2003-01-01", calendar=calendar).to_dataset()
    maxima = block_maxima(rain, "week", months=months).pr_max
    maxima = maxima[maxima.year == 2004]  # a leap year
    first_days = rain.pr.sel(time=maxima.time.values, method="nearest")
    days = (maxima.values - first_days.values).ravel() + 1  # the rain rises by one a day
    assert len(days) == count and days.min() >= 6 and days.max() <= 8
