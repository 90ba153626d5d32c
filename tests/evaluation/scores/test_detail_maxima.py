"""The scores of downscaled annual maxima."""

import numpy as np
import pytest
from scipy import stats

from climbridge.evaluation.scores import detail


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
