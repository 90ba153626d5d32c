"""The transport closes the gaps that are bias, leaves those that are chance, and makes no stripes."""

import numpy as np
import pytest
import xarray as xr
from helpers import series, smooth_fields
from scipy.signal import lfilter
from scipy.stats import rankdata

from climbridge.baselines import GaussianTransport
from climbridge.baselines.multivariate import pyramid, season_map
from climbridge.baselines.multivariate.gaussian_maps import Moments
from climbridge.baselines.multivariate.neighbours import filter_neighbours, neighbour_weights
from climbridge.baselines.multivariate.shrinkage import Years, shrunk_moments

YEARS = Years(*[np.arange(1200) // 80] * 2)


def sample(seed, length):
    return smooth_fields(seed, length, 1200, (6, 7)).reshape(1200, -1)


def share_closed(source, target, years=YEARS):
    start, aim = shrunk_moments(source, target, years, ridge=0.01)
    return np.linalg.norm(aim.covariance - start.covariance) / np.linalg.norm(
        Moments.of(target).covariance - start.covariance
    )


@pytest.mark.parametrize("seed", range(3))
def test_chance_is_left_and_bias_is_closed(seed):
    assert share_closed(sample(seed, 1), sample(seed + 10, 1)) < 0.3
    assert share_closed(sample(seed, 1), sample(seed + 10, 2)) > 0.9


def test_weather_that_both_records_share_is_not_taken_for_chance():
    source, target = sample(0, 1), sample(0, 1.03)
    other_years = Years(YEARS.source, YEARS.target + 100)
    assert share_closed(source, target) > 0.9 and share_closed(source, target, other_years) < 0.2


def test_a_model_without_bias_keeps_its_weather_on_new_years():
    reference, historical, run = (series(10 + smooth_fields(seed, 1.5, 1825, (8, 9))[:, 0]) for seed in range(3))

    def moved(shrink):
        model = GaussianTransport(shrink=shrink, smooth_cycle=False).fit(reference, historical)
        return float(abs(model.apply(run) - model.marginals.apply(run)).mean())

    assert moved(shrink=True) < 0.6 * moved(shrink=False)


def test_only_rain_is_filtered_in_time_by_default():
    def record(seed, persistence):
        rain, warmth = lfilter(
            [1], [1, -persistence], np.random.default_rng(seed).standard_normal((2, 7300, 1)), axis=1
        )
        return xr.merge([series(warmth), series(1 + np.exp(rain), "pr")])

    reference, historical = record(0, 0.6), record(1, 0.45)
    corrected = GaussianTransport().fit(reference, historical).apply(historical)
    rain, warmth = rankdata(corrected.pr.values[:, 0]), corrected.tas.values[:, 0]
    assert [np.corrcoef(x[1:], x[:-1])[0, 1] for x in (rain, warmth)] == pytest.approx([0.6, 0.45], abs=0.04)


def steps(fields):
    return np.sqrt(np.nanmean(np.diff(fields, axis=-1) ** 2, axis=tuple(range(fields.ndim - 1))))


def test_the_filter_removes_a_stripe_and_leaves_gaps_alone():
    target = smooth_fields(0, 1.2).astype("f4")
    target[:, :, :2, :3] = np.nan
    source = target.copy()
    source[..., 7] += 0.3 * (target[..., 7] - target[..., 6])
    weights = neighbour_weights(source, source, target, np.isfinite(target[0]))
    assert (steps(source) / steps(target)).max() > 1.25
    filter_neighbours(source, weights)
    np.testing.assert_allclose(steps(source), steps(target), rtol=0.03)
    np.testing.assert_array_equal(np.isnan(source), np.isnan(target))


def test_a_reference_with_gaps_is_its_own_perfect_model():
    fields = 10 + smooth_fields(0, 1.5, 1825, (8, 9))[:, 0]
    fields[np.random.default_rng(0).random(fields.shape) < 0.2] = np.nan
    fields[:1000, 5, 5] = fields[700:, 5, 6] = np.nan
    world = series(fields)
    assert float(abs(GaussianTransport().fit(world, world).apply(world) - world).max()) < 0.02


def test_patches_leave_no_stripes(monkeypatch):
    monkeypatch.setattr(season_map, "MOST_FEATURES_OF_FIXED_MAP", 100)
    monkeypatch.setattr(pyramid, "PATCH_FEATURES", 64)

    def fields(seed, length):
        return series(10 + smooth_fields(seed, length, 3650, (24, 36))[:, 0, 6:-6, 6:-6])

    reference, historical = fields(0, 1.2), fields(1, 1.8)

    def stripes(matches):
        corrected = GaussianTransport(match_neighbours=matches).fit(reference, historical).apply(historical)
        ratios = steps(corrected.values) / steps(reference.values)
        return np.abs(ratios / ratios.mean() - 1).max()

    assert stripes(matches=True) < 0.03 < stripes(matches=False)
