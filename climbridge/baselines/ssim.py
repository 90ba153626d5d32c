"""How much each field resembles its closest match in a library of real ones (Fulton and Clarke, figure 3)."""

from typing import Any

import numba
import numpy as np
from scipy.ndimage import uniform_filter

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import in_threads

SIDE = 7
_SAMPLE = SIDE**2 / (SIDE**2 - 1)  # scikit-image uses sample variances


def best_match_ssim(
    fields: Any, library: Any, *, mask: Any = None, data_range: float | None = None, device: str | None = None
) -> np.ndarray:
    """For each of n fields, its highest structural similarity with any of m others; (n, y, x) and (m, y, x).

    Equal to scikit-image's `structural_similarity` with its defaults. Cells outside `mask`, or NaN in any field, are
    set to zero and left out of the mean. `data_range` defaults to the library's. With a torch `device`, such as
    "cuda", the work is done there; otherwise on all the CPU's cores.
    """
    fields, library = (np.asarray(a.detach().cpu() if hasattr(a, "detach") else a) for a in (fields, library))
    if fields.ndim != 3 or fields.shape[1:] != library.shape[1:] or min(fields.shape[1:]) < SIDE or not len(library):
        raise ClimbridgeError(
            f"SSIM needs stacks (n, y, x) and (m, y, x) of 7 x 7 cells or more, not {fields.shape} and {library.shape}."
        )
    cells = (
        np.isfinite(fields).all(0) & np.isfinite(library).all(0) & (True if mask is None else np.asarray(mask, bool))
    )
    weights = np.zeros(cells.shape, np.float32)  # by the window's first corner
    weights[: 1 - SIDE, : 1 - SIDE] = cells[3:-3, 3:-3]
    if not weights.any():
        raise ClimbridgeError("SSIM needs a valid cell at least 3 cells from the edge, and the mask leaves none.")
    span = float(np.ptp(library[:, cells])) if data_range is None else data_range
    if not span > 0:
        raise ClimbridgeError("SSIM needs a positive data_range, and the library is constant. Give one.")
    a, b = (_moments(stack, cells, span) for stack in (fields, library))
    weights /= weights.sum()
    if device is not None:
        return _best_in_torch(a, b, weights, device)
    a, b = (moments.reshape(len(moments), 4, cells.size) for moments in (a, b))
    best = np.empty(len(a))

    def match(start: int) -> None:
        _best(a[start : start + 2], b, weights.ravel(), cells.shape[1], best[start : start + 2])

    in_threads(match, range(0, len(a), 2))
    return best


def _moments(stack: np.ndarray, cells: np.ndarray, span: float) -> np.ndarray:
    """What depends on one field alone, in units of the range: itself centred, and its windows' mean and variance.

    Centring keeps the covariance accurate in float32. The windows' mean is given with and without it.
    """
    out = np.empty((len(stack), 4, *cells.shape), np.float32)

    def fill(start: int) -> None:
        values = np.where(cells, stack[start : start + 32], 0).astype(np.float64) / span
        level = values.mean(axis=(1, 2), keepdims=True)
        values -= level
        mean, square = (uniform_filter(v, (1, SIDE, SIDE), origin=(0, -3, -3)) for v in (values, values**2))
        out[start : start + 32] = np.stack([values, mean, mean + level, _SAMPLE * (square - mean**2)], axis=1)

    in_threads(fill, range(0, len(stack), 32))
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _best(fields: np.ndarray, library: np.ndarray, weights: np.ndarray, width: int, best: np.ndarray) -> None:
    """Images are flat, so that each loop is one long vectorised run; windows that wrap round have no weight."""
    size = len(weights)
    product, column = np.empty(size, np.float32), np.empty(size - 6 * width, np.float32)
    p0, p1, p2, p3 = product, product[width:], product[2 * width :], product[3 * width :]
    p4, p5, p6 = product[4 * width :], product[5 * width :], product[6 * width :]
    c1, c2, two = np.float32(0.01**2), np.float32(0.03**2), np.float32(2)
    per_cell, twice_sample = np.float32(1 / SIDE**2), np.float32(2 * _SAMPLE)
    best[:] = -np.inf
    for b in library:
        for number in range(len(fields)):
            a = fields[number]
            for k in range(size):
                product[k] = a[0, k] * b[0, k]
            for k in range(len(column)):
                column[k] = p0[k] + p1[k] + p2[k] + p3[k] + p4[k] + p5[k] + p6[k]
            total = np.float32(0)
            for k in range(len(column) - 6):
                window = column[k] + column[k + 1] + column[k + 2] + column[k + 3]
                window += column[k + 4] + column[k + 5] + column[k + 6]
                structure = twice_sample * (window * per_cell - a[1, k] * b[1, k]) + c2
                top = (two * a[2, k] * b[2, k] + c1) * structure
                total += weights[k] * top / ((a[2, k] * a[2, k] + b[2, k] * b[2, k] + c1) * (a[3, k] + b[3, k] + c2))
            best[number] = max(best[number], total)


def _best_in_torch(fields: np.ndarray, library: np.ndarray, weights: np.ndarray, device: str) -> np.ndarray:
    import torch

    a, b, weight = (torch.as_tensor(array, device=device) for array in (fields, library, weights))
    inner = (..., slice(1 - SIDE), slice(1 - SIDE))
    best = torch.full((len(a),), -torch.inf, device=device)
    pairs = max(1, 2**24 // weights.size)
    rows = max(1, pairs // len(b))
    for part in b.split(pairs):
        for start in range(0, len(a), rows):
            x, y = a[start : start + rows, None].unbind(2), part[None].unbind(2)
            window = torch.nn.functional.avg_pool2d(x[0] * y[0], SIDE, stride=1)
            (_, xc, xm, xv), (_, yc, ym, yv) = ([moment[inner] for moment in side] for side in (x, y))
            top = (2 * xm * ym + 0.01**2) * (2 * _SAMPLE * (window - xc * yc) + 0.03**2)
            scores = (top / ((xm**2 + ym**2 + 0.01**2) * (xv + yv + 0.03**2)) * weight[inner]).sum((2, 3))
            best[start : start + rows] = torch.maximum(best[start : start + rows], scores.amax(1))
    return best.cpu().numpy().astype(float)
