"""Bilinear weights from any grid to any points."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from climbridge.data.spatial.grids import Grid


def bilinear_weights(source: Grid, target: Grid) -> sparse.csr_array:
    """(target cell, source cell) weights. Points beyond the outermost centres get no weights."""
    row, column = _on_regular(source, target) if source.regular else _on_curvilinear(source, target)
    inside = np.flatnonzero(np.isfinite(row + column))
    ny, nx = source.shape
    # Each point lies a share v of the way from row j to the next, and a share u from column i to the next.
    j, i = np.floor(row[inside]).astype(int), np.floor(column[inside]).astype(int)
    v, u = row[inside] - j, column[inside] - i
    cells = [np.minimum(j + dj, ny - 1) * nx + (i + di) % nx for dj in (0, 1) for di in (0, 1)]
    shares = np.concatenate([(1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u])
    weights = sparse.csr_array((shares, (np.tile(inside, 4), np.concatenate(cells))), (target.size, source.size))
    weights.eliminate_zeros()
    return weights


def _on_regular(source: Grid, target: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Fractional row and column of each point."""
    lat, lon = (values.ravel() for values in target.positions)
    rows, columns = source.coords.lat.values, source.coords.lon.values
    if columns[0] + 360 - columns[-1] < 1.01 * np.diff(columns).max():  # a global grid wraps round
        columns = np.append(columns, columns[0] + 360)
    lon = (lon - columns[0] + 1e-6) % 360 + columns[0] - 1e-6

    def position(points: np.ndarray, axis: np.ndarray) -> np.ndarray:
        inside = (points >= axis[0] - 1e-6) & (points <= axis[-1] + 1e-6)
        return np.where(inside, np.interp(points, axis, np.arange(len(axis))), np.nan)

    return position(lat, rows), position(lon, columns)


def _on_curvilinear(source: Grid, target: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Invert the bilinear surface through the centres by Newton's method, from the nearest centre."""
    nodes, points = source.centres, target.centres.reshape(-1, 3)
    last = np.array(source.shape) - 1
    distance, nearest = KDTree(nodes.reshape(-1, 3)).query(points)
    place = np.column_stack(np.unravel_index(nearest, source.shape)).astype(float)
    for _ in range(8):
        corner = np.floor(place).clip(0, last - 1).astype(int)
        j, i = corner.T
        v, u = (place - corner).T[..., None]
        low = nodes[j, i] + u * (nodes[j, i + 1] - nodes[j, i])
        high = nodes[j + 1, i] + u * (nodes[j + 1, i + 1] - nodes[j + 1, i])
        along_x = (1 - v) * (nodes[j, i + 1] - nodes[j, i]) + v * (nodes[j + 1, i + 1] - nodes[j + 1, i])
        # The third unknown is the height of the flat surface along the ray to the point.
        jacobian = np.stack([high - low, along_x, -points], axis=-1)
        step = np.linalg.pinv(jacobian) @ (points - low - v * (high - low))[..., None]
        place = (place + step[:, :2, 0]).clip(-1, last + 1)
    diagonal = np.linalg.norm(nodes[1:, 1:] - nodes[:-1, :-1], axis=-1).max()
    inside = ((place > -1e-6) & (place < last + 1e-6)).all(1) & (distance < diagonal)
    row, column = np.where(inside[:, None], place.clip(0, last), np.nan).T
    return row, column
