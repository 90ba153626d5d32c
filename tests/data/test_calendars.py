"""Dates in every calendar."""

import numpy as np
import pytest
from helpers import series

from climbridge.data.calendars import Days


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day", "julian"])
def test_every_calendar_has_a_365_day_wheel_and_knows_its_gaps(calendar):
    array = series(np.zeros(800), start="2299-06-01" if calendar != "standard" else "1999-06-01", calendar=calendar)
    days = Days.of(array.drop_isel(time=[100, 101]))
    assert (days.day_of_year.min(), days.day_of_year.max()) == (0, 364)
    assert np.flatnonzero(~days.follows).tolist() == [0, 100]


def test_a_winter_is_one_climate_year():
    array = series(np.zeros(800))
    days = Days.of(array[array.time.dt.season == "DJF"])
    assert set(days.climate_year[days.within(("1990-12", "1991-02"))]) == {1991}
