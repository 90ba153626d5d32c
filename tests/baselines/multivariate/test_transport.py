"""The transport: its maps against their definition, and the faults that a reordering can have."""

import numpy as np
import pytest
import xarray as xr
from helpers import linked, monsoon, monthly_means, series, smooth_fields
from scipy.linalg import sqrtm
from scipy.signal import lfilter

from climbridge import ClimbridgeError
from climbridge.baselines import Corrector, GaussianTransport, QuantileDeltaMapping, QuantileMapping
from climbridge.baselines.multivariate import patches, pyramid, reordering, season_map
from climbridge.baselines.multivariate.gaussian_maps import Moments, optimal_transport
from climbridge.baselines.multivariate.normal_scores import smooth_normal_scores
from climbridge.baselines.multivariate.records import Layout, Values
from climbridge.data import chunking, disk_array
from climbridge.data.calendars import Days
from climbridge.data.datasets import demo
from climbridge.data.scratch import scratch_space
from climbridge.data.spatial import tiles
from climbridge.methods.device import CPU


def covariance_error(fields, reference):
    return np.abs(np.cov(fields.reshape(len(fields), -1).T) - np.cov(reference.reshape(len(reference), -1).T)).mean()


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def test_the_map_is_that_of_the_textbook_formula():
    rng = np.random.default_rng(0)
    source, target = (Moments.of(rng.normal(1, 1, (200, 5)) @ rng.normal(size=(5, 5))) for _ in range(2))
    root = sqrtm(source.covariance)
    expected = np.linalg.inv(root) @ sqrtm(root @ target.covariance @ root) @ np.linalg.inv(root)
    fitted = optimal_transport(source, target, 1e-12)
    np.testing.assert_allclose(np.eye(len(expected)) + fitted.change, expected, atol=1e-6)
    np.testing.assert_allclose(source.mean + fitted.change @ source.mean + fitted.offset, target.mean)


def test_gaps_do_not_weaken_a_covariance():
    rng = np.random.default_rng(0)
    sample = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 20000)
    sample[rng.random(sample.shape) < 0.4] = np.nan
    assert Moments.of(sample).covariance[0, 1] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(("most", "levels", "tolerance"), [(1200, 1, 0.005), (100, 2, 0.03), (10, 3, 0.04)])
def test_it_gives_the_target_covariance_whole_or_in_patches(monkeypatch, most, levels, tolerance):
    monkeypatch.setattr(pyramid, "PATCH_FEATURES", 36)
    source, target = (smooth_fields(seed, length, shape=(20, 22)) for seed, length in ((0, 0.9), (1, 2.0)))
    levelled = pyramid.Pyramid(np.ones(source.shape[1:], bool), gridded=True, most_features=most)
    maps = levelled.fit(source, levelled.moments(target), 1e-3)
    moved = levelled.move(source, maps, CPU)
    assert len(maps) == levels and covariance_error(moved, target) < tolerance < 0.7 * covariance_error(source, target)


def test_tiles_batches_and_the_disk_do_not_change_the_result(monkeypatch, tmp_path):
    monkeypatch.setattr(season_map, "MOST_FEATURES_OF_FIXED_MAP", 100)
    monkeypatch.setattr(pyramid, "PATCH_FEATURES", 72)
    reference, historical = (
        demo.simulate((1991, 1992), (23, 26), model=m, seed=0)[["pr", "tas"]] for m in (False, True)
    )
    reference, historical = (data.sel(time=data.time.dt.month == 1) for data in (reference, historical))
    historical.tas[5, 10:12, 11:14] = np.nan
    expected = GaussianTransport().fit(reference, historical).apply(historical)
    for module, name, value in (
        (tiles, "TILE_SIDE", 11), (tiles, "BATCH_VALUES", 20_000), (chunking, "CHUNK_BYTES", 30_000),
        (chunking, "IN_MEMORY_BYTES", 0), (disk_array, "STRIP", 7),
        (patches, "TILE_SIDE", 11), (tiles, "STRIP", 7),  # they have their own copies of these two
    ):  # fmt: skip
        monkeypatch.setattr(module, name, value)
    with scratch_space(tmp_path):
        got = GaussianTransport().fit(reference.chunk(), historical.chunk()).apply(historical.chunk()).compute()
    xr.testing.assert_equal(got.isnull(), expected.isnull())
    assert np.mean(np.abs(got - expected).to_dataarray() > 1e-4) < 0.002  # rounding swaps a few neighbours in rank


def test_it_mends_persistence_and_keeps_the_marginals():
    rng = np.random.default_rng(0)
    reference, historical = (series(lfilter([1], [1, -r], rng.standard_normal((3650, 2)), axis=0)) for r in (0.6, 0.5))
    corrected = GaussianTransport(persistence=True).fit(reference, historical).apply(historical).values
    mapped = QuantileDeltaMapping().fit(reference, historical).apply(historical)
    np.testing.assert_array_equal(np.sort(corrected, 0), np.sort(mapped, 0))
    lag = [np.corrcoef(x[1:, 0], x[:-1, 0])[0, 1] for x in (corrected, reference.values)]
    assert lag[0] == pytest.approx(lag[1], abs=0.02)


@pytest.mark.parametrize("dependence", ["changing", "observed"])
def test_a_late_monsoon_gets_the_observed_months(dependence):
    reference, historical = monsoon(0), monsoon(1, months_late=1)
    corrected = GaussianTransport(dependence=dependence).fit(reference, historical).apply(historical)
    np.testing.assert_allclose(monthly_means(corrected.pr), monthly_means(reference.pr), rtol=0.05, atol=0.05)
    np.testing.assert_allclose(monthly_means(corrected.tas), monthly_means(reference.tas), atol=0.05)


def test_a_perfect_model_comes_back_untouched():
    world = demo.simulate((1991, 2002), (6, 7), model=False, seed=0)[["pr", "tas"]]
    corrected = GaussianTransport().fit(world, world).apply(world)
    assert rms(corrected.tas - world.tas) < 0.001 and rms(corrected.pr - world.pr) < 0.02


def test_dropping_the_first_year_changes_the_rest_little_more_than_it_does_for_qdm():
    reference, historical = (demo.simulate((1991, 2006), (6, 7), model=m, seed=0)[["pr", "tas"]] for m in (False, True))
    changes = []
    for model in (GaussianTransport(), QuantileDeltaMapping()):
        model.fit(*(data.sel(time=slice("1991", "2000")) for data in (reference, historical)))
        changes.append(model.apply(historical.sel(time=slice("1992", None))) - model.apply(historical))
    assert all(rms(changes[0][name]) < 2 * rms(changes[1][name]) for name in ("pr", "tas"))


@pytest.mark.parametrize(("years", "warming", "noise"), [(30, 6, 0.04), (8, 3, 0.08)])
def test_a_warming_within_the_input_does_not_become_a_drift_of_the_rain(years, warming, noise):
    model = GaussianTransport().fit(linked(0, -0.6), linked(1, 0.4))
    future = linked(2, 0.4, warming, years)

    def drift(data):
        early, _, late = np.array_split(data.pr.values, 3)
        return late.mean() / early.mean()

    assert drift(model.apply(future)) == pytest.approx(drift(model.marginals.apply(future)), abs=noise)


def test_a_long_run_with_too_little_spread_warms_as_the_marginals_do_in_any_twenty_years():
    reference, historical, future = linked(0, 0).tas * 2, linked(1, 0).tas, linked(2, 0, warming=6, years=90).tas
    model = GaussianTransport().fit(reference, historical)
    yearly = (model.apply(future) - model.marginals.apply(future)).values.reshape(90, -1).mean(1)
    assert np.abs(np.convolve(yearly, np.ones(20) / 20, "valid")).max() < 0.02


def test_a_change_of_dependence_passes_unless_the_observed_one_is_asked_for():
    def link(dependence):
        corrected = GaussianTransport(dependence=dependence).fit(linked(0, -0.3), linked(1, -0.3)).apply(linked(2, 0.5))
        return float(xr.corr(corrected.pr, corrected.tas))

    assert link("changing") > 0.3 and link("observed") < -0.1


def test_with_the_settings_of_format_1_no_trend_is_put_back(monkeypatch):
    monkeypatch.setattr(reordering, "with_trend_of", lambda *_: pytest.fail("the trend step ran"))
    pair = linked(0, -0.3, years=12), linked(1, 0.4, years=12)
    GaussianTransport(trade_within="season", scores="ranks", block_years=12).fit(*pair).apply(pair[1])
    with pytest.raises(pytest.fail.Exception):
        GaussianTransport().fit(*pair).apply(pair[1])


def test_the_saved_maps_do_not_grow_with_the_training_years(tmp_path):
    sizes = []
    for years in (4, 30):
        GaussianTransport().fit(linked(0, 0, years=years), linked(1, 0.4, years=years)).save(tmp_path / str(years))
        sizes.append((tmp_path / str(years) / "state.nc").stat().st_size)
    assert sizes[0] == sizes[1]
    with pytest.raises(ClimbridgeError, match="one direction"):
        Corrector.load(tmp_path / "4").apply(linked(0, 0), reverse=True)


def test_marginals_that_mend_the_course_of_a_month_are_not_undone():
    noise = np.random.default_rng(0).standard_normal((2, 3650, 1))
    cycle = 30 * np.sin(2 * np.pi * np.arange(3650) / 365)[:, None]
    reference, historical = series(noise[0] + cycle, calendar="noleap"), series(noise[1] - cycle, calendar="noleap")
    marginals = QuantileMapping(group="dayofyear", window=3)
    corrected = GaussianTransport(marginals=marginals).fit(reference, historical).apply(historical)
    assert rms(corrected - cycle) < 1.3


def showers(seed, wet_share, persistence=0.3):
    """At one station."""
    wetness = lfilter([1], [1, -persistence], np.random.default_rng(seed).standard_normal((7300, 1)), axis=0)
    return series(5 * np.maximum(wetness - np.quantile(wetness, 1 - wet_share), 0), "pr", calendar="noleap")


def test_a_model_with_too_few_wet_days_gets_no_long_spells():
    def persistence(rain):
        is_wet = rain.values[:, 0] >= 0.1
        return np.corrcoef(is_wet[1:], is_wet[:-1])[0, 1]

    reference = showers(0, 0.45)
    corrected = GaussianTransport().fit(reference, showers(1, 0.15)).apply(showers(2, 0.15))
    assert 0 < persistence(corrected) < persistence(reference) + 0.05


@pytest.mark.parametrize("wet_share", [0.05, 0.3])
def test_storms_in_a_month_that_was_dry_in_training_stay_on_their_days(wet_share):
    historical, future = showers(1, 0.3), showers(2, wet_share)
    is_july = historical.time.dt.month == 7
    reference = xr.Dataset({"pr": showers(0, 0.3), "tas": linked(0, 0, years=20).tas[:, :1] - showers(0, 0.3) / 2})
    tas = linked(1, 0, years=20).tas[:, :1]
    model = GaussianTransport().fit(reference, xr.Dataset({"pr": historical.where(~is_july, 0), "tas": tas}))
    run = xr.Dataset({"pr": future, "tas": tas})
    kept, of_marginals = (float(xr.corr(m.apply(run).pr[is_july], future[is_july])) for m in (model, model.marginals))
    assert kept > 0.9 * of_marginals > 0.5


def test_a_dry_day_scores_higher_the_nearer_the_rain_is():
    rain = np.zeros((4, 1, 9, 9), np.float32)
    rain[1, 0, 4, 8], rain[2, 0, 4, 5], rain[3, 0, 4, 4] = 5, 5, 0.2
    scores = smooth_normal_scores(Values(rain, rain, Days.of(series(np.zeros(4)))), Layout(["pr"], True), np.zeros(4))
    assert np.all(np.diff(scores[:, 0, 4, 4]) > 0)
