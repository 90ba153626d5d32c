"""Scores from a user's own module."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.evaluation.scores.definition import About, CellScores, Units, absolute_error
from climbridge.evaluation.series import Series

Statistic = Callable[[xr.Dataset], xr.DataArray]


class _Own(NamedTuple):
    statistic: Statistic
    variables: tuple[str, ...]
    about: About


_OWN: dict[str, _Own] = {}


def cell_score(*variables: str, description: str, units: str = "") -> Callable[[Statistic], Statistic]:
    """A decorator that adds a statistic of each cell's days to `score` and to the reports on corrections.

    The score has the function's name. It is the area mean of |statistic(candidate) - statistic(reference)|, wherever
    the data has all the `variables`. The function gets those as a Dataset of (time, cell) in standard units, with NaN
    for gaps, and returns one value a cell. For the intervals it is also given years that are drawn at random, so time
    has no dates: only `month`, and `year` as a running number.
    """

    def register(statistic: Statistic) -> Statistic:
        _OWN[statistic.__name__] = _Own(statistic, variables, About("Your own", description, units))
        return statistic

    return register


def scores(units: Units, reference: Series) -> Iterator[CellScores]:
    """Those that have been registered, and that the variables allow."""
    for key, own in _OWN.items():
        if set(own.variables) <= set(units):
            yield absolute_error(key, partial(_by_cell, key, own), own.about)


def _by_cell(key: str, own: _Own, series: Series) -> np.ndarray:
    # Copies, since every other score reads the same arrays.
    arrays = {name: (("time", "cell"), series[name].copy()) for name in own.variables or series.values}
    year = np.empty(len(series.days), int)
    for number, days in enumerate(series.years):  # a year that is drawn twice counts as two
        year[days] = number
    data = xr.Dataset(arrays, {"year": ("time", year), "month": ("time", series.days.month)})
    values = np.asarray(own.statistic(data), float)
    if values.shape != (data.sizes["cell"],):
        raise ClimbridgeError(
            f"The score {key} gave the shape {values.shape} for {data.sizes['cell']} cells. Reduce it over time alone."
        )
    return values
