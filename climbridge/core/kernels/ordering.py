"""Sorting series while keeping track of their days, so that a result for each rank can go back to its day."""

from collections.abc import Callable

import numpy as np
from llvmlite.binding import get_host_cpu_name

from climbridge.core.kernels import kernel

_MOST_DAY_BITS = 12  # a longer series leaves too few bits of a key to tell its values apart
_UNSPLIT = 512  # the most values of 32 bits that numpy sorts without splitting them
# On AMD's Zen 4, the instruction with which numpy splits a row takes three times as long as all the rest of its sort.
_SPLITS_SLOWLY = get_host_cpu_name() == "znver4"


def sort_rows(rows: np.ndarray) -> None:
    """`rows.sort(axis=1)`."""
    length = rows.shape[1]
    if not (_SPLITS_SLOWLY and rows.itemsize == 4 and _UNSPLIT < length <= 2 * _UNSPLIT):
        rows.sort(axis=1)
        return
    # Of two sorted halves, one reversed, the lesser of each pair are the lower half of all.
    lower, upper = rows[:, : length // 2], rows[:, length // 2 :]
    lower.sort(axis=1)
    upper.sort(axis=1)
    _exchange(rows)
    lower.sort(axis=1)
    upper.sort(axis=1)


@kernel
def _exchange(rows: np.ndarray) -> None:
    half = rows.shape[1] // 2
    for row in range(len(rows)):
        lower, upper = rows[row, :half], rows[row, half : 2 * half]
        for k in range(half):
            mirrored = np.uint64(half - 1 - k)
            a, b = lower[k], upper[mirrored]
            swaps = (a > b) | (a != a)  # NaN goes last
            lower[k], upper[mirrored] = (b if swaps else a), (a if swaps else b)


def by_rank(rule: Callable[[np.ndarray], np.ndarray], series: np.ndarray) -> np.ndarray:
    """Apply `rule` to the sorted (cell, day) series, and give each day the result at its rank.

    Tied values are ranked in the order in which they come, and a gap stays a gap.
    """
    samples, order = sorted_with_order(series)
    return _unsort(samples, order, np.ascontiguousarray(rule(samples), np.float64))


def in_order_of(keys: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The values of a (cell, day) series, in the order of `keys`, which must have the same gaps."""
    return by_rank(lambda _: np.sort(series, axis=1), keys)


def sorted_with_order(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(cell, rank) samples in float64 with NaN last, and the day of each of their members.

    numpy sorts small integers four times as fast as it finds their order. So each day becomes one integer, with its
    rounded value in the high bits and its number in the low ones. That leaves only near neighbours out of order.
    """
    series = np.ascontiguousarray(series, np.result_type(series, np.float32))
    day_bits = (series.shape[1] - 1).bit_length()
    if day_bits > _MOST_DAY_BITS:
        order = np.argsort(series, axis=1, kind="stable")
        return np.take_along_axis(series, order, 1).astype(np.float64), order.astype(np.int32)
    with np.errstate(over="ignore"):
        keys = _keys(series.astype(np.float32, copy=False).view(np.int32), day_bits)
    sort_rows(keys)
    return _in_exact_order(series, keys, 2**day_bits - 1), keys


@kernel
def _keys(bits: np.ndarray, day_bits: int) -> np.ndarray:
    """From the bits of (cell, day) float32 values, integers in nearly the same order that end in the day's number."""
    infinity, highest = np.int32(0x7F800000), np.int32(0x7FFFFFFF)
    keys = np.empty(bits.shape, np.int32)
    for row in range(len(bits)):
        given, key = bits[row], keys[row]
        least, most = infinity, np.int32(-infinity)
        for day in range(len(key)):
            # Without its sign, the bits of a number rise with its size, and those of NaN lie above infinity's.
            size = np.int32(given[day] & highest)
            signed = np.int32(-size) if given[day] < 0 else size
            key[day] = highest if size > infinity else signed
            least = min(least, key[day])
            most = max(most, np.int32(-infinity) if size > infinity else signed)
        gap_code = highest >> day_bits
        dropped = 0  # bits, so that the row's range fits under the code of a gap
        while (np.int64(most) - least) >> dropped >= gap_code:
            dropped += 1
        for day in range(len(key)):
            code = gap_code if key[day] == highest else (np.int64(key[day]) - least) >> dropped
            key[day] = code << day_bits | day
    return keys


@kernel
def _in_exact_order(series: np.ndarray, keys: np.ndarray, day_mask: int) -> np.ndarray:
    """The samples, by an insertion sort from the sorted `keys`, which become their days on the way."""
    samples = np.empty(series.shape)
    for row in range(len(series)):
        values, days, sample = series[row], keys[row], samples[row]
        for rank in range(len(days)):
            days[rank] &= day_mask
            sample[rank] = values[np.uint32(days[rank])]
        for rank in range(1, len(days)):
            if sample[np.uint32(rank)] < sample[np.uint32(rank - 1)]:
                value, day, place = sample[rank], days[rank], rank
                while place and value < sample[place - 1]:
                    sample[place], days[place] = sample[place - 1], days[place - 1]
                    place -= 1
                sample[place], days[place] = value, day
    return samples


@kernel
def _unsort(samples: np.ndarray, order: np.ndarray, results: np.ndarray) -> np.ndarray:
    out = np.empty(samples.shape)
    for row in range(len(samples)):
        sample, days, result, series = samples[row], order[row], results[row], out[row]
        for rank in range(len(sample)):
            series[np.uint32(days[rank])] = np.nan if np.isnan(sample[rank]) else result[rank]
    return out
