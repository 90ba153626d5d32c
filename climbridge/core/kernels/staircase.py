"""Distribution functions that are tabled on an even grid z, as counts of a sample's members.

Their steps come at random, so the loops here avoid branches, which the processor could not predict.
"""

import numpy as np

from climbridge.core.kernels import kernel


@kernel
def counts_on_grid(sample: np.ndarray, z: np.ndarray) -> np.ndarray:
    """How many of the sample are not above each node. A value's node needs no search, only a check against rounding."""
    nodes_per_unit = (len(z) - 1) / max(z[-1] - z[0], 1e-300)
    first, beyond = z[0], float(len(z))
    node_of = np.empty(len(sample), np.uint32)
    for j in range(len(sample)):
        node_of[j] = np.int32(min(max((sample[j] - first) * nodes_per_unit + 1, 0.0), beyond))
    counts = np.zeros(len(z) + 1, np.uint32)
    for j in range(len(sample)):
        k = int(np.int64(node_of[j]))
        while k > 0 and z[np.uint64(k - 1)] >= sample[j]:
            k -= 1
        while k < len(z) and z[np.uint64(k)] < sample[j]:
            k += 1
        counts[np.uint64(k)] = j + 1
    # A node that no value fell on has the count of the one before.
    most = np.uint32(0)
    for k in range(len(z)):
        most = counts[k] = max(counts[k], most)
    return counts[:-1]


@kernel
def distinct(counts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The levels of a rising staircase, as shares of a sample of this size, and which of them each node has."""
    levels, step_of_node = np.empty(len(counts)), np.empty(len(counts), np.uint32)
    step, previous = np.uint64(0), counts[0]
    for k in range(len(counts)):
        step += np.uint64(counts[k] != previous)
        previous = counts[k]
        levels[step] = previous
        step_of_node[k] = step
    levels = levels[: np.int64(step) + 1]
    for k in range(len(levels)):
        levels[k] /= size
    return levels, step_of_node


@kernel
def on_nodes(values: np.ndarray, step_of_node: np.ndarray) -> np.ndarray:
    """The way back from `distinct`: each node gets the value of its step."""
    out = np.empty(len(step_of_node), np.uint32)
    for k in range(len(out)):
        out[k] = values[step_of_node[k]]
    return out


@kernel
def own_levels(sample: np.ndarray) -> np.ndarray:
    """F(x) for each x of a sample: the share of its members that are not above x."""
    n = len(sample)
    levels = np.empty(n)
    for k in range(n):
        levels[k] = (k + 1) / n
    for step in range(1, n):
        k = np.uint64(n - 1 - step)
        if sample[k] == sample[k + np.uint64(1)]:
            levels[k] = levels[k + np.uint64(1)]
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
    step_of_count = np.zeros(size + 1, np.uint32)
    slopes = np.zeros(len(levels))
    for step in range(1, len(levels)):
        step_of_count[levels[step]] = step
        slopes[step - 1] = (places[step] - places[step - 1]) / (levels[step] - levels[step - 1])
    latest = np.uint32(0)
    for count in range(size + 1):
        latest = step_of_count[count] = max(step_of_count[count], latest)
    lowest, highest = levels[0] / size, levels[-1] / size
    for j in range(len(p)):
        position = p[j] * size
        step = step_of_count[np.uint32(position)]
        out[j] = places[step] + (position - levels[step]) * slopes[step]
        if p[j] < lowest or p[j] > highest:
            out[j] = z[0] if p[j] < lowest else z[-1]
