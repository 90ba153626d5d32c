"""The ETCCDI indices against xclim's."""

import numpy as np
import pytest
from helpers import weather

from climbridge.evaluation.scores import indices
from climbridge.evaluation.series import Series

DATA = weather(0, 365 * 6, (3,), calendar="noleap")
SERIES = Series.of(DATA, np.arange(3), ["pr", "tas"])
RAIN = DATA.pr.assign_attrs(standard_name="precipitation_flux")
SPELL = {"thresh": "1 mm/d", "resample_before_rl": True}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda: indices.mean_annual_maximum(SERIES, "pr"), lambda xclim: xclim.max_1day_precipitation_amount(RAIN)),
        (lambda: indices.wettest_five_days(SERIES), lambda xclim: xclim.max_n_day_precipitation_amount(RAIN, window=5)),
        (lambda: indices.mean_annual_maximum(SERIES, "tas"), lambda xclim: xclim.tx_max(DATA.tas)),
        (lambda: indices.mean_annual_minimum(SERIES, "tas"), lambda xclim: xclim.tn_min(DATA.tas)),
        (
            lambda: indices.longest_spell(SERIES, wet=False),
            lambda xclim: xclim.maximum_consecutive_dry_days(RAIN, **SPELL),
        ),
        (
            lambda: indices.longest_spell(SERIES, wet=True),
            lambda xclim: xclim.maximum_consecutive_wet_days(RAIN, **SPELL),
        ),
    ],
    ids=["rx1day", "rx5day", "txx", "tnn", "cdd", "cwd"],
)
def test_indices_equal_xclims(ours, theirs):
    from xclim import compute  # which is slow, so only the worker that needs it imports it

    np.testing.assert_allclose(ours(), theirs(compute).mean("time"), rtol=1e-5)


def test_five_days_do_not_reach_across_a_gap():
    rain = 0 * DATA.isel(time=[*range(10), *range(11, 365)]) + 1
    rain.pr[7:13] = 10
    assert (indices.wettest_five_days(Series.of(rain, np.arange(3), ["pr"])) == 32).all()
