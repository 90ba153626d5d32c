"""What correlations do not show: extremes that strike many places at once and flood a large catchment, and fronts."""

from collections.abc import Iterator, Mapping

import numpy as np

from climbridge.evaluation.comparison import weighted_mean
from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.definition import About, Regional, Units
from climbridge.evaluation.scores.indices import annual_maxima, daytime_temperature
from climbridge.evaluation.series import Series
from climbridge.methods import higher_order
from climbridge.methods.dependence import CellSample

Scores = Iterator[tuple[str, Regional]]  # each with the name of its candidate


def scores(
    units: Units, reference: Series, candidates: Mapping[str, Series], sample: CellSample, area: np.ndarray
) -> Scores:
    """The errors on the cells of the `sample`, each of which has an `area`."""
    if len(area) < 2:
        return
    if "pr" in units:
        about = About("Extremes", "error of the mean annual maximum of the area's mean rain", units["pr"])
        of_reference = wettest_day_of_area(reference, area)
        for name, series in candidates.items():
            yield name, Regional("pr_area_rx1day", about, abs(wettest_day_of_area(series, area) - of_reference))
    for variable in units:
        if variable in ("pr", daytime_temperature(units)):
            yield from _area_extremes(variable, units[variable], reference, candidates, area)
            yield from _joint_exceedances(variable, reference, candidates, sample, area)
        if variable != "pr" and sample.neighbours.size:  # one storm would decide the moments of rain
            yield from _gradients(variable, reference, candidates, sample, area)


def wettest_day_of_area(series: Series, area: np.ndarray) -> float:
    """Rx1day of the area's mean rain."""
    means = higher_order.area_means(series["pr"], area)
    return marginals.mean(annual_maxima(series, means[:, None])).item()


def _area_extremes(
    variable: str, units: str, reference: Series, candidates: Mapping[str, Series], area: np.ndarray
) -> Scores:
    about = About("Extremes", "error of the 99th percentile of the area's mean", units)
    of_reference = higher_order.area_extreme(reference[variable], area)
    for name, series in candidates.items():
        error = abs(higher_order.area_extreme(series[variable], area) - of_reference)
        yield name, Regional(f"{variable}_area_p99", about, error)


def _joint_exceedances(
    variable: str, reference: Series, candidates: Mapping[str, Series], sample: CellSample, area: np.ndarray
) -> Scores:
    of_pairs = About("Extremes", "error of the chance that a cell is in its highest 5% when another is")
    of_bands = About(
        "Extremes",
        "error of that chance's mean by distance, up to 8 cells apart",
        aim="higher order" if variable == "pr" else None,
    )
    pair_weights = np.outer(area, area) * (1 - np.eye(len(area)))
    of_reference = higher_order.joint_exceedance(reference.ranks(variable))
    for name, series in candidates.items():
        errors = higher_order.joint_exceedance(series.ranks(variable)) - of_reference
        yield name, Regional(f"{variable}_joint_exceedance", of_pairs, weighted_mean(np.abs(errors), pair_weights))
        by_band = np.abs(higher_order.by_distance(errors, sample))
        yield name, Regional(f"{variable}_clustering", of_bands, weighted_mean(by_band, np.ones(())))


def _gradients(
    variable: str, reference: Series, candidates: Mapping[str, Series], sample: CellSample, area: np.ndarray
) -> Scores:
    of_skew = About("Dependence", "error of the skewness of the difference between neighbours", aim="higher order")
    of_kurtosis = About("Dependence", "error of the log kurtosis of the difference between neighbours")
    weights = area[sample.neighbours].sum(0)
    of_reference = higher_order.gradient_shape(reference[variable], sample.neighbours)
    for name, series in candidates.items():
        shape = higher_order.gradient_shape(series[variable], sample.neighbours)
        skew = weighted_mean(np.abs(shape.skew - of_reference.skew), weights)
        kurtosis = weighted_mean(np.abs(shape.log_kurtosis - of_reference.log_kurtosis), weights)
        yield name, Regional(f"{variable}_gradient_skew", of_skew, skew)
        yield name, Regional(f"{variable}_gradient_kurtosis", of_kurtosis, kurtosis)
