"""Finding many models' runs, and their annual maxima."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import save, series

from climbridge.core.errors import ClimbridgeError
from climbridge.data import annual_maxima, open_runs


def maxima(first, last, **attrs):
    years = np.arange(first, last + 1)
    values = np.random.default_rng(first).gumbel(40, 10, len(years))
    return xr.Dataset({"pr_max": ("year", values, {"units": "mm"})}, {"year": years}, attrs)


def test_histories_join_their_scenarios_and_unusable_runs_are_named():
    for name, years in {
        "pr_day_A-1_historical_r1i1p1f1_gn_1950-2014": (1950, 2014),
        "pr_day_A-1_ssp245_r1i1p1f1_gn_2015-2099": (2015, 2099),
        "pr_day_A-1_ssp585_r1i1p1f1_gn_2015-2099": (2015, 2099),
        "past_historical": (1950, 2014),
        "short_ssp585": (2000, 2020),
        "orphan_ssp585": (2015, 2099),
        "unwarmed_ssp585": (1950, 2099),
    }.items():
        maxima(*years).to_netcdf(f"{name}.nc")
    years = np.arange(1850, 2101)
    rise = np.maximum(years - 1970, 0) / 40
    pd.DataFrame({"year": years, "A-1_ssp245": rise / 2, "A-1_ssp585": rise}).to_csv("warming.csv", index=False)
    runs = open_runs("*.nc", warming="warming.csv")
    assert [(str(each), len(each.years)) for each in runs.projections] == [("A-1 ssp245", 150), ("A-1 ssp585", 150)]
    assert [each.warming.values[2090] for each in runs.projections] == pytest.approx([1.5, 3])
    causes = {"past": "no run of", "short": "short", "orphan": "lacks the history", "unwarmed": "no warming"}
    for name, cause in causes.items():
        assert any(name in line and cause in line.partition("left out")[2] for line in str(runs).splitlines())


def test_maxima_of_a_series_are_those_of_pandas():
    rain = np.random.default_rng(0).exponential(0.3, 24 * 365 * 3)
    path = save(series(rain[:, None, None], "pr", start="2001-01-01", freq="h", units="mm h-1"), "hourly.nc")
    hourly = pd.Series(rain, pd.date_range("2001-01-01", periods=len(rain), freq="h"))
    expected = np.column_stack([hourly.rolling(hours).sum().resample("YS").max() for hours in (1, 24)])
    np.testing.assert_allclose(annual_maxima(path, hours=[24, 1]).squeeze(), expected, rtol=1e-4)
    sliding = annual_maxima(path, hours=[1, 24], sliding=True).squeeze()
    np.testing.assert_allclose(sliding, expected * [1.13, 1 + 0.13 / 24], rtol=1e-4)
    with pytest.raises(ClimbridgeError, match="Change `hours`"):
        annual_maxima(path, hours=[0.5])


def test_a_table_of_intensities_needs_its_units():
    rows = [(year, hours, 20 / hours**0.7) for year in range(1990, 2005) for hours in (1, 24)]
    pd.DataFrame(rows, columns=["year", "duration", "pr_max"]).to_csv("table.csv", index=False)
    with pytest.raises(ClimbridgeError, match="mm/h"):
        annual_maxima("table.csv")
    depths = annual_maxima("table.csv", options={"units": {"pr": "mm/h"}})
    np.testing.assert_allclose(depths, 20 * 24**0.3, rtol=1e-5)


def test_maxima_without_a_duration_take_it_from_hours(caplog):
    hourly = maxima(1981, 2010)
    annual_maxima(hourly)
    assert "Duration assumed" in caplog.text
    hourly.pr_max.attrs["units"] = "mm/h"
    with pytest.raises(ClimbridgeError, match="not their duration"):
        annual_maxima(hourly)
    np.testing.assert_allclose(annual_maxima(hourly, hours=[1]).sel(duration=1), hourly.pr_max, rtol=1e-5)


def test_years_of_zeros_are_gaps_at_a_wet_gauge_but_not_in_a_desert():
    wet, desert = maxima(1951, 2010), maxima(1951, 2010)
    desert.pr_max[:] = np.random.default_rng(0).exponential(12, 60)
    wet.pr_max[:14] = desert.pr_max[:14] = 0
    assert [int(annual_maxima(each).count()) for each in (wet, desert)] == [46, 60]


def test_annual_means_are_no_maxima():
    means = maxima(1951, 2010)
    means["pr_max"] = (means.pr_max / 15).assign_attrs(units="mm d-1", cell_methods="area: time: mean")
    with pytest.raises(ClimbridgeError, match="annual means"):
        annual_maxima(means)


def test_a_joined_run_is_no_other_scenarios_history_and_files_of_no_use_are_listed():
    maxima(1950, 2099, experiment_id="historical").to_netcdf("A-historical+ssp585-1950-2099.nc")
    maxima(2015, 2099).to_netcdf("A_ssp126.nc")
    maxima(1, 200, experiment_id="piControl").to_netcdf("A_control.nc")
    maxima(1800, 2099).to_netcdf("B_ssp585.nc")
    save(series(np.ones((1800, 1)), "pr", start="1950-01-01", freq="MS"), "pr_Amon_B_ssp585.nc")
    runs = open_runs("*.nc")
    assert [(str(each), each.years[0]) for each in runs.projections] == [("A ssp585", 1950), ("B ssp585", 1850)]
    assert set(runs.left_out) == {"A ssp126", "A_control.nc", "pr_Amon_B_ssp585.nc"}


def test_tables_of_warming_as_people_save_them():
    runs, years = [maxima(1950, 2099, source_id=name, experiment_id="ssp585") for name in "AB"], np.arange(1850, 2101)
    rise = np.maximum(years - 1970, 0) / 40
    wide = pd.DataFrame({"year": years, "A_ssp585_r1i1p1f1": rise, "B_ssp585_r2i1p1f1": 2 * rise})
    long = wide.set_axis(["year", "A", "B"], axis=1).melt("year", var_name="model", value_name="tas")
    for table in (wide, long):
        table.to_csv("warming.csv")
        found = open_runs(runs, warming="warming.csv").projections
        assert [each.warming.values[2090] for each in found] == pytest.approx([3, 6])
    for table, cause in ((pd.concat([wide, wide]), "years twice"), (wide.replace(1.0, -9.99), "jumps")):
        table.to_csv("warming.csv", index=False)
        with pytest.raises(ClimbridgeError, match=cause):
            open_runs(runs, warming="warming.csv")
