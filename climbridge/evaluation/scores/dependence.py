"""How days, variables and cells go together. All these scores are of ranks, so no marginal can change them."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from climbridge.evaluation.comparison import weighted_mean
from climbridge.evaluation.scores.definition import About, CellScores, Regional, Units, absolute_error
from climbridge.evaluation.scores.indices import daytime_temperature
from climbridge.evaluation.series import Series
from climbridge.methods.dependence import CellSample, dependence_statistics, standardised


def scores(units: Units, reference: Series) -> Iterator[CellScores]:
    """The errors of persistence, and of the joint distribution of rain and temperature."""
    for name in units:
        about = About("Dependence", "error of the lag-1 rank autocorrelation", aim="dependence")
        yield absolute_error(f"{name}_lag1", partial(autocorrelation, name=name), about)
    if "pr" in units and (heat := daytime_temperature(units)):
        key = f"pr_{heat}_joint"
        about = About("Dependence", f"total variation between the joint distributions of pr and {heat}, by quartile")
        yield CellScores(partial(_joint, heat=heat), lambda a, b: {key: np.abs(a - b).sum(0) / 2}, {key: about})


def autocorrelation(series: Series, name: str, lag: int = 1) -> np.ndarray:
    """Each cell's rank correlation between the days that are truly `lag` apart."""
    z = standardised(series.ranks(name))
    breaks = np.cumsum(~series.follows)
    unbroken = breaks[lag:] == breaks[:-lag]
    if not unbroken.any():
        return np.full(z.shape[1], np.nan)
    return (z[lag:] * z[:-lag])[unbroken].mean(0)


def _joint(series: Series, heat: str) -> np.ndarray:
    """(class, cell) frequencies of temperature quartiles on dry days, light wet days and the wettest tenth."""
    rain_class = (series["pr"] > 0) * (1 + (series.ranks("pr") > 0.9))
    quartile = (4 * np.nan_to_num(series.ranks(heat))).astype(int)
    classes = 4 * rain_class + quartile
    known = np.isfinite(series["pr"] + series[heat])
    cells = classes.shape[1]
    counts = np.bincount((classes * cells + np.arange(cells))[known], minlength=12 * cells).reshape(12, cells)
    return counts / np.maximum(known.sum(0), 1)


def pairwise_scores(
    reference: Series, candidates: Mapping[str, Series], sample: CellSample, area: np.ndarray
) -> Iterator[tuple[str, Regional]]:
    """Each candidate's name and its errors in `dependence_statistics`, weighted by the cells' `area`."""

    def statistics(series: Series) -> dict[str, np.ndarray]:
        return dependence_statistics({name: series.ranks(name) for name in series.values}, sample.neighbours)

    of_candidates = {name: statistics(series) for name, series in candidates.items()}
    for key, of_reference in statistics(reference).items():
        if key.endswith("spatial_corr"):
            about = About("Dependence", "error of the rank correlation between cells", aim="dependence")
            weights = np.outer(area, area)
        elif key.endswith("roughness"):
            about = About("Dependence", "error of the log variogram of neighbours' ranks", aim="dependence")
            weights = area[sample.neighbours].sum(0)
        else:
            about = About("Dependence", "error of the rank correlation between the two variables", aim="dependence")
            weights = area
        for name, found in of_candidates.items():
            errors = found[key] - of_reference
            yield name, Regional(key, about, weighted_mean(np.abs(errors), weights))
            if key.endswith("roughness"):
                yield name, Regional(key.replace("roughness", "sharpness"), _SHARPNESS, weighted_mean(errors, weights))


_SHARPNESS = About(
    "Dependence", "log variogram of neighbours' ranks, less the reference's; negative is blurred", aim="dependence"
)
