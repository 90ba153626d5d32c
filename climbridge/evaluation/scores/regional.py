"""Extremes that strike many places at once, which are what floods a large catchment. No method is fitted to them."""

from collections.abc import Iterator, Mapping

import numpy as np

from climbridge.evaluation.comparison import weighted_mean
from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.definition import About, Regional, Units
from climbridge.evaluation.scores.indices import annual_maxima, daytime_temperature
from climbridge.evaluation.series import Series

EXTREME_RANK = 0.95
_COVERED = 0.8  # the share of the area that must have values on a day


def scores(
    units: Units, reference: Series, candidates: Mapping[str, Series], area: np.ndarray
) -> Iterator[tuple[str, Regional]]:
    """Each candidate's name and its errors. `area` is that of each cell."""
    if len(area) < 2:
        return
    if "pr" in units:
        about = About("Extremes", "error of the mean annual maximum of the area's mean rain", units["pr"])
        of_reference = wettest_day_of_area(reference, area)
        for name, series in candidates.items():
            yield name, Regional("pr_area_rx1day", about, abs(wettest_day_of_area(series, area) - of_reference))

    about = About("Extremes", "error of the chance that a cell is in its highest 5% when another is")
    pair_weights = np.outer(area, area) * (1 - np.eye(len(area)))
    for variable in [name for name in units if name in ("pr", daytime_temperature(units))]:
        chances = joint_exceedance(reference, variable)
        for name, series in candidates.items():
            error = weighted_mean(np.abs(joint_exceedance(series, variable) - chances), pair_weights)
            yield name, Regional(f"{variable}_joint_exceedance", about, error)


def wettest_day_of_area(series: Series, area: np.ndarray) -> float:
    """Rx1day of the area's mean rain."""
    rain = series["pr"]
    covered = np.isfinite(rain) @ area
    means = np.nan_to_num(rain) @ area / np.where(covered >= _COVERED * area.sum(), covered, np.nan)
    return marginals.mean(annual_maxima(series, means[:, None])).item()


def joint_exceedance(series: Series, name: str) -> np.ndarray:
    """(cell, cell): the chance that the second is extreme, given that the first is and that the second has a value."""
    ranks = series.ranks(name)
    extreme, known = (ranks > EXTREME_RANK).astype(np.float32), np.isfinite(ranks).astype(np.float32)
    occasions = extreme.T @ known
    return extreme.T @ extreme / np.where(occasions > 0, occasions, np.nan)
