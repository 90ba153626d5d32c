"""What `unit` costs at one and at ten times the cells, and the years, beside `qdm` on the same files.

The data is synthetic: five variables without a sea, and 30 training years. It needs 40 GB of free disk. Files and
runs are made in the folder given, and names of sizes after it choose among them.
"""

import logging
import os
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
import xarray as xr
from threadpoolctl import threadpool_limits

from benchmarks.measure import command, print_table
from climbridge.baselines import Corrector
from climbridge.baselines.multivariate import climates, reordering
from climbridge.core.files import atomic, folder_size
from climbridge.data import open_climate
from climbridge.data.datasets.demo import simulate
from climbridge.methods.device import Device

Row = dict[str, Any]
TRAINING_YEARS = 30
SIZES = {"base": ((32, 38), 30), "years": ((32, 38), 300), "cells": ((101, 120), 30)}  # and the years to predict


def write_years(folder: Path, shape: tuple[int, int], first: int, count: int, seed: int) -> None:
    """One file a year. Ten years are simulated, and repeat with noise, which is quicker to make."""
    if folder.exists():
        return
    rng = np.random.default_rng(seed)
    with atomic(folder) as draft:
        draft.mkdir()
        for offset in range(10):
            data = simulate((1990 + offset, 1990 + offset), shape, model=True, seed=seed)
            data = data.assign_coords(lat=data.lat.copy(data=np.linspace(-8, 30, shape[0])))
            for year in range(first + offset, first + count, 10):
                days = xr.date_range(f"{year}-01-01", periods=365, calendar="noleap", use_cftime=True)
                noise = 1 + 0.01 * rng.standard_normal((365, *shape), np.float32)
                noisy = data.copy(data={name: array.values * noise for name, array in data.items()})
                noisy.assign_coords(time=days).to_netcdf(draft / f"{year}.nc")


def watched(scratch: Path, name: str, *overrides: str) -> tuple[float, float, float]:
    """A command's seconds, and its peak memory and scratch space in GB."""
    with ThreadPoolExecutor(1) as pool:
        job, most = pool.submit(command, name, *overrides, f"scratch={scratch}"), 0
        while not wait([job], timeout=0.5).done:
            most = max(most, folder_size(scratch))
    return *job.result(), most / 1e9


def training(folder: Path, shape: tuple[int, int]) -> Row:
    """Two steps stand for the training itself, whose time does not depend on the size."""
    os.environ["CLIMBRIDGE_CACHE"] = str(folder / "cache")
    for seed, role in enumerate(("reference", "historical")):
        write_years(folder / role, shape, 1981, TRAINING_YEARS, seed)
    data = ["data=files", f"data.reference={folder}/reference", f"data.historical={folder}/historical"]
    data += [f"data.train=[1981,{1980 + TRAINING_YEARS}]", "trainer.max_steps=2"]
    records = 2 * 5 * 4 * 365 * TRAINING_YEARS * shape[0] * shape[1]

    first, memory, scratch = watched(folder / "scratch", "train", *data, f"run_dir={folder}/unit")
    cache = folder_size(folder / "cache")
    second, _ = command("train", *data, "seed=1", "model.width=8", f"run_dir={folder}/second")
    command("train", "model=qdm", *data, f"run_dir={folder}/qdm")
    for name in ("cache", "second", "reference", "historical"):
        shutil.rmtree(folder / name)
    return {
        "cells": shape[0] * shape[1],
        "records (GB)": records / 1e9,
        "first run (s)": first,
        "second / first": second / first,
        "memory (GB)": memory,
        "fit / records": folder_size(folder / "unit" / "model") / records,
        "cache / records": cache / records,
        "scratch / records": 1e9 * scratch / records,
    }


def prediction(folder: Path, shape: tuple[int, int], years: int) -> Row:
    source, output = folder / f"future-{years}", folder / "corrected.nc"
    write_years(source, shape, 2001, years, seed=1)
    row: Row = {"cells": shape[0] * shape[1], "years": years, "input (GB)": folder_size(source) / 1e9}
    for model in ("qdm", "unit"):
        found = watched(
            folder / "scratch", "predict", f"run_dir={folder / model}", f"input={source}", f"output={output}"
        )
        row |= dict(zip((f"{model} (s)", f"{model}: memory (GB)", f"{model}: scratch (GB)"), found))
        output.unlink()
    return row | {"unit / qdm": row["unit (s)"] / row["qdm (s)"]}


def share_on_the_device(folder: Path) -> Row:
    """Of `apply` in memory on one core: the steps from normal scores to the new order, but for what they leave to the
    host, which is to copy the days in and out and to compute the course of the seasons."""
    model, run = Corrector.load(folder / "unit" / "model"), open_climate(folder / "future-30").load()
    seconds: dict[str, float] = defaultdict(float)

    def timed(kind: str, work: Callable[..., Any]) -> Callable[..., Any]:
        def with_clock(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = work(*arguments)
            seconds[kind] += time.perf_counter() - start
            return result

        return with_clock

    by_parts = reordering.changed_by_parts
    replacements: list[tuple[object, str, object]] = [
        (reordering, "changed_by_parts", lambda change, *others: by_parts(timed("parts", change), *others)),
        (Device, "loaded", timed("host", Device.loaded)),
        (climates, "course_of", timed("host", climates.course_of)),
    ]
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    torch.set_num_threads(1)
    model.apply(run.isel(time=slice(1100)))  # loads the kernels
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        for replacement in replacements:
            stack.enter_context(mock.patch.object(*replacement))
        timed("all", lambda: model.apply(run).load())()
    # Two arrays are copied in, and one out.
    return {
        "apply (s)": seconds["all"],
        "share on the device": (seconds["parts"] - 1.5 * seconds["host"]) / seconds["all"],
    }


def tables(root: Path, names: list[str]) -> Iterator[list[Row]]:
    folders = {shape: root / f"{shape[0]}x{shape[1]}" for shape, _ in map(SIZES.__getitem__, names)}
    yield [training(folder, shape) for shape, folder in folders.items() if not (folder / "qdm").exists()]
    yield [prediction(folders[shape], shape, years) for shape, years in map(SIZES.__getitem__, names)]
    if "base" in names:
        yield [share_on_the_device(folders[SIZES["base"][0]])]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for table in tables(Path(sys.argv[1] if sys.argv[1:] else "runs/continental").absolute(), sys.argv[2:] or [*SIZES]):
        print_table(table)
