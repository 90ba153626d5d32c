"""The statistics beyond second order, against scipy and against theory."""

import numpy as np
import pytest
from scipy import stats

from climbridge.methods import higher_order
from climbridge.methods.dependence import CellSample, column_ranks


def test_the_shape_of_gradients_is_scipys_even_with_gaps():
    rng = np.random.default_rng(0)
    series = np.cumsum(rng.gamma(2, size=(500, 3)), axis=1)
    series[rng.random(series.shape) < 0.2] = np.nan
    shape = higher_order.gradient_shape(series, np.array([[0, 1, 0], [1, 2, 0]]))
    differences = np.diff(series, axis=1)
    np.testing.assert_allclose(shape.skew[:2], stats.skew(differences, nan_policy="omit"), 1e-5)
    kurtosis = stats.kurtosis(differences, fisher=False, nan_policy="omit")
    np.testing.assert_allclose(np.exp(shape.log_kurtosis[:2]), kurtosis, 1e-5)
    assert np.isnan(shape.skew[2])  # a cell and itself


def test_joint_exceedance_by_distance_is_that_of_the_bivariate_normal():
    distance = np.abs(np.arange(9)[:, None] - np.arange(9))
    series = np.random.default_rng(0).multivariate_normal(np.zeros(9), 0.8**distance, 100_000)
    sample = CellSample.of(np.ones((1, 9), bool), gridded=True)
    found = higher_order.by_distance(higher_order.joint_exceedance(column_ranks("tas", series)), sample)

    def chance(cells):
        law = stats.multivariate_normal([0, 0], [[1, 0.8**cells], [0.8**cells, 1]])
        return law.cdf([stats.norm.ppf(0.05)] * 2) / 0.05

    bands = ([1], [2], [3, 4], [5, 6, 7, 8])
    expected = [np.average([chance(d) for d in band], weights=[9 - d for d in band]) for band in bands]
    assert found == pytest.approx(expected, abs=0.01)


def test_stations_have_no_distance_in_cells():
    sample = CellSample.of(np.ones(4, bool), gridded=False)
    assert np.isnan(higher_order.by_distance(np.ones((4, 4)), sample)).all()


def test_the_areas_extreme_leaves_out_days_with_few_values():
    series = np.arange(101.0)[:, None] * [1, 3]
    series = np.vstack([series, [[1e6, np.nan]]])
    assert higher_order.area_extreme(series, np.array([3, 1])) == pytest.approx(99 * 1.5)
