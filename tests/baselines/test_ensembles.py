"""Members of one model are pooled to fit, and corrected one by one."""

import numpy as np
import pytest
import xarray as xr
from helpers import weather

from climbridge.baselines import MSBC, CDFt, QuantileDeltaMapping, QuantileMapping
from climbridge.data import align

OFFSETS = np.array([-1.0, 0.0, 1.0])


def ensemble(first_seed, dim="member", **options):
    members = [weather(first_seed + number, warm=2 + offset, **options) for number, offset in enumerate(OFFSETS)]
    return xr.concat(members, dim).assign_coords({dim: ["r1", "r2", "r3"]})


def test_members_are_pooled_and_keep_their_spread(make):
    reference, historical = weather(0), ensemble(1, wet=0.7)
    y = make().fit(reference, historical).apply(historical)
    assert y.tas.dims == historical.tas.dims and y.member.values.tolist() == ["r1", "r2", "r3"]
    np.testing.assert_allclose(y.tas.mean(("time", "lat", "lon")), float(reference.tas.mean()) + OFFSETS, atol=0.15)
    assert float(y.pr.mean()) == pytest.approx(float(reference.pr.mean()), rel=0.05)


def test_each_member_has_its_own_random_rain_whichever_others_are_there():
    historical = ensemble(1, "realization", wet=0.05).pr.transpose("lat", "realization", "time", "lon")
    model = QuantileMapping().fit(weather(0).pr, historical)
    y = model.apply(historical)
    assert abs(xr.corr(y[:, 0] > 0, y[:, 1] > 0)) < 0.1
    xr.testing.assert_equal(model.apply(historical[:, [2]].chunk()).compute(), y[:, [2]])


def test_an_ensemble_is_aligned_member_by_member():
    reference, historical = weather(0, 30, (2, 2)), ensemble(1, days=30, shape=(4, 4))
    historical = historical.assign_coords(lat=39.75 + np.arange(4) / 2, lon=np.arange(4) / 2 - 0.25)
    _, aligned = align(reference, historical)
    xr.testing.assert_equal(
        aligned.isel(member=1, drop=True), align(reference, historical.isel(member=1, drop=True))[1]
    )


@pytest.mark.parametrize("method", [QuantileMapping, QuantileDeltaMapping, CDFt, MSBC])
def test_many_members_do_not_lower_the_extremes(method):
    reference, *members = (weather(seed, 3652, (12,)).pr for seed in range(13))
    historical = xr.concat(members, "member")
    y = method().fit(reference, historical).apply(historical[:4])
    wettest = [float(array.groupby("time.year").max().mean()) for array in (y, reference)]
    assert 0.98 < wettest[0] / wettest[1] < 1.07
