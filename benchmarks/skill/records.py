"""What a correction does to the wettest days of a model that needs none.

The reference, the historical run and the input are three draws of the same synthetic rain, 30 years in 400 cells.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import print_table
from climbridge.baselines import CDFt, Corrector, QuantileDeltaMapping, QuantileMapping

WET_SHARES = {"humid": 0.3, "desert": 0.01}
METHODS: dict[str, Callable[[], Corrector]] = {
    "qdm": lambda: QuantileDeltaMapping(keep_mean=True),
    "qdm, rain_months=3": lambda: QuantileDeltaMapping(keep_mean=True, rain_months=3),
    "qdm, group=none": lambda: QuantileDeltaMapping(keep_mean=True, group="none"),
    "cdft": CDFt,
    "qm": QuantileMapping,
}


def rain(seed: int, wet_share: float) -> xr.DataArray:
    rng, time = np.random.default_rng(seed), xr.date_range("1981-01-01", "2010-12-31")
    shape = (len(time), 20, 20)
    values = rng.gamma(0.7, 10, shape) * (rng.random(shape) < wet_share)
    coords = {"time": time, "lat": np.arange(20.0), "lon": np.arange(20.0)}
    return xr.DataArray(values, coords, name="pr", attrs={"units": "mm d-1"})


def rows() -> Iterator[dict[str, Any]]:
    for name, method in METHODS.items():
        row: dict[str, Any] = {"method": name}
        for climate, wet_share in WET_SHARES.items():
            reference, historical, run = (rain(seed, wet_share) for seed in range(3))
            corrected = method().fit(reference, historical).apply(run)
            after, before = (days.groupby("time.year").max() for days in (corrected, run))
            row[f"{climate}: annual maximum"] = float(after.mean() / before.mean())
            row[f"{climate}: record"] = float(after.max("year").mean() / before.max("year").mean())
        yield row


if __name__ == "__main__":
    print_table(rows())
