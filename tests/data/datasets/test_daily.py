"""Daily pairs from files: their periods and their cache."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr
from helpers import save, weather

from climbridge import ClimbridgeError
from climbridge.data import cache
from climbridge.data.datasets.daily_sources import Files


def test_the_cache_is_built_once_and_again_when_an_input_changes(tmp_path):
    files = Files(
        reference=str(save(weather(0), tmp_path / "o.nc")), historical=str(save(weather(1), tmp_path / "h.nc"))
    )
    with mock.patch.object(cache.DiskArray, "of", wraps=cache.DiskArray.of) as store:
        first = files.open().train[1]
        stored = store.call_count
        xr.testing.assert_equal(files.open().train[1], first)
    assert store.call_count == stored > 0
    save(weather(1, warm=2), tmp_path / "new.nc").replace(tmp_path / "h.nc")
    np.testing.assert_allclose(files.open().train[1].tas, first.tas + 2)


def test_periods_are_split_in_time_and_must_not_overlap(tmp_path):
    paths = {"reference": str(save(weather(0), tmp_path / "o.nc"))}
    data = Files(**paths, historical=str(save(weather(1, 3000, start="1988-01-01"), tmp_path / "h.nc"))).open()
    assert (data.train_period, data.test_period) == (("1990-01-01", "1992-12-31"), ("1993-01-01", "1993-12-31"))
    with pytest.raises(ClimbridgeError, match=r"overlap\. Keep them apart"):
        Files(**paths, train=(1990, 1992), test=(1992, 1993)).open()
    with pytest.raises(ClimbridgeError, match="periods do not overlap"):
        Files(**paths, historical=str(save(weather(1, start="2050-01-01"), tmp_path / "f.nc"))).open()
