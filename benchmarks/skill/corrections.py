"""Split-sample errors of QM, QDM and CDFt beside other libraries', on the Canadian stations and the Iberian grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import print_table, real_data
from benchmarks.peers import PEERS, by_month
from benchmarks.speed.corrections import METHODS
from climbridge.data import align, open_climate
from climbridge.data.calendars import Days, Period, select_period

PAIRS: dict[str, tuple[str, str, Period, Period]] = {
    "canada": ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc", (1951, 1980), (1981, 2010)),
    "iberia": ("eobs.nc", "racmo_hist_on_eobs_grid.nc", ("1982-12-01", "1996-02-29"), ("1996-12-01", "2002-02-28")),
}


def quantile_error(corrected: np.ndarray, reference: np.ndarray) -> float:
    levels = np.arange(1, 100) / 100
    return float(np.abs(np.quantile(corrected, levels, axis=0) - np.quantile(reference, levels, axis=0)).mean())


def as_stations(pair: list[xr.DataArray]) -> list[xr.DataArray]:
    """The places and days without gaps, as not every peer takes gaps. Every library gets the same."""
    flat = [
        xr.DataArray(a.values.reshape(len(a), -1), {"time": a.time}, ("time", "place"), a.name, a.attrs) for a in pair
    ]
    places = np.logical_and(*(a.notnull().mean("time").values > 0.5 for a in flat))
    return [a[:, places].dropna("time") for a in flat]


def rows() -> Iterator[dict[str, Any]]:
    for name, (*files, train, test) in PAIRS.items():
        pair = align(*(open_climate(real_data() / name / file) for file in files))
        for variable in pair[0]:
            reference, historical = as_stations([data[variable] for data in pair])
            cubes = [
                select_period(a, p, name) for a, p in ((reference, train), (historical, train), (historical, test))
            ]
            tested = select_period(reference, test, name)
            years, rng = Days.of(tested).climate_year, np.random.default_rng(0)
            distinct = np.unique(years)
            draws = [
                np.concatenate([np.flatnonzero(years == y) for y in rng.choice(distinct, len(distinct))])
                for _ in range(30)
            ]
            for method, peers in PEERS.items():
                ours = METHODS[method]().fit(cubes[0], cubes[1]).apply(cubes[2]).values
                yield {
                    "data": f"{name} {variable}",
                    "method": method,
                    "ours": quantile_error(ours, tested.values),
                    "standard error": float(np.std([quantile_error(ours, tested.values[days]) for days in draws])),
                    **{key: quantile_error(by_month(peer, cubes), tested.values) for key, peer in peers.items()},
                }


if __name__ == "__main__":
    print_table(rows())
