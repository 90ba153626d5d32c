"""All ten variables of ISIMIP's example, beside ibicus's ISIMIP method: held-out errors, change signals and bounds."""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from ibicus.debias import ISIMIP

from benchmarks.measure import print_table, real_data
from climbridge.baselines import CDFt, Corrector, GaussianTransport, QuantileDeltaMapping
from climbridge.data import open_climate
from climbridge.data.variables import describe

Correction = Callable[[xr.Dataset, xr.Dataset, xr.Dataset], xr.Dataset]  # of the reference, historical run and run
LEVELS = np.arange(1, 100) / 100
CHANGE_LEVELS = np.arange(1, 10) / 10
IBICUS_NAMES = {"ps": "psl", "sfcWind": "sfcwind"}
IBICUS_UNITS = {"pr": (1 / 86400, 0), "tas": (1, 273.15)}  # a scale and an offset


def ours(make: Callable[[], Corrector], reference: xr.Dataset, historical: xr.Dataset, run: xr.Dataset) -> xr.Dataset:
    return make().fit(reference, historical).apply(run)


def ibicus(*records: xr.Dataset) -> xr.Dataset:
    """With its defaults, but for a window that moves in steps of 15 days and not of one, which is much quicker."""
    run, corrected = records[-1], {}
    times = dict(zip(("time_obs", "time_cm_hist", "time_cm_future"), (data.indexes["time"].date for data in records)))
    for name in map(str, run):
        scale, offset = IBICUS_UNITS.get(name, (1, 0))
        method = ISIMIP.from_variable(IBICUS_NAMES.get(name, name), running_window_step_length=15)
        arrays = [data[name].values.astype(float) * scale + offset for data in records]
        values = (method.apply(*arrays, progressbar=False, **times) - offset) / scale
        corrected[name] = np.where(run[name].isnull(), np.nan, values)  # it fills the gaps of prsnratio
    return run.copy(data=corrected)


METHODS: dict[str, Correction] = {
    "ibicus": ibicus,
    "qdm": partial(ours, QuantileDeltaMapping),
    "cdft": partial(ours, CDFt),
    "transport": partial(ours, GaussianTransport),
}


def seasonal_quantiles(array: xr.DataArray, levels: np.ndarray) -> np.ndarray:
    seasons = array.time.dt.month.values % 12 // 3
    return np.array([np.nanquantile(array.values[seasons == season], levels, axis=0) for season in range(4)])


def quantile_error(array: xr.DataArray, reference: xr.DataArray) -> float:
    return float(np.abs(seasonal_quantiles(array, LEVELS) - seasonal_quantiles(reference, LEVELS)).mean())


def standard_error(score: Callable[..., float | np.ndarray], *arrays: xr.DataArray) -> float:
    """From drawing each array's years again, 30 times."""
    rng = np.random.default_rng(0)

    def drawn(array: xr.DataArray) -> xr.DataArray:
        days = list(array.groupby("time.year").groups.values())
        return array[np.concatenate([days[k] for k in rng.integers(len(days), size=len(days))])]

    return float(np.array([score(*map(drawn, arrays)) for _ in range(30)]).std(0).mean())


def change(before: xr.DataArray, after: xr.DataArray) -> np.ndarray:
    """Of each season's mean in each cell: in percent for a ratio variable, and otherwise in its units."""
    past, future = (array.groupby("time.season").mean().values for array in (before, after))
    return 100 * (future / past - 1) if describe(str(before.name)).ratio else future - past


def on_a_bound(array: xr.DataArray) -> float:
    """The percentage of the values."""
    bounds = [bound for bound in describe(str(array.name)).bounds if bound is not None]
    return 100 * float(np.isin(array, bounds).sum() / array.count())


def rows() -> Iterator[dict[str, Any]]:
    files = ("obs_hist_coarse.nc", "sim_hist_coarse.nc", "sim_fut_coarse.nc")
    reference, historical, future = (open_climate(real_data() / "isimip" / file).load() for file in files)
    halves = [[data.isel(time=data.time.dt.year % 2 == half) for data in (reference, historical)] for half in (0, 1)]
    tested, past, later = {}, {}, {}
    for label, correct in METHODS.items():
        tested[label] = [correct(o, h, run) for (o, h), (_, run) in zip(reversed(halves), halves)]
        past[label], later[label] = (correct(reference, historical, run) for run in (historical, future))

    for name in map(str, reference):
        errors = {
            label: [quantile_error(result[name], half[0][name]) for result, half in zip(results, halves)]
            for label, results in tested.items()
        }
        noise = standard_error(quantile_error, tested["ibicus"][0][name], halves[0][0][name]) / np.sqrt(2)
        row = {"variable": name, "score": "held-out quantiles", "standard error": float(noise)}
        yield row | {label: float(np.mean(both)) for label, both in errors.items()}

        raw = change(historical[name], future[name])
        distances = {label: np.abs(change(past[label][name], later[label][name]) - raw).mean() for label in METHODS}
        noise = standard_error(change, historical[name], future[name])
        row = {"variable": name, "score": f"change, of {np.abs(raw).mean():.3g}", "standard error": noise}
        yield row | {label: float(distance) for label, distance in distances.items()}

        if describe(name).bounds != (None, None):
            shares = {label: on_a_bound(later[label][name]) for label in METHODS}
            yield {"variable": name, "score": f"on a bound, against {on_a_bound(reference[name]):.3g}%"} | shares


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    np.random.seed(0)  # for ibicus
    print_table(rows())
