"""QDM that keeps only some quantiles of its training data."""

import pytest
import xarray as xr
from helpers import weather

from climbridge.baselines import QuantileDeltaMapping
from climbridge.baselines.cellwise.rank_based import swapped
from climbridge.core.fitted import copy_with_state
from climbridge.models import UNIT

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


@pytest.mark.parametrize("days", [DAYS, 40])
def test_a_compact_model_is_small_and_nearly_exact_both_ways(pair, tmp_path, days):
    QuantileDeltaMapping(compact=True, keep_mean=True).fit(*pair).save(tmp_path / "small")
    small, exact = QuantileDeltaMapping.load(tmp_path / "small"), QuantileDeltaMapping(keep_mean=True).fit(*pair)
    assert small.state.nbytes < exact.state.nbytes / 6
    run = weather(2, days, (1, 2), warm=5, wet=0.3)
    for ours, expected in (
        (small.apply(run), exact.apply(run)),
        (swapped(small).apply(run), swapped(exact).apply(run)),
    ):
        assert ((ours - expected).std() < 0.03 * expected.std()).to_dataarray().all()
        if days == DAYS:
            xr.testing.assert_allclose(ours.pr.mean("time"), expected.pr.mean("time"), rtol=1e-6)
            xr.testing.assert_allclose(ours.pr.max("time"), expected.pr.max("time"), rtol=0.01)
            assert abs((ours.pr >= 0.1).mean() - (expected.pr >= 0.1).mean()) < 0.003


def test_inside_unit_it_keeps_enough_to_work_in_reverse():
    reference, historical = weather(0, 1461, (6, 6)), weather(1, 1461, (6, 6), warm=2, wet=0.3)
    model = UNIT(marginals=QuantileDeltaMapping(quantiles=20), width=4, steps=1).fit(reference, historical)
    short = reference.isel(time=slice(90))
    other_way = QuantileDeltaMapping(quantiles=20).fit(historical, reference)
    xr.testing.assert_allclose(swapped(model.marginals).apply(short), other_way.apply(short), atol=1e-3)
