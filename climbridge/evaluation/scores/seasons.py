"""The course of the year, and how much years differ."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.definition import About, CellScores, Units, absolute_error
from climbridge.evaluation.series import Series

_FEWEST_YEARS = 3  # for a standard deviation


def scores(units: Units, reference: Series) -> Iterator[CellScores]:
    """The errors of the monthly means, and of the variation between years."""
    for name in units:
        yield _seasonal_cycle(name, units[name])
        about = About("Marginals", "error of the standard deviation of the annual means", units[name])
        yield absolute_error(f"{name}_between_years", partial(between_years, name=name), about)


def _seasonal_cycle(name: str, units: str) -> CellScores:
    key = f"{name}_seasonal_cycle"

    def compare(method: np.ndarray, reference: np.ndarray) -> dict[str, np.ndarray]:
        return {key: marginals.mean(np.abs(method - reference))}

    about = About("Marginals", "mean error of the calendar months' means", units, aim="mean")
    return CellScores(partial(monthly_means, name=name), compare, {key: about})


def monthly_means(series: Series, name: str) -> np.ndarray:
    """(month, cell), with NaN for a month that the series lacks."""
    return np.array([marginals.mean(series[name][series.days.month == month]) for month in range(1, 13)])


def means_by_year_and_month(series: Series, name: str) -> np.ndarray:
    """(year, month, cell)."""
    values, months = series[name], series.days.month
    return np.array(
        [[marginals.mean(values[year[months[year] == month]]) for month in range(1, 13)] for year in series.years]
    )


def between_years(series: Series, name: str) -> np.ndarray:
    """The sample standard deviation of the whole years' means."""
    means = np.array([marginals.mean(series[name][year]) for year in series.whole_years])
    count = np.isfinite(means).sum(0)
    return marginals.spread(means) * np.sqrt(count / np.where(count >= _FEWEST_YEARS, count - 1, np.nan))
