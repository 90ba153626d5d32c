"""Linear maps on overlapping patches of one grid, blended so that they leave no seams.

A feature is one channel of one cell. A table has an entry for each patch. A table of moments is (patch, 1 + feature,
feature), with the mean above the covariance. A table of maps is (patch, number), as `LinearMap.packed` gives them.
"""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from climbridge.baselines.multivariate.gaussian_maps import LinearMap, Moments, optimal_transport
from climbridge.baselines.multivariate.shrinkage import Years, shrunk_moments
from climbridge.core.resources import in_threads
from climbridge.data.scratch import Store, workspace
from climbridge.data.spatial.tiles import (
    TILE_SIDE,
    Box,
    Tile,
    blending_weights,
    overlapping_boxes,
    relative,
    tile_batches,
    tiles,
)
from climbridge.methods.device import Array, Device, Fields

PatchTable = Store | xr.Variable  # the latter belongs to a saved model, and may still be on the disk
_GAP_REACH = 3  # cells from which a gap is filled
_fitting = threading.Lock()  # the limit on threads holds for the whole process, so fits take turns


@dataclass(frozen=True)
class Prior:
    """A table of moments that the source's own are drawn towards, and by how much."""

    table: PatchTable
    weight: float


class _Shift(NamedTuple):
    """One patch's weighted share of the move of its features x: matrix x + offset."""

    features: Array  # their places among those of a tile
    matrix: Array
    offset: Array


@dataclass(frozen=True)
class Patches:
    """Boxes of `size` over a grid, whose features are those that `used`, (channel, y, x), marks."""

    used: np.ndarray
    size: tuple[int, int]
    gridded: bool

    @cached_property
    def boxes(self) -> list[Box]:
        """The rows and columns of each patch."""
        return overlapping_boxes(self.used.shape[1:], self.size)

    @property
    def maps_shape(self) -> tuple[int, int]:
        """That of a table of maps."""
        return len(self.boxes), LinearMap.packed_length(self._most_features)

    def moments(self, fields: Store) -> Store:
        """The table of each patch's mean and covariance."""

        def moments(patch: int, sample: np.ndarray) -> np.ndarray:
            found = Moments.of(sample)
            return np.vstack([found.mean, found.covariance])

        return self._filled(workspace((len(self.boxes), 1 + self._most_features, self._most_features)), moments, fields)

    def fit(self, source: Store, target: PatchTable, ridge: float, prior: Prior | None = None) -> Store:
        """The table of the maps that give the fields `source` the moments in `target`."""

        def fitted(patch: int, sample: np.ndarray) -> np.ndarray:
            moments = Moments.of(sample)
            if prior:
                moments = moments.blended(Moments(*self._read(prior.table, patch)), prior.weight)
            return optimal_transport(moments, Moments(*self._read(target, patch)), ridge).packed()

        return self._filled(workspace(self.maps_shape, np.int16), fitted, source)

    def fit_shrunk(self, source: Store, target: Store, years: Years, ridge: float) -> Store:
        """The table of the maps that close as much of the gap to the fields `target` as is not chance."""

        def fitted(patch: int, of_source: np.ndarray, of_target: np.ndarray) -> np.ndarray:
            return optimal_transport(*shrunk_moments(of_source, of_target, years, ridge), ridge).packed()

        return self._filled(workspace(self.maps_shape, np.int16), fitted, source, target)

    def move(self, fields: Fields, maps: PatchTable, device: Device) -> Fields:
        """The fields after the maps. Only one tile's maps are on the device at a time."""
        moved = device.workspace(fields.shape)
        weights = blending_weights(self.used.shape[1:], self.boxes)
        for tile in self._tiles():
            shifts = [
                self._shift(maps, patch, tile, weights[patch], device)
                for patch, box in enumerate(self.boxes)
                if _meet(box, tile.own) and self._count(patch)
            ]
            for days in tile_batches(fields, tile):
                seen = self._with_gaps_filled(fields[days, :, *tile.seen], tile.seen, device)
                before = device.contiguous(seen.reshape(len(seen), -1).T)  # one feature a row
                after = device.contiguous(before)
                for features, matrix, offset in shifts:
                    shift = matrix @ before[features]
                    shift += offset
                    after[features] += shift
                moved[days, :, *tile.own] = after.T.reshape(seen.shape)[..., *tile.inner]
        return moved

    def _tiles(self) -> list[Tile]:
        """Tiles that see the whole of every patch that meets them."""
        if len(self.boxes) == 1:
            (whole_grid,) = self.boxes
            return [Tile(whole_grid, whole_grid)]
        return tiles(self.used.shape[1:], max(self.size) + _GAP_REACH)

    def _shift(self, maps: PatchTable, patch: int, tile: Tile, weight: np.ndarray, device: Device) -> _Shift:
        linear, xp = self._map(maps, patch, device), device.xp
        rows, columns = relative(self.boxes[patch], tile.seen)
        channel, y, x = np.nonzero(self.used[:, *self.boxes[patch]])
        features = np.ravel_multi_index((channel, y + rows.start, x + columns.start), self.used[:, *tile.seen].shape)
        share = device.put(weight[y, x, None])
        matrix, offset = (
            xp.asarray(share * part, dtype=xp.float32) for part in (linear.change, linear.offset[:, None])
        )
        return _Shift(device.put(features), matrix, offset)

    def _with_gaps_filled(self, fields: Array, box: Box, device: Device) -> Array:
        """A gap takes its neighbours' mean. As a zero it would be a sharp feature, which the map would spread."""
        xp = device.xp
        gaps = xp.isnan(fields) & device.put(self.used[:, *box])
        days = gaps.any((1, 2, 3))
        if not days.any():
            return fields
        guess = 0.0
        if self.gridded:
            known = xp.isfinite(fields[days])
            total = device.smoothed(xp.where(known, fields[days], 0), 0.8, _GAP_REACH)
            weight = device.smoothed(xp.asarray(known, dtype=xp.float32), 0.8, _GAP_REACH)
            guess = total / (weight + 1e-12)
        filled = device.contiguous(fields)
        filled[days] = xp.where(gaps[days], guess, fields[days])
        return filled

    def _filled(self, table: Store, entry_of: Callable[..., np.ndarray], *records: Store) -> Store:
        """The table, with `entry_of(patch, *samples)` from each record's (day, feature) sample of each patch."""

        # Patches side by side are read together, up to a tile's width.
        def strip(patch: int) -> tuple[int, int]:
            rows, columns = self.boxes[patch]
            return rows.start, columns.start // TILE_SIDE

        def fill(patches: list[int]) -> None:
            rows, first = self.boxes[patches[0]]
            _, last = self.boxes[patches[-1]]
            outer = (rows, slice(first.start, last.stop))
            together = [fields[:, :, *outer] for fields in records]
            for patch in patches:
                box = self.boxes[patch]
                samples = (fields[:, :, *relative(box, outer)][:, self.used[:, *box]] for fields in together)
                _write(table, patch, entry_of(patch, *samples))

        strips = [list(group) for _, group in groupby(filter(self._count, range(len(self.boxes))), strip)]
        # Matrices this small gain little from several threads each, so the cores take a strip each instead.
        with _fitting, threadpool_limits(1, "blas") if len(strips) > 1 else nullcontext():
            in_threads(fill, strips)
        return table

    def _count(self, patch: int) -> int:
        return int(self.used[:, *self.boxes[patch]].sum())

    @cached_property
    def _most_features(self) -> int:
        return max(1, *map(self._count, range(len(self.boxes))))

    def _map(self, table: PatchTable, patch: int, device: Device) -> LinearMap:
        if len(table.shape) == 2:
            return LinearMap.unpacked(np.asarray(table[patch]), self._count(patch), device)
        offset, matrix = self._read(table, patch)  # formats 1 and 2 saved maps as they did moments
        return LinearMap(device.put(offset), device.put(matrix - np.eye(len(offset))))

    def _read(self, table: PatchTable, patch: int) -> tuple[np.ndarray, np.ndarray]:
        count = self._count(patch)
        entry = np.asarray(table[patch], np.float64)
        return entry[0, :count], entry[1 : 1 + count, :count]


def _write(table: Store, patch: int, values: np.ndarray) -> None:
    """A patch with fewer features than others fills the start of its entry."""
    entry = np.zeros(table.shape[1:], table.dtype)
    entry[tuple(map(slice, values.shape))] = values
    table[patch] = entry


def _meet(first: Box, second: Box) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(first, second))
