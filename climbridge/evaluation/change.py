"""The climate-change signal and slow variability, to be set against the raw model's."""

import numpy as np
from scipy import signal

from climbridge.data.variables import describe
from climbridge.evaluation import marginals
from climbridge.evaluation.comparison import Series

STATISTICS = ("mean", "spread", "p10", "p90")
FEWEST_YEARS = 10  # for a trend


def summary(values: np.ndarray) -> np.ndarray:
    """(statistic, cell)."""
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
    time = years[:, None] + 0 * flat
    time = time - marginals.mean(time)
    variance = marginals.mean(time**2)
    slope = 100 * marginals.mean(time * flat) / np.where(variance > 0, variance, np.nan)
    if describe(name).ratio:
        slope = change(name, marginals.mean(flat), marginals.mean(flat) + slope)
    return slope.reshape(values.shape[1:])


def _runs(series: Series, name: str) -> list[np.ndarray]:
    """The unbroken stretches that are at least half as long as the longest, with gaps set to the mean."""
    values = np.nan_to_num(series[name] - marginals.mean(series[name]))
    runs = np.split(values, np.flatnonzero(~series.follows)[1:])
    return [run for run in runs if 2 * len(run) >= max(map(len, runs))]


def power_spectrum(series: Series, name: str, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cycles a day, and Welch's estimate averaged over cells and within logarithmic bands."""
    runs = _runs(series, name)
    length = min(min(map(len, runs)), 365 * 30)
    spectra = [signal.welch(run, nperseg=length, axis=0) for run in runs]
    frequency = spectra[0][0][1:]
    power = np.average(np.mean([spectrum[1:] for _, spectrum in spectra], axis=0), axis=1, weights=weights)
    _, band, counts = np.unique((12 * np.log10(frequency)).round(), return_inverse=True, return_counts=True)
    return np.bincount(band, frequency) / counts, np.bincount(band, power) / counts


def variability(series: Series, name: str, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Averaging lengths in days, and the standard deviation of means over that length."""
    runs = _runs(series, name)
    lengths = [n for n in (1, 2, 5, 10, 30, 90, 182, 365, 730, 1825, 3650) if sum(len(run) // n for run in runs) >= 4]
    means = [np.concatenate([r[: len(r) // n * n].reshape(-1, n, r.shape[1]).mean(1) for r in runs]) for n in lengths]
    return np.array(lengths), np.array([np.average(values.std(0), weights=weights) for values in means])
