"""Fit and apply by month, against other libraries: 30 synthetic years of temperature, or of rain, on 400 cells.

Another number of cells can be given as an argument.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import print_table, seconds
from climbridge.baselines import CDFt, QuantileDeltaMapping, QuantileMapping
from climbridge.core.resources import core_count

METHODS = {"QM": QuantileMapping, "QDM": QuantileDeltaMapping, "CDFt": CDFt}


def job(rows: int) -> list[xr.DataArray]:
    rng, cubes = np.random.default_rng(0), []
    for year, mean, spread in ((1981, 283, 3), (1981, 285, 4), (2071, 288, 4)):
        time = xr.date_range(f"{year}-01-01", f"{year + 29}-12-31")
        season = -8 * np.cos(2 * np.pi * time.day_of_year.values / 365).astype("f4")[:, None, None]
        values = mean + season + spread * rng.standard_normal((len(time), rows, 20), np.float32)
        coords = {"time": time, "lat": np.arange(rows) / 4, "lon": np.arange(20) / 4}
        cubes.append(xr.DataArray(values, coords, name="tas", attrs={"units": "K"}))
    return cubes


def as_rain(temperature: xr.DataArray) -> xr.DataArray:
    """Showers on four days in ten."""
    rng = np.random.default_rng(int(temperature.mean()))
    amounts = rng.gamma(0.8, 7, temperature.shape) * (rng.random(temperature.shape) < 0.4)
    return temperature.copy(data=amounts.astype("f4")).rename("pr").assign_attrs(units="mm d-1")


def ours(method: str, cubes: list[xr.DataArray]) -> xr.DataArray:
    return METHODS[method]().fit(cubes[0], cubes[1]).apply(cubes[2])


def sorting_floor(cubes: list[xr.DataArray]) -> float:
    """numpy's sort of the three cubes month by month, on one core."""
    return seconds(
        lambda: [np.sort(c.values[c.time.dt.month.values == m], axis=0) for c in cubes for m in range(1, 13)]
    )


def speeds(rows: int) -> Iterator[dict[str, Any]]:
    from benchmarks.peers import PEERS, by_month

    temperature, repeats = job(rows), 2 if rows < 100 else 1
    cases = [(method, temperature) for method in PEERS] + [("QDM", list(map(as_rain, temperature)))]
    for method, cubes in cases:
        peers, floor = PEERS[method], sorting_floor(cubes)
        own = seconds(partial(ours, method, cubes), 7)
        tracemalloc.start()
        result = ours(method, cubes)
        working = (tracemalloc.get_traced_memory()[1] - result.nbytes) / sum(cube.nbytes for cube in cubes)
        tracemalloc.stop()
        timed = {name: peer for name, peer in peers.items() if repeats > 1 or "linear" not in name}
        alone = {name: seconds(partial(by_month, peer, cubes), repeats) for name, peer in timed.items()}
        best = min(alone, key=alone.__getitem__)
        forked = seconds(partial(by_month, peers[best], cubes, core_count()), repeats)
        yield {
            "method": f"{method} of {cubes[0].name}",
            "cells": 20 * rows,
            "ours (s)": own,
            **{f"{name} (s)": time for name, time in alone.items()},
            "ratio to best": alone[best] / own,
            "ratio to best, forked": forked / own,
            "ours / sorting floor": own / floor,
            "working memory / input": working,
        }


def first_calls() -> Iterator[dict[str, Any]]:
    """In a new process: once with an empty numba cache, as after installing, and once with that cache."""
    for method in METHODS:
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            times = [
                float(subprocess.check_output([sys.executable, "-m", __spec__.name, method], env=env)) for _ in range(2)
            ]
        yield {"method": method, "first call ever (s)": times[0], "first call of a later process (s)": times[1]}


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] in METHODS:
        print(seconds(partial(ours, sys.argv[1], job(20)), 1))
    else:
        print_table(speeds(int(sys.argv[1]) // 20 if sys.argv[1:] else 20))
        print_table(first_calls())
