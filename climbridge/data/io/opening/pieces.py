"""Lazy arrays for xarray that know the chunks of their file."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from xarray.core import indexing

Positions = list[np.ndarray]  # that are chosen along each axis, in rising order


class Piece(NamedTuple):
    """The part of a selection that lies in one chunk."""

    corner: tuple[int, ...]  # of the chunk, in the file
    place: tuple[slice, ...]  # in the selection
    positions: Positions  # in the file


class ChunkedArray(xr.backends.BackendArray, ABC):
    """Stands in for the values of a lazy variable, and reads them in a better way."""

    def __init__(self, variable: xr.Variable) -> None:
        self.variable = variable
        self.shape = variable.shape
        self.dtype = variable.dtype

    @abstractmethod
    def read(self, positions: Positions) -> np.ndarray:
        """The values at every combination of the positions."""

    def read_plainly(self, positions: Positions) -> np.ndarray:
        """`read`, by the variable's own library."""
        return self.variable[tuple(map(as_slice, positions))].values

    def as_variable(self) -> xr.Variable:
        """The variable, with this array for its values."""
        variable = self.variable
        return xr.Variable(variable.dims, indexing.LazilyIndexedArray(self), variable.attrs, variable.encoding)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._outer)

    def _outer(self, key: tuple[int | slice | np.ndarray, ...]) -> np.ndarray:
        chosen = [np.arange(length)[part] for length, part in zip(self.shape, key)]
        shape = [len(positions) for positions in chosen if np.ndim(positions)]  # an integer drops its axis
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self.read([np.atleast_1d(positions) for positions in chosen]).reshape(shape)


def pieces(positions: Positions, chunk_shape: Sequence[int]) -> Iterator[Piece]:
    """A selection, cut at the edges of chunks of this shape."""
    along_axes = []
    for chosen, length in zip(positions, chunk_shape):
        numbers, starts = np.unique(chosen // length, return_index=True)
        places = [slice(start, stop) for start, stop in itertools.pairwise([*starts.tolist(), len(chosen)])]
        along_axes.append([(int(number) * length, place, chosen[place]) for number, place in zip(numbers, places)])
    for parts in itertools.product(*along_axes):
        corner, place, inside = zip(*parts)
        yield Piece(corner, place, list(inside))


def as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Consecutive positions as a slice, with which nothing is copied."""
    first, last = int(positions[0]), int(positions[-1])
    is_consecutive = last - first + 1 == len(positions) and (first == last or (positions[1:] > positions[:-1]).all())
    return slice(first, last + 1) if is_consecutive else positions
