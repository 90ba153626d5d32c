"""Design rain: errors and coverage on synthetic models, and steadiness on real ones. Arguments choose the tables."""

import dataclasses
import logging
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.measure import print_table, real_data
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.data import annual_maxima, open_runs
from climbridge.data.datasets.ensemble import synthetic
from climbridge.data.datasets.ensemble.synthetic import Climate, warming_over_baseline
from climbridge.models import GEVChange

Row = dict[str, Any]
PRESENT, FUTURE = np.arange(1981, 2011), np.arange(2070, 2100)
MODELS = 6


@dataclasses.dataclass(frozen=True)
class Case:
    """The real climate is drawn as one more model is."""

    side: int = 20  # of the grid
    repeats: int = 5
    rate: float = 0.05
    extra_rate: float = 0.0
    shape_spread: float = 0.0  # between places
    rate_spread: float = 0.0  # between models; their warming then differs too
    patch: float = 0.0  # the extra rate of the 3 x 3 cells in a corner, which alone are scored
    storm: float = 0.0
    has_warming: bool = True


CASES = {
    "5% a degree": Case(),
    "no change": Case(rate=0),
    "the scale grows 3% a degree faster": Case(extra_rate=0.03),
    "without the warming": Case(has_warming=False),
    "shapes differ by 0.07": Case(shape_spread=0.07),
    "models differ by 2% a degree": Case(side=6, repeats=60, rate_spread=0.02),
    "places share their storms": Case(side=10, repeats=60, storm=2),
    "a patch that dries by 3% a degree": Case(side=10, repeats=60, patch=-0.08),
    "one place alone": Case(side=1, repeats=300, shape_spread=0.07),
}


def trial(case: Case, seed: int) -> Row:
    rng, axis = np.random.default_rng(seed), 0.5 * np.arange(case.side)
    scored = np.zeros((case.side, case.side), bool)
    scored[: 3 if case.patch else None, : 3 if case.patch else None] = True
    shape = rng.normal(0.1, case.shape_spread, scored.shape)
    rates = rng.normal(case.rate, case.rate_spread, MODELS + 1)
    real, *climates = (Climate(axis, axis, 45, shape, rate + case.patch * scored, case.extra_rate) for rate in rates)
    sensitivities = rng.normal(1, 0.15 if case.rate_spread else 0, MODELS + 1)
    runs, warming = synthetic.models(rng, climates, sensitivities[1:], case.storm)
    reference = annual_maxima(real.maxima(rng, PRESENT, warming_over_baseline(sensitivities[0], PRESENT), case.storm))
    model = GEVChange().fit(reference, open_runs(runs, warming=warming if case.has_warming else None))
    design = model.predict((2070, 2099), return_periods=[100]).squeeze("return_period")

    levels = [
        each.quantile(0.99, warming_over_baseline(s, FUTURE).mean())
        for each, s in zip((real, *climates), sensitivities)
    ]
    factor, *factors = (level / each.quantile(0.99, 0) for level, each in zip(levels, (real, *climates)))

    def covers(name: str, truth: np.ndarray) -> np.ndarray:
        return 100.0 * ((design[f"{name}_lower"].values <= truth) & (truth <= design[f"{name}_upper"].values))

    found = {
        "a model's factor: rms": np.mean(np.log(design.change_factor_by_model.values / factors) ** 2, 0),
        "all models': rms": (np.log(design.change_factor.values) - np.log(factors).mean(0)) ** 2,
        "level covered (%)": covers("return_level", levels[0]),
        "above (%)": 100.0 * (levels[0] > design.return_level_upper.values),
        "upper / lower": (design.return_level_upper / design.return_level_lower).values,
        "factor covered (%)": covers("change_factor", factor),
    }
    return {name: values[scored].mean() for name, values in found.items()}


def synthetic_models() -> Iterator[Row]:
    for name, case in CASES.items():
        trials = [trial(case, seed) for seed in range(case.repeats)]
        means = {key: np.mean([each[key] for each in trials]) for key in trials[0]}
        yield {"case": name} | {key: float(np.sqrt(value) if "rms" in key else value) for key, value in means.items()}


def halves() -> Iterator[Row]:
    """Each CMIP6 model is fitted alone, so that the two halves cannot agree by sharing anything."""
    folder, factors = real_data() / "cmip6", {"whole run": [], "two windows": []}  # type: ignore[var-annotated]
    reference = annual_maxima(folder / "reference.nc")
    for path in sorted(folder.glob("*_historical.nc")):
        parts = [annual_maxima(each) for each in (path, path.with_name(path.name.replace("historical", "ssp585")))]
        maxima = (
            xr.concat(parts, "year")
            .to_dataset()
            .assign_attrs(source_id=path.name.split("_")[0], experiment_id="ssp585")
        )
        for half in (maxima.isel(year=maxima.year % 2 == parity) for parity in (0, 1)):
            model = GEVChange().fit(reference, open_runs([half], warming=real_data() / "cmip6_global_tas.nc"))
            factors["whole run"].append(model.predict((2070, 2099), return_periods=[100]).change_factor.item())
            windows = [half.pr_max.sel(year=slice(years[0], years[-1])).values for years in (PRESENT, FUTURE)]
            before, after = (gev.quantile(0.99, *fit_cells(each, likelihood=False)[:3]).item() for each in windows)
            factors["two windows"].append(after / before)
    for name, values in factors.items():
        even, odd = np.log(values).reshape(-1, 2).T
        yield {
            "fit": name,
            "rms log difference": float(np.sqrt(np.mean((even - odd) ** 2))),
            "least": min(values),
            "most": max(values),
        }


def sliding() -> Iterator[Row]:
    """The mean annual maximum of sliding windows over that of fixed ones, from every hour at which a day may begin."""
    for file, step_hours, windows in (
        ("hourly_essen.nc", 24, (1, 2, 3)),
        ("5min_goerlitz.nc", 24, (1, 2, 3)),
        ("5min_goerlitz.nc", 1, (1, 2, 6)),
    ):
        rain = xr.load_dataset(real_data() / "gauges" / file).pr
        minutes = int((rain.time[1] - rain.time[0]) / np.timedelta64(1, "m"))
        per_step, years = step_hours * 60 // minutes, rain.time.dt.year.values
        totals = np.cumsum(np.nan_to_num(rain.values), dtype=float)
        for count in windows:
            sums, own_years = totals[count * per_step :] - totals[: -count * per_step], years[count * per_step :]

            def mean_maximum(first: int, every: int, sums: np.ndarray = sums, years: np.ndarray = own_years) -> float:
                return float(pd.Series(sums[first::every]).groupby(years[first::every]).max().mean())

            fixed = np.mean([mean_maximum(first, per_step) for first in range(0, per_step, max(per_step // 24, 1))])
            yield {
                "gauge": file,
                "window": f"{count} x {step_hours} h",
                "measured": float(mean_maximum(0, 1) / fixed),
                "used": 1 + 0.13 / count,
            }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for table in (synthetic_models, halves, sliding):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            print_table(table())
