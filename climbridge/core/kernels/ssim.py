"""How much each field resembles its closest match in a library of real ones (Fulton and Clarke, figure 3).

The structural similarity (SSIM) of two fields a and b is the mean over windows of 7 x 7 cells of

    (2 mean_a mean_b + C1) (2 covariance + C2) / ((mean_a^2 + mean_b^2 + C1) (variance_a + variance_b + C2)).

Only the covariance depends on both fields, so the rest is found once for each.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter

from climbridge.core.compiling import compiled
from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import in_threads

SIDE = 7
_SAMPLE = SIDE**2 / (SIDE**2 - 1)  # scikit-image uses sample variances
_C1, _C2 = 0.01**2, 0.03**2  # scikit-image's, for values in units of the data's range
_BAND = 1024  # windows between checks of whether a pair can still win
_TOGETHER = 8  # fields that share each pass over the library, and still fit the cache
_CENTRED, _CENTRED_MEAN, _MEAN, _VARIANCE = range(4)  # the layers of `_moments`


def best_match_ssim(
    fields: ArrayLike,
    library: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    data_range: float | None = None,
    device: str | None = None,
) -> np.ndarray:
    """For each of n `fields`, its highest structural similarity with any of the m in `library`.

    They are (n, y, x) and (m, y, x), as arrays or tensors. Each similarity equals scikit-image's
    `structural_similarity` with its defaults. Cells outside `mask`, or NaN in any field, are set to zero and left out
    of the mean. `data_range` defaults to the library's. With a torch `device`, such as "cuda", the work is done
    there, and otherwise on all the CPU's cores.
    """
    fields, library = _as_array(fields), _as_array(library)
    if fields.ndim != 3 or fields.shape[1:] != library.shape[1:] or min(fields.shape[1:]) < SIDE or not len(library):
        raise ClimbridgeError(
            f"SSIM needs stacks (n, y, x) and (m, y, x) of 7 x 7 cells or more, not {fields.shape} and {library.shape}."
        )
    cells = np.isfinite(fields).all(0) & np.isfinite(library).all(0)
    if mask is not None:
        cells = cells & np.asarray(mask, bool)
    weights = np.zeros(cells.shape, np.float32)  # of each window, at its first corner
    weights[: 1 - SIDE, : 1 - SIDE] = cells[3:-3, 3:-3]
    if not weights.any():
        raise ClimbridgeError("SSIM needs a valid cell at least 3 cells from the edge, and the mask leaves none.")
    weights *= 2 / weights.sum()  # with the 2 of the first factor
    value_range = float(np.ptp(library[:, cells])) if data_range is None else data_range
    if not value_range > 0:
        raise ClimbridgeError("SSIM needs a positive data_range, and the library is constant. Give one.")

    field_moments = _moments(fields, cells, value_range)
    library_moments = _moments(library, cells, value_range)
    if device is None:
        return _best_in_threads(field_moments, library_moments, weights)
    return _best_in_torch(field_moments, library_moments, weights, device)


def _as_array(values: ArrayLike) -> np.ndarray:
    return np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)


def _moments(stack: np.ndarray, cells: np.ndarray, value_range: float) -> np.ndarray:
    """(field, 4, y, x): what depends on one field alone, in units of the range.

    Centring keeps the covariance accurate in float32. Constants are folded in, so that twice the covariance is a
    window's sum of the products of _CENTRED, less the product of _CENTRED_MEAN.
    """
    out = np.empty((len(stack), 4, *cells.shape), np.float32)
    root = np.sqrt(2 * _SAMPLE)

    def window_means(values: np.ndarray) -> np.ndarray:
        return uniform_filter(values, (1, SIDE, SIDE), origin=(0, -3, -3))

    def fill(batch: slice) -> None:
        values = np.where(cells, stack[batch], 0).astype(np.float64) / value_range
        level = values.mean(axis=(1, 2), keepdims=True)
        values -= level
        mean = window_means(values)
        out[batch, _CENTRED] = values * (root / SIDE)
        out[batch, _CENTRED_MEAN] = mean * root
        out[batch, _MEAN] = mean + level
        out[batch, _VARIANCE] = _SAMPLE * (window_means(values**2) - mean**2) + _C2 / 2

    in_threads(fill, [slice(start, start + 32) for start in range(0, len(stack), 32)])
    return out


def _best_in_threads(fields: np.ndarray, library: np.ndarray, weights: np.ndarray) -> np.ndarray:
    flat_fields = fields.reshape(len(fields), 4, weights.size)
    flat_library = library.reshape(len(library), 4, weights.size)
    best = np.empty(len(fields))

    def match(start: int) -> None:
        batch = slice(start, start + _TOGETHER)
        _best(flat_fields[batch], flat_library, weights.ravel(), weights.shape[1], best[batch])

    in_threads(match, range(0, len(fields), _TOGETHER))
    return best


_fast = compiled(fastmath=True, inline="always")


@_fast
def _best(fields: np.ndarray, library: np.ndarray, weights: np.ndarray, width: int, best: np.ndarray) -> None:
    """Fields are flat, so that each loop is one long vectorised run. Windows that wrap round have no weight.

    No window scores above 1, so a pair is dropped as soon as its remaining windows could not make it the best.
    """
    down = (SIDE - 1) * width  # from a window's first row to its last
    windows = len(weights) - down - (SIDE - 1)
    # The sum of the products in each cell and the six above it. The rows before the field's first are zeros.
    products = np.zeros(SIDE * width + len(weights), np.float32)
    column_sums = np.zeros(width + len(weights), np.float32)
    remaining = np.cumsum(weights[::-1].astype(np.float64))[::-1] / 2
    best[:] = -1
    for other in range(len(library)):
        b = library[other]
        for number in range(len(fields)):
            a = fields[number]
            total = 0.0
            done = 0
            for start in range(0, windows, _BAND):
                stop = min(start + _BAND, windows)
                needed = stop + down + SIDE - 1
                _sum_down(a[_CENTRED, done:needed], b[_CENTRED, done:], width, products[done:], column_sums[done:])
                done = needed
                total = total + _similarity(a, b, start, column_sums[width + down + start :], weights[start:stop])
                if total + remaining[stop] < best[number]:
                    break
            best[number] = max(best[number], total)


# These index views from 0. An index such as k + 1 might be negative for all the compiler knows, which spoils vectors.
@_fast
def _sum_down(a: np.ndarray, b: np.ndarray, width: int, products: np.ndarray, sums: np.ndarray) -> None:
    """Each column's running sum gains one product and loses one. Both outputs begin with what is known already."""
    new_products, new_sums = products[SIDE * width :], sums[width:]
    for k in range(len(a)):
        product = a[k] * b[k]
        new_sums[k] = sums[k] + (product - products[k])
        new_products[k] = product


@_fast
def _similarity(a: np.ndarray, b: np.ndarray, start: int, q: np.ndarray, weights: np.ndarray) -> float:
    """The weighted sum of SSIM over the windows from `start`, whose columns' sums of products are `q`."""
    q1, q2, q3, q4, q5, q6 = q[1:], q[2:], q[3:], q[4:], q[5:], q[6:]
    centred_a, centred_b = a[_CENTRED_MEAN, start:], b[_CENTRED_MEAN, start:]
    mean_a, mean_b = a[_MEAN, start:], b[_MEAN, start:]
    variance_a, variance_b = a[_VARIANCE, start:], b[_VARIANCE, start:]
    c1, half_c1, c2 = np.float32(_C1), np.float32(_C1 / 2), np.float32(_C2)
    total = np.float32(0)
    for k in range(len(weights)):
        window_sum = q[k] + q1[k] + q2[k] + q3[k] + q4[k] + q5[k] + q6[k]
        top = (mean_a[k] * mean_b[k] + half_c1) * (window_sum - centred_a[k] * centred_b[k] + c2)
        bottom = (mean_a[k] * mean_a[k] + mean_b[k] * mean_b[k] + c1) * (variance_a[k] + variance_b[k])
        total += weights[k] * top / bottom
    return float(total)


def _best_in_torch(fields: np.ndarray, library: np.ndarray, weights: np.ndarray, device: str) -> np.ndarray:
    import torch

    inside = (..., slice(1 - SIDE), slice(1 - SIDE))  # the corners of whole windows
    window_weights = torch.as_tensor(weights, device=device)[inside]

    def similarity(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
        """Of every field of `a` with every field of `b`."""
        products = a[:, None, _CENTRED] * b[None, :, _CENTRED]
        window_sums = torch.nn.functional.avg_pool2d(products, SIDE, stride=1, divisor_override=1)
        _, centred_a, mean_a, variance_a = a[:, None][inside].unbind(2)
        _, centred_b, mean_b, variance_b = b[None][inside].unbind(2)
        top = (mean_a * mean_b + _C1 / 2) * (window_sums - centred_a * centred_b + _C2)
        bottom = (mean_a**2 + mean_b**2 + _C1) * (variance_a + variance_b)
        return (top / bottom * window_weights).sum((2, 3))

    on_device = torch.as_tensor(fields, device=device)
    best = torch.full((len(fields),), -torch.inf, device=device)
    pairs_at_once = max(1, 2**24 // weights.size)
    fields_at_once = max(1, pairs_at_once // len(library))
    for part in torch.as_tensor(library, device=device).split(pairs_at_once):
        for start in range(0, len(fields), fields_at_once):
            batch = slice(start, start + fields_at_once)
            best[batch] = torch.maximum(best[batch], similarity(on_device[batch], part).amax(1))
    return best.cpu().numpy().astype(float)
