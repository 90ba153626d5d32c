"""Sorting with the days kept, against numpy and scipy."""

import numpy as np
import pytest
from scipy import stats

from climbridge.core.kernels import empirical, ordering


def awkward(length, dtype):
    """Rows of plain values, of ties, of values that float32 cannot tell apart, of all sizes, and with gaps."""
    rng = np.random.default_rng(length)
    normal = rng.standard_normal((8, length))
    rows = [
        normal[0],
        normal[1].round(),
        1e5 + 1e-9 * normal[2],
        np.sign(normal[3]) * 10 ** (10 * normal[4].clip(-3, 3)),
        np.where(normal[5] > 0, normal[6], np.nan),
        np.where(normal[5] > 0, np.inf * np.sign(normal[6]), -np.nan),
        np.where(normal[7] > 0, 0.0, -0.0),
        np.full(length, np.nan),
    ]
    return np.array(rows, dtype)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("length", [1, 2, 31, 513, 930, 1024, 4096, 5000])
@pytest.mark.parametrize("in_halves", [False, True])
def test_samples_and_ranks_are_exact(monkeypatch, length, dtype, in_halves):
    monkeypatch.setattr(ordering, "_SPLITS_SLOWLY", in_halves)
    series = awkward(length, dtype)
    samples, order = ordering.sorted_with_order(series)
    np.testing.assert_array_equal(samples, np.sort(series))
    np.testing.assert_array_equal(empirical.sort(series), samples)
    np.testing.assert_array_equal(np.take_along_axis(series, order, 1), samples)
    assert (np.sort(order) == np.arange(length)).all()
    ranks = ordering.by_rank(lambda rows: np.broadcast_to(np.arange(1.0, length + 1), rows.shape), series)
    np.testing.assert_array_equal(ranks, stats.rankdata(series, "ordinal", axis=1, nan_policy="omit"))
