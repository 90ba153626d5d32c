"""Seams: the step at the start of a month, how much a long run depends on its first year, and stripes in space."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from benchmarks.measure import print_table, real_data
from benchmarks.skill.splits import ncep
from climbridge.baselines import Corrector, GaussianTransport, QuantileDeltaMapping
from climbridge.data import align, open_climate
from climbridge.data.calendars import Days, Period, select_period

METHODS: dict[str, Callable[[], Corrector]] = {
    "qdm": QuantileDeltaMapping,
    "qdm, smooth_cycle=true": partial(QuantileDeltaMapping, smooth_cycle=True),
    "transport, smooth_cycle=false": partial(GaussianTransport, smooth_cycle=False),
    "transport": GaussianTransport,
}
SIDE = 48
Parts = dict[float, float]  # the weight of patterns of each size, in cells
STATIONARY: dict[str, tuple[Parts, Parts]] = {  # the reference, and the model
    "a little too smooth": ({0.7: 0.3, 2: 0.6, 6: 1}, {0.7: 0.1, 2: 0.6, 4: 1}),
    "far too smooth": ({1.5: 1, 5: 1}, {3: 1, 5: 1}),
    "far too rough": ({3: 1, 6: 1}, {1: 1, 4: 1}),
}


def seam(temperature: xr.DataArray) -> float:
    """The mean step from one day to the next at the start of a month, over that on other days."""
    steps, starts = np.abs(np.diff(temperature, axis=0)), Days.of(temperature).day[1:] == 1
    return float(np.nanmean(steps[starts]) / np.nanmean(steps[~starts]))


def years(data: xr.Dataset, period: Period) -> xr.Dataset:
    return select_period(data, period, "").load()


def rows() -> Iterator[dict[str, Any]]:
    eobs, reanalysis = ncep()
    files = ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    stations, canesm = align(*(open_climate(real_data() / "canada" / name) for name in files))
    new_years, projection = years(reanalysis, (2001, 2010)), years(canesm, (2015, 2100))
    yield {"method": "raw", "NCEP": seam(new_years.tas), "Canada": seam(projection.tasmax)}
    for name, make in METHODS.items():
        in_iberia = make().fit(years(eobs, (1991, 2000)), years(reanalysis, (1991, 2000)))
        in_canada = make().fit(years(stations, (1981, 2010)), years(canesm, (1981, 2010)))
        corrected = in_canada.apply(projection)
        change = in_canada.apply(years(projection, (2016, 2100))) - corrected
        yield {
            "method": name,
            "NCEP": seam(in_iberia.apply(new_years).tas),
            "Canada": seam(corrected.tasmax),
            "without 2015: rms (mm)": float(np.sqrt((change.pr**2).mean())),
            "rms (K)": float(np.sqrt((change.tasmax**2).mean())),
        }


def stationary(seed: int, parts: Parts) -> xr.Dataset:
    """Thirty years of synthetic temperature and pressure, whose statistics are alike in every cell."""
    dates = xr.date_range("1981-01-01", "2010-12-31")
    rng = np.random.default_rng(seed)
    arrays = {}
    for name, mean, units in (("tas", 20, "degC"), ("z500", 5700, "m")):
        noises = rng.standard_normal((len(parts), len(dates), SIDE, SIDE), np.float32)
        smooth = [ndimage.gaussian_filter(each, cells, mode="wrap", axes=(1, 2)) for each, cells in zip(noises, parts)]
        field = sum(weight * each / each.std() for each, weight in zip(smooth, parts.values()))
        arrays[name] = (("time", "lat", "lon"), mean + 3 * field, {"units": units})
    return xr.Dataset(arrays, {"time": dates, "lat": 35 + np.arange(SIDE) / 4, "lon": np.arange(SIDE) / 4})


def stripes(corrected: xr.DataArray, truth: xr.DataArray) -> str:
    """The rms difference between neighbours along each row and column, over the truth's, and over the mean of that."""
    ratios = [
        np.sqrt((corrected.diff(dim) ** 2).mean(["time", other]) / (truth.diff(dim) ** 2).mean(["time", other]))
        for dim, other in (("lat", "lon"), ("lon", "lat"))
    ]
    relative = np.concatenate(ratios) / np.mean(ratios)
    return f"{relative.min():.3f} to {relative.max():.3f}"


def rows_of_stripes() -> Iterator[dict[str, Any]]:
    """The truth is made from the same random numbers as the run, so that their chance stripes cancel."""
    for case, (of_reference, of_model) in STATIONARY.items():
        reference, historical = stationary(1, of_reference), stationary(2, of_model)
        run, truth = stationary(3, of_model), stationary(3, of_reference)
        row = {"the model is": case}
        for matches in (False, True):
            corrected = GaussianTransport(match_neighbours=matches).fit(reference, historical).apply(run)
            row[f"match_neighbours={matches}"] = stripes(corrected.tas, truth.tas)
        yield row


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(rows_of_stripes())
    print_table(rows())
