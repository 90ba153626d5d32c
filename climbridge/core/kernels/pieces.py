"""Sums over the pieces in which fine cells overlap coarse ones. Each row is one field."""

import numpy as np

from climbridge.core.kernels import kernel


@kernel
def weighted_sums(rows: np.ndarray, starts: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """rows @ M.T for a sparse matrix M in compressed rows. scipy would turn all the fields round, and back."""
    out = np.empty((len(rows), len(starts) - 1), rows.dtype)
    for row in range(len(rows)):
        values = rows[row]
        for target in range(len(starts) - 1):
            total = 0.0
            for piece in range(np.uint64(starts[target]), np.uint64(starts[target + 1])):
                total += weights[piece] * values[np.uint64(sources[piece])]
            out[row, target] = total
    return out
