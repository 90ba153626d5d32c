"""Scores of predicted distributions, against theory."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from climbridge.core.kernels import gev
from climbridge.evaluation.scores.maxima import Outcomes


def test_scores_of_maxima():
    law = stats.genextreme(-0.1, 10, 3)
    maxima = xr.DataArray(law.rvs((50, 400), random_state=0), {"year": ("time", np.arange(50))}, ("time", "site"))
    own = Outcomes.of(
        maxima, xr.Dataset({"loc": 10.0, "scale": 3.0, "shape": 0.1}), np.ones((50, 400), bool), np.ones(400)
    )
    scores = own.scores()
    above, (low, high), _ = own.mean(scores["above_95"], 100)
    assert above == pytest.approx(5, abs=0.4) and high - low == pytest.approx(
        392 * np.sqrt(0.05 * 0.95 / 20_000), rel=0.25
    )
    assert (
        scores["log_score"].mean() == pytest.approx(law.entropy(), abs=0.02)
        and stats.kstest(own.pit, "uniform").pvalue > 0.01
    )
    assert scores["quantile_score_90"].mean() == pytest.approx(
        0.1 * (law.expect(lb=law.ppf(0.9), conditional=True) - law.mean()), rel=0.04
    )
    assert scores["crps"].mean() == pytest.approx(np.abs(own.y[1:] - own.y[:-1]).mean() / 2, rel=0.02)
    assert gev.crps(5.0, 0, 1, 1.2) == np.inf
