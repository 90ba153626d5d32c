"""What the benchmarks share: timing, the folder of real data, and Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of several runs, so that neither compilation nor a busy moment counts."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*arguments: str) -> tuple[float, float]:
    """Run a program. Returns the seconds taken, and the peak resident memory in GB."""
    os.sync()  # so that it does not pay for what others have written
    # A process inherits its parent's peak, so a small one starts it.
    done = subprocess.run([sys.executable, "-c", _WATCH, *arguments], stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed.")
    taken, kilobytes = map(float, done.stdout.split())
    return taken, kilobytes * 1024 / 1e9


def command(name: str, *overrides: str) -> tuple[float, float]:
    """`process`, for train, predict or evaluate."""
    return process(sys.executable, "-c", f"from climbridge import cli; cli.{name}()", *overrides)


def real_data() -> Path:
    if not (folder := os.environ.get("CLIMBRIDGE_DATA")):
        sys.exit("Set CLIMBRIDGE_DATA to the folder of real data that docs/reference/results.md describes.")
    return Path(folder).resolve()


def spread(values: Sequence[float], digits: int) -> str:
    """The range of some values, as one number if they round alike."""
    return " to ".join(dict.fromkeys(f"{value:.{digits}f}" for value in (min(values), max(values)))) if values else ""


def print_table(rows: Iterable[Mapping[str, Any]]) -> None:
    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    _print_row(columns)
    _print_row(["---"] * len(columns))
    for row in rows:
        cells = [row.get(column, "") for column in columns]
        _print_row([f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells])
    print()


def _print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
