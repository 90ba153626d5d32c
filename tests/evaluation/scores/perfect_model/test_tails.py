"""Skill in the tails."""

import numpy as np
import pytest
from helpers import series
from scipy import stats

from climbridge.evaluation.scores.perfect_model import tails
from climbridge.evaluation.series import Series


def test_biweight_mean_is_lanzantes_and_resists_an_outlier():
    x = np.append(np.random.default_rng(0).normal(size=20), 1000.0)
    u = np.minimum(np.abs(x - np.median(x)) / (7.5 * stats.median_abs_deviation(x)), 1)
    expected = np.median(x) + ((x - np.median(x)) * (1 - u**2) ** 2).sum() / ((1 - u**2) ** 2).sum()
    assert tails.biweight_mean(np.append(x, np.nan)[:, None]) == pytest.approx(expected) and abs(expected) < 0.5


def test_tail_categories_and_skill():
    raw = np.random.default_rng(0).permutation(31.0 * np.arange(31) / 31)[:, None]
    days = Series.of(series(raw).to_dataset(), np.arange(1), ["tas"]).days
    (errors,) = tails.tail_errors(raw, 0 * raw, raw, raw > 28.5, days)
    np.testing.assert_allclose(errors[2, :, 0], [0, 1.5, 4, 7.5, 15, 22.5, 26, 28.5, 30])
    np.testing.assert_allclose(errors[:2, 7:, 0], [[28, np.nan], [29, 30]])
    assert tails.skill(np.array([1.0, 2, np.nan]), np.array([4.0, 8, 5])) == 75
