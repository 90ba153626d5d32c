"""Scores of downscaled days, against their analytic values."""

import numpy as np
import pytest
from helpers import series
from scipy import signal, stats

from climbridge.data.calendars import Days
from climbridge.evaluation.scores import detail

RNG = np.random.default_rng(0)
DAYS = Days.of(series(np.zeros(2000)))


@pytest.mark.parametrize("count", [2, 8])
def test_a_calibrated_ensemble_has_the_normal_crps_and_level_ranks(count):
    truth, *members = RNG.standard_normal((count + 1, 100, 30, 30))
    assert detail.fair_crps(np.array(members), truth).mean() == pytest.approx(1 / np.sqrt(np.pi), rel=0.01)
    for change in (np.positive, lambda x: np.maximum(x, 0)):  # ties must not tilt them
        ranks = detail.rank_counts(change(np.array(members)), change(truth), RNG)
        np.testing.assert_allclose(ranks / ranks.mean(), 1, atol=0.04)
    narrow = detail.rank_counts(0.5 * np.array(members), truth, RNG)
    assert narrow[0] > 1.1 * narrow.mean()


def test_twice_the_amplitude_is_six_decibels():
    fields = RNG.standard_normal((20, 24, 31))
    assert detail.spectrum_error(detail.spectrum(2 * fields), detail.spectrum(fields), 4) == pytest.approx(
        6.02, abs=0.01
    )


def test_persistence_and_spells():
    lasting = signal.lfilter([1], [1, -0.6], RNG.standard_normal((2000, 5, 5)), axis=0)
    assert detail.lag1(lasting + 10 * RNG.random((5, 5)), DAYS) == pytest.approx(0.6, abs=0.02)
    wet = RNG.random((2000, 5, 5)) < 0.75
    assert detail.mean_spell(wet, np.ones_like(wet), DAYS) == pytest.approx(4, rel=0.03)


def test_maxima_are_gathered_batch_by_batch_past_gaps():
    fields = np.random.default_rng(0).random((2, 12, 3, 3))
    fields[:, 1, 0, 0], years, maxima = np.nan, np.arange(12) // 4, np.full((2, 3, 3, 3), np.nan)
    for batch in (slice(5), slice(5, 12)):
        detail.add_to_maxima(maxima, fields[:, batch], years[batch])
    np.testing.assert_array_equal(maxima, np.nanmax(fields.reshape(2, 3, 4, 3, 3), 2))


def test_the_regional_level_is_that_of_the_cells_own_gevs():
    rng, gev = np.random.default_rng(0), stats.genextreme(-0.1, 30, 9)
    wetness = rng.uniform(0.5, 2, (20, 20))
    wetness[0, 0] = np.nan
    level = detail.regional_level(wetness * gev.rvs((40, 20, 20), random_state=rng), 20)
    assert level == pytest.approx(np.nanmean(wetness) * gev.isf(1 / 20), rel=0.02)
