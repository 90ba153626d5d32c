"""Fitting each model's projection on its own cells, and choosing among the fits for a question."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import in_threads
from climbridge.data.datasets.ensemble.annual import DAILY
from climbridge.data.datasets.ensemble.cells import Cells, read_sample
from climbridge.data.datasets.ensemble.names import experiment_name
from climbridge.data.datasets.ensemble.runs import Projection, Runs
from climbridge.data.spatial.grids import Grid
from climbridge.models.change.ensemble import USUAL_EXTRA_RATE
from climbridge.models.change.pooling import regional
from climbridge.models.change.rules import Rule
from climbridge.models.change.trend import FEWEST_YEARS, Rate, fit_trends

_BATCH = 60_000  # maxima that are fitted together
_BEYOND = 2  # years by which a period may pass the end of a run, as 2100 does in one that ends with 2099


def fit_projection(
    projection: Projection, runs: Runs, places: Grid, hours: list[float], rule: Rule
) -> xr.Dataset | str:
    """Its rates as (duration, place), with its warming since the baseline by year. Or else why it has none."""
    sample = read_sample(projection, places, hours, runs.months)
    if isinstance(sample, str):
        return sample
    course = projection.warming.values
    of_baseline = course.loc[runs.baseline[0] : runs.baseline[1]].mean()
    warming = course[sample.years].to_numpy() - of_baseline
    by_hours = {}
    for each, maxima in zip(sample.hours, sample.maxima):
        if (fit := _at_places(maxima, warming, sample.cells, rule)) is None:
            return f"no cell near the reference's places has {FEWEST_YEARS} maxima that differ and are not dry"
        by_hours[each] = fit
    fits = xr.concat([by_hours[each if each in by_hours else DAILY] for each in hours], "duration")
    return fits.assign(
        resolved=("duration", np.isin(hours, sample.hours)),
        warming=xr.DataArray(course.to_numpy() - of_baseline, {"year": course.index.to_numpy()}, "year"),
        baseline_warming=of_baseline if projection.warming.is_absolute else np.nan,
        first_year=sample.years.min(),
        last_year=sample.years.max(),
        model=projection.model,
        scenario=projection.scenario,
    )


def _at_places(maxima: np.ndarray, warming: np.ndarray, cells: Cells, rule: Rule) -> xr.Dataset | None:
    batches = np.array_split(maxima, min(1 + maxima.size // _BATCH, len(maxima)))
    parts = in_threads(lambda batch: fit_trends(batch, warming, rule), batches)
    usable = np.concatenate([np.isfinite(part.loc) for part in parts])
    if not usable.any() or ((nearest := cells.nearest(usable)) < 0).all():
        return None

    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays)[usable]

    fields = {name: joined([getattr(part, name) for part in parts]) for name in ("loc", "scale", "shape", "slope")}
    neighbours = cells.neighbours(usable)
    for name, usual in (("rate", rule.rate_spread), ("extra_rate", USUAL_EXTRA_RATE)):
        rates: list[Rate] = [getattr(part, name) for part in parts]
        rate = Rate(joined([each.value for each in rates]), joined([each.influence for each in rates]))
        fields[f"{name}.variance"] = (rate.influence**2).sum(1)
        fields |= {f"{name}.{key}": values for key, values in regional(rate, neighbours, usual)._asdict().items()}
    at_places = {name: np.where(nearest >= 0, values[nearest], np.nan) for name, values in fields.items()}
    return xr.Dataset({name: ("place", values.astype(np.float32)) for name, values in at_places.items()})


class Choice(NamedTuple):
    """One projection for each model, and its warming since the baseline."""

    fits: xr.Dataset  # along `projection`
    warming: np.ndarray  # (question, model), and NaN where a model has no answer


def for_period(fits: xr.Dataset, first: int, last: int, scenario: str | None) -> Choice:
    """The models of one scenario."""
    scenarios = sorted(set(fits.scenario.values))
    if scenario is None and len(scenarios) > 1:
        raise ClimbridgeError(f"The runs have the scenarios {', '.join(scenarios)}. Choose one with `scenario`.")
    fits = _of_scenario(fits, scenario or scenarios[0])
    covers = ((fits.first_year <= first + _BEYOND) & (fits.last_year >= last - _BEYOND)).values
    if not covers.any():
        raise ClimbridgeError(
            f"No run covers {first} to {last}. Choose a period within {int(fits.first_year.min())} to "
            f"{int(fits.last_year.max())}."
        )
    if not covers.all():
        warn(f"Period not covered: {', '.join(fits.model.values[~covers])} lack(s) some of {first} to {last}.")
    warming = fits.warming.sel(year=slice(first, last)).mean("year").values
    return Choice(fits, np.where(covers, warming, np.nan)[None])


def for_levels(fits: xr.Dataset, levels: Sequence[float], scenario: str | None) -> Choice:
    """Without a scenario, each model answers from its warmest. A model that never reaches a level has no answer."""
    fits = _of_scenario(fits, scenario) if scenario else fits
    if fits.baseline_warming.isnull().all():
        raise ClimbridgeError(
            "Warming levels need the models' global temperature from 1850-1900 on. Train with such a data.warming, or "
            "ask for a `period`."
        )
    if min(levels) < 0:
        raise ClimbridgeError(f"No run is {-min(levels):g} K colder than 1850-1900. Choose levels from 0 on.")
    in_run = fits.year <= fits.last_year
    highest = (fits.warming.where(in_run).max("year") + fits.baseline_warming).fillna(-np.inf).values
    models = fits.model.values
    warmest = [max(np.flatnonzero(models == model), key=highest.__getitem__) for model in dict.fromkeys(models)]
    fits, highest = fits.isel(projection=warmest), highest[warmest]
    reached = np.array(levels)[:, None] <= highest
    if not reached.any():
        raise ClimbridgeError(f"No model reaches {min(levels):g} K. Choose levels up to {highest.max():.1f}.")
    for level, own in zip(levels, reached):
        if not own.all():
            mend = "The answer is that of the others, which warm faster." if own.any() else "There is no answer."
            warn(f"Level not reached: {', '.join(fits.model.values[~own])} never warm(s) by {level:g} K. {mend}")
    return Choice(fits, np.where(reached, np.array(levels)[:, None] - fits.baseline_warming.values, np.nan))


def _of_scenario(fits: xr.Dataset, scenario: str) -> xr.Dataset:
    chosen = fits.scenario.values == experiment_name(scenario)
    if not chosen.any():
        known = ", ".join(sorted(set(fits.scenario.values)))
        raise ClimbridgeError(f"The runs have no scenario {scenario}. Choose from {known}.")
    return fits.isel(projection=chosen)
