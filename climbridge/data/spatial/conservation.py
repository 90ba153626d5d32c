"""Giving fine fields the means of their coarse cells, without showing the edges of those cells.

Most of the error is first removed by an interpolated correction, and the rest is taken out cell by cell. Fine fields
must have no gaps. A coarse cell with a gap asks for nothing.
"""

import numpy as np

from climbridge.data.spatial.nesting import Nesting

SMOOTH_STEPS = 2
LARGEST_LOG_FACTOR = 2.0  # of a smooth step, so that one nearly dry cell does not swamp its neighbours
_TINY = 1e-30


def shifted_to(fine: np.ndarray, coarse: np.ndarray, nesting: Nesting) -> np.ndarray:
    """`fine`, with something added."""

    def error(fields: np.ndarray) -> np.ndarray:
        return np.nan_to_num(coarse - nesting.means(fields))

    for _ in range(SMOOTH_STEPS):
        fine = fine + nesting.interpolated(error(fine))
    return fine + nesting.spread(error(fine))


def scaled_to(fine: np.ndarray, coarse: np.ndarray, nesting: Nesting, smooth_steps: int = SMOOTH_STEPS) -> np.ndarray:
    """`fine`, times a factor. Neither may be negative."""
    amounts = np.nan_to_num(coarse)
    is_wet = amounts > 0

    def factor(fields: np.ndarray) -> np.ndarray:
        return np.where(is_wet, amounts / np.maximum(nesting.means(fields), _TINY), 1)

    if (is_empty := is_wet & (nesting.means(fine) <= 1e-6 * amounts)).any():  # there must be something to scale
        fine = fine + nesting.spread(1e-3 * amounts * is_empty)
    for _ in range(smooth_steps):
        log_factor = np.log(np.maximum(factor(fine), _TINY)).clip(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)
        fine = fine * np.exp(nesting.interpolated(log_factor))
    return fine * nesting.spread(factor(fine) * (coarse != 0))
