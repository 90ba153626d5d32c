"""The fine reference that a downscaler learns its detail from, and its sums by month."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from climbridge.data.calendars import Days
from climbridge.data.scratch import Store
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.spatial.tiles import day_batches
from climbridge.data.variables import Variable

BATCH_VALUES = 2_000_000  # a batch is copied several times on its way


@dataclass(frozen=True)
class Record:
    """Fine days and their own coarse means, in working units."""

    fine: Store  # (day, variable, y, x)
    coarse: Store  # (day, variable, cell)
    days: Days
    variables: list[Variable]
    nesting: Nesting
    grid: Grid
    coarse_grid: Grid
    elevation: np.ndarray | None  # (y, x)

    def batches(self) -> Iterator[slice]:
        """All days, a few at a time."""
        return batches_of(self.fine)


def batches_of(fields: Store) -> Iterator[slice]:
    """Runs of days that are small enough to work on."""
    yield from day_batches(len(fields), int(np.prod(fields.shape[1:])), BATCH_VALUES)


class CoarseDays(NamedTuple):
    """Some days to downscale."""

    values: np.ndarray  # (day, variable, cell)
    days: Days
    numbers: np.ndarray  # of the days since 1970, in their own calendar
    are_corrected: bool = False  # whether they are a model's, which stand for the climate and not for true days


def add_by_month(sums: np.ndarray, values: np.ndarray, months: np.ndarray) -> None:
    """Add (day, ...) values to (month, ...) sums. A gap adds nothing."""
    for month in np.unique(months):
        sums[month - 1] += np.nansum(values[months == month], axis=0, dtype=np.float64)


def with_adjacent_months(sums: np.ndarray) -> np.ndarray:
    """(month, ...) sums, each with half of the month before and of the month after, which steadies them."""
    return sums + (np.roll(sums, 1, axis=0) + np.roll(sums, -1, axis=0)) / 2


def monthly_climatology(record: Record) -> np.ndarray:
    """(month, variable, y, x) means. A cell that lacks a month takes the seasonal cycle of those nearby."""
    totals, counts = np.zeros((2, 12, *record.fine.shape[1:]), np.float32)
    for batch in record.batches():
        fine, months = record.fine[batch], record.days.month[batch]
        add_by_month(totals, fine, months)
        add_by_month(counts, np.isfinite(fine), months)
    nesting, has_month = record.nesting, counts > 0
    means = totals / np.maximum(counts, 1)
    is_complete = (has_month | ~has_month.any((2, 3), keepdims=True)).all(0)
    cover = nesting.means(is_complete.astype(np.float32))
    nearby = nesting.interpolated(nesting.means(means * is_complete) / np.where(cover > 0, cover, np.nan))
    offset = ((means - nearby) * has_month).sum(0) / np.maximum(has_month.sum(0), 1)
    return np.where(has_month, means, nearby + offset).astype(np.float32) * nesting.valid
