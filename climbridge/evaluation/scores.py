"""The list of scores. Each sets a statistic of a method's days against the same statistic of the reference's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from climbridge.baselines import kernels
from climbridge.data.variables import describe
from climbridge.evaluation import indices, marginals
from climbridge.evaluation.comparison import Series


@dataclass(frozen=True)
class About:
    family: str
    description: str
    units: str = ""
    best: float | None = 0.0  # None where the raw model's value is the one to keep


@dataclass(frozen=True)
class CellScores:
    """`compare(statistic(method), statistic(reference))` gives one (cell,) array for each entry of `about`."""

    statistic: Callable[[Series], Any]
    compare: Callable[[Any, Any], list[np.ndarray]]
    about: dict[str, About]


def _absolute(statistic: Callable[[Series], np.ndarray], key: str, about: About) -> CellScores:
    return CellScores(statistic, lambda got, wanted: [np.abs(got - wanted)], {key: about})


def _distribution(name: str, units: str) -> CellScores:
    def compare(got: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
        levels = np.append(marginals.PERCENTILES, 0.995)[None]
        ours, theirs = kernels.quantiles(got, levels), kernels.quantiles(wanted, levels)
        reach = [q[:, -1] - q[:, 49] for q in (ours, theirs)]
        frequencies = marginals.histograms(got, wanted)
        return [
            (kernels.means(got) - kernels.means(wanted))[:, 0],
            np.abs(ours - theirs)[:, :-1].mean(1),
            marginals.wasserstein(got, wanted),
            marginals.hellinger(frequencies),
            marginals.perkins(frequencies),
            reach[0] / np.where(reach[1] > 0, reach[1], np.nan),
        ]

    about = {
        "bias": About("Marginals", "mean bias", units),
        "quantiles": About("Marginals", "error of percentiles 1 to 99", units),
        "wasserstein": About("Marginals", "Wasserstein distance", units),
        "hellinger": About("Marginals", "Hellinger distance"),
        "perkins": About("Marginals", "Perkins score", best=1),
        "tail": About("Extremes", "reach from the median to the 99.5th percentile, over the reference's", best=1),
    }
    return CellScores(lambda s: marginals.samples(s[name]), compare, {f"{name}_{k}": v for k, v in about.items()})


def cell_scores(units: dict[str, str], reference: Series) -> Iterator[CellScores]:
    """The scores that these variables allow. `reference` sets the threshold of a hot day."""
    for name, unit in units.items():
        yield _distribution(name, unit)
        lag = About("Dependence", "error of the lag-1 rank autocorrelation")
        yield _absolute(partial(indices.autocorrelation, name=name), f"{name}_lag1", lag)
        if name in ("pr", "tasmax", "tas"):
            level = About("Extremes", f"error of the {indices.RETURN_PERIOD}-year GEV return level", unit)
            yield _absolute(partial(indices.return_level, name=name), f"{name}_return_level", level)
    for key, name, sign in (("rx1day", "pr", 1), ("txx", "tasmax", 1), ("tnn", "tasmin", -1)):
        if name in units:
            about = About(
                "Extremes", f"error of the mean annual {'maximum' if sign > 0 else 'minimum'} of {name}", units[name]
            )
            yield _absolute(partial(indices.mean_annual_maximum, name=name, sign=sign), key, about)
    if "pr" not in units:
        return
    yield _absolute(
        lambda s: marginals.wet_days(s["pr"]), "wet_days", About("Marginals", "error of the wet-day frequency")
    )
    intensity = About("Marginals", "error of the mean wet-day amount", describe("pr").units)
    yield _absolute(lambda s: marginals.wet_intensity(s["pr"]), "wet_intensity", intensity)
    for kind in ("dry", "wet"):
        spell = About("Extremes", f"error of each year's longest {kind} spell", "days")
        yield _absolute(partial(indices.longest_spell, wet=kind == "wet"), f"{kind}_spell", spell)
    if heat := next((name for name in ("tasmax", "tas") if name in units), None):
        threshold = marginals.quantiles(reference[heat], [0.9])[0]
        about = About("Extremes", f"error of the share of dry days with {heat} above the reference's 90th percentile")
        yield _absolute(partial(indices.hot_and_dry, temperature=heat, threshold=threshold), "hot_dry_days", about)
        joint = About("Dependence", f"total variation between the joint distributions of pr and {heat}, by quartile")
        yield CellScores(
            partial(_joint, heat=heat), lambda a, b: [np.abs(a - b).sum(0) / 2], {f"pr_{heat}_joint": joint}
        )


def _joint(series: Series, heat: str) -> np.ndarray:
    """(class, cell) frequencies of temperature quartiles on dry days, light wet days and the wettest tenth."""
    rain = (series["pr"] > 0) * (1 + (series.ranks("pr") > 0.9))
    known = np.isfinite(series["pr"] + series[heat])
    classes = 4 * rain + (4 * np.nan_to_num(series.ranks(heat))).astype(int)
    cells = classes.shape[1]
    counts = np.bincount((classes * cells + np.arange(cells))[known], minlength=12 * cells).reshape(12, cells)
    return counts / np.maximum(known.sum(0), 1)


def about_dependence(key: str) -> About:
    if key.endswith("spatial_corr"):
        return About("Dependence", "error of the rank correlation between cells")
    if key.endswith("roughness"):
        return About("Dependence", "error of the log variogram of neighbours' ranks")
    if key.endswith("sharpness"):
        return About("Dependence", "log variogram of neighbours' ranks, less the reference's; negative is blurred")
    return About("Dependence", "error of the rank correlation between the two variables")
