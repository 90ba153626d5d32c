"""Equal values, as on a floor or in whole degrees, must cause no bias."""

import numpy as np
import pytest
from helpers import monthly_means, series, weather

from climbridge.baselines import MSBC, CDFt, GaussianTransport, QuantileDeltaMapping, QuantileMapping, TrendPreserving

REFERENCE, HISTORICAL = weather(0, 3652, (2, 2)).tas, weather(1, 3652, (2, 2), warm=-2, spread=4).tas
TIED = {"floor": HISTORICAL.clip(min=3), "ceiling": HISTORICAL.clip(max=15), "whole degrees": HISTORICAL.round()}


@pytest.mark.parametrize("ties", TIED)
def test_tied_temperatures_get_the_references_monthly_means(make, ties):
    corrected = make().fit(REFERENCE, TIED[ties]).apply(TIED[ties])
    np.testing.assert_allclose(monthly_means(corrected), monthly_means(REFERENCE), atol=0.15)


@pytest.mark.parametrize("options", [{"quantiles": 50}, {"smooth_cycle": True}, {"years": 6}])
@pytest.mark.parametrize("ties", TIED)
def test_so_they_do_with_qdms_other_settings(options, ties):
    corrected = QuantileDeltaMapping(**options).fit(REFERENCE, TIED[ties]).apply(TIED[ties])
    np.testing.assert_allclose(monthly_means(corrected), monthly_means(REFERENCE), atol=0.15)


@pytest.mark.parametrize("method", [QuantileDeltaMapping, CDFt, GaussianTransport])
def test_a_future_that_leaves_the_floor_keeps_its_warming(method):
    future = (weather(2, 3652, (2, 2), spread=4).tas + 1).clip(min=3)
    corrected = method().fit(TIED["floor"], TIED["floor"]).apply(future)
    np.testing.assert_allclose(monthly_means(corrected), monthly_means(future), atol=0.15)


@pytest.mark.parametrize("limit", [{"min": 3}, {"max": 15}])
def test_a_wrapper_that_takes_out_the_trend_leaves_the_floor_where_it_is(limit):
    historical, future = HISTORICAL.clip(**limit), (HISTORICAL + 1).clip(**limit)
    model = TrendPreserving(MSBC()).fit(REFERENCE, historical)
    change = monthly_means(model.apply(future)) - monthly_means(model.apply(historical))
    np.testing.assert_allclose(change, monthly_means(future) - monthly_means(historical), atol=0.6)


def test_the_published_rule_is_too_warm():
    corrected = QuantileDeltaMapping(published=True).fit(REFERENCE, TIED["floor"]).apply(TIED["floor"])
    assert (monthly_means(corrected) - monthly_means(REFERENCE))[0].min() > 1


@pytest.mark.parametrize("method", [QuantileDeltaMapping, QuantileMapping, CDFt, GaussianTransport])
@pytest.mark.parametrize(("name", "units", "step"), [("sfcWind", "m s-1", 1), ("hurs", "%", 10), ("pr", "mm d-1", 2)])
def test_other_rounded_variables_get_the_references_mean(method, name, units, step):
    rng = np.random.default_rng(0)
    reference, historical = (series(2.5 * step * rng.weibull(2, (3652, 2)), name, units=units) for _ in range(2))
    rounded = (historical / step).round() * step
    corrected = method().fit(reference, rounded).apply(rounded)
    np.testing.assert_allclose(corrected.mean("time"), reference.mean("time"), rtol=0.015)


@pytest.mark.parametrize("method", [QuantileDeltaMapping, GaussianTransport])
def test_days_on_a_floor_get_the_references_spread_with_no_drift_over_the_years_or_the_month(method):
    frozen = HISTORICAL.clip(min=10)
    corrected = method().fit(REFERENCE, frozen).apply(frozen)
    january, expected = (array.sel(time=array.time.dt.month == 1) for array in (corrected, REFERENCE))
    np.testing.assert_allclose(np.sort(january, axis=0), np.sort(expected, axis=0), atol=1e-6)
    for time in (january.time.dt.year, january.time.dt.day):
        assert abs(np.corrcoef(time, january.mean(["lat", "lon"]))[0, 1]) < 0.35  # ordered by date it is near 1
