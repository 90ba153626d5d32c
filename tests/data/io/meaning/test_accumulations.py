"""Running totals and one-hour amounts, of rain and of radiation, at any step."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import save, series

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.calendars import Days

DAYS = 90


def showers(seed=0, cells=(2, 2)):
    rng, size = np.random.default_rng(seed), (24 * DAYS, *cells)
    return rng.gamma(0.5, 2, size) * (rng.random(size) < 0.08)


def sunshine(seed=0, noon=12):
    hours = np.arange(24 * DAYS) % 24 + 0.5
    clouds = np.random.default_rng(seed).uniform(0.9, 1, (24 * DAYS, 2, 2))
    return 3600 * 700 * np.maximum(np.cos((hours - noon) / 12 * np.pi), 0)[:, None, None] * clouds


def stored(hourly, name, units, step, restart):
    """Every `step` hours from 2001, the total since the last restart. That comes every so many hours, or monthly."""
    hours = np.arange(len(hourly))
    spell = pd.date_range("2001", periods=len(hours), freq="h").month if restart == "month" else hours // restart
    totals = (
        pd.DataFrame(hourly.reshape(len(hours), -1))
        .groupby(np.asarray(spell))
        .cumsum()
        .to_numpy()
        .reshape(hourly.shape)
    )
    start = pd.Timestamp("2001") + pd.Timedelta(hours=step)
    return series(totals[step - 1 :: step].astype("f4"), name, start, freq=f"{step}h", units=units)


def daily(hourly):
    return hourly.reshape(DAYS, 24, *hourly.shape[1:]).sum(1)


@pytest.mark.parametrize(
    ("step", "restart"),
    [
        (1, 1),
        (1, 6),
        (1, 24),
        (3, 12),
        (6, 24),
        (3, 48),
        (6, 240),
        (1, "month"),
        (24, "month"),
        (24, 168),
        (6, 9999),
        (24, 9999),
    ],
)
@pytest.mark.parametrize("variable", ["pr", "prsn", "rsds", "rlds"])
def test_totals_of_any_variable_step_and_restart(tmp_path, variable, step, restart):
    hourly, name, units, factor = {
        "pr": (showers() / 1000, "tp", "m", 1000),
        "prsn": (showers() / 1000, "sf", "m of water equivalent", 1000 / 86400),
        "rsds": (sunshine(), "ssrd", "J m**-2", 1 / 86400),
        "rlds": (sunshine() / 10 + 1e6, "strd", "J m**-2", 1 / 86400),
    }[variable]
    path = save(stored(hourly, name, units, step, restart), tmp_path / "a.nc")
    data = open_climate(path)
    np.testing.assert_allclose(data[variable], factor * daily(hourly), rtol=1e-3, atol=1e-6 * factor)
    assert Days.of(data).stamp[0] == 20010101


@pytest.mark.parametrize("step", [1, 3, 6, 12, 24])
def test_amounts_of_each_step_are_never_taken_for_totals(tmp_path, step):
    for seed in range(8):
        rain = showers(seed, (1, 1)) * (np.random.default_rng(seed).random((24 * DAYS, 1, 1)) < 0.1 * seed + 0.05)
        path = save(stored(rain, "pr", "mm", step, step), tmp_path / f"rain{seed}.nc")
        np.testing.assert_allclose(open_climate(path).pr, daily(rain), atol=1e-4)
        if step > 1:
            sun = sunshine(seed, noon=3 * seed)
            path = save(
                stored(sun, "rsds", "J m-2", step, step).assign_attrs(cell_methods="time: sum"),
                tmp_path / f"sun{seed}.nc",
            )
            np.testing.assert_allclose(open_climate(path).rsds, daily(sun) / 86400, rtol=1e-5)


@pytest.mark.parametrize("dry_days", [30, DAYS])
def test_totals_that_packing_makes_dip_in_a_dry_spell(tmp_path, dry_days):
    hourly = showers() / 1000
    hourly[: 24 * dry_days] /= 30
    totals = stored(hourly, "tp", "m", 1, 24)
    totals.values = np.maximum(totals.values + np.random.default_rng(0).uniform(-4e-6, 4e-6, totals.shape), 0)
    found = open_climate(save(totals, tmp_path / "a.nc")).pr
    np.testing.assert_allclose(found, 1000 * daily(hourly), atol=0.01)


@pytest.mark.parametrize("freq", ["D", "6h", "3h"])
def test_one_hours_radiation_at_longer_steps_is_asked_about(tmp_path, freq):
    path = save(
        series(np.full((48, 2, 2), 200 * 3600.0), "ssrd", "2001-01-01", freq=freq, units="J m**-2"), tmp_path / "a.nc"
    )
    with pytest.raises(ClimbridgeError, match=r"ambiguous.*accumulation"):
        open_climate(path)
    np.testing.assert_allclose(open_climate(path, accumulation={"rsds": "hour"}).rsds, 200)


def test_a_days_radiation_is_too_much_for_an_hour(tmp_path):
    path = save(series(daily(sunshine()) / 1e6, "rsds", units="MJ/m2"), tmp_path / "a.nc")
    np.testing.assert_allclose(open_climate(path).rsds, daily(sunshine()) / 86400)


def test_a_run_that_is_joined_late_or_has_a_gap_gets_no_false_storm(tmp_path):
    truth = daily(showers())
    totals = stored(showers(), "pr", "mm", 24, 9999).drop_isel(time=[*range(20), 50])
    found = open_climate(save(totals, tmp_path / "a.nc")).pr
    assert Days.of(found).stamp[0] == 20010122 and found.isnull().sum() == 4
    np.testing.assert_allclose(found.dropna("time"), np.delete(truth, [*range(21), 50, 51], 0), atol=1e-3)


def test_restarts_at_no_regular_time_are_asked_about(tmp_path):
    amounts = daily(showers()) + 1
    spells = np.split(amounts, np.cumsum([5, 8, 6, 7, 9, 5, 6, 8, 7, 9, 6]))
    path = save(series(np.concatenate([spell.cumsum(0) for spell in spells]), "pr", units="mm"), tmp_path / "a.nc")
    with pytest.raises(ClimbridgeError, match="no regular time"):
        open_climate(path)
    np.testing.assert_allclose(open_climate(path, accumulation="running").pr, amounts)


def test_bounds_that_reach_back_to_the_start_do_not_move_the_days(tmp_path):
    data = stored(showers(), "pr", "mm", 24, 9999).to_dataset()
    data["time_bnds"] = xr.concat([xr.full_like(data.time, np.datetime64("2001-01-01")), data.time], "nv").T.variable
    data.time.attrs["bounds"] = "time_bnds"
    found = open_climate(save(data, tmp_path / "a.nc", encoding={"time": {"units": "days since 2001-01-01"}})).pr
    np.testing.assert_allclose(found, daily(showers()), atol=1e-3)


def gauge():
    return stored(showers(cells=(1, 1)), "pr", "mm", 1, 24)


@pytest.mark.parametrize("glitch", [0, 999.9])
def test_one_glitch_spoils_only_its_day(tmp_path, glitch):
    totals = gauge()
    at = 24 * int(totals[10::24].argmax("time").item()) + 12
    totals[at] = glitch
    found = open_climate(save(totals, tmp_path / "a.nc")).pr.values
    assert np.isnan(found).sum() == 1
    np.testing.assert_allclose(found, daily(showers(cells=(1, 1))) + 0 * found, atol=1e-4)


def test_a_restart_that_moves_with_summer_time_is_asked_about(tmp_path):
    totals = gauge()
    totals.values[24 * 40 : -1] = totals.values[24 * 40 + 1 :]
    path = save(totals, tmp_path / "a.nc")
    with pytest.raises(ClimbridgeError, match="no regular time"):
        open_climate(path)
    assert float(open_climate(path, accumulation="running").pr.mean()) == pytest.approx(
        daily(showers(cells=(1, 1))).mean(), rel=0.05
    )


def test_a_dry_season_does_not_hide_the_totals(tmp_path):
    rng, hours = np.random.default_rng(0), np.arange(24 * 730)
    hourly = rng.gamma(0.5, 2, len(hours)) * (rng.random(len(hours)) < 0.08) * (abs(hours // 24 % 365 - 200) < 45)
    found = open_climate(save(stored(hourly[:, None, None], "pr", "mm", 1, 24), tmp_path / "a.nc")).pr
    assert float(found.sum()) == pytest.approx(hourly.sum(), rel=1e-4)


@pytest.mark.parametrize("hours", [3, 6, 24])
def test_rain_that_is_spread_over_the_hours_is_no_total(tmp_path, hours):
    hourly = showers()[::hours].repeat(hours, 0)
    np.testing.assert_allclose(
        open_climate(save(stored(hourly, "pr", "mm", 1, 1), tmp_path / "a.nc")).pr, daily(hourly), atol=1e-4
    )


def test_totals_for_the_year_and_the_month_in_a_table(tmp_path):
    rng = np.random.default_rng(0)
    rain = pd.Series(
        rng.gamma(0.8, 6, 1461) * (rng.random(1461) < 0.4), pd.date_range("2001", periods=1461, name="date")
    )
    for spell in (rain.index.year, rain.index.to_period("M")):
        rain.groupby(spell).cumsum().rename("pr (mm)").to_csv(tmp_path / "a.csv")
        found = open_climate(tmp_path / "a.csv").pr[:, 0].to_series()
        np.testing.assert_allclose(found[1:], rain[found.index[1:]], atol=1e-6)
