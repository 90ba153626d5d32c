"""Giving fine fields the means of their coarse cells, without showing the edges of those cells.

Most of the error is first removed by an interpolated correction. The rest is taken out cell by cell. Where the grids
do not nest, that disturbs the neighbours, so it is repeated. The fine cells with one parent take up what is left of a
factor.
Fine fields must have no gaps. A coarse cell with a gap asks for nothing.
"""

import numpy as np

from climbridge.data.spatial.nesting import Nesting

SMOOTH_STEPS = 2
LARGEST_LOG_FACTOR = 2.0  # of a smooth step, so that one nearly dry cell does not swamp its neighbours
_ROUNDS = 8  # each leaves under half of the error
_SHIFT_ROUNDS = 30  # these are cheap, since they need no fine field
_TINY = 1e-30


def shifted_to(fine: np.ndarray, coarse: np.ndarray, nesting: Nesting) -> np.ndarray:
    """`fine`, with something added."""

    def error(fields: np.ndarray) -> np.ndarray:
        return np.nan_to_num(coarse - nesting.means(fields))

    for _ in range(SMOOTH_STEPS):
        fine = fine + nesting.interpolated(error(fine))
    shift = needed = error(fine)
    for _ in range(0 if nesting.is_exact else _SHIFT_ROUNDS):
        shift = shift + np.isfinite(coarse) * (needed - nesting.means_of_spread(shift))
    return fine + nesting.spread(shift)


def scaled_to(
    fine: np.ndarray, coarse: np.ndarray, nesting: Nesting, smooth_steps: int = SMOOTH_STEPS, rounds: int = _ROUNDS
) -> np.ndarray:
    """`fine`, times a factor. Neither may be negative."""
    amounts = np.nan_to_num(coarse)
    is_wet = amounts > 0

    def log_factor(fields: np.ndarray) -> np.ndarray:
        return np.where(
            is_wet, np.log(np.maximum(amounts, _TINY)) - np.log(np.maximum(nesting.means(fields), _TINY)), 0
        )

    # A wet coarse cell must have something to scale, and a dry one can have nothing.
    is_empty = is_wet & (nesting.means(fine * nesting.inside) <= 1e-6 * amounts)
    if is_empty.any():
        fine = fine + nesting.spread(1e-3 * amounts * is_empty)
    for _ in range(smooth_steps):
        fine = fine * np.exp(nesting.interpolated(log_factor(fine).clip(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)))
    fine = fine * (nesting.spread((coarse == 0).astype(fine.dtype)) == 0)
    for _ in range(0 if nesting.is_exact else rounds):
        fine = fine * np.exp(nesting.spread(log_factor(fine)))

    inner = fine * nesting.inside
    inner_means = nesting.means(inner)
    wanted = amounts if nesting.is_exact else np.maximum(amounts - nesting.means(fine - inner), 0)
    factor = np.where(is_wet, wanted / np.maximum(inner_means, _TINY), 1)
    return np.where(nesting.inside, inner * factor[..., nesting.parents[0]], fine)
