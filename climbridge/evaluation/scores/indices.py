"""Indices of extremes, one value a cell."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from climbridge.core.kernels import gev, kernel
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.definition import About, CellScores, Units, absolute_error
from climbridge.evaluation.series import Series

SPELL_THRESHOLD = 1.0  # mm d-1, as in the ETCCDI indices
RETURN_PERIOD = 10  # years; a test period is too short for a longer one


def scores(units: Units, reference: Series) -> Iterator[CellScores]:
    """The errors of the indices. `reference` sets the threshold of a hot day."""
    for name in units:
        if name in ("pr", "tasmax", "tas"):
            about = About(
                "Extremes", f"error of the {RETURN_PERIOD}-year GEV return level", units[name], aim="distribution"
            )
            yield absolute_error(f"{name}_return_level", partial(return_level, name=name), about)
    for key, name in (("rx1day", "pr"), ("txx", "tasmax")):
        if name in units:
            about = About("Extremes", f"error of the mean annual maximum of {name}", units[name], aim="distribution")
            yield absolute_error(key, partial(mean_annual_maximum, name=name), about)
    if "tasmin" in units:
        about = About("Extremes", "error of the mean annual minimum of tasmin", units["tasmin"], aim="distribution")
        yield absolute_error("tnn", partial(mean_annual_minimum, name="tasmin"), about)
    if heat := daytime_temperature(units):
        about = About("Extremes", f"error of each year's longest spell of {heat} in its own highest 10%", "days")
        yield absolute_error("warm_spell", partial(longest_warm_spell, name=heat), about)
    if "pr" not in units:
        return
    about = About("Extremes", "the mean annual maximum of pr, over the reference's", best=1, aim="distribution")
    yield CellScores(partial(mean_annual_maximum, name="pr"), _wettest_day, {"pr_wettest_day": about})
    about = About("Extremes", "error of the mean annual maximum of five days' rain", "mm")
    yield absolute_error("rx5day", wettest_five_days, about)
    for kind in ("dry", "wet"):
        about = About("Extremes", f"error of each year's longest {kind} spell", "days")
        yield absolute_error(f"{kind}_spell", partial(longest_spell, wet=kind == "wet"), about)
    if heat:
        (threshold,) = marginals.quantiles(reference[heat], [0.9])
        about = About("Extremes", f"error of the share of dry days with {heat} above the reference's 90th percentile")
        yield absolute_error("hot_dry_days", partial(hot_and_dry, temperature=heat, threshold=threshold), about)


def _wettest_day(method: np.ndarray, reference: np.ndarray) -> dict[str, np.ndarray]:
    return {"pr_wettest_day": method / np.where(reference > 0, reference, np.nan)}


def daytime_temperature(names: Iterable[str]) -> str | None:
    """The variable that best tells a hot day, if there is one."""
    return next((name for name in ("tasmax", "tas") if name in names), None)


def annual_maxima(series: Series, values: np.ndarray) -> np.ndarray:
    """(year, cell): the largest of (day, cell) `values` in each whole year of the series."""
    return np.array([np.fmax.reduce(values[year]) for year in series.whole_years])


def mean_annual_maximum(series: Series, name: str) -> np.ndarray:
    """For rain this is the index Rx1day, and for tasmax TXx."""
    return marginals.mean(annual_maxima(series, series[name]))


def mean_annual_minimum(series: Series, name: str) -> np.ndarray:
    """For tasmin this is the index TNn."""
    return -marginals.mean(annual_maxima(series, -series[name]))


def wettest_five_days(series: Series) -> np.ndarray:
    """The index Rx5day. A total belongs to the year of its last day, and one with a gap is left out."""
    rain, totals = series["pr"], np.full(series["pr"].shape, np.nan, np.float32)
    breaks = np.cumsum(~series.follows)
    unbroken = breaks[4:] == breaks[:-4]
    count = len(unbroken)
    totals[4:] = np.where(unbroken[:, None], sum(rain[day : day + count] for day in range(5)), np.nan)
    return marginals.mean(annual_maxima(series, totals))


def return_level(series: Series, name: str, years: int = RETURN_PERIOD) -> np.ndarray:
    """The level of so many years, by L-moments, which stay sound for the few years of a test period."""
    fits = fit_cells(annual_maxima(series, series[name]), fewest=5, likelihood=False)
    return gev.quantile(1 - 1 / years, fits.loc, fits.scale, fits.shape)


def longest_spell(series: Series, wet: bool) -> np.ndarray:
    """The mean of each year's longest spell of wet or dry days. A gap ends a spell."""
    rain = series["pr"]
    return _mean_longest(series, rain >= SPELL_THRESHOLD if wet else rain < SPELL_THRESHOLD)


def longest_warm_spell(series: Series, name: str) -> np.ndarray:
    """The same for days above the series' own 90th percentile, so that a bias of the values does not count."""
    return _mean_longest(series, series.ranks(name) > 0.9)


def _mean_longest(series: Series, meets: np.ndarray) -> np.ndarray:
    return np.mean([_longest_spells(meets[year], series.follows[year]) for year in series.whole_years], axis=0)


@kernel
def _longest_spells(meets: np.ndarray, follows: np.ndarray) -> np.ndarray:
    spell, longest = np.zeros(meets.shape[1], np.int64), np.zeros(meets.shape[1], np.int64)
    for day in range(len(meets)):
        for cell in range(len(spell)):
            spell[cell] = (spell[cell] * follows[day] + 1) * meets[day, cell]
            longest[cell] = max(longest[cell], spell[cell])
    return longest


def hot_and_dry(series: Series, temperature: str, threshold: np.ndarray) -> np.ndarray:
    """The share of days above `threshold` with less than 1 mm of rain."""
    heat, rain = series[temperature], series["pr"]
    return marginals.mean(np.where(np.isnan(heat + rain), np.nan, (heat > threshold) & (rain < SPELL_THRESHOLD)))
