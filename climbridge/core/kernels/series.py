"""Moving daily values about quickly. A series is (cell, day): one cell a row, with NaN for gaps."""

import numpy as np

from climbridge.core.kernels import kernel

_BLOCK = 64  # days that are turned together, so that their cache lines are used whole


@kernel
def row_means(series: np.ndarray) -> np.ndarray:
    """(cell, 1): each row's mean. It skips NaN, and is quietly NaN for an empty row."""
    out = np.empty((len(series), 1))
    for row in range(len(series)):
        total, count = 0.0, 0.0
        for value in series[row]:
            if not np.isnan(value):
                total, count = total + value, count + 1
        out[row] = total / count
    return out


@kernel
def take_days(series: np.ndarray, days: np.ndarray, width: int) -> np.ndarray:
    """series[:, days], padded with NaN to `width`."""
    out = np.empty((len(series), width), series.dtype)
    for row in range(len(series)):
        for j in range(len(days)):
            out[row, j] = series[row, np.uint64(days[j])]
        out[row, len(days) :] = np.nan
    return out


@kernel
def put_days(series: np.ndarray, days: np.ndarray, values: np.ndarray) -> None:
    """series[:, days] = values."""
    for row in range(len(series)):
        for j in range(len(days)):
            series[row, np.uint64(days[j])] = values[row, j]


@kernel
def columns_as_rows(array: np.ndarray, days: np.ndarray, start: int, stop: int) -> np.ndarray:
    """array[days, start:stop].T as a new series, from a (day, cell) array."""
    out = np.empty((stop - start, len(days)), array.dtype)
    for first in range(0, len(days), _BLOCK):
        some_days = days[first : first + _BLOCK]
        for row in range(len(out)):
            piece, cell = out[row, first:], np.uint64(start + row)
            for k in range(len(some_days)):
                piece[k] = array[np.uint64(some_days[k]), cell]
    return out


@kernel
def rows_into_columns(rows: np.ndarray, array: np.ndarray, days: np.ndarray, start: int) -> None:
    """The way back: array[days, start : start + len(rows)] = rows.T."""
    for first in range(0, len(days), _BLOCK):
        some_days = days[first : first + _BLOCK]
        for row in range(len(rows)):
            piece, cell = rows[row, first:], np.uint64(start + row)
            for k in range(len(some_days)):
                array[np.uint64(some_days[k]), cell] = piece[k]
