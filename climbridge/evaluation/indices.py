"""Indices of extremes and of persistence, one value a cell."""

import numpy as np

from climbridge.baselines import kernels
from climbridge.baselines.gev import formulas
from climbridge.baselines.gev.likelihood import fit_cells
from climbridge.baselines.multivariate.dependence import standardised
from climbridge.evaluation import marginals
from climbridge.evaluation.comparison import Series

SPELL_THRESHOLD = 1.0  # mm d-1, as in the ETCCDI indices
RETURN_PERIOD = 10


def annual_maxima(series: Series, values: np.ndarray) -> np.ndarray:
    return np.array([np.fmax.reduce(values[year]) for year in series.whole_years])


def mean_annual_maximum(series: Series, name: str, sign: int = 1) -> np.ndarray:
    """Rx1day and TXx, or with sign=-1 TNn."""
    return sign * marginals.mean(annual_maxima(series, sign * series[name]))


def return_level(series: Series, name: str) -> np.ndarray:
    """By L-moments, which stay sound for the few years of a test period."""
    fits = fit_cells(annual_maxima(series, series[name]), fewest=5, likelihood=False)
    return formulas.quantile(1 - 1 / RETURN_PERIOD, *fits[:3])


def longest_spell(series: Series, wet: bool) -> np.ndarray:
    """The mean of each year's longest run of wet or dry days. A gap ends a run."""
    rain = series["pr"]
    meets = rain >= SPELL_THRESHOLD if wet else rain < SPELL_THRESHOLD
    return np.mean([_longest_runs(meets[year], series.follows[year]) for year in series.whole_years], axis=0)


@kernels.kernel
def _longest_runs(meets: np.ndarray, follows: np.ndarray) -> np.ndarray:
    run, longest = np.zeros(meets.shape[1], np.int64), np.zeros(meets.shape[1], np.int64)
    for day in range(len(meets)):
        for cell in range(len(run)):
            run[cell] = (run[cell] * follows[day] + 1) * meets[day, cell]
            longest[cell] = max(longest[cell], run[cell])
    return longest


def hot_and_dry(series: Series, temperature: str, threshold: np.ndarray) -> np.ndarray:
    """The share of days above `threshold` with less than 1 mm of rain."""
    heat, rain = series[temperature], series["pr"]
    return marginals.mean(np.where(np.isnan(heat + rain), np.nan, (heat > threshold) & (rain < SPELL_THRESHOLD)))


def autocorrelation(series: Series, name: str, lag: int = 1) -> np.ndarray:
    """Of ranks, over the days that are truly `lag` apart."""
    z, breaks = standardised(series.ranks(name)), np.cumsum(~series.follows)
    joined = breaks[lag:] == breaks[:-lag]
    return (z[lag:] * z[:-lag])[joined].mean(0) if joined.any() else np.full(z.shape[1], np.nan)
