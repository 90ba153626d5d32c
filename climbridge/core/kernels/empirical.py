"""Empirical distributions: sorting, quantiles, ranks and interpolation.

A series is (cell, day). A sample is one cell's values in rising order, with NaN last, and `samples` has one a row.
Indices are cast to unsigned integers, which saves numba a check for negative ones.
"""

import numpy as np

from climbridge.core.compiling import compiled
from climbridge.core.kernels import kernel
from climbridge.core.kernels.ordering import by_rank, sort_rows


@kernel
def valid(sample: np.ndarray) -> np.ndarray:
    """A sample without its NaN."""
    n = len(sample)
    while n and np.isnan(sample[n - 1]):
        n -= 1
    return sample[:n]


@kernel
def copy_into(target: np.ndarray, values: np.ndarray) -> None:
    """target[: len(values)] = values."""
    for k in range(len(values)):
        target[k] = values[k]


@compiled(fastmath={"reassoc"})  # a sum in any order can be vectorised
def mean(sample: np.ndarray) -> float:
    """The mean of one sample without NaN."""
    total = 0.0
    for k in range(len(sample)):
        total += sample[k]
    return total / len(sample)


@compiled(inline="always")
def quantile(sample: np.ndarray, p: float) -> float:
    """Q(p), linear between order statistics. This is the default of numpy and of R, where it is called type 7."""
    position = 1 + (len(sample) - 1) * p  # counted from 1
    k = int(position)
    low = sample[np.uint64(k - 1)]
    high = sample[np.uint64(min(k, len(sample) - 1))]
    between = (1 - (position - k)) * low + (position - k) * high
    return low if low == high else between


@kernel
def even_grid(first: float, last: float, nodes: int) -> np.ndarray:
    """`nodes` evenly spaced points, rounded as R rounds them."""
    step = (last - first) / max(nodes - 1, 1)
    grid = np.empty(nodes)
    for k in range(nodes):
        grid[k] = first + k * step
    grid[-1] = last if nodes > 1 else (first + last) / 2
    return grid


@kernel
def quantiles_of(sample: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Q(p) of one sample without NaN, at each level p. It is NaN for an empty sample or a missing level."""
    out = np.empty(len(levels))
    for k in range(len(levels)):
        out[k] = quantile(sample, levels[k]) if len(sample) and levels[k] >= 0 else np.nan
    return out


@kernel
def resized(sample: np.ndarray, size: int) -> np.ndarray:
    """A typical sample of another size from the same distribution. Of the same size, it is the sample itself.

    Rank r of n has p = (r - 1/2) / n here, which unlike type 7 suits samples of different sizes.
    """
    n = len(sample)
    out = np.empty(size)
    for k in range(size):
        level = min(max(((k + 0.5) / size * n - 0.5) / max(n - 1, 1), 0.0), 1.0)
        out[k] = sample[k] if size == n else quantile(sample, level) if n else np.nan
    return out


@kernel
def thinned(samples: np.ndarray, factor: float) -> np.ndarray:
    """(cell, rank) samples, each `resized` to be `factor` times smaller."""
    out = np.full((len(samples), int(np.ceil(samples.shape[1] / factor))), np.nan)
    for row in range(len(samples)):
        sample = valid(samples[row])
        size = int(np.ceil(len(sample) / factor))
        copy_into(out[row], resized(sample, size))
    return out


@kernel
def quantiles(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(cell, level) quantiles of `samples`. `levels` has one row for all cells, or one row for each."""
    out = np.empty((len(samples), levels.shape[1]))
    for row in range(len(samples)):
        copy_into(out[row], quantiles_of(valid(samples[row]), levels[row % len(levels)]))
    return out


@kernel
def quantiles_at_ranks(samples: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Q(p) of each sample at p = (r - 1) / (n - 1), for each rank r of the n in the same row of `others`.

    Where those levels fall depends on the two sizes alone, so it is found again only when they change.
    """
    out = np.empty(others.shape)
    below, above = np.empty(others.shape[1], np.uint32), np.empty(others.shape[1], np.uint32)
    shares = np.empty(others.shape[1])
    last_size, last_count = 0, 0
    for row in range(len(samples)):
        sample, result = valid(samples[row]), out[row]
        size = len(sample)
        count = len(valid(others[row])) if size else 0
        if count and (size != last_size or count != last_count):
            last_size, last_count = size, count
            levels = even_grid(0.0, 1.0, count)
            for r in range(count):
                position = 1 + (size - 1) * levels[r]  # as in `quantile`
                k = int(position)
                below[r], above[r], shares[r] = k - 1, min(k, size - 1), position - k
        for r in range(count):
            low, high = sample[below[r]], sample[above[r]]
            result[r] = low + shares[r] * (high - low)
        result[count:] = np.nan
    return out


@kernel
def last_at_most(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the index of the last node that is not above it; 0 if there is none.

    All the bisections advance together and without branches, which is several times as fast as one at a time.
    """
    index = np.zeros(len(values), np.uint32)
    size = len(nodes)
    while size > 1:
        half = np.uint32(size // 2)
        for j in range(len(values)):
            probe = np.uint32(index[j] + half)
            index[j] = probe if nodes[probe] <= values[j] else index[j]
        size -= size // 2
    return index


@kernel
def counts_at_most(sample: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """How many of the sample are not above each value. The values are in order, but for rounding.

    A merge that looks three ahead, so that its branch is seldom taken and so seldom mispredicted.
    """
    padded = np.empty(len(sample) + 3)
    for k in range(len(sample)):
        padded[k] = sample[k]
    padded[len(sample) :] = np.nan
    second, third = padded[1:], padded[2:]
    out, count = np.empty(len(rising), np.uint32), np.uint64(0)
    for k in range(len(rising)):
        value, ahead = rising[k], 3
        while ahead == 3:
            ahead = (padded[count] <= value) + (second[count] <= value) + (third[count] <= value)
            count += np.uint64(ahead)
        out[k] = count
    return out


@kernel
def transfer(values: np.ndarray, knots: np.ndarray, targets: np.ndarray, end_slopes: np.ndarray) -> np.ndarray:
    """Read (cell, day) values off each cell's broken line through (knots, targets), which are (cell, node).

    Below the first knot and above the last, the line goes on with the (cell, 2) `end_slopes`.
    """
    out = np.empty(values.shape)
    for cell in range(len(values)):
        x = values[cell]
        knot = valid(knots[cell])
        target = targets[cell]
        if not len(knot):
            out[cell] = np.nan
            continue
        slope = np.empty(len(knot))
        for k in range(len(knot) - 1):
            slope[k] = (target[k + 1] - target[k]) / (knot[k + 1] - knot[k]) if knot[k + 1] > knot[k] else 0.0
        slope[-1] = end_slopes[cell, 1]
        segment = last_at_most(knot, x)
        for day in range(len(x)):
            k = segment[day]
            out[cell, day] = target[k] + (x[day] - knot[k]) * (end_slopes[cell, 0] if x[day] < knot[0] else slope[k])
    return out


@kernel
def mid_ranks(samples: np.ndarray) -> np.ndarray:
    """(rank - 1/2) / n for each member of each sample; ties share their mean rank."""
    out = np.full(samples.shape, np.nan)
    for row in range(len(samples)):
        sample = valid(samples[row])
        start = 0
        for end in range(1, len(sample) + 1):
            if end == len(sample) or sample[end] != sample[start]:
                out[row, start:end] = (start + end) / (2 * len(sample))
                start = end
    return out


def sort(series: np.ndarray) -> np.ndarray:
    """Samples in float64. Sorting comes first, because numpy's vectorised sort is twice as fast in float32."""
    samples = np.array(series, order="C")
    sort_rows(samples)
    return samples.astype(np.float64, copy=False)


def ranks(series: np.ndarray) -> np.ndarray:
    """Each value's mid-rank in its row, between 0 and 1."""
    return by_rank(mid_ranks, series)
