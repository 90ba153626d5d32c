"""What the benchmarks share: timing, the folder of real data, and Markdown tables."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of several runs, so that neither compilation nor a busy moment counts."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def real_data() -> Path:
    if not (folder := os.environ.get("CLIMBRIDGE_DATA")):
        sys.exit("Set CLIMBRIDGE_DATA to the folder of real data that docs/results.md describes.")
    return Path(folder).resolve()


def print_table(rows: Iterable[Mapping[str, Any]]) -> None:
    """Rows are printed as they come. The first one names the columns."""
    columns: list[str] = []
    for row in rows:
        if not columns:
            columns = list(row)
            print("", *columns, "", sep=" | ")
            print("", *["---"] * len(columns), "", sep=" | ")
        cells = [row.get(column, "") for column in columns]
        print("", *(f"{cell:.4g}" if isinstance(cell, float) else cell for cell in cells), "", sep=" | ", flush=True)
    print()
