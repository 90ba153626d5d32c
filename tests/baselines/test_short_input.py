"""Input that is too short to be ranked: forecasts and single days."""

import numpy as np
import pytest
import xarray as xr
from helpers import series, weather

from climbridge.baselines import QuantileDeltaMapping, QuantileMapping

DAYS = 2922


@pytest.fixture
def make(make, method):
    if method == "delta":
        pytest.skip("it returns the reference's days")
    return make


def test_a_rising_forecast_rises(make, method, caplog):
    rng = np.random.default_rng(0)
    reference, historical = (series(rng.normal(mean, spread, (DAYS, 2, 2))) for mean, spread in ((15, 2), (17, 4)))
    calm = series(np.linspace(17, 18, 31)[:, None, None] + np.zeros((2, 2)), start="2011-07-01")
    y = make().fit(reference, historical).apply(calm).mean(("lat", "lon")).values
    assert np.corrcoef(y, np.arange(31))[0, 1] > 0.9
    assert y[[0, -1]] == pytest.approx([15, 16 if method == "scaling" else 15.5], abs=0.35)
    assert ("too short" in caplog.text) == (method not in ("qm", "qm_gamma", "msbc", "scaling"))


def test_single_days_keep_their_rain(make):
    reference, historical = weather(0, DAYS), weather(1, DAYS, wet=0.7)
    model, days = make().fit(reference, historical), range(100, DAYS, 300)
    alone = xr.concat([model.apply(historical.isel(time=[day])) for day in days], "time")
    together = model.apply(historical).isel(time=list(days))
    assert float(alone.pr.mean()) == pytest.approx(float(together.pr.mean()), rel=0.15)


def test_two_years_are_ranked_and_one_only_on_request(caplog):
    reference, historical, run = weather(0, DAYS).tas, weather(1, DAYS, spread=6).tas, weather(2, 730, warm=4).tas
    model = QuantileDeltaMapping().fit(reference, historical)
    assert float(model.apply(run).mean() - run.mean()) == pytest.approx(0, abs=0.15)
    always = QuantileDeltaMapping(fewest_years=0).fit(reference, historical)
    assert float(always.apply(run[:365]).mean() - run[:365].mean()) == pytest.approx(0, abs=0.15)
    assert "too short" not in caplog.text
    xr.testing.assert_allclose(model.apply(run[:365]), QuantileMapping().fit(reference, historical).apply(run[:365]))
    assert "too short to rank on 365 of its 365 days" in caplog.text


def test_thirteen_months_and_a_station_with_long_gaps_are_short_too(caplog):
    reference, historical = weather(0, DAYS, (2,)).tas, weather(1, DAYS, (2,), spread=6).tas
    model, mapping = (method().fit(reference, historical) for method in (QuantileDeltaMapping, QuantileMapping))
    xr.testing.assert_allclose(model.apply(historical[:396]), mapping.apply(historical[:396]))
    run = historical.copy()
    run[30:, 0] = np.nan
    xr.testing.assert_allclose(model.apply(run)[:, 0], mapping.apply(run)[:, 0])
    xr.testing.assert_equal(model.apply(run)[:, 1], model.apply(historical)[:, 1])
    assert "Long gaps: 30 values of tas" in caplog.text
