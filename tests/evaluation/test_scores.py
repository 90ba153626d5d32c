"""Each score against an independent answer, and each warning against a planted fault."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import series
from scipy import ndimage, stats
from skimage.metrics import structural_similarity

from climbridge.baselines.gev import formulas
from climbridge.data import demo
from climbridge.data.grids import Grid
from climbridge.evaluation import change, comparison, indices, marginals, perfect_model, significance, spatial
from climbridge.evaluation.cautions import cautions
from climbridge.evaluation.comparison import NOISE, RAW, Comparison, Method, Series
from climbridge.evaluation.extremes_scores import Outcomes
from climbridge.evaluation.scorecard import Scorecard


def world(years, model=False, seed=0):
    data = demo.simulate(years, (8, 9), model=model, seed=seed)[["pr", "tas", "tasmin", "tasmax"]].astype("f8")
    return data.assign(pr=data.pr.where(~(data.pr < 0.1), 0))


@pytest.fixture(scope="module")
def scored():
    observed, modelled = world((2001, 2003)), world((2001, 2003), seed=1) + 0.5
    return Scorecard(Comparison(observed, {RAW: Method(modelled)}, paired=True), 0), modelled, observed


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
    a[0] = 0
    expected = [np.nan, *(max(structural_similarity(x, y, data_range=np.ptp(b)) for y in b) for x in a[1:])]
    np.testing.assert_allclose(spatial.similarities("pr", a, b, np.ones((8, 9), bool)), expected, atol=1e-5)


def test_scoring_in_bands_changes_nothing(scored, monkeypatch):
    monkeypatch.setattr(comparison, "_BAND_VALUES", 50_000)
    banded = Comparison(scored[2].chunk(time=400), {RAW: Method(scored[1].chunk(time=400))}, paired=True)
    assert len(list(banded.bands())) > 3
    pd.testing.assert_frame_equal(pd.DataFrame(Scorecard(banded, 0).values), pd.DataFrame(scored[0].values))


def test_the_bootstrap_error_of_a_bias_is_that_of_annual_means():
    rng = np.random.default_rng(0)
    observed, modelled = (
        series(rng.normal(size=40).repeat(365)[:, None], calendar="noleap").to_dataset() for _ in "ab"
    )
    card = Scorecard(Comparison(observed, {RAW: Method(modelled)}), 200)
    assert card.errors["tas_bias"][RAW] == pytest.approx(
        float(np.sqrt((observed.tas.var() + modelled.tas.var()) / 40)), rel=0.15
    )


def test_return_levels_trends_spectra_and_variability():
    rng, cells = np.random.default_rng(0), np.arange(30)
    white = Series.of(series(rng.gumbel(size=(365 * 40, 30)), calendar="noleap").to_dataset(), cells, ["tas"])
    assert indices.return_level(white, "tas").mean() == pytest.approx(stats.gumbel_r(np.log(365)).ppf(0.9), abs=0.15)
    variance = np.pi**2 / 6
    assert np.median(change.power_spectrum(white, "tas", np.ones(30))[1]) == pytest.approx(2 * variance, rel=0.03)
    lengths, deviations = change.variability(white, "tas", np.ones(30))
    np.testing.assert_allclose(deviations[:8], np.sqrt(variance / lengths[:8]), rtol=0.06)
    years, annual = change.annual(white, "tas")
    expected = stats.linregress(years, np.percentile(white["tas"][:, 0].reshape(40, 365), 90, axis=1)).slope
    assert change.trend("tas", years, annual)[3, 0] == pytest.approx(100 * expected, abs=1e-4)

    waves = rng.normal(size=(50, 1, 1)) * np.sin(2 * np.pi * np.arange(32) / 8) * np.ones((32, 1))
    wavelength, power = spatial.spectrum(waves, np.ones((32, 32), bool))
    assert wavelength[power.argmax()] == 8
    line = series(np.zeros((1, 3))).assign_coords(lat=("station", [0.0, 1, 2]), lon=("station", [0.0] * 3))
    got = spatial.correlogram(0.5 ** np.abs(np.subtract.outer(range(3), range(3))), Grid.of(line), np.arange(3))
    np.testing.assert_allclose(got, [[111.2, 222.4], [0.5, 0.25]], rtol=1e-3)


def test_gaps_end_spells_and_are_skipped():
    rain = series(np.zeros((30, 1)), "pr").drop_isel(time=[10])
    rain[22] = np.nan
    assert indices.longest_spell(Series.of(rain.to_dataset(), np.arange(1), ["pr"]), wet=False) == 12
    assert marginals.mean(np.array([[1, np.nan], [np.nan, np.nan]])).tolist()[0] == 1


def test_warnings_fire_on_planted_faults_and_only_there():
    observed = world((2001, 2006))[["pr", "tas"]]
    parts = [world(years, seed=1)[["pr", "tas"]] for years in ((2001, 2006), (1991, 1996), (2081, 2084))]
    land = observed.tas[0].notnull().values

    def blur(array):
        smooth = [ndimage.uniform_filter(np.nan_to_num(x), (1, 3, 3)) for x in (array.values, land[None] * 1.0)]
        return array.copy(data=np.where(land, smooth[0] / np.maximum(smooth[1], 1e-9), np.nan))

    faults = {
        "Fields blurred": lambda d: d.assign(tas=blur(d.tas)),
        "Tail too thin": lambda d: d.assign(pr=d.pr.clip(max=d.pr.quantile(0.95, "time").drop_vars("quantile"))),
        "Change signal distorted": lambda d: d.assign(tas=d.tas - d.tas.mean("time") + observed.tas.mean("time")),
        "Weather scrambled": lambda d: d.assign(tas=d.tas.copy(data=np.roll(d.tas.values, 365, axis=0))),
    }
    methods = {RAW: Method(*parts), "sound": Method(*parts)} | {
        name: Method(*map(f, parts)) for name, f in faults.items()
    }
    card = Scorecard(Comparison(observed, methods, world((1991, 1996))[["pr", "tas"]]), 20)
    found = {name: {text.split(":")[0] for text in texts} for name, texts in cautions(card).items()}
    assert found == {"sound": set()} | {name: {name} for name in faults}
    assert card.values["tas_mean_change"][RAW] == pytest.approx(
        float(parts[2].tas.mean() - parts[1].tas.mean()), abs=0.02
    )
    assert NOISE in card.values["ssim"]


def test_biweight_mean_is_lanzantes_and_resists_an_outlier():
    x = np.append(np.random.default_rng(0).normal(size=20), 1000.0)
    u = np.minimum(np.abs(x - np.median(x)) / (7.5 * stats.median_abs_deviation(x)), 1)
    expected = np.median(x) + ((x - np.median(x)) * (1 - u**2) ** 2).sum() / ((1 - u**2) ** 2).sum()
    assert perfect_model.biweight_mean(np.append(x, np.nan)[:, None]) == pytest.approx(expected) and abs(expected) < 0.5


def test_tail_categories_and_skill():
    raw = np.random.default_rng(0).permutation(31.0 * np.arange(31) / 31)[:, None]
    days = Series.of(series(raw).to_dataset(), np.arange(1), ["tas"]).days
    (errors,) = perfect_model.tail_errors(raw, 0 * raw, raw, raw > 28.5, days)
    np.testing.assert_allclose(errors[2, :, 0], [0, 1.5, 4, 7.5, 15, 22.5, 26, 28.5, 30])
    np.testing.assert_allclose(errors[:2, 7:, 0], [[28, np.nan], [29, 30]])
    assert perfect_model.skill(np.array([1.0, 2, np.nan]), np.array([4.0, 8, 5])) == 75


def test_a_coarsened_copy_keeps_a_plane_and_loses_detail():
    plane = np.add.outer(np.arange(12.0), 2 * np.arange(12))
    detail = plane + (-1.0) ** np.add.outer(np.arange(12), np.arange(12))
    smooth = perfect_model.coarsened(series(detail[None]).to_dataset(), 4).tas[0]
    np.testing.assert_allclose(smooth[2:-2, 2:-2], plane[2:-2, 2:-2], atol=1e-9)


def test_the_permutation_test_holds_its_level_and_has_power():
    rng = np.random.default_rng(0)

    def patchwork():
        """Smooth within each of 2 x 4 blocks, and independent between them, as the test assumes."""
        return ndimage.gaussian_filter(rng.normal(size=(2, 2, 12, 4, 12)), 2, axes=(2, 4)).reshape(2, 24, 48)

    def ragged_noise():
        return rng.normal(size=(2, 24, 48)) * np.where(np.tri(24, 48, 40), 1, np.nan)

    def rejections(maps, layout):
        return np.mean([significance.permutation_test(*maps(), layout, rng, 199) <= 0.05 for _ in range(600)])

    assert rejections(patchwork, (2, 4)) == pytest.approx(0.05, abs=0.02)
    assert rejections(ragged_noise, (3, 5)) == pytest.approx(0.05, abs=0.02)
    assert rejections(patchwork, (12, 24)) > 0.3  # blocks that are too small
    a, b = patchwork()
    assert significance.permutation_test(a + 0.3, b, (2, 4), rng) < 0.01


def test_effective_sizes_fall_as_maps_get_smoother():
    rng = np.random.default_rng(0)
    sizes = [
        significance.effective_sizes(*ndimage.gaussian_filter(rng.normal(size=(2, 24, 48)), width, axes=(1, 2)), rng)
        for width in (0.7, 2)
    ]
    assert 8 < sizes[1][0] < sizes[1][1] < sizes[0][0] < sizes[0][1] <= 24 * 48


def test_scores_of_maxima():
    law = stats.genextreme(-0.1, 10, 3)
    maxima = xr.DataArray(law.rvs((50, 400), random_state=0), {"year": ("time", np.arange(50))}, ("time", "site"))
    own = Outcomes.of(
        maxima, xr.Dataset({"loc": 10.0, "scale": 3.0, "shape": 0.1}), np.ones((50, 400), bool), np.ones(400)
    )
    scores = own.scores()
    above, (low, high) = own.mean(scores["above_95"], 100)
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
    assert formulas.crps(5.0, 0, 1, 1.2) == np.inf
