"""A last filter that gives each pair of neighbouring cells the reference's variogram, their mean squared difference.

Blended patches and interpolated levels get that nearly right, but not equally so in every row and column, which would
show as stripes. The filter is z'(i) = z(i) + sum over the neighbours j of w(i, j) (z(i) - z(j)). A positive weight
sharpens the step between two cells, and a negative one smooths it. Weights are (axis, channel, y, x), for the step from
each cell to the next along that axis.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import lsqr

from climbridge.core.kernels import kernel
from climbridge.data.scratch import Store
from climbridge.data.spatial.tiles import day_batches
from climbridge.methods.device import CPU, Device, Fields

_DAMPING = 1.0  # of the weights; without it, a smooth field would be sharpened by magnifying its noise
_STRIPE_DAMPING = 0.1  # a stripe is local, so removing it magnifies little
_REFINEMENTS = 2  # the first step is linear, and so not exact
_WIDE = 41  # cells; a few patches
_STRONGEST = 0.4  # a larger weight would invent structure at the grid scale
_LEAST_VARIOGRAM = 1e-4  # cells that are more alike than this are copies of each other
_BATCH = 2**18  # values that the filter takes at a time, so that they stay in the processor's cache
_FIT_BATCH = 2**21  # values; each pair of steps is looked up once for all their days


def neighbour_weights(source: Store, with_gaps: Store, target: Store, used: np.ndarray) -> np.ndarray:
    """Those that give `source` the variograms of `target`, between the cells that `used`, (channel, y, x), marks.

    The transport has filled the source's gaps, which `with_gaps` still has. A filled value is no part of a variogram.
    """
    weights = np.zeros((2, *used.shape), np.float32)
    has_next = np.zeros(weights.shape, bool)
    has_next[0, :, :-1] = used[:, :-1] & used[:, 1:]
    has_next[1, :, :, :-1] = used[:, :, :-1] & used[:, :, 1:]
    if not has_next.any():
        return weights
    to_steps = _differencing(has_next)
    each = np.arange(to_steps.shape[0])

    def variograms(batches: Iterable[np.ndarray]) -> np.ndarray:
        return _mean_products(batches, each, each) + _LEAST_VARIOGRAM

    def variograms_of_source(matrix: sparse.csr_array) -> np.ndarray:
        both = zip(_steps(source, matrix), _steps(with_gaps, to_steps))
        return variograms(np.where(np.isnan(gaps), np.nan, steps) for steps, gaps in both)

    # To first order, a weight changes the variograms of the steps that share a cell with its own.
    sharing = (to_steps @ to_steps.T).tocoo()
    own, wanted = variograms_of_source(to_steps), variograms(_steps(target, to_steps))
    covariances = _mean_products(_steps(source, to_steps), sharing.row.astype(int), sharing.col.astype(int))
    slopes = np.nan_to_num(2 * sharing.data * covariances / own[sharing.row])
    response = sparse.csr_array((slopes, (sharing.row, sharing.col)), sharing.shape)  # of the log variograms

    gap = np.nan_to_num(np.log(wanted / own))
    solution = lsqr(response, gap, damp=_DAMPING)[0].clip(-_STRONGEST, _STRONGEST)

    # What is left of the gap over a wide area is no stripe, so only the rest is closed further.
    for _ in range(_REFINEMENTS):
        to_filtered_steps = (
            to_steps + to_steps @ to_steps.T @ sparse.diags_array(solution.astype(np.float32)) @ to_steps
        )
        reached = variograms_of_source(to_filtered_steps)
        stripes = _without_wide_mean(np.nan_to_num(np.log(wanted / reached)), has_next)
        solution = (solution + lsqr(response, stripes, damp=_STRIPE_DAMPING)[0]).clip(-_STRONGEST, _STRONGEST)
    weights[has_next] = solution
    return weights


def filter_neighbours(fields: Fields, weights: np.ndarray, device: Device = CPU) -> None:
    """Apply the filter to (day, channel, y, x) fields, in place."""
    down, across = device.put(weights[0, :, :-1]), device.put(weights[1, :, :, :-1])
    for days in day_batches(len(fields), weights[0].size, _BATCH if device is CPU else None):
        z = fields[days]
        moves_down = device.xp.where(down != 0, down * (z[:, :, 1:] - z[:, :, :-1]), 0)
        moves_across = device.xp.where(across != 0, across * (z[..., 1:] - z[..., :-1]), 0)
        z[:, :, 1:] += moves_down
        z[:, :, :-1] -= moves_down
        z[..., 1:] += moves_across
        z[..., :-1] -= moves_across
        fields[days] = z


def _without_wide_mean(by_step: np.ndarray, has_next: np.ndarray) -> np.ndarray:
    maps = np.zeros((2, *has_next.shape))
    maps[0][has_next], maps[1][has_next] = by_step, 1
    total, count = ndimage.uniform_filter(maps, _WIDE, mode="constant", axes=(3, 4))
    return by_step - total[has_next] / count[has_next]


def _differencing(has_next: np.ndarray) -> sparse.csr_array:
    """(step, feature): the matrix that takes each marked cell from its next neighbour."""
    axis, first = np.nonzero(has_next.reshape(2, -1))
    second = first + np.where(axis == 0, has_next.shape[3], 1)
    signs = np.repeat(np.array([-1, 1], np.float32), len(first))
    steps = np.tile(np.arange(len(first)), 2)
    return sparse.csr_array((signs, (steps, np.r_[first, second])), (len(first), has_next[0].size))


def _mean_products(batches: Iterable[np.ndarray], first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the steps `first` and `second`, over the days of (step, day) batches. NaN for a pair without any day."""
    total, count = np.zeros((2, len(first)))
    for steps in batches:
        _add_products(steps, first, second, total, count)
    return total / np.where(count > 0, count, np.nan)


@kernel
def _add_products(
    steps: np.ndarray, first: np.ndarray, second: np.ndarray, total: np.ndarray, count: np.ndarray
) -> None:
    for pair in range(len(first)):
        products, days = 0.0, 0
        for day in range(steps.shape[1]):
            product = steps[first[pair], day] * steps[second[pair], day]
            if np.isfinite(product):
                products += product
                days += 1
        total[pair] += products
        count[pair] += days


def _steps(fields: Store, to_steps: sparse.csr_array) -> Iterator[np.ndarray]:
    """(step, day), for a few days at a time."""
    for days in day_batches(len(fields), to_steps.shape[1], _FIT_BATCH):
        z = fields[days]
        yield to_steps @ z.reshape(len(z), -1).T
