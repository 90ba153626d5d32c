"""Distribution functions that are tabled on an even grid z, as counts of a sample's members.

Their steps come at random, so the loops here avoid branches, which the processor could not predict.
"""

import numpy as np

from climbridge.core.kernels import kernel


@kernel
def rises(sample: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps of a sample's distribution function F: the first node of each, and its level. The first may be 0."""
    n, last = len(sample), len(z) - 1
    first, end, spacing = z[0], z[-1], (z[-1] - z[0]) / last
    per_spacing = 1 / max(spacing, 1e-300)
    # The first node that is not under a value needs no search, only a check against rounding.
    node_of = np.empty(n + 1, np.int32)
    for j in range(n):
        value = sample[j]
        k = np.ceil(min(max((value - first) * per_spacing, 0.0), last))
        k += (first + k * spacing < value) * 1.0 - (first + (k - 1) * spacing >= value) * 1.0
        node_of[j] = np.int32(last + 1.0 if value > end else min(max(k, 0.0), last))
    node_of[n] = last + 1
    nodes, levels = np.zeros(n + 2, np.uint32), np.zeros(n + 2)
    count = np.uint64(node_of[0] > 0)
    for j in range(n):
        nodes[count], levels[count] = node_of[j], j + 1
        count += np.uint64(node_of[j] != node_of[j + 1])
    return nodes[: np.int64(count)], levels[: np.int64(count)] / n


@kernel
def on_grid(nodes: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    """A rising staircase at each of `size` nodes, from the first node of each step and its count."""
    out = np.zeros(size, np.uint32)
    for step in range(len(nodes)):
        out[nodes[step]] = counts[step]
    most = np.uint32(0)
    for k in range(size):
        most = out[k] = max(out[k], most)
    return out


@kernel
def own_levels(sample: np.ndarray) -> np.ndarray:
    """F(x) for each x of a sample: the share of its members that are not above x."""
    n = len(sample)
    levels = np.empty(n)
    for k in range(n):
        levels[k] = (k + 1) / n
    for step in range(1, n):
        rank = np.uint64(n - 1 - step)
        if sample[rank] == sample[rank + np.uint64(1)]:
            levels[rank] = levels[rank + np.uint64(1)]
    return levels


@kernel
def steps(counts: np.ndarray, z: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The counts that a staircase takes, and the mean place of the nodes at each. It need not be in rising order."""
    nodes, index_sums = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for k in range(len(counts)):
        nodes[counts[k]] += 1
        index_sums[counts[k]] += k
    levels, kept = np.empty(size + 2, np.uint32), 0
    for count in range(size + 1):
        levels[np.uint64(kept)] = count
        kept += nodes[count] != 0
    places, spacing = np.empty(kept), (z[-1] - z[0]) / (len(z) - 1)
    for step in range(len(places)):
        places[step] = z[0] + spacing * index_sums[levels[step]] / nodes[levels[step]]
    return levels[: len(places)], places


@kernel
def invert(p: np.ndarray, levels: np.ndarray, places: np.ndarray, z: np.ndarray, size: int, out: np.ndarray) -> None:
    """Read each level p off the broken line through `steps`. Beyond them, the result is an end of the grid."""
    numbers = np.empty(len(levels), np.uint32)
    slopes, intercepts = np.zeros(len(levels)), np.empty(len(levels))
    for step in range(len(levels) - 1):
        slopes[step] = size * (places[step + 1] - places[step]) / (levels[step + 1] - levels[step])
    for step in range(len(levels)):
        intercepts[step] = places[step] - slopes[step] * levels[step] / size
        numbers[step] = step
    step_of_count = on_grid(levels, numbers, size + 1)
    for j in range(len(p)):
        line = step_of_count[np.uint32(np.int32(p[j] * size))]
        out[j] = intercepts[line] + slopes[line] * p[j]
    below, above = count_outside(p, levels[0] / size, levels[-1] / size)
    out[:below] = z[0]
    out[len(p) - above : len(p)] = z[-1]


@kernel
def count_outside(p: np.ndarray, lowest: float, highest: float) -> tuple[int, int]:
    """How many of the rising levels `p` are below `lowest`, and how many above `highest`."""
    below = above = 0
    while below < len(p) and p[below] < lowest:
        below += 1
    while above < len(p) and p[len(p) - 1 - above] > highest:
        above += 1
    return below, above
