"""How the cells of a fine grid lie in those of a coarse one, and the moves between the two.

The grids need not nest, so a fine cell can have a piece in several coarse cells, its parents. Fine fields are
(..., y, x) and coarse ones (..., cell), in the flat order of the coarse grid.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.pieces import weighted_sums
from climbridge.data.members import member_dim
from climbridge.data.spatial.conservative import conservative_weights
from climbridge.data.spatial.coordinates import crop, extent
from climbridge.data.spatial.grids import Grid

_SLIVER = 0.01  # of a fine cell; a smaller piece comes from rounded coordinates
_LEAST_COVER = 0.5  # of a cell, for it to have a value
_LEAST_AREA_RATIO = 2.0  # under this, a coarse cell leaves no room for detail
_PIECE_DIM = "piece"


@dataclass(frozen=True)
class Nesting:
    """The pieces of each fine cell, as (piece, y, x) arrays with the largest first. An invalid cell has none."""

    parents: np.ndarray  # the coarse cell that a piece lies in
    shares: np.ndarray  # its share of the fine cell
    weights: np.ndarray  # its weight in the parent's mean
    coarse_size: int

    @classmethod
    def of_squares(cls, valid: np.ndarray, factor: int) -> Self:
        """Squares of `factor` cells with plain means, as `coarsening.square_means` makes them."""
        rows, columns = np.indices(valid.shape) // factor
        parents = rows * (columns.max() + 1) + columns
        return cls._of_pieces(parents[None], valid[None] * 1.0, np.ones(valid.shape), int(parents.max()) + 1)

    @classmethod
    def of_grids(cls, fine: Grid, coarse: Grid, valid: np.ndarray) -> Self:
        """From the areas in which the cells overlap. A coarse cell counts if it is some valid cell's largest parent."""
        overlaps = conservative_weights(coarse, fine)
        counts = np.diff(overlaps.indptr)
        cell = np.repeat(np.arange(fine.size), counts)
        piece = np.arange(overlaps.nnz) - overlaps.indptr[cell]
        parents, shares = np.zeros((counts.max(), fine.size), np.int64), np.zeros((counts.max(), fine.size))
        parents[piece, cell], shares[piece, cell] = overlaps.indices, overlaps.data
        largest_first = np.argsort(-shares, axis=0, kind="stable")
        parents, shares = (np.take_along_axis(array, largest_first, 0) for array in (parents, shares))

        shares *= valid.ravel() & (shares.sum(0) >= _LEAST_COVER)
        shares *= (shares >= _SLIVER) & np.isin(parents, parents[0, shares[0] > 0])
        needed = shares.any(1)
        parents, shares = (array[needed].reshape(-1, *fine.shape) for array in (parents, shares))
        return cls._of_pieces(parents, shares, fine.areas, coarse.size)

    @classmethod
    def _of_pieces(cls, parents: np.ndarray, shares: np.ndarray, areas: np.ndarray, coarse_size: int) -> Self:
        piece_areas = shares * areas
        parent_areas = np.bincount(parents.ravel(), piece_areas.ravel(), coarse_size)
        weights = piece_areas / np.maximum(parent_areas[parents], 1e-300)
        shares = shares / np.maximum(shares.sum(0), 1e-300)
        return cls(parents.astype(np.int32), shares.astype(np.float32), weights.astype(np.float32), coarse_size)

    @classmethod
    def saved_in(cls, state: xr.Dataset) -> Self:
        """What `as_variables` left in a state."""
        return cls(state.parents.values, state.shares.values, state.weights.values, int(state.coarse_size))

    def as_variables(self, fine: Grid) -> dict[str, xr.Variable]:
        """For a model's state."""
        arrays = {"parents": self.parents, "shares": self.shares, "weights": self.weights}
        variables = {name: xr.Variable((_PIECE_DIM, *fine.dims), array) for name, array in arrays.items()}
        return variables | {"coarse_size": xr.Variable((), self.coarse_size)}

    @cached_property
    def valid(self) -> np.ndarray:
        """(y, x): the fine cells that get values."""
        return self.shares[0] > 0

    @cached_property
    def used(self) -> np.ndarray:
        """(cell,): the coarse cells that have fine ones."""
        return np.bincount(self.parents[self.weights > 0], minlength=self.coarse_size) > 0

    @property
    def is_exact(self) -> bool:
        """Whether every fine cell lies in one coarse cell."""
        return len(self.parents) == 1

    @cached_property
    def inside(self) -> np.ndarray:
        """(y, x): the fine cells that have one parent only."""
        return np.count_nonzero(self.shares, axis=0) == 1

    @cached_property
    def widths(self) -> tuple[int, int]:
        """How many rows and columns of fine cells a coarse cell spans, leaving those aside that a coast has cut."""
        parents = np.where(self.valid, self.parents[0] + 1, 0)
        boxes = [box for box in ndimage.find_objects(parents) if box]
        rows, columns = np.quantile([[cut.stop - cut.start for cut in box] for box in boxes], 0.75, 0, method="higher")
        return int(rows), int(columns)

    def _matrix(self, values: np.ndarray) -> sparse.csr_array:
        """(coarse cell, fine cell), with a value for each piece."""
        piece, cell = np.nonzero(values.reshape(len(values), -1))
        entries, parents = (array.reshape(len(values), -1)[piece, cell] for array in (values, self.parents))
        return sparse.csr_array((entries, (parents, cell)), (self.coarse_size, self.valid.size))

    @cached_property
    def _to_coarse(self) -> sparse.csr_array:
        return self._matrix(self.weights)

    @cached_property
    def _to_fine(self) -> sparse.csr_array:
        return self._matrix(self.shares).T.tocsr()

    def means(self, fine: np.ndarray) -> np.ndarray:
        """Each coarse cell's mean of fields that have no gaps."""
        return _times(self._to_coarse, fine).reshape(*fine.shape[:-2], self.coarse_size)

    def coarsened(self, fine: np.ndarray) -> np.ndarray:
        """`means` over the values that are there. It is NaN where over half of the valid area has a gap."""
        known = np.isfinite(fine)
        cover = self.means(known.astype(fine.dtype))
        return self.means(np.where(known, fine, 0)) / np.where(cover >= _LEAST_COVER, cover, np.nan)

    def spread(self, coarse: np.ndarray) -> np.ndarray:
        """Each fine cell gets its parents' value, and zero if it has none."""
        return _times(self._to_fine, coarse).reshape(*coarse.shape[:-1], *self.valid.shape)

    def means_of_spread(self, coarse: np.ndarray) -> np.ndarray:
        """`means(spread(coarse))`, without making the fine fields."""
        return _times(self._there_and_back, coarse).reshape(coarse.shape)

    @cached_property
    def _there_and_back(self) -> sparse.csr_array:
        return self._to_coarse @ self._to_fine

    def has_value(self, coarse: np.ndarray) -> np.ndarray:
        """Which fine cells lie mostly in a coarse cell that has a value."""
        return np.isfinite(coarse)[..., self.parents[0]] & self.valid

    def blurred(self, fine: np.ndarray) -> np.ndarray:
        """A running mean over the size of a coarse cell. It turns the steps of `spread` into lines between centres."""
        for axis, width in zip((-2, -1), self.widths):
            fine = ndimage.convolve1d(fine, box_weights(width), axis, mode="constant")
        return fine

    @cached_property
    def _blurred_valid(self) -> np.ndarray:
        return self.blurred(self.valid.astype(np.float32))

    def interpolated(self, coarse: np.ndarray) -> np.ndarray:
        """Bilinear interpolation among the coarse cells that have values. It is zero where none is near."""
        known = np.isfinite(coarse)
        weight = self._blurred_valid
        if not known[..., self.used].all():
            weight = self.blurred(self.spread(known.astype(coarse.dtype)))
        return self.blurred(self.spread(np.where(known, coarse, 0))) * (self.valid / np.maximum(weight, 1e-12))


def _times(matrix: sparse.csr_array, fields: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(fields, np.result_type(fields, np.float32)).reshape(-1, matrix.shape[1])
    return weighted_sums(rows, matrix.indptr, matrix.indices, matrix.data)


def box_weights(width: int) -> np.ndarray:
    """Of a centred running mean over `width` cells. An even width takes half a cell at each end."""
    box = np.ones(width) if width % 2 else np.concatenate([[0.5], np.ones(width - 1), [0.5]])
    return box / width


def grid_without_members(data: xr.Dataset) -> Grid:
    """The grid of daily fields in any order of dimensions, which may have members."""
    first = next(array for array in data.values() if "time" in array.dims)
    dims = tuple(dim for dim in first.dims if dim not in ("time", member_dim(first)))
    dims = ("lat", "lon") if set(dims) == {"lat", "lon"} else dims
    return Grid.within(data, dims, tuple(first.sizes[dim] for dim in dims))


def cut_to_overlap(reference: xr.Dataset, run: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The part of a fine reference that a coarse run covers, and the run's cells in and next to that area."""
    fine, coarse = grid_without_members(reference), grid_without_members(run)
    if not fine.has_cells or not coarse.has_cells:
        raise ClimbridgeError(
            "Downscaling needs two grids of at least 2 x 2 cells, with latitudes and longitudes. "
            "For stations, use a correction such as model=qdm."
        )
    overlaps = conservative_weights(coarse, fine)
    covered = overlaps.sum(1) >= _LEAST_COVER
    if not covered.any():
        raise ClimbridgeError(
            f"The model covers {extent(coarse.coords)}, which does not overlap the reference "
            f"({extent(fine.coords)}). Give files for the same region."
        )
    touched = overlaps.sum(0).reshape(coarse.shape) > 0
    ratio = np.median(coarse.areas[touched]) / np.median(fine.areas.ravel()[covered])
    if ratio < _LEAST_AREA_RATIO:
        raise ClimbridgeError(
            f"The reference is hardly finer than the model, or not at all: a cell of the model holds {ratio:.2g} "
            "of its cells. There is no detail to add: use a correction such as model=qdm, or a finer reference."
        )
    # The margin keeps the outlines of the cells that matter, where those follow from their neighbours' centres.
    needed = ndimage.binary_dilation(touched, np.ones((3, 3)))
    if coarse.regular:  # cutting the grid must not move its edges
        run = run.assign_coords({f"{axis}_bnds": ((axis, "bnds"), coarse.bounds(axis)) for axis in ("lat", "lon")})
    return crop(reference, fine.field(covered)), crop(run, coarse.field(needed.ravel()))
