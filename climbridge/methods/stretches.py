"""Correcting a long run one stretch of years at a time, so that the scratch space does not grow with its length.

Each stretch is read with the margins that its moving windows pool, so the result is that of the whole run.
"""

import contextvars
import logging
import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from climbridge.core.fitted import Fitted, parts_of
from climbridge.data.calendars import Days, Period, iso, select_period
from climbridge.data.scratch import scratch_in, temporary_root
from climbridge.methods.corrector import Corrector, windows_apart
from climbridge.methods.grouping import Stretch, YearWindow, current_stretch

log = logging.getLogger(__name__)
YEARS = 30  # that a stretch corrects; with fewer, its margins would be most of what is read


def stretches_of(model: Corrector, days: Days) -> list[Stretch]:
    """Those into which the model lets a run be cut. There may be only one."""
    if (np.diff(days.stamp) <= 0).any() or not _is_ours(model):
        return [Stretch()]

    def years_of(windows: list[YearWindow]) -> int:
        return sum(len(np.unique(days.climate_year[window.corrected])) for window in windows)

    # A method tells a long run by its having several windows, so each stretch gets at least two.
    groups: list[list[YearWindow]] = [[]]
    for window in windows_apart(model, days):
        if len(groups[-1]) > 1 and years_of(groups[-1]) >= YEARS:
            groups.append([])
        groups[-1].append(window)
    if len(groups) > 1 and len(groups[-1]) == 1:
        last = groups.pop()
        groups[-1] += last
    if len(groups) == 1:
        return [Stretch()]

    def period(mask: np.ndarray) -> Period:
        return iso(days.stamp[mask][0]), iso(days.stamp[mask][-1])

    return [
        Stretch(tuple((period(each.corrected), period(each.pooled)) for each in group), is_last=group is groups[-1])
        for group in groups
    ]


def _is_ours(model: Fitted) -> bool:
    """A user's subclass may look at all the years of a run, whatever the class that it derives from does."""
    return type(model).__module__.startswith("climbridge.") and all(map(_is_ours, parts_of(model).values()))


def scratch_share(stretches: Sequence[Stretch], days: Days, ahead: int) -> float:
    """The scratch space that `corrected_by_stretches` takes, as a multiple of the run's size."""
    if len(stretches) == 1:
        return 2
    largest = max(days.within(each.pooled).mean() + days.within(each.corrected).mean() for each in stretches)
    return largest * min(1 + ahead, len(stretches))


@contextmanager
def corrected_by_stretches(
    correct: Callable[[xr.Dataset], xr.Dataset], run: xr.Dataset, stretches: Sequence[Stretch], ahead: int
) -> Iterator[Iterator[xr.Dataset]]:
    """Gives `correct` of each stretch in turn. Each is lazy, and must be used before the next is asked for.

    Threads work on so many stretches `ahead`, so that one is read while another is on a GPU and a third is written.
    """
    root = Path(tempfile.mkdtemp(dir=temporary_root()))

    def work(stretch: Stretch, folder: Path) -> xr.Dataset:
        log.info("Correcting %s to %s", *stretch.corrected)
        current_stretch.set(stretch)
        with scratch_in(folder):
            return correct(select_period(run, stretch.pooled, ""))

    def begun(number: int) -> Callable[[], xr.Dataset]:
        (root / str(number)).mkdir()
        job = partial(contextvars.copy_context().run, work, stretches[number], root / str(number))
        return pool.submit(job).result if ahead else job

    def in_turn() -> Generator[xr.Dataset, None, None]:
        waiting = deque(map(begun, range(min(ahead, len(stretches)))))
        for number in range(len(stretches)):
            if number + ahead < len(stretches):
                waiting.append(begun(number + ahead))
            with scratch_in(root / str(number)):
                yield waiting.popleft()()
            shutil.rmtree(root / str(number), ignore_errors=True)

    with ThreadPoolExecutor(max(ahead, 1)) as pool, closing(in_turn()) as results:
        try:
            yield results
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            shutil.rmtree(root, ignore_errors=True)  # after a failure, this also ends the threads, at their next read
