"""The climate-change signal and slow variability, to be set against the raw model's."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import signal

from climbridge.data.variables import describe
from climbridge.evaluation.scores import indices, marginals
from climbridge.evaluation.scores.definition import About, ByCell, Units
from climbridge.evaluation.series import Series

STATISTICS = ("mean", "spread", "p10", "p90")
FEWEST_YEARS = 10  # for a trend, or a return level
RETURN_PERIOD = 20  # years, as in the IPCC's reports


def signal_scores(units: Units, before: Series | None, after: Series, period: str) -> Iterator[ByCell]:
    """Changes from the training period `before` to `after`, and trends within `after`, which is called `period`."""
    when = f"from the training period to the {period}"
    for name in units:
        unit = "%" if describe(name).ratio else units[name].replace("degC", "K")
        if before:
            changes = change(name, summary(before[name]), summary(after[name]))
            yield from _by_statistic(name, "change", changes, when, unit)
            yield from _extremes(name, before, after, when, unit)
        if len(after.whole_years) >= FEWEST_YEARS:
            trends = trend(name, *annual(after, name))
            yield from _by_statistic(name, "trend", trends, f"within the {period}", f"{unit} a century")


def _by_statistic(name: str, kind: str, values: np.ndarray, when: str, unit: str) -> Iterator[ByCell]:
    for statistic, by_cell in zip(STATISTICS, values):
        if statistic == "p10" and describe(name).has_dry_days:  # nearly always a dry day
            continue
        about = About("Change", f"{kind} of the {statistic} {when}", unit, best=None)
        yield ByCell(f"{name}_{statistic}_{kind}", about, by_cell)


def _extremes(name: str, before: Series, after: Series, when: str, unit: str) -> Iterator[ByCell]:
    """The changes in a year's wettest or hottest day, and in rain's return level."""

    def score(key: str, what: str, statistic: Callable[[Series, str], np.ndarray]) -> ByCell:
        about = About("Change", f"change of {what} {when}", unit, best=None)
        return ByCell(f"{name}_{key}_change", about, change(name, statistic(before, name), statistic(after, name)))

    if name in ("tas", "tasmax"):
        yield score("hottest_day", "a year's hottest day", indices.mean_annual_maximum)
    if name == "pr":
        yield score("wettest_day", "a year's wettest day", indices.mean_annual_maximum)
        if min(len(before.whole_years), len(after.whole_years)) >= FEWEST_YEARS:
            level = partial(indices.return_level, years=RETURN_PERIOD)
            yield score("return_level", f"the {RETURN_PERIOD}-year level", level)


def summary(values: np.ndarray) -> np.ndarray:
    """(statistic, cell): the STATISTICS of (day, cell) values."""
    return np.array([marginals.mean(values), marginals.spread(values), *marginals.quantiles(values, [0.1, 0.9])])


def change(name: str, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """A difference, or for rain a percentage."""
    if describe(name).ratio:
        return 100 * (after / np.where(before > 0, before, np.nan) - 1)
    return after - before


def annual(series: Series, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The whole years, and their summaries as (year, statistic, cell)."""
    years = np.array([series.days.climate_year[year[0]] for year in series.whole_years])
    return years, np.array([summary(series[name][year]) for year in series.whole_years])


def trend(name: str, years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The least-squares slope for each century, as a percentage of the mean for rain."""
    flat = values.reshape(len(years), -1)
    time = years[:, None] + 0 * flat  # NaN in the years that a cell lacks
    time = time - marginals.mean(time)
    variance = marginals.mean(time**2)
    slope = 100 * marginals.mean(time * flat) / np.where(variance > 0, variance, np.nan)
    if describe(name).ratio:
        slope = change(name, marginals.mean(flat), marginals.mean(flat) + slope)
    return slope.reshape(values.shape[1:])


def _stretches(series: Series, name: str) -> list[np.ndarray]:
    """The unbroken stretches that are at least half as long as the longest, with gaps set to the mean."""
    values = np.nan_to_num(series[name] - marginals.mean(series[name]))
    stretches = np.split(values, np.flatnonzero(~series.follows)[1:])
    return [stretch for stretch in stretches if 2 * len(stretch) >= max(map(len, stretches))]


def power_spectrum(series: Series, name: str, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cycles a day, and Welch's estimate averaged over cells and within logarithmic bands."""
    stretches = _stretches(series, name)
    length = min(min(map(len, stretches)), 365 * 30)
    frequencies, spectra = zip(*(signal.welch(stretch, nperseg=length, axis=0) for stretch in stretches))
    # The first frequency is zero.
    frequency = frequencies[0][1:]
    power = np.average(np.mean(spectra, axis=0)[1:], axis=1, weights=weights)
    _, band, counts = np.unique((12 * np.log10(frequency)).round(), return_inverse=True, return_counts=True)
    return np.bincount(band, frequency) / counts, np.bincount(band, power) / counts


def variability(series: Series, name: str, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Averaging lengths in days, and the standard deviation of means over that length."""
    stretches = _stretches(series, name)
    lengths, deviations = [], []
    for length in (1, 2, 5, 10, 30, 90, 182, 365, 730, 1825, 3650):
        whole = [stretch[: len(stretch) // length * length] for stretch in stretches]
        means = np.concatenate([days.reshape(-1, length, days.shape[1]).mean(1) for days in whole])
        if len(means) >= 4:
            lengths.append(length)
            deviations.append(np.average(means.std(0), weights=weights))
    return np.array(lengths), np.array(deviations)
