"""Peak memory and time of train.py and predict.py on synthetic files of 0.8 and 8 GB. Needs 45 GB of free disk."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import command, print_table

YEARS, TRAINING_YEARS = 30, 3


def write_years(folder: Path, first: int, count: int, shape: tuple[int, int], mean: float) -> str:
    folder.mkdir(parents=True)
    axes = {"lat": np.linspace(30, 60, shape[0]), "lon": np.linspace(0, 40, shape[1])}
    for year in range(first, first + count):
        days = xr.date_range(f"{year}-01-01", periods=365, calendar="noleap", use_cftime=True)
        values = mean + 3 * np.random.default_rng([year, int(mean)]).standard_normal((365, *shape), np.float32)
        tas = xr.DataArray(values, {"time": days, **axes}, name="tas", attrs={"units": "K"})
        tas.to_netcdf(folder / f"{year}.nc")
    return str(folder)


def correct(model: str, shape: tuple[int, int]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["CLIMBRIDGE_CACHE"] = str(folder / "cache")
        reference, historical = (
            write_years(folder / f"{mean}", 1990, TRAINING_YEARS, shape, mean) for mean in (285, 287)
        )
        future, run = write_years(folder / "future", 2071, YEARS, shape, 290), f"run_dir={folder}/run"
        data = ["data=files", f"data.reference={reference}", f"data.historical={historical}", "data.train=[1990,1992]"]
        training = command("train", f"model={model}", *data, run)
        prediction = command("predict", run, f"input={future}", f"output={folder}/out.nc")
        with xr.open_dataset(folder / "out.nc") as out:
            mean = float(out.tas[::500].mean(dtype=float))
    row = {"model": model, "input (GB)": 4 * 365 * YEARS * shape[0] * shape[1] / 1e9}
    row |= dict(zip(("train (s)", "train (GB)", "predict (s)", "predict (GB)"), (*training, *prediction)))
    return row | {"mean (K; 288 is right)": mean}


if __name__ == "__main__":
    models = sys.argv[1:] or ["qdm"]
    print_table(correct(model, shape) for model in models for shape in ((122, 150), (366, 500)))
