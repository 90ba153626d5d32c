"""Gaussian transport for a region of any size, from its large scales down to its small ones.

A small region gets one dense map. A larger one is averaged over squares until it is small; the coarse level is moved
first, and maps on patches of the next finer level then do what is left. Time and memory grow in step with the cells.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climbridge.baselines.multivariate.patches import Patches, PatchTable, Prior
from climbridge.baselines.multivariate.shrinkage import Years
from climbridge.data.scratch import Store
from climbridge.data.spatial.coarsening import square_means
from climbridge.data.spatial.tiles import day_batches, tile_batches, tiles
from climbridge.methods.device import CPU, Device, Fields

FACTOR = 3  # between levels; a patch then spans more than two cells of the level above
PATCH_FEATURES = 320  # 8 x 8 cells of five variables; a saved map has about 1.2 times this for each feature
_SMALLEST_PATCH = 6  # cells along a side, which is two of the level above


@dataclass(frozen=True)
class Pyramid:
    """The levels over the features that `used`, (channel, y, x), marks. Lists of tables go from fine to coarse."""

    used: np.ndarray
    gridded: bool
    most_features: int  # of one dense map

    @cached_property
    def patches(self) -> Patches:
        """The patches of this level: one, if a dense map can hold all its features."""
        channels, rows, columns = self.used.shape
        if self.used.sum() <= self.most_features:
            return Patches(self.used, (rows, columns), self.gridded)
        cells = max(PATCH_FEATURES // channels, _SMALLEST_PATCH**2)
        height = min(rows, int(np.sqrt(cells)))
        return Patches(self.used, (height, min(columns, cells // height)), self.gridded)

    @cached_property
    def coarser(self) -> "Pyramid | None":
        """The level above, if there is one. Stations have none, since their order says nothing about their places."""
        if len(self.patches.boxes) == 1 or not self.gridded:
            return None
        used = np.isfinite(square_means(np.where(self.used, 1.0, np.nan), FACTOR))
        return Pyramid(used, self.gridded, self.most_features)

    @property
    def maps_bytes(self) -> int:
        """The size of the maps of all levels."""
        return 2 * math.prod(self.patches.maps_shape) + (self.coarser.maps_bytes if self.coarser else 0)

    def moments(self, fields: Store) -> list[PatchTable]:
        """The mean and covariance of every patch of every level."""
        above = self.coarser.moments(self._coarsened(fields)) if self.coarser else []
        return [self.patches.moments(fields), *above]

    def fit(
        self, source: Store, target: list[PatchTable], ridge: float, priors: list[Prior] | None = None
    ) -> list[PatchTable]:
        """The maps that give the fields `source` the moments `target`."""
        moments, *moments_above = target
        prior, priors_above = (priors[0], priors[1:]) if priors else (None, None)
        maps_above = []
        if self.coarser:
            maps_above = self.coarser.fit(self._coarsened(source), moments_above, ridge, priors_above)
            source = self._move_large_scales(source, maps_above, CPU)
        return [self.patches.fit(source, moments, ridge, prior), *maps_above]

    def fit_shrunk(self, source: Store, target: Store, years: Years, ridge: float) -> list[PatchTable]:
        """The maps that close as much of the gap to the fields `target` as is not chance."""
        maps_above = []
        if self.coarser:
            maps_above = self.coarser.fit_shrunk(self._coarsened(source), self._coarsened(target), years, ridge)
            source = self._move_large_scales(source, maps_above, CPU)
        return [self.patches.fit_shrunk(source, target, years, ridge), *maps_above]

    def move(self, fields: Fields, maps: list[PatchTable], device: Device) -> Fields:
        """The fields after the maps."""
        own_maps, *maps_above = maps
        return self.patches.move(self._move_large_scales(fields, maps_above, device), own_maps, device)

    def _move_large_scales(self, fields: Fields, maps: list[PatchTable], device: Device) -> Fields:
        """Add the coarser level's move, interpolated linearly."""
        if not self.coarser:
            return fields
        before = self._coarsened(fields, device)
        after = self.coarser.move(before, maps, device)
        moved = device.workspace(fields.shape)
        for tile in tiles(fields.shape[2:]):
            fine_rows, fine_columns = tile.own
            rows, down = _interpolation(fine_rows, before.shape[2])
            columns, across = _interpolation(fine_columns, before.shape[3])
            # Along a coast, only the coarse cells that have features count.
            cover = down @ self.coarser.used[:, rows, columns].astype(np.float32) @ across.T
            down, across, cover = map(device.put, (down, across, cover))
            for days in tile_batches(fields, tile):
                shift = device.xp.nan_to_num(after[days, :, rows, columns] - before[days, :, rows, columns])
                moved[days, :, *tile.own] = fields[days, :, *tile.own] + down @ shift @ across.T / (cover + 1e-9)
        return moved

    def _coarsened(self, fields: Fields, device: Device = CPU) -> Fields:
        rows, columns = (math.ceil(length / FACTOR) for length in fields.shape[2:])
        coarse = device.workspace((*fields.shape[:2], rows, columns))
        for tile in tiles((rows, columns)):
            fine = tuple(slice(FACTOR * cut.start, FACTOR * cut.stop) for cut in tile.own)
            unused = device.put(np.where(self.used[:, *fine], 0, np.nan).astype(np.float32))
            for days in day_batches(len(fields), self.used[:, *fine].size):
                coarse[days, :, *tile.own] = device.square_means(fields[days, :, *fine] + unused, FACTOR)
        return coarse


def _interpolation(fine: slice, coarse_length: int) -> tuple[slice, np.ndarray]:
    """The coarse cells about some fine ones along one axis, and the (fine, coarse) weights of linear interpolation."""
    position = ((np.arange(fine.start, fine.stop) + 0.5) / FACTOR - 0.5).clip(0, coarse_length - 1)
    coarse = np.arange(int(position[0]), int(np.ceil(position[-1])) + 1)
    weights = (1 - np.abs(position[:, None] - coarse)).clip(min=0)
    return slice(coarse[0], coarse[-1] + 1), weights.astype(np.float32)
