"""The whole predict.py command with QDM, on 30 synthetic years in compressed files, against cdo and xsdba.

It needs cdo and 50 GB of free disk. `small` or `large` as an argument runs only that table.
"""

import os
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import command, print_table, process

YEARS = 30
SMALL, LARGE = (122, 150), (366, 500)
Row = dict[str, Any]
Measure = Callable[[], tuple[float, float]]  # gives seconds, and gigabytes of memory


def write_years(folder: Path, first: int, count: int, shape: tuple[int, int], mean: float, compress: bool) -> None:
    """One file a year, and if it is compressed one chunk a day, as CMIP has them."""
    folder.mkdir(parents=True)
    lat = xr.Variable("lat", np.linspace(30, 60, shape[0]), {"units": "degrees_north"})
    lon = xr.Variable("lon", np.linspace(0, 40, shape[1]), {"units": "degrees_east"})
    for year in range(first, first + count):
        days = xr.date_range(f"{year}-01-01", periods=365, calendar="noleap", use_cftime=True)
        values = mean + 3 * np.random.default_rng([year, int(mean)]).standard_normal((365, *shape), np.float32)
        coords = {"time": days, "lat": lat, "lon": lon}
        tas = xr.DataArray(values, coords, tuple(coords), "tas", {"units": "K"})
        tas.to_netcdf(folder / f"{year}.nc", encoding=deflated((1, *shape)) if compress else None)


def deflated(chunk_shape: tuple[int, ...] | None = None) -> dict[Hashable, Any]:
    return {"tas": {"zlib": True, "shuffle": True, "complevel": 1, "chunksizes": chunk_shape, "dtype": "float32"}}


def prepare(folder: Path, shape: tuple[int, int], training_years: int) -> None:
    write_years(folder / "reference", 1981, training_years, shape, 285, compress=False)
    write_years(folder / "historical", 1981, training_years, shape, 287, compress=False)
    write_years(folder / "future", 2071, YEARS, shape, 290, compress=True)


def train(folder: Path, run: str, *settings: str) -> Row:
    os.environ["CLIMBRIDGE_CACHE"] = str(folder / "cache")
    data = ["data=files", f"data.reference={folder}/reference", f"data.historical={folder}/historical"]
    seconds, memory = command(
        "train", "model=qdm", *data, "data.train=[1981,2010]", f"run_dir={folder / run}", *settings
    )
    shutil.rmtree(folder / "cache")
    size = (folder / run / "model" / "state.nc").stat().st_size
    return {"train (s)": seconds, "train (GB)": memory, "model (GB)": size / 1e9}


def predicting(folder: Path, run: str, source: str) -> Measure:
    return lambda: command("predict", f"run_dir={folder / run}", f"input={folder / source}", f"output={folder}/out.nc")


def outcome(folder: Path, measure: Measure) -> Row:
    seconds, memory = measure()
    with xr.open_dataset(folder / "out.nc") as out:
        mean = float(out.tas[::500].mean(dtype=float))
    size = (folder / "out.nc").stat().st_size
    (folder / "out.nc").unlink()
    return {"seconds": seconds, "memory (GB)": memory, "output (GB)": size / 1e9, "mean (K)": mean}


def against_peers(folder: Path) -> Iterator[Row]:
    """The machine's speed drifts, so the commands take turns. A corrected mean is 288 K, and a copied one 290 K."""
    prepare(folder, SMALL, YEARS)
    with xr.open_mfdataset(f"{folder}/future/*.nc") as future:
        future.load().to_netcdf(folder / "series.nc", encoding=deflated((365 * YEARS, 10, 10)))
    training = {"qdm": train(folder, "all"), "compact=true": train(folder, "some", "model.compact=true")}
    files = map(str, sorted(folder.glob("future/*.nc")))
    cdo = ["cdo", "-s", "-f", "nc4", "-z", "zip_1", "mergetime", *files, f"{folder}/out.nc"]
    xsdba = [sys.executable, "-m", "benchmarks.speed.xsdba_files", str(folder)]
    process(*xsdba, "train")
    measures: dict[str, Measure] = {
        "cdo": lambda: process(*cdo),
        "qdm": predicting(folder, "all", "future"),
        "compact=true": predicting(folder, "some", "future"),
        "one file, chunked along time": predicting(folder, "all", "series.nc"),
    }
    outcome(folder, measures["qdm"])  # compiles the kernels
    rounds = [{name: outcome(folder, measure) for name, measure in measures.items()} for _ in range(3)]
    for name in measures:
        ratios = sorted(round(each[name]["seconds"] / each["cdo"]["seconds"], 2) for each in rounds)
        seconds = statistics.median(each[name]["seconds"] for each in rounds)
        yield {"command": name, **rounds[-1][name], "seconds": seconds, "/ cdo": ratios, **training.get(name, {})}
    yield {"command": "xsdba with dask", **outcome(folder, lambda: process(*xsdba, "adjust"))}


def scaling(parent: Path) -> Iterator[Row]:
    """Both sizes are trained on ten years, to spare the disk."""
    for shape in (SMALL, LARGE):
        folder = parent / str(shape[0])
        prepare(folder, shape, 10)
        training = train(folder, "run")
        for name in ("reference", "historical"):
            shutil.rmtree(folder / name)
        best = min((outcome(folder, predicting(folder, "run", "future")) for _ in range(2)), key=lambda r: r["seconds"])
        yield {"input (GB)": 4 * 365 * YEARS * shape[0] * shape[1] / 1e9, **best, **training}


if __name__ == "__main__":
    for size, table in {"small": against_peers, "large": scaling}.items():
        if size in (sys.argv[1:] or [size]):
            with tempfile.TemporaryDirectory() as temporary:
                print_table(table(Path(temporary)))
