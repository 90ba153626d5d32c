"""Reading synthetic station series of 200 stations by 30 years from CSV, against `pandas.read_csv`."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import print_table, seconds
from climbridge.data import open_climate

# The growth of a new process's peak memory, once all is imported.
PEAK = """
import sys
from climbridge.data import open_climate, units
units.registry()
def status(key):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(key))
before = status("VmRSS")
open_climate(sys.argv[1], ["pr"]).load()
print(1024 * (status("VmHWM") - before))
"""


def tables() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    rng, dates = np.random.default_rng(0), pd.date_range("1981", "2010-12-31").strftime("%Y-%m-%d")
    names = [f"Station {k:03d}" for k in range(200)]
    rain = rng.gamma(0.8, 7, (200, len(dates))) * (rng.random((200, len(dates))) < 0.4)
    rows = pd.DataFrame({"date": np.tile(dates, 200), "station": np.repeat(names, len(dates)), "pr (mm)": rain.ravel()})
    yield "a row for each day and station", rows.round(1), {}
    yield "the same, with temperature and all digits", rows.assign(**{"tas (degC)": rng.normal(10, 8, len(rows))}), {}
    yield "the same, with semicolons and decimal commas", rows.round(1), {"sep": ";", "decimal": ","}
    columns = pd.DataFrame(rain.T, dates, [f"{name} (mm)" for name in names])
    yield "a column for each station", columns.rename_axis("date").reset_index(), {}


def read(path: Path) -> None:
    open_climate(path, ["pr"]).load()


def rows(path: Path) -> Iterator[dict[str, Any]]:
    for layout, frame, options in tables():
        frame.to_csv(path, index=False, **options)
        ours, theirs = seconds(partial(read, path)), seconds(partial(pd.read_csv, path, **options))
        peak = int(subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, check=True).stdout)
        size = path.stat().st_size
        yield {
            "layout": layout,
            "MB": size / 1e6,
            "seconds": ours,
            "times pandas": ours / theirs,
            "memory / size": peak / size,
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table(rows(Path(folder, "stations.csv")))
