"""QDM that keeps only some quantiles of its training data."""

import numpy as np
import pytest
import xarray as xr
from helpers import weather

from climbridge.baselines import QuantileDeltaMapping
from climbridge.baselines.cellwise.rank_based import swapped
from climbridge.core.fitted import copy_with_state

DAYS = 365 * 30
OPTIONS = {"quantiles": 50, "keep_mean": True, "years": 12}


@pytest.fixture(scope="module")
def pair():
    return weather(0, DAYS, (1, 2)), weather(1, DAYS, (1, 2), warm=2, spread=4, wet=0.3)


@pytest.mark.parametrize("days", [DAYS, 40])
def test_it_is_small_and_corrects_as_if_it_had_kept_everything(pair, tmp_path, days):
    QuantileDeltaMapping(**OPTIONS).fit(*pair).save(tmp_path / "small")
    small = QuantileDeltaMapping.load(tmp_path / "small")
    whole = copy_with_state(small, QuantileDeltaMapping().fit(*pair).state)  # as format 1 saved it
    assert small.state.nbytes < whole.state.nbytes / 5
    run = weather(2, days, (1, 2), warm=5, wet=0.3)
    xr.testing.assert_allclose(small.apply(run), whole.apply(run), atol=1e-9)


@pytest.mark.parametrize("days", [DAYS, 600])
def test_swapped_it_is_near_a_fit_the_other_way(pair, days):
    reference, historical = pair
    run = historical.isel(time=slice(days))
    ours = swapped(QuantileDeltaMapping(**OPTIONS).fit(reference, historical)).apply(run)
    fitted = QuantileDeltaMapping(**OPTIONS).fit(historical, reference).apply(run)
    assert np.abs(ours.tas - fitted.tas).mean() < 0.1
    assert float(ours.pr.mean() / fitted.pr.mean()) == pytest.approx(1, abs=0.1)
