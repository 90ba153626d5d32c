"""Analogues that are chosen for each coarse cell alone, by the 3 x 3 coarse cells about it.

A cell's detail is what the first guess, BCSD with its coarse means kept, leaves of the fine field: a ratio for rain,
and else a difference. The library holds patches of detail, each with the features of its coarse cell.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

from climbridge.baselines.downscaling.disaggregation import disaggregated, intensity, steady_climatology
from climbridge.data.calendars import Days
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.variables import Variable
from climbridge.methods.downscaling.consistency import conserved
from climbridge.methods.downscaling.record import CoarseDays, Record

_LIBRARY_VALUES = 30_000_000  # of all variables' patches; a larger record gives a sample, so that they fit in memory
_OFFSET = 0.2  # of the coarse mean is added to a ratio's divisor, so that a dry edge of the guess makes no spike
_TINY = 1e-20
_HEAVINESS = 4.0  # the distance from no rain to heavy rain, where the patterns of 3 x 3 cells differ by about 1
_LONG_RECORD = 4000  # days; with so many, a cell finds good analogues in its own place and season
_SEASON = 0.5  # the radius of the circle of the year in such a record, in which the next coarse cell is 1 away
_APPROXIMATION = 1.0  # analogues may be this share further off than the nearest, which is far quicker


@dataclass
class LocalAnalogues:
    """A library, and the way to draw from it."""

    state: xr.Dataset
    variables: list[Variable]
    nesting: Nesting
    coarse_shape: tuple[int, ...]

    @classmethod
    def fitted(cls, record: Record) -> Self:
        """The library is a random sample of the record's days and coarse cells, if it cannot hold them all."""
        state = xr.Dataset({"climatology": (("month", "variable", *record.grid.dims), _climatology(record))})
        library = cls(state, record.variables, record.nesting, record.coarse_grid.shape)
        state["scales"] = ("variable", [library._scale(record, channel) for channel in range(len(record.variables))])

        cells = np.flatnonzero(record.nesting.used)
        all_values = len(record.days) * len(cells) * len(record.variables) * math.prod(library._patch_shape)
        share = min(_LIBRARY_VALUES / all_values, 1)
        state["locality"] = share * len(record.days) / _LONG_RECORD
        rng, features, patches = np.random.default_rng(0), [], []
        for batch in record.batches():
            coarse, days = record.coarse[batch], record.days[batch]
            day, place = np.nonzero(rng.random((len(days), len(cells))) < share)
            own_features, own_patches = library._entries(record.fine[batch], coarse, days, day, cells[place])
            features.append(own_features)
            patches.append(own_patches)
        state["features"] = (("entry", "variable", "feature"), np.concatenate(features))
        state["patches"] = (("entry", "variable", "patch_row", "patch_column"), np.concatenate(patches))
        return library

    def _scale(self, record: Record, channel: int) -> float:
        """A ratio variable's typical intensity, or the typical step from a coarse cell to those about it."""
        if self.variables[channel].ratio:
            return max(intensity(record, channel), _TINY)
        days = np.arange(0, len(record.days), math.ceil(len(record.days) / 200))
        steps = self._anomalous_steps(record.coarse[days, channel], record.days[days], channel)
        return max(float(np.sqrt(np.nansum(steps**2) / max(np.isfinite(steps).sum(), 1))), 1e-6)

    def _entries(
        self, fine: np.ndarray, coarse: np.ndarray, days: Days, day: np.ndarray, cell: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The features and patches of some pairs of `day` and `cell`. One that cannot serve has NaN features."""
        guess = self._guess(coarse, days)
        is_ratio = np.array([variable.ratio for variable in self.variables])[:, None, None]
        detail = np.where(is_ratio, fine / np.where(is_ratio & (guess > 0), guess, np.nan), fine - guess)
        detail = np.where(np.isfinite(detail) & self.nesting.has_value(coarse), detail, is_ratio)
        rows, columns = (
            np.minimum(corner[cell, None] + np.arange(side), length - 1)
            for corner, side, length in zip(self._corners, self._patch_shape, self.nesting.valid.shape)
        )
        patches = detail[day[:, None, None], :, rows[:, :, None], columns[:, None]].transpose(0, 3, 1, 2)

        features = np.stack([self._features(coarse, days, k)[day, cell] for k in range(len(self.variables))], 1)
        has_gap = self.nesting.means((np.isnan(fine) & self.nesting.valid).astype(np.float32)) > 0
        features[has_gap[day, :, cell]] = np.nan
        return features.astype(np.float32), patches.astype(np.float32)

    def _guess(self, coarse: np.ndarray, days: Days) -> np.ndarray:
        """(day, variable, y, x). That of a ratio variable is raised by the offset."""
        climatology = self.state.climatology.variable[days.month - 1].values
        guess = disaggregated(coarse, self.nesting.means(climatology), climatology, self.variables, self.nesting)
        for channel, variable in enumerate(self.variables):
            guess[:, channel] = conserved(guess[:, channel], coarse[:, channel], variable, self.nesting)
            if variable.ratio:
                offset = self.nesting.spread(np.nan_to_num(coarse[:, channel]))
                guess[:, channel] += _OFFSET * (offset - guess[:, channel])
        return guess

    def _around(self, coarse: np.ndarray) -> np.ndarray:
        """(day, cell, 9) from (day, cell). Where a neighbour has no value, a cell takes its own."""
        fields = np.where(self.nesting.used, coarse, np.nan).reshape(-1, *self.coarse_shape)
        padded = np.pad(fields, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (1, 2)).reshape(*coarse.shape, 9)
        return np.where(np.isnan(windows), windows[..., 4:5], windows)

    def _anomalous_steps(self, coarse: np.ndarray, days: Days, channel: int) -> np.ndarray:
        usual = self.nesting.means(self.state.climatology.variable[:, channel].values)[days.month - 1]
        around = self._around(coarse - usual)
        return around - around[..., 4:5]

    def _features(self, coarse: np.ndarray, days: Days, channel: int) -> np.ndarray:
        """(day, cell, feature), or NaN for a cell that is dry or missing. No uniform change alters the pattern."""
        values, scale = coarse[:, channel], float(self.state.scales[channel])
        heaviness = np.zeros_like(values)
        if self.variables[channel].ratio:
            around = self._around(np.where(values >= 0, values, np.nan))
            pattern = np.sqrt(around / np.where(values > 0, around.mean(-1), np.nan)[..., None])
            if self.variables[channel].has_dry_days:  # light rain is patchy, and all heavy rain looks alike
                heaviness = _HEAVINESS * np.sqrt((values / scale).clip(0, 1))
        else:
            pattern = self._anomalous_steps(values, days, channel) / (2 * scale)
        locality = float(self.state.locality)
        row, column = locality * np.indices(self.coarse_shape).reshape(2, -1)
        angle = 2 * np.pi * days.day_of_year[:, None] / 365
        season = _SEASON * min(locality, 1) * np.array([np.cos(angle), np.sin(angle)])
        others = np.broadcast_arrays(heaviness, row, column, *season)
        return np.concatenate([pattern, np.stack(others, -1)], -1)

    @cached_property
    def _boxes(self) -> np.ndarray:
        """(cell, axis, first or last + 1): the rows and columns of each coarse cell's fine ones."""
        labels = np.where(self.nesting.valid, self.nesting.parents + 1, 0)
        boxes = ndimage.find_objects(labels, self.nesting.coarse_size)
        return np.array([[(cut.start, cut.stop) for cut in box] if box else [(0, 0)] * 2 for box in boxes])

    @property
    def _corners(self) -> np.ndarray:
        """(axis, cell)."""
        return self._boxes[:, :, 0].T

    @property
    def _patch_shape(self) -> np.ndarray:
        return np.diff(self._boxes).max(0).ravel()

    @cached_property
    def _trees(self) -> list[tuple[np.ndarray, KDTree]]:
        """For each variable, the entries that can serve, and their features."""
        features = self.state.features.values.swapaxes(0, 1)
        usable = [np.flatnonzero(np.isfinite(own).all(1)) for own in features]
        return [(entries, KDTree(own[entries])) for entries, own in zip(usable, features)]

    def sample(self, coarse: CoarseDays, analogues: int, seed: tuple[int, int]) -> np.ndarray:
        """One member: each coarse cell gets the detail of one of its nearest `analogues`, drawn at random."""
        nesting, fine = self.nesting, self._guess(coarse.values, coarse.days)
        draws = np.array([_draws(seed, number, nesting.coarse_size) for number in coarse.numbers.tolist()])
        rows, columns = (np.indices(nesting.valid.shape) - self._corners[:, nesting.parents]) * nesting.valid
        for channel, (variable, (entries, tree)) in enumerate(zip(self.variables, self._trees)):
            if not len(entries):
                continue
            features = self._features(coarse.values, coarse.days, channel)
            is_sought, count = np.isfinite(features).all(-1), min(analogues, len(entries))
            _, nearest = tree.query(features[is_sought], list(range(1, count + 1)), eps=_APPROXIMATION)
            chosen = np.zeros(is_sought.shape, int)
            chosen[is_sought] = entries[nearest[np.arange(len(nearest)), (count * draws[is_sought]).astype(int)]]
            detail = self.state.patches.values[chosen[:, nesting.parents], channel, rows, columns]
            detail = np.where(is_sought[:, nesting.parents], detail, variable.ratio)
            fine[:, channel] = fine[:, channel] * detail if variable.ratio else fine[:, channel] + detail
        return fine


def _draws(seed: tuple[int, int], day_number: int, cells: int) -> np.ndarray:
    """Uniform numbers that depend on the seed and the date alone. A seed cannot be negative, as early dates are."""
    return np.random.default_rng([*seed, day_number % 2**32]).random(cells)


def _climatology(record: Record) -> np.ndarray:
    """BCSD's, but that rain has one pattern all year. A month's would hold the very storms of the library."""
    climatology, months = steady_climatology(record), np.unique(record.days.month)
    for channel, variable in enumerate(record.variables):
        if variable.ratio:
            climatology[:, channel] = climatology[months - 1, channel].mean(0)
    return climatology
