"""A sample kept as a quantile table: a broken line through a few of its members, which are its knots.

Each knot goes where the line so far is furthest from the sample (Douglas and Peucker, 1973). So the tails, the first
wet day and any other corner get knots of their own, which evenly spaced levels would miss.
"""

import math

import numpy as np

from climbridge.core.kernels import kernel
from climbridge.core.kernels.empirical import valid


def knot_count(members: int) -> int:
    """With k knots the line is off by about 1 / sqrt(k) of a quantile's own sampling error, so k can grow slowly."""
    return max(6, math.ceil(math.sqrt(2 * members)))


@kernel
def knots_of(samples: np.ndarray, count: int, by_roots: bool) -> tuple[np.ndarray, np.ndarray]:
    """The (cell, knot) ranks and values of at most `count` members of (cell, rank) samples, with NaN last.

    With `by_roots`, distances are between square roots, which suits a variable whose ratios matter.
    """
    ranks, values = np.full((len(samples), count), np.nan), np.full((len(samples), count), np.nan)
    for row in range(len(samples)):
        sample = valid(samples[row])
        if not len(sample):
            continue
        found = 0
        for rank, is_knot in enumerate(_chosen(sample, count, by_roots)):
            if is_knot:
                ranks[row, found], values[row, found] = rank, sample[rank]
                found += 1
    return ranks, values


@kernel
def _chosen(sample: np.ndarray, count: int, by_roots: bool) -> np.ndarray:
    """A mask of the knots. The ties at both ends are kept whole, since they may lie on a bound."""
    last = len(sample) - 1
    is_knot = np.zeros(len(sample), np.bool_)
    for rank in (0, np.searchsorted(sample, sample[0], "right") - 1, np.searchsorted(sample, sample[last]), last):
        is_knot[rank] = True

    # Each segment of the line, with the member that is furthest from it.
    starts, stops, furthest = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, np.int64)
    distances = np.zeros(count)
    first_knots = np.flatnonzero(is_knot)
    for k in range(len(first_knots) - 1):
        starts[k], stops[k] = first_knots[k], first_knots[k + 1]
        furthest[k], distances[k] = _furthest(sample, starts[k], stops[k], by_roots)

    for new in range(len(first_knots) - 1, count - 1):
        worst = int(np.argmax(distances))
        if distances[worst] == 0:
            break
        is_knot[furthest[worst]] = True
        starts[new], stops[new], stops[worst] = furthest[worst], stops[worst], furthest[worst]
        for k in (worst, new):
            furthest[k], distances[k] = _furthest(sample, starts[k], stops[k], by_roots)
    return is_knot


@kernel
def _furthest(sample: np.ndarray, start: int, stop: int, by_roots: bool) -> tuple[int, float]:
    """The rank between two knots whose member is furthest from the straight line between them, and how far."""
    slope = (sample[stop] - sample[start]) / (stop - start)
    furthest, largest = start, 0.0
    for rank in range(start + 1, stop):
        on_line, member = sample[start] + slope * (rank - start), sample[rank]
        if by_roots:
            on_line, member = math.sqrt(max(on_line, 0.0)), math.sqrt(max(member, 0.0))
        if abs(on_line - member) > largest:
            furthest, largest = rank, abs(on_line - member)
    return furthest, largest


@kernel
def samples_of(ranks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The way back: (cell, rank) samples on the broken lines."""
    width = 1
    for row in range(len(ranks)):
        for rank in valid(ranks[row]):
            width = max(width, int(rank) + 1)
    samples = np.empty((len(ranks), width))
    for row in range(len(ranks)):
        own_ranks, own_values, sample = valid(ranks[row]), values[row], samples[row]
        size = int(own_ranks[-1]) + 1 if len(own_ranks) else 0
        for k in range(len(own_ranks) - 1):
            start, stop = int(own_ranks[k]), int(own_ranks[k + 1])
            slope = (own_values[k + 1] - own_values[k]) / (stop - start)
            for step in range(stop - start):
                sample[np.uint64(start + step)] = own_values[k] + slope * step
        if size:
            sample[size - 1] = own_values[len(own_ranks) - 1]
        sample[size:] = np.nan
    return samples
