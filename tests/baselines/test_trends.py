"""The wrappers that keep a trend."""

import numpy as np
import pytest
import xarray as xr
from helpers import weather

from climbridge.baselines import GaussianTransport, NormalizationModule, QuantileMapping, TrendPreserving


@pytest.mark.parametrize("wrapper", [NormalizationModule, TrendPreserving])
@pytest.mark.parametrize("inner", [QuantileMapping, GaussianTransport])
def test_wrappers_keep_a_trend_that_mapping_would_halve(wrapper, inner):
    def years(seed, spread, warming):
        data = weather(seed, 365 * 30, (1,), spread=spread, calendar="noleap").tas
        return data + warming * xr.DataArray(np.arange(len(data)) / 365, dims="time")

    future = years(2, 4, 0.1)
    annual = wrapper(inner()).fit(years(0, 2, 0), years(1, 4, 0)).apply(future).values.reshape(30, -1).mean(1)
    assert np.polyfit(np.arange(30), annual, 1)[0] == pytest.approx(0.1, abs=0.008)
