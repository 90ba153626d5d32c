"""Seams in time: the step at the start of a month, and how much a long run depends on its first year."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import print_table, real_data
from benchmarks.skill.ablation import ncep
from climbridge.baselines import Corrector, GaussianTransport, QuantileDeltaMapping
from climbridge.data import align, open_climate
from climbridge.data.calendars import Days, Period, select_period
from climbridge.models import UNIT, Refiner

METHODS: dict[str, Callable[[], Corrector]] = {
    "qdm": QuantileDeltaMapping,
    "qdm, smooth_cycle=true": partial(QuantileDeltaMapping, smooth_cycle=True),
    "transport, smooth_cycle=false": partial(GaussianTransport, smooth_cycle=False),
    "transport": GaussianTransport,
    "refiner": Refiner,
    "unit": UNIT,
}


def seam(temperature: xr.DataArray) -> float:
    """The mean step from one day to the next at the start of a month, over that on other days."""
    steps, starts = np.abs(np.diff(temperature, axis=0)), Days.of(temperature).day[1:] == 1
    return float(np.nanmean(steps[starts]) / np.nanmean(steps[~starts]))


def years(data: xr.Dataset, period: Period) -> xr.Dataset:
    return select_period(data, period, "").load()


def rows() -> Iterator[dict[str, Any]]:
    eobs, reanalysis = ncep()[0]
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


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_table(rows())
