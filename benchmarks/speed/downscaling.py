"""What one member of `superres` costs in the whole predict.py command, on synthetic rain at a factor of 8.

The time for a day is the difference between a long and a short input, which leaves the start of the command out.
"""

import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from benchmarks.measure import command, print_table
from climbridge.core.files import folder_size
from climbridge.data.datasets.mountain_coast import world

FACTOR, BASE = 8, 128
BASE_DAYS = 1280  # of 128 x 128 cells; a larger grid gets as many values


def showers(days: int, side: int, step: float) -> xr.DataArray:
    waves = ndimage.gaussian_filter(
        np.random.default_rng(0).standard_normal((days, side, side), np.float32), 2, axes=(1, 2)
    )
    axis = (np.arange(side) + 0.5) * step
    # Januaries only, so that a few days can train for them all.
    time = xr.date_range("1900-01-01", periods=31 + 366 * (days // 31 + 1))
    coords = {"time": time[time.month == 1][:days], "lat": axis, "lon": axis}
    return xr.DataArray(50 * waves.clip(min=0), coords, name="pr", attrs={"units": "mm d-1"})


def row(folder: Path, side: int) -> dict[str, Any]:
    os.environ["CLIMBRIDGE_CACHE"] = str(folder / "cache")
    showers(6, side, 0.02).to_netcdf(folder / "fine.nc")
    data = ["data=files", f"data.reference={folder}/fine.nc", f"data.factor={FACTOR}", "data.train=[1900,1900]"]
    command("train", "model=superres", *data, "model.steps=2", f"run_dir={folder}/run")
    days, measured = BASE_DAYS * BASE**2 // side**2, []
    for count in (1, 1 + days):
        showers(count, side // FACTOR, 0.02 * FACTOR).to_netcdf(folder / "coarse.nc")
        measured.append(
            command("predict", f"run_dir={folder}/run", f"input={folder}/coarse.nc", f"output={folder}/{count}.nc")
        )
    (short, _), (long, memory) = measured
    return {
        "side": side,
        "ms a day": 1e3 * (long - short) / days,
        "ms for 128 x 128": 1e3 * (long - short) / BASE_DAYS,
        "GB": memory,
    }


def ensembles(folder: Path) -> Iterator[dict[str, Any]]:
    """A year of three variables on 64 x 64 cells, which is 6 MB for each member and variable."""
    os.environ["CLIMBRIDGE_CACHE"] = str(folder / "cache")
    fine = world.simulate((2001, 2001), (64, 64), model=False, seed=0)
    fine.to_netcdf(folder / "fine.nc")
    data = ["data=files", f"data.reference={folder}/fine.nc", f"data.factor={FACTOR}", "data.train=[2001,2001]"]
    command("train", "model=superres", *data, "model.steps=2", f"run_dir={folder}/run")
    for members in (4, 16, 64):
        paths = f"run_dir={folder}/run", f"output={folder}/{members}.nc", f"scratch={folder}/scratch"
        with ThreadPoolExecutor(1) as pool:
            job, scratch = pool.submit(command, "predict", *paths, f"members={members}"), 0
            while not wait([job], timeout=0.5).done:
                scratch = max(scratch, folder_size(folder / "scratch"))
        seconds, memory = job.result()
        yield {"members": members, "seconds": seconds, "GB": memory, "scratch (MB)": scratch / 1e6}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print_table(ensembles(Path(tempfile.mkdtemp(dir=temporary))))
        folders = {side: Path(tempfile.mkdtemp(dir=temporary)) for side in (128, 512, 1024)}
        print_table(row(folder, side) for side, folder in folders.items())
