"""How much each field resembles its closest match in a library of real ones (Fulton and Clarke, figure 3)."""

from typing import Any

import numba
import numpy as np
from scipy.ndimage import uniform_filter

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import in_threads

SIDE = 7
_SAMPLE = SIDE**2 / (SIDE**2 - 1)  # scikit-image uses sample variances
_C1, _C2 = 0.01**2, 0.03**2
_BAND = 1024  # windows between checks of whether a pair can still win
_TOGETHER = 4  # fields that share each pass over the library, and still fit the cache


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
    weights *= 2 / weights.sum()  # the 2 of the luminance term
    if device is not None:
        return _best_in_torch(a, b, weights, device)
    a, b = (moments.reshape(len(moments), 4, cells.size) for moments in (a, b))
    best = np.empty(len(a))

    def match(start: int) -> None:
        own = slice(start, start + _TOGETHER)
        _best(a[own], b, weights.ravel(), cells.shape[1], best[own])

    in_threads(match, range(0, len(a), _TOGETHER))
    return best


def _moments(stack: np.ndarray, cells: np.ndarray, span: float) -> np.ndarray:
    """What depends on one field alone, in units of the range: itself centred, and its windows' mean and variance.

    Centring keeps the covariance accurate in float32. The windows' mean is given with and without it. Constants are
    folded in, so that twice the covariance is the sum of the first's product less the second's product.
    """
    out = np.empty((len(stack), 4, *cells.shape), np.float32)

    def fill(start: int) -> None:
        values = np.where(cells, stack[start : start + 32], 0).astype(np.float64) / span
        level = values.mean(axis=(1, 2), keepdims=True)
        values -= level
        mean, square = (uniform_filter(v, (1, SIDE, SIDE), origin=(0, -3, -3)) for v in (values, values**2))
        root, variance = np.sqrt(2 * _SAMPLE), _SAMPLE * (square - mean**2)
        out[start : start + 32] = np.stack([values * (root / SIDE), mean * root, mean + level, variance + _C2 / 2], 1)

    in_threads(fill, range(0, len(stack), 32))
    return out


_fast = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy", inline="always")


@_fast
def _best(fields: np.ndarray, library: np.ndarray, weights: np.ndarray, width: int, best: np.ndarray) -> None:
    """Images are flat, so that each loop is one long vectorised run; windows that wrap round have no weight.

    No window scores above 1, so a pair is dropped as soon as its remaining windows could not make it the best.
    """
    reach = 6 * width + 6
    size = len(weights) - reach
    product, column = np.empty(len(weights), np.float32), np.empty(_BAND + 6, np.float32)
    remaining = np.cumsum(weights[::-1].astype(np.float64))[::-1] / 2
    best[:] = -1
    for other in range(len(library)):
        for number in range(len(fields)):
            a, b, total, done = fields[number], library[other], 0.0, 0
            for start in range(0, size, _BAND):
                stop = min(start + _BAND, size)
                _multiply(a[0, done:], b[0, done:], product[done : stop + reach])
                _sum_down(product[start:], width, column[: stop - start + 6])
                total, done = total + _similarity(a, b, start, column, weights[start:stop]), stop + reach
                if total + remaining[stop] < best[number]:
                    break
            best[number] = max(best[number], total)


# These index views from 0. An index such as k + 1 might be negative for all the compiler knows, which spoils vectors.
@_fast
def _multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = a[k] * b[k]


@_fast
def _sum_down(p: np.ndarray, width: int, out: np.ndarray) -> None:
    p1, p2, p3, p4, p5, p6 = p[width:], p[2 * width :], p[3 * width :], p[4 * width :], p[5 * width :], p[6 * width :]
    for k in range(len(out)):
        out[k] = p[k] + p1[k] + p2[k] + p3[k] + p4[k] + p5[k] + p6[k]


@_fast
def _similarity(a: np.ndarray, b: np.ndarray, start: int, q: np.ndarray, weights: np.ndarray) -> float:
    q1, q2, q3, q4, q5, q6 = q[1:], q[2:], q[3:], q[4:], q[5:], q[6:]
    ac, am, av, bc, bm, bv = a[1, start:], a[2, start:], a[3, start:], b[1, start:], b[2, start:], b[3, start:]
    c1, half_c1, c2, total = np.float32(_C1), np.float32(_C1 / 2), np.float32(_C2), np.float32(0)
    for k in range(len(weights)):
        window = q[k] + q1[k] + q2[k] + q3[k] + q4[k] + q5[k] + q6[k]
        top = (am[k] * bm[k] + half_c1) * (window - ac[k] * bc[k] + c2)
        total += weights[k] * top / ((am[k] * am[k] + bm[k] * bm[k] + c1) * (av[k] + bv[k]))
    return float(total)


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
            window = torch.nn.functional.avg_pool2d(x[0] * y[0], SIDE, stride=1, divisor_override=1)
            (_, xc, xm, xv), (_, yc, ym, yv) = ([moment[inner] for moment in side] for side in (x, y))
            top = (xm * ym + _C1 / 2) * (window - xc * yc + _C2)
            scores = (top / ((xm**2 + ym**2 + _C1) * (xv + yv)) * weight[inner]).sum((2, 3))
            best[start : start + rows] = torch.maximum(best[start : start + rows], scores.amax(1))
    return best.cpu().numpy().astype(float)
