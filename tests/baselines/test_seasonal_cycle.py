"""No seams in time: neither at the starts of months, nor where a long run begins."""

import numpy as np
import pytest
from helpers import monthly_means, series
from scipy.signal import lfilter

from climbridge import ClimbridgeError
from climbridge.baselines import GaussianTransport, QuantileDeltaMapping
from climbridge.data import align, open_climate
from climbridge.data.calendars import MONTH_LENGTHS, Days
from climbridge.methods.grouping import moving_windows
from climbridge.methods.seasonal_cycle import course_of
from climbridge.models import UNIT, Refiner

TINY = {"steps": 2, "width": 4, "batch_size": 4, "validation_fraction": 0}
SMOOTH = {
    "qdm": lambda: QuantileDeltaMapping(smooth_cycle=True),
    "transport": GaussianTransport,
    "refiner": lambda: Refiner(**TINY),
    "unit": lambda: UNIT(**TINY),
}


def temperature(seed, amplitude, calendar="noleap"):
    year = 360 if calendar == "360_day" else 365
    weather = lfilter([1.2], [1, -0.8], np.random.default_rng(seed).standard_normal((20 * year, 3)), axis=0)
    return series(weather - amplitude * np.cos(2 * np.pi * np.arange(20 * year) / year)[:, None], calendar=calendar)


def seam(array):
    """The mean step at the start of a month, over that on other days."""
    steps, starts = np.abs(np.diff(array, axis=0)), Days.of(array).day[1:] == 1
    return np.nanmean(steps[starts]) / np.nanmean(steps[~starts])


def test_the_course_of_a_sine_wave_is_found_from_its_monthly_means():
    cycle = np.sin(2 * np.pi * np.arange(365) / 365 + 1)
    means = np.array([month.mean() for month in np.split(cycle, np.cumsum(MONTH_LENGTHS[:-1]))])
    course = course_of(np.stack([means, np.full(12, 2), np.zeros(12)], axis=1)[..., None])
    np.testing.assert_allclose(2 * course[:, 0], cycle - np.repeat(means, MONTH_LENGTHS), atol=1e-3)


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_months_join_smoothly_and_keep_their_values(name, calendar):
    reference, historical, run = temperature(0, 12), temperature(1, 4, calendar), temperature(2, 4, calendar) + 3
    plain = QuantileDeltaMapping(compact=name in ("refiner", "unit")).fit(reference, historical).apply(run)
    smooth = SMOOTH[name]().fit(reference, historical).apply(run)
    assert seam(smooth) < 1.3 and seam(plain) > 1.9
    np.testing.assert_allclose(monthly_means(smooth), monthly_means(plain), atol=1e-9)
    np.testing.assert_array_equal(np.sort(smooth, axis=0), np.sort(plain, axis=0))


def test_so_they_do_on_the_way_back():
    model = UNIT(**TINY).fit(temperature(0, 12), temperature(1, 4))
    assert seam(model.apply(temperature(2, 12), reverse=True)) < 1.3


def test_without_the_smooth_cycle_the_transport_steps():
    model = GaussianTransport(smooth_cycle=False).fit(temperature(0, 12), temperature(1, 4))
    assert seam(model.apply(temperature(2, 4))) > 1.7


def test_only_months_can_be_joined():
    with pytest.raises(ValueError, match="group=season") as error:
        QuantileDeltaMapping(smooth_cycle=True, group="season")
    assert isinstance(error.value.errors()[0]["ctx"]["error"], ClimbridgeError)


@pytest.mark.parametrize("first", range(2005, 2017))
def test_windows_are_calendar_decades_wherever_a_run_begins(first):
    years = np.arange(first, 2101)
    days = Days(years, np.full_like(years, 7), np.ones_like(years))
    windows = moving_windows(days, 30)
    assert [(years[window.corrected][0], years[window.pooled][0]) for window in windows[-7:-1]] == [
        (start, start - 10) for start in range(2031, 2091, 10)
    ]
    assert (sum(window.corrected for window in windows) == 1).all()
    assert min(window.corrected.sum() for window in windows) >= 3


def test_on_canada_the_transport_has_no_seams_and_hardly_minds_its_first_year(real):
    reference, model = align(
        *(open_climate(real / "canada" / f) for f in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc"))
    )
    training = [data.sel(time=slice("1981", "2010")).load() for data in (reference, model)]
    run, changes = model.sel(time=slice("2015", "2100")).load(), []
    for corrector in (QuantileDeltaMapping(), GaussianTransport()):
        corrected = corrector.fit(*training).apply(run)
        change = (corrector.apply(run.sel(time=slice("2016", None))) - corrected).pr
        assert not change.sel(time=slice("2031", None)).any()
        changes.append(float(np.sqrt((change**2).mean())))
    assert seam(corrected.tasmax) < 1.3 and changes[1] < 2.2 * changes[0]
