"""A sample kept as a quantile table: a broken line from each rank to its value, with a few knots.

Every other knot is a member of the sample, and goes where the line so far is furthest from it (Douglas and Peucker,
1973). So the tails, the first wet day and any other corner get knots, which evenly spaced levels would miss. The knots
in between give each segment the mean of its members, which a straight line through a curved tail would not have.
"""

import math

import numpy as np

from climbridge.core.kernels import kernel
from climbridge.core.kernels.dry_days import DRY, tie_width
from climbridge.core.kernels.empirical import valid


def knot_count(members: int) -> int:
    """With k knots the line is off by about 1 / sqrt(k) of a quantile's own sampling error, so k can grow slowly."""
    return 2 * max(12, math.ceil(0.8 * math.sqrt(members))) - 1


@kernel
def knots_of(samples: np.ndarray, count: int, by_roots: bool) -> tuple[np.ndarray, np.ndarray]:
    """The (cell, knot) ranks and values of at most `count` knots of (cell, rank) samples, with NaN last.

    With `by_roots`, distances are between square roots, which suits a variable whose ratios matter.
    """
    ranks, values = np.full((len(samples), count), np.nan), np.full((len(samples), count), np.nan)
    for row in range(len(samples)):
        sample = valid(samples[row])
        if not len(sample):
            continue
        members = np.flatnonzero(_chosen(sample, (count + 1) // 2, by_roots))
        found = 0
        for k, rank in enumerate(members):
            if k and rank - members[k - 1] > 1 and sample[rank] > sample[members[k - 1]]:
                ranks[row, found], values[row, found] = _keeping_the_mean(sample, members[k - 1], rank)
                found += 1
            ranks[row, found], values[row, found] = rank, sample[rank]
            found += 1
    return ranks, values


@kernel
def _keeping_the_mean(sample: np.ndarray, start: int, stop: int) -> tuple[int, float]:
    """A knot between two members. In a unit square, the line through (1 - m, m) has the area m under it."""
    low, high, steps = sample[start], sample[stop], stop - start
    area = (np.sum(sample[start + 1 : stop] - low) / (high - low) + 0.5) / steps
    rank = min(max(start + round((1 - area) * steps), start + 1), stop - 1)
    height = 2 * area - (stop - rank) / steps  # which allows for the rounding
    return rank, min(max(low + height * (high - low), low), high)


@kernel
def _chosen(sample: np.ndarray, count: int, by_roots: bool) -> np.ndarray:
    """A mask of the members that are knots. The ties at both ends are kept whole, since they may lie on a bound."""
    last = len(sample) - 1
    is_knot = np.zeros(len(sample), np.bool_)
    # A run's ties have been broken by a little.
    top_of_lowest = np.searchsorted(sample, sample[0] + max(tie_width(sample[0]), DRY), "right") - 1
    foot_of_highest = np.searchsorted(sample, sample[last] - tie_width(sample[last]))
    for rank in (0, top_of_lowest, min(top_of_lowest + 1, last), foot_of_highest, last):  # with the first wet day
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
