"""Rain's far tail: a model that needs no correction must keep its extremes, and any model its change in them."""

import re

import numpy as np
import pytest
import xarray as xr
from helpers import monthly_means, series
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from climbridge.baselines import BCSD, CDFt, GaussianTransport, QuantileDeltaMapping, QuantileMapping
from climbridge.baselines.cellwise.rank_based import swapped
from climbridge.core.kernels import empirical
from climbridge.core.kernels.tail_ratio import TailRatio, tail_tables

PLACES = 80
MONTH = np.repeat(np.arange(12), [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
WET_SHARES = {
    "humid": np.full(12, 0.3),
    "desert": np.full(12, 0.01),
    "monsoon": np.array([0.01, 0.01, 0.01, 0.02, 0.1, 0.6, 0.8, 0.7, 0.5, 0.2, 0.03, 0.01]),
}


def rain(seed, climate="humid", years=30, shape=0.75, scale=7, places=PLACES):
    """Wet days from a Weibull distribution."""
    rng, size = np.random.default_rng(seed), (365 * years, places)
    is_wet = rng.random(size) < np.tile(WET_SHARES[climate][MONTH], years)[:, None]
    return series(is_wet * scale * rng.weibull(shape, size), "pr", "1981-01-01", "noleap")


def record(array):
    """The two wettest days, averaged over all places."""
    return np.sort(array.fillna(0).values, axis=0)[-2:].mean()


def winters(array):
    return array.sel(time=array.time.dt.season == "DJF")


def with_gaps(array):
    """Most of its summers are missing."""
    return array.where((array.time.dt.season != "JJA") | (array.time.dt.year % 3 == 0))


def members(*seeds):
    return xr.concat([rain(seed) for seed in seeds], "member")


CASES = {
    "humid": lambda: (rain(0), rain(1), rain(2)),
    "desert": lambda: [rain(seed, "desert") for seed in range(3)],
    "monsoon": lambda: [rain(seed, "monsoon") for seed in range(3)],
    "winters": lambda: [winters(rain(seed)) for seed in range(3)],
    "the dry season alone": lambda: (rain(0, "monsoon"), rain(1, "monsoon"), winters(rain(2, "monsoon"))),
    "a short history": lambda: (rain(0), rain(1, years=12), rain(2)),
    "a short input": lambda: (rain(0), rain(1), rain(2, years=5)),
    "gaps": lambda: (with_gaps(rain(0)), rain(1), with_gaps(rain(2))),
    "moving windows": lambda: (rain(0), rain(1), rain(2, years=70)),
    "members": lambda: (rain(0), members(3, 4, 5), rain(2)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_perfect_model_keeps_its_records_where_the_published_method_raises_them(case):
    reference, historical, run = CASES[case]()
    pooled, published = (
        record(QuantileDeltaMapping(**options).fit(reference, historical).apply(run)) / record(run)
        for options in ({}, {"published": True})
    )
    # The fewer the wet days, the noisier the ratio, and noise raises its mean. That dry season has 27 in all.
    assert pooled == pytest.approx(1, abs={"desert": 0.12, "the dry season alone": 0.3}.get(case, 0.07))
    assert published > pooled + 0.05


@pytest.mark.parametrize(
    "make",
    [
        GaussianTransport,
        lambda: BCSD().corrector,
        lambda: QuantileDeltaMapping(quantiles=50),
        lambda: QuantileDeltaMapping(rain_months=3),
        lambda: QuantileDeltaMapping(group="dayofyear"),
        lambda: CDFt(pool_tail=True),
        lambda: QuantileMapping(pool_tail=True),
    ],
)
@pytest.mark.parametrize("climate", ["humid", "desert"])
def test_so_it_does_with_other_methods_and_settings(make, climate):
    reference, historical, run = CASES[climate]()
    found = record(make().fit(reference, historical).apply(run)) / record(run)
    assert found == pytest.approx(1, abs=0.12 if climate == "desert" else 0.07)


def test_the_ratio_of_two_weibull_tails_is_exact():
    levels = (np.arange(3000) + 0.44) / 3000  # so that each of the wettest days lies at its own rate
    laws = stats.weibull_min(0.7, scale=30), stats.weibull_min(1.1, scale=25)
    tables = [tail_tables(empirical.sort(1 + law.ppf(levels)[None]), 100.0)[:, None] for law in laws]
    ratio, rates = TailRatio.fit(*tables, days_a_year=np.array([100.0])), np.array([[0.01, 0.1, 1]])
    reference, historical = (1 + law.isf(rates / 100) for law in laws)
    np.testing.assert_allclose(ratio.at(rates), reference / historical, rtol=0.005)


def test_a_thin_tailed_model_gets_the_references_tail_and_keeps_its_own_change():
    reference, historical, future = rain(0), rain(1, shape=1.1, scale=5), rain(2, shape=1.0, scale=5.5)
    model = QuantileDeltaMapping().fit(reference, historical)
    present = record(model.apply(historical))
    assert present / record(reference) == pytest.approx(1, abs=0.04)
    assert record(model.apply(future)) / present == pytest.approx(record(future) / record(historical), rel=0.02)


@pytest.mark.parametrize("climate", ["humid", "monsoon"])
def test_each_month_keeps_its_mean_and_each_day_stays_wet_or_dry(climate):
    reference, historical, run = CASES[climate]()
    pooled, by_month = (
        QuantileDeltaMapping(pool_tail=pools, keep_mean=True).fit(reference, historical).apply(run)
        for pools in (True, False)
    )
    errors = np.abs(monthly_means(pooled) / monthly_means(by_month) - 1)
    assert errors[WET_SHARES[climate] >= 0.1].max() < 0.01 and np.nanmean(errors) < 0.01
    for threshold in (0.1, 1):
        np.testing.assert_array_equal(pooled >= threshold, by_month >= threshold)


@pytest.mark.parametrize("climate", WET_SHARES)
def test_keep_mean_keeps_its_promise(climate):
    reference, historical, run = CASES[climate]()
    corrected = QuantileDeltaMapping(keep_mean=True).fit(reference, historical).apply(1.2 * run)
    expected = reference.mean("time") * 1.2 * run.mean("time") / historical.mean("time")
    np.testing.assert_allclose(corrected.mean("time"), expected, rtol=1e-4)


def test_the_way_back_is_a_fit_the_other_way_round():
    reference, historical = rain(0, places=3), rain(1, shape=1.1, places=3)
    back = swapped(QuantileDeltaMapping().fit(reference, historical)).apply(rain(2, places=3))
    expected = QuantileDeltaMapping().fit(historical, reference).apply(rain(2, places=3))
    xr.testing.assert_allclose(back, expected, atol=1e-3)


@pytest.mark.parametrize("method", [QuantileMapping, CDFt, QuantileDeltaMapping])
def test_raised_records_get_a_warning_and_sound_ones_none(method, caplog):
    reference, historical, run = CASES["desert"]()
    by_month = method(pool_tail=False).fit(reference, historical)
    by_month.apply(historical)
    method(pool_tail=True).fit(reference, historical).apply(run)
    assert "Records raised" not in caplog.text
    by_month.apply(run)
    assert f"Records raised: pr from {method.__name__}" in caplog.text


def test_in_a_desert_the_training_run_keeps_nearly_every_months_mean():
    reference, historical, _ = CASES["desert"]()
    corrected = QuantileDeltaMapping().fit(reference, historical).apply(historical)
    assert np.isclose(monthly_means(corrected), monthly_means(reference), rtol=0.05, atol=0).mean() > 0.98


def test_storms_of_another_season_get_a_warning_only_if_the_seasons_change_differently(caplog):
    summer = np.cos(2 * np.pi * (np.tile(MONTH, 30)[:, None] - 6) / 12)
    reference, historical, run = rain(0), rain(1), rain(2)
    in_summer, in_winter = 1 + 0.3 * summer, 1 - 0.3 * summer

    def warned(reference, run):
        caplog.clear()
        QuantileDeltaMapping().fit(reference, historical).apply(run)
        found = re.search(r"at (\d+) places, the model has its wettest days in other months", caplog.text)
        return int(found[1]) if found else 0

    assert warned(reference * in_summer, run * in_winter) > 0.4 * PLACES
    assert warned(reference * in_summer, 1.3 * run) <= 0.15 * PLACES
    assert warned(reference, run * in_winter) <= 0.05 * PLACES


def test_a_record_that_is_too_short_for_a_tail_gets_a_warning(caplog):
    QuantileDeltaMapping().fit(rain(0, years=2, places=3), rain(1, years=2, places=3)).apply(rain(2, places=3))
    assert "at 3 places, training had under three years" in caplog.text


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_any_rain_stays_finite_and_keeps_its_gaps(seed, keep_mean):
    rng = np.random.default_rng(seed)

    def any_rain():
        size = (365 * rng.integers(2, 40), 4)
        amounts = (rng.random(size) < 10 ** rng.uniform(-3.5, 0, 4)) * rng.gamma(0.6, 10 ** rng.uniform(-1, 2, 4), size)
        return series(np.where(rng.random(size) < rng.uniform(0, 0.5), np.nan, amounts.round(rng.integers(3))), "pr")

    reference, historical, run = any_rain(), any_rain(), any_rain()
    corrected = QuantileDeltaMapping(keep_mean=keep_mean).fit(reference, historical).apply(run)
    np.testing.assert_array_equal(np.isfinite(corrected), np.isfinite(run))
    assert corrected.min() >= 0 and corrected.max() <= 5 * max(reference.max(), run.max())
