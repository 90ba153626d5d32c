"""Time and peak memory of predict.py with `unit`, on 30 synthetic years of five variables without a sea.

The sizes are the UNIT paper's, 68 x 92, and four times its cells; the larger needs 35 GB of free disk. Files and runs
are kept in the folder given, and are not made twice.
"""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import command, print_table
from climbridge.core.files import atomic
from climbridge.data.datasets.demo import simulate

YEARS, TRAINING_YEARS = 30, 5
SHAPES = ((68, 92), (136, 184))


def write_inputs(folder: Path, shape: tuple[int, int]) -> None:
    """Yearly files. The projection repeats the historical years with noise, which is quicker to make."""
    rng = np.random.default_rng(0)
    for role in ("reference", "historical", "future"):
        (folder / role).mkdir(parents=True)
    for first in range(TRAINING_YEARS):
        for seed, role in enumerate(("reference", "historical")):
            data = simulate((1990 + first, 1990 + first), shape, model=True, seed=seed)
            data = data.assign_coords(lat=data.lat.copy(data=np.linspace(-8, 30, shape[0])))
            data.to_netcdf(folder / role / f"{first}.nc")
        for year in range(2071 + first, 2071 + YEARS, TRAINING_YEARS):
            days = xr.date_range(f"{year}-01-01", periods=365, calendar="noleap", use_cftime=True)
            noise = 1 + 0.01 * rng.standard_normal((365, *shape), np.float32)
            future = data.copy(data={name: array.values * noise for name, array in data.items()})
            future.assign_coords(time=days).to_netcdf(folder / "future" / f"{year}.nc")


def measure(folder: Path, shape: tuple[int, int], model: str) -> dict[str, Any]:
    inputs, run, output = folder / "inputs", folder / model, folder / "corrected.nc"
    if not inputs.exists():
        with atomic(inputs) as draft:
            write_inputs(draft, shape)
    os.environ["CLIMBRIDGE_CACHE"] = str(folder / "cache")
    row: dict[str, Any] = {"model": model, "cells": f"{shape[0]} x {shape[1]}"}
    if not (run / "model").exists():
        data = [f"data.{role}={inputs / role}" for role in ("reference", "historical")]
        data += ["data=files", f"data.train=[1990,{1989 + TRAINING_YEARS}]"]
        training = command("train", f"model={model}", *data, "trainer.max_steps=2", f"run_dir={run}")
        row |= dict(zip(("preparation (s)", "preparation (GB)"), training))
    prediction = command("predict", f"run_dir={run}", f"input={inputs / 'future'}", f"output={output}")
    output.unlink()
    return row | dict(zip(("predict (s)", "predict (GB)"), prediction))


if __name__ == "__main__":
    root = Path(sys.argv[1] if sys.argv[1:] else "runs/unit_speed").absolute()
    models = sys.argv[2:] or ["qdm", "unit"]
    print_table(measure(root / f"{shape[0]}x{shape[1]}", shape, model) for shape in SHAPES for model in models)
