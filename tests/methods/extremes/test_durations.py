"""Curves of several durations that never cross."""

import numpy as np
from scipy import optimize

from climbridge.methods.extremes.durations import consistent

HOURS = np.array([1, 2, 3, 6, 24, 72])


def test_any_depths_come_out_in_order_and_sound_ones_stay():
    rng = np.random.default_rng(0)
    sound = 20 * HOURS[:, None, None] ** 0.3 * np.array([1, 1.5, 2])[:, None] * np.ones(500)
    np.testing.assert_allclose(consistent(sound, HOURS), sound)
    noisy = np.sort(sound * rng.lognormal(0, 0.6, sound.shape), axis=1)
    depths = consistent(noisy, HOURS)
    assert (np.diff(depths, axis=0) > -1e-9).all() and (np.diff(depths, axis=1) > -1e-9).all()
    assert (np.diff(depths / HOURS[:, None, None], axis=0) < 1e-9).all()


def test_crossing_depths_get_scipys_isotonic_regression_and_gaps_stay():
    depths = np.array([20.0, 30, np.nan, 26, 25, 60])
    known = np.isfinite(depths)
    found = consistent(depths, HOURS)
    np.testing.assert_allclose(found[known], np.exp(optimize.isotonic_regression(np.log(depths[known])).x))
    assert np.isnan(found[2])


def test_a_dry_level_does_not_drag_the_others_down():
    np.testing.assert_allclose(consistent(np.array([0.0, 0, 3, 5, 8, 12]), HOURS), [1, 2, 3, 5, 8, 12])
