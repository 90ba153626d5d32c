"""Tests of significance on maps."""

import numpy as np
import pytest
from scipy import ndimage

from climbridge.evaluation.scores.perfect_model import significance


def test_the_permutation_test_holds_its_level_and_has_power():
    rng = np.random.default_rng(0)

    def patchwork():
        """Smooth within each of 2 x 4 zones, and independent between them, as the test assumes."""
        return ndimage.gaussian_filter(rng.normal(size=(2, 2, 12, 4, 12)), 2, axes=(2, 4)).reshape(2, 24, 48)

    def ragged_noise():
        return rng.normal(size=(2, 24, 48)) * np.where(np.tri(24, 48, 40), 1, np.nan)

    def rejections(maps, layout):
        return np.mean([significance.permutation_test(*maps(), layout, rng, 199) <= 0.05 for _ in range(600)])

    assert rejections(patchwork, (2, 4)) == pytest.approx(0.05, abs=0.02)
    assert rejections(ragged_noise, (3, 5)) == pytest.approx(0.05, abs=0.02)
    assert rejections(patchwork, (12, 24)) > 0.3  # zones that are too small
    a, b = patchwork()
    assert significance.permutation_test(a + 0.3, b, (2, 4), rng) < 0.01


def test_effective_sizes_fall_as_maps_get_smoother():
    rng = np.random.default_rng(0)
    sizes = [
        significance.effective_sizes(*ndimage.gaussian_filter(rng.normal(size=(2, 24, 48)), width, axes=(1, 2)), rng)
        for width in (0.7, 2)
    ]
    assert 8 < sizes[1][0] < sizes[1][1] < sizes[0][0] < sizes[0][1] <= 24 * 48
