"""Each score of the scorecard against an independent answer."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import series, world
from scipy import stats
from skimage.metrics import structural_similarity

from climbridge.data.datasets import demo
from climbridge.evaluation import comparison
from climbridge.evaluation.comparison import RAW, Comparison, Method
from climbridge.evaluation.scorecard import Scorecard
from climbridge.evaluation.scores import spatial


@pytest.fixture(scope="module")
def scored():
    reference, historical = world((2001, 2003)), world((2001, 2003), seed=1) + 0.5
    return Scorecard(Comparison(reference, {RAW: Method(historical)}, paired=True), 0), historical, reference


def longest(flags):
    return max((len(list(run)) for flag, run in itertools.groupby(flags) if flag), default=0)


def yearly(function):
    return lambda frame: frame.groupby(frame.index.year).apply(function).mean()


def shares(a, b):
    edges = [-np.inf, *np.linspace(b.min(), b.max(), 21)[1:-1], np.inf]
    return [np.histogram(x, edges)[0] / len(x) for x in (a, b)]


def apart(statistic):
    return lambda a, b: abs(statistic(a) - statistic(b))


def joint(frame):
    rain = np.where(frame.pr > 0, 1 + ((frame.pr.rank() - 0.5) / len(frame) > 0.9), 0)
    return np.histogram2d(rain, (frame.tasmax.rank() - 0.5) / len(frame), [np.arange(4), np.linspace(0, 1, 5)])[
        0
    ] / len(frame)


PER_CELL = {
    "tas_bias": lambda a, b: a.tas.mean() - b.tas.mean(),
    "tas_rmse": lambda a, b: np.sqrt(((a.tas - b.tas) ** 2).mean()),
    "pr_mae": lambda a, b: (a.pr - b.pr).abs().mean(),
    "pr_quantiles": lambda a, b: np.abs(np.percentile(a.pr, range(1, 100)) - np.percentile(b.pr, range(1, 100))).mean(),
    "pr_wasserstein": lambda a, b: stats.wasserstein_distance(a.pr, b.pr),
    "tas_hellinger": lambda a, b: np.linalg.norm(np.subtract(*np.sqrt(shares(a.tas, b.tas)))) / np.sqrt(2),
    "tas_perkins": lambda a, b: 1 - np.abs(np.subtract(*shares(a.tas, b.tas))).sum() / 2,
    "tas_tail": lambda a, b: np.divide(*(x.tas.quantile(0.995) - x.tas.median() for x in (a, b))),
    "wet_days": apart(lambda x: (x.pr >= 0.1).mean()),
    "wet_intensity": apart(lambda x: x.pr[x.pr >= 0.1].mean()),
    "rx1day": apart(yearly(lambda x: x.pr.max())),
    "txx": apart(yearly(lambda x: x.tasmax.max())),
    "tnn": apart(yearly(lambda x: x.tasmin.min())),
    "dry_spell": apart(yearly(lambda x: longest(x.pr < 1))),
    "wet_spell": apart(yearly(lambda x: longest(x.pr >= 1))),
    "hot_dry_days": lambda a, b: apart(lambda x: ((x.tasmax > b.tasmax.quantile(0.9)) & (x.pr < 1)).mean())(a, b),
    "pr_seasonal_cycle": lambda a, b: np.subtract(*(x.pr.groupby(x.index.month).mean() for x in (a, b))).abs().mean(),
    "tas_between_years": apart(lambda x: x.tas.groupby(x.index.year).mean().std()),
    "tas_lag1": apart(lambda x: x.tas.rank().autocorr()),
    "pr_tas_corr": apart(lambda x: stats.spearmanr(x.pr, x.tas).statistic),
    "pr_tasmax_joint": lambda a, b: np.abs(joint(a) - joint(b)).sum() / 2,
}


@pytest.mark.parametrize("key", PER_CELL)
def test_cell_scores_are_area_weighted_means_of_the_plain_definitions(scored, key):
    card, *pair = scored
    rows, columns = np.nonzero(demo.coast((8, 9)))
    values = [PER_CELL[key](*(data.isel(lat=j, lon=i).to_dataframe() for data in pair)) for j, i in zip(rows, columns)]
    assert card.values[key][RAW] == pytest.approx(
        np.average(values, weights=np.cos(np.radians(pair[0].lat[rows]))), rel=2e-3, abs=1e-3 * ("lag" in key)
    )


def test_spatial_scores(scored):
    card, *pair = scored
    land = demo.coast((8, 9))
    correlations = [stats.spearmanr(data.tas.values[:, land]).statistic for data in pair]
    assert card.values["tas_spatial_corr"][RAW] == pytest.approx(np.abs(np.subtract(*correlations)).mean(), rel=0.02)
    ranks = [stats.zscore(stats.rankdata(data.pr, axis=0)) for data in pair]
    steps = [np.log(np.concatenate([(np.diff(r, axis=k) ** 2).mean(0).ravel() for k in (1, 2)])) for r in ranks]
    assert card.values["pr_roughness"][RAW] == pytest.approx(np.nanmean(np.abs(steps[0] - steps[1])), rel=0.02)
    a, b = np.random.default_rng(0).random((2, 3, 8, 9))
    expected = [max(structural_similarity(x, y, data_range=np.ptp(b)) for y in b) for x in a]
    run, *library = (series(values).to_dataset() for values in (a, b[:1], b[1:]))
    np.testing.assert_allclose(spatial.similarities("tas", run, library, np.ones((8, 9), bool)), expected, atol=1e-5)


def test_regional_extremes(scored):
    card, *pair = scored
    land, weights = demo.coast((8, 9)), np.cos(np.radians(pair[0].lat))
    wettest = [data.pr.weighted(weights).mean(("lat", "lon")).groupby("time.year").max().mean() for data in pair]
    assert card.values["pr_area_rx1day"][RAW] == pytest.approx(float(abs(wettest[0] - wettest[1])), rel=1e-3)
    chances = []
    for data in pair:
        hot = (data.tasmax > data.tasmax.quantile(0.95, "time")).values[:, land]
        chances.append([hot[hot[:, a], b].mean() for a, b in itertools.permutations(range(land.sum()), 2)])
    assert card.values["tasmax_joint_exceedance"][RAW] == pytest.approx(np.abs(np.subtract(*chances)).mean(), rel=0.03)


def test_ssim_is_of_the_same_days_for_every_method_and_can_search_all_the_reference(scored):
    _, historical, reference = scored
    methods = {
        RAW: Method(historical[["pr"]]),
        "drier": Method(historical[["pr"]].where(historical.pr > 3, 0 * historical.pr)),
    }
    comparison = Comparison(
        reference[["pr"]].isel(time=slice(365)), methods, reference[["pr"]].isel(time=slice(365, None))
    )
    some, whole = (Scorecard(comparison, 0, whole_library).similarities for whole_library in (False, True))
    assert len(some[RAW]) == len(some["drier"]) == len(whole[RAW]) > 100
    assert whole[RAW].mean() > some[RAW].mean() + 0.005 and set(whole) == set(methods)


def test_scoring_in_bands_changes_nothing(scored, monkeypatch):
    monkeypatch.setattr(comparison, "_BAND_VALUES", 50_000)
    banded = Comparison(scored[2].chunk(time=400), {RAW: Method(scored[1].chunk(time=400))}, paired=True)
    assert len(list(banded.bands())) > 3
    pd.testing.assert_frame_equal(pd.DataFrame(Scorecard(banded, 0).values), pd.DataFrame(scored[0].values))


def test_the_bootstrap_error_of_a_bias_is_that_of_annual_means():
    rng = np.random.default_rng(0)
    reference, historical = (
        series(rng.normal(size=40).repeat(365)[:, None], calendar="noleap").to_dataset() for _ in "ab"
    )
    card = Scorecard(Comparison(reference, {RAW: Method(historical)}), 200)
    assert card.errors["tas_bias"][RAW] == pytest.approx(
        float(np.sqrt((reference.tas.var() + historical.tas.var()) / 40)), rel=0.15
    )
