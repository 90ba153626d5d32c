"""How often chance alone makes one method look better."""

import numpy as np
import pytest
from helpers import series
from scipy import ndimage

from climbridge.data.calendars import Days
from climbridge.evaluation.resampling import is_clear, year_permutation_test
from climbridge.evaluation.scores.perfect_model.tails import tail_errors_by_year


def test_the_test_by_years_holds_its_level_on_smooth_maps_and_has_power():
    rng, years = np.random.default_rng(0), 12
    times = series(np.zeros(365 * years), calendar="noleap")
    days = Days.of(times[times.time.dt.dayofyear <= 8])

    def smooth(*shape):
        return ndimage.gaussian_filter(rng.normal(size=(*shape, 6, 8)), 3, axes=(-2, -1)).reshape(*shape, -1)

    def p_values():
        raw = smooth(len(days))
        # Each method's errors have a pattern of their own, which lasts for a year.
        a, b = (smooth(len(days)) + smooth(years).repeat(8, 0) for _ in "ab")
        first, second = (tail_errors_by_year(errors, 0 * raw, raw, days).mean(1) for errors in (a, b))
        return year_permutation_test(first - second, 500), year_permutation_test(first - 3 * second, 500)

    equal, unequal = (np.array([p_values() for _ in range(400)]) <= 0.05).mean(0)
    assert 0.03 <= equal <= 0.08 and unequal > 0.8


@pytest.mark.parametrize("years", [4, 30])
def test_a_lead_that_is_chance_is_seldom_clear(years):
    rng, clear = np.random.default_rng(0), []
    for leads in rng.normal(size=(2000, years)):
        replicates = leads[rng.integers(years, size=(50, years))].mean(1)
        clear.append(is_clear(abs(leads.mean()), replicates, years))
    assert 0.03 <= np.mean(clear) <= 0.08
