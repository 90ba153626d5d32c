"""Sorting and interpolation for every method. A block has one cell a row; a sample is a sorted row, NaN last.

The compiled functions release the GIL, and none uses fast-math: matching R needs its exact order of operations.
"""

import numba
import numpy as np

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
DRY = 1e-6  # mm d-1; amounts below this are ties, which are spread out so that each has a rank of its own


@kernel
def valid(sample: np.ndarray) -> np.ndarray:
    """A sample without its NaN."""
    n = len(sample)
    while n and np.isnan(sample[n - 1]):
        n -= 1
    return sample[:n]


@numba.njit(inline="always", error_model="numpy")
def quantile(sample: np.ndarray, p: float) -> float:
    """Linear between order statistics (Hyndman and Fan's type 7)."""
    position = 1 + (len(sample) - 1) * p
    k = int(position)
    low, high = sample[np.uint64(k - 1)], sample[np.uint64(min(k, len(sample) - 1))]
    between = (1 - (position - k)) * low + (position - k) * high
    return low if low == high else between


@kernel
def even_grid(first: float, last: float, nodes: int) -> np.ndarray:
    grid = first + np.arange(nodes) * ((last - first) / max(nodes - 1, 1))
    grid[-1] = last if nodes > 1 else (first + last) / 2
    return grid


@kernel
def quantiles_of(sample: np.ndarray, levels: np.ndarray) -> np.ndarray:
    out = np.full(len(levels), np.nan)
    for k in range(len(levels) if len(sample) else 0):
        if levels[k] >= 0:
            out[k] = quantile(sample, levels[k])
    return out


@kernel
def quantiles(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Row by row, at one row of levels for all or at one row each."""
    out = np.empty((len(samples), levels.shape[1]))
    for row in range(len(samples)):
        out[row] = quantiles_of(valid(samples[row]), levels[row % len(levels)])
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
def transfer(values: np.ndarray, knots: np.ndarray, targets: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The broken line through (knots, targets), continued beyond its two ends with the two `slopes`."""
    out = np.empty(values.shape)
    for row in range(len(values)):
        x, u, w = values[row], valid(knots[row]), targets[row]
        if not len(u):
            out[row] = np.nan
            continue
        slope = np.empty(len(u))
        for k in range(len(u) - 1):
            slope[k] = (w[k + 1] - w[k]) / (u[k + 1] - u[k]) if u[k + 1] > u[k] else 0.0
        slope[-1] = slopes[row, 1]
        index = last_at_most(u, x)
        for j in range(len(x)):
            k = index[j]
            out[row, j] = w[k] + (x[j] - u[k]) * (slopes[row, 0] if x[j] < u[0] else slope[k])
    return out


@kernel
def unsort(values: np.ndarray, samples: np.ndarray, results: np.ndarray) -> np.ndarray:
    """Give each value the result that belongs to its place in its sorted sample."""
    out = np.empty(values.shape)
    for row in range(len(values)):
        x, result = values[row], results[row]
        index = last_at_most(valid(samples[row]), x)
        for j in range(len(x)):
            out[row, j] = np.nan if np.isnan(x[j]) else result[index[j]]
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


@kernel
def spread_below(sample: np.ndarray, level: float) -> np.ndarray:
    """A sample whose values under `level` are spread evenly over (0, level), as uniform draws are on average."""
    out = sample.copy()
    count = np.searchsorted(sample, level)
    for k in range(count):
        out[k] = level * (k + 1) / (count + 1)
    return out


@kernel
def break_dry_ties(values: np.ndarray, cells: np.ndarray, stamps: np.ndarray, seed: int) -> None:
    """Give dry days a random order. Each draw is a hash of seed, cell and date, so chunking cannot change it."""
    for row in range(len(values)):
        key = _mix(_mix(np.uint64(seed)) + np.uint64(cells[row]))
        for j in range(len(stamps)):
            if values[row, j] < DRY:
                values[row, j] = 0.99 * DRY * (_mix(key + np.uint64(stamps[j])) >> np.uint64(40)) / 2**24


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = (state + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def means(block: np.ndarray) -> np.ndarray:
    """A column of row means that skips NaN, and is quietly NaN for an empty row."""
    out = np.empty((len(block), 1))
    for row in range(len(block)):
        total, count = 0.0, 0.0
        for value in block[row]:
            if not np.isnan(value):
                total, count = total + value, count + 1
        out[row] = total / count
    return out


@kernel
def take(block: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    """block[:, columns], padded with NaN to `width`."""
    out = np.empty((len(block), width), block.dtype)
    for row in range(len(block)):
        for j in range(len(columns)):
            out[row, j] = block[row, np.uint64(columns[j])]
        out[row, len(columns) :] = np.nan
    return out


@kernel
def put(block: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """block[:, columns] = values."""
    for row in range(len(block)):
        for j in range(len(columns)):
            block[row, np.uint64(columns[j])] = values[row, j]


def sort(block: np.ndarray) -> np.ndarray:
    """Samples in float64. Sorting comes first, because numpy's vectorised sort is twice as fast in float32."""
    return np.sort(block, axis=1).astype(np.float64, copy=False)


def ranks(block: np.ndarray) -> np.ndarray:
    """Each value's mid-rank in its row, between 0 and 1."""
    samples = sort(block)
    return unsort(np.ascontiguousarray(block, np.float64), samples, mid_ranks(samples))


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, or 1 where the bottom is dry and so says nothing about a factor."""
    return np.where(bottom < DRY, 1 + 0 * top, top / np.maximum(bottom, DRY))
