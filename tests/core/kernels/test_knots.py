"""Samples kept by their knots."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from climbridge.core.kernels.knots import knot_count, knots_of, samples_of


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30) | st.floats(0, 500), max_size=80), st.integers(9, 30), st.booleans())
def test_any_sample_comes_back_in_order_with_its_size_its_mean_and_its_ends(values, count, by_roots):
    sample = np.r_[np.sort(np.array(values, float)), np.nan, np.nan]
    ranks, knots = knots_of(sample[None], count, by_roots)
    (restored,), known = samples_of(ranks, knots), np.isfinite(ranks[0])
    restored = restored[np.isfinite(restored)]
    assert len(restored) == len(values)
    if values:
        assert restored.mean() == pytest.approx(np.mean(values)) and (np.diff(restored) >= -1e-12).all()
        np.testing.assert_allclose(restored, np.interp(range(len(values)), ranks[0, known], knots[0, known]))
        assert (restored[0], restored[-1]) == (min(values), max(values))


def test_a_sample_with_few_corners_is_kept_exactly():
    sample = np.interp(range(500), [0, 100, 101, 400, 499], [0, 0, 5, 6, 90])[None]
    np.testing.assert_allclose(samples_of(*knots_of(sample, 13, False)), sample)


@pytest.mark.parametrize("size", [300, 930])
def test_the_line_is_far_closer_to_a_sample_than_that_is_to_its_distribution(size):
    rng = np.random.default_rng(0)
    normal = np.sort(rng.standard_normal((200, size)))
    rain = np.sort(np.round(rng.gamma(0.7, 8, (200, size)) * (rng.random((200, size)) < 0.3), 1))
    for samples, by_roots in ((normal, False), (rain, True)):
        restored = samples_of(*knots_of(samples, knot_count(size), by_roots))
        assert np.sqrt(np.mean((restored - samples) ** 2)) < 0.25 * np.sqrt(samples.var(0).mean())
    np.testing.assert_array_equal(restored >= 0.1, rain >= 0.1)
