"""First-order conservative weights: the share of each target cell that each source cell covers."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from climbridge.core.kernels import kernel
from climbridge.data.spatial.grids import Grid

_POINTS_PER_SIDE = 4  # of a cell's outline, since a parallel is not a straight line in the plane of clipping


def conservative_weights(source: Grid, target: Grid) -> sparse.csr_array:
    """(target cell, source cell) shares of area."""
    if source.regular and target.regular:
        return _between_regular_grids(source, target)
    source_outlines, target_outlines = source.outlines(_POINTS_PER_SIDE), target.outlines(_POINTS_PER_SIDE)
    source_centres, target_centres = source.centres.reshape(-1, 3), target.centres.reshape(-1, 3)

    # Only cells whose enclosing circles meet can overlap.
    reach = _radii(target_outlines, target_centres) + _radii(source_outlines, source_centres).max()
    near = KDTree(source_centres).query_ball_point(target_centres, reach)
    starts = np.cumsum([0, *map(len, near)])
    candidates = np.concatenate(near).astype(np.int64)

    shares = _polygon_shares(source_outlines, target_outlines, target_centres, starts, candidates)
    weights = sparse.csr_array((np.where(shares > 1e-9, shares, 0), candidates, starts), (target.size, source.size))
    weights.eliminate_zeros()
    return weights


def _between_regular_grids(source: Grid, target: Grid) -> sparse.csr_array:
    """An area is a difference in the sine of latitude times one in longitude, so the two axes separate."""
    rows = _interval_shares(np.sin(np.radians(source.bounds("lat"))), np.sin(np.radians(target.bounds("lat"))))
    columns = sum(_interval_shares(source.bounds("lon") + turn, target.bounds("lon")) for turn in (-360, 0, 360))
    return sparse.csr_array(sparse.kron(sparse.csr_array(rows), sparse.csr_array(columns)))


def _radii(outlines: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.linalg.norm(outlines - centres[:, None], axis=-1).max(1)


def _interval_shares(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(target, source) shares of length, from the (interval, 2) ends of both."""
    overlap = np.minimum(target[:, 1:], source[:, 1]) - np.maximum(target[:, :1], source[:, 0])
    shares = overlap / np.diff(target)
    return np.where(shares > 1e-12, shares, 0)


@kernel
def _polygon_shares(
    sources: np.ndarray, targets: np.ndarray, centres: np.ndarray, starts: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """Clip in an equal-area plane about each target's centre, where poles and seams are ordinary places.

    A cell bounded by a parallel is not convex there, so the target is cut into a fan of triangles.
    """
    shares = np.zeros(len(candidates))
    n = targets.shape[1]
    fan, ring = np.empty((n, 2)), np.empty((n, 2))
    front, back = np.empty((8 * n, 2)), np.empty((8 * n, 2))
    for cell in range(len(targets)):
        _project(targets[cell], centres[cell], fan)
        whole = _area(fan, n)
        for slot in range(starts[cell], starts[cell + 1]):
            _project(sources[candidates[slot]], centres[cell], ring)
            for k in range(n):
                # The triangle from the centre to the side from a to b.
                ax, ay = fan[k, 0], fan[k, 1]
                bx, by = fan[(k + 1) % n, 0], fan[(k + 1) % n, 1]
                if ax * by - ay * bx > 1e-12 * whole:  # a side at the pole has no length
                    count = _clip(ring, n, 0.0, 0.0, ax, ay, front)
                    count = _clip(front, count, ax, ay, bx, by, back)
                    count = _clip(back, count, bx, by, 0.0, 0.0, front)
                    shares[slot] += _area(front, count) / whole
    return shares


@kernel
def _project(points: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    """Lambert's azimuthal equal-area projection."""
    lon = np.arctan2(centre[1], centre[0])
    # The unit vectors to the east, e, and to the north, n.
    ex, ey = -np.sin(lon), np.cos(lon)
    nx, ny, nz = -centre[2] * ey, centre[2] * ex, centre[0] * ey - centre[1] * ex
    for k in range(len(points)):
        x, y, z = points[k, 0], points[k, 1], points[k, 2]
        stretch = np.sqrt(2 / max(1 + x * centre[0] + y * centre[1] + z * centre[2], 1e-12))
        out[k, 0] = stretch * (x * ex + y * ey)
        out[k, 1] = stretch * (x * nx + y * ny + z * nz)


@kernel
def _clip(polygon: np.ndarray, count: int, ax: float, ay: float, bx: float, by: float, out: np.ndarray) -> int:
    """Put in `out` the part of a polygon that lies left of the line from a to b, and return its count of corners."""
    kept = 0
    for k in range(count):
        px, py = polygon[k - 1 if k else count - 1, 0], polygon[k - 1 if k else count - 1, 1]
        qx, qy = polygon[k, 0], polygon[k, 1]
        before = (bx - ax) * (py - ay) - (by - ay) * (px - ax)
        after = (bx - ax) * (qy - ay) - (by - ay) * (qx - ax)
        if (before < 0) != (after < 0):
            along = before / (before - after)
            out[kept, 0], out[kept, 1] = px + along * (qx - px), py + along * (qy - py)
            kept += 1
        if after >= 0:
            out[kept, 0], out[kept, 1] = qx, qy
            kept += 1
    return kept


@kernel
def _area(polygon: np.ndarray, count: int) -> float:
    """The shoelace formula, over the first `count` corners."""
    twice = 0.0
    for k in range(count):
        twice += polygon[k, 0] * polygon[(k + 1) % count, 1] - polygon[k, 1] * polygon[(k + 1) % count, 0]
    return twice / 2
