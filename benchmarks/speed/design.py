"""gev_change as whole commands: on the maxima of 20 models, and on daily files beside the time to read them."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import command, print_table, process
from climbridge.data.datasets.ensemble import synthetic

READ = """
import sys, climbridge.data
for path in sys.argv[1:]:
    climbridge.data.open_climate(path).pr.max().compute()
"""


def prepare(folder: Path, side: int, models: int) -> list[xr.Dataset]:
    """Write the reference and the warming, and return the models' maxima."""
    rng, years = np.random.default_rng(0), np.arange(1981, 2011)
    climate = synthetic.Climate(0.5 * np.arange(side), 0.5 * np.arange(side))
    climate.maxima(rng, years, synthetic.warming_over_baseline(1, years)).to_netcdf(folder / "reference.nc")
    runs, warming = synthetic.models(rng, [climate] * models, np.ones(models))
    warming.to_netcdf(folder / "warming.nc")
    return runs


def both_commands(folder: Path, runs: list[Path]) -> dict[str, float]:
    run_dir, listed = f"run_dir={folder}/run{len(runs)}", ",".join(map(str, runs))
    data = (f"data.reference={folder}/reference.nc", f"data.warming={folder}/warming.nc", f"data.runs=[{listed}]")
    taken = (
        command("train", "model=gev_change", "data=ensemble", *data, run_dir),
        command("predict", run_dir, f"output={folder}/design{len(runs)}.nc"),
    )
    return {"train (s)": taken[0][0], "predict (s)": taken[1][0], "peak (GB)": max(peak for _, peak in taken)}


def maxima(folder: Path) -> Iterator[dict[str, Any]]:
    runs = prepare(folder, 50, 20)
    paths = [folder / f"{run.source_id}.nc" for run in runs]
    for run, path in zip(runs, paths):
        run.to_netcdf(path)
    yield {"runs": "20 of maxima, 2,500 cells"} | both_commands(folder, paths)


def daily(folder: Path) -> Iterator[dict[str, Any]]:
    """Light rain, with each year's maximum on one day."""
    rng, paths = np.random.default_rng(0), []
    time = xr.date_range("1950-01-01", periods=150 * 365, calendar="noleap", use_cftime=True)
    for run in prepare(folder, 32, 6):
        rain = 2 * rng.standard_exponential((len(time), 32, 32), "f4")
        rain[200::365] = run.pr_max.values
        coords = {"time": time, "lat": run.lat, "lon": run.lon}
        data = xr.Dataset({"pr": (tuple(coords), rain, {"units": "mm d-1"})}, coords, run.attrs)
        paths.append(folder / f"{run.source_id}.nc")
        data.to_netcdf(paths[-1], encoding={"pr": {"zlib": True, "complevel": 1, "chunksizes": (30, 32, 32)}})
    for count in (2, 6):
        reading, _ = process(sys.executable, "-c", READ, *map(str, paths[:count]))
        yield {"runs": f"{count} daily, 1,024 cells"} | both_commands(folder, paths[:count]) | {"reading (s)": reading}


if __name__ == "__main__":
    rows: list[dict[str, Any]] = []
    for table in (maxima, daily):
        with tempfile.TemporaryDirectory() as name:
            rows += table(Path(name))
    print_table(rows)
