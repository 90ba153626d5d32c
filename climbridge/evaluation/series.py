"""Some cells of a dataset in memory, which is what scores are computed from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from climbridge.data.calendars import Days
from climbridge.methods.dependence import column_ranks, without_drizzle


@dataclass
class Series:
    """Some cells of a dataset. `series["pr"]` is a (day, cell) array, with NaN for gaps and drizzle as zero."""

    values: dict[str, np.ndarray]
    days: Days
    known_ranks: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.Dataset, cells: np.ndarray, names: list[str]) -> "Series":
        """Read the variables `names` at `cells`, which are flat indices of the grid."""
        return cls({name: without_drizzle(name, _read(data[name], cells)) for name in names}, Days.of(data))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def ranks(self, name: str) -> np.ndarray:
        """(day, cell): each value's rank among its cell's, between 0 and 1."""
        if name not in self.known_ranks:
            self.known_ranks[name] = column_ranks(name, self.values[name])
        return self.known_ranks[name]

    @cached_property
    def years(self) -> list[np.ndarray]:
        """The days of each year."""
        return [np.flatnonzero(self.days.climate_year == year) for year in np.unique(self.days.climate_year)]

    @cached_property
    def whole_years(self) -> list[np.ndarray]:
        """The days of each year that has at least nine tenths as many as the longest."""
        longest = max(map(len, self.years))
        return [year for year in self.years if len(year) >= 0.9 * longest]

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether each day is the one after the day before it."""
        return self.days.follows

    def resampled(self, rng: np.random.Generator) -> "Series":
        """Whole years drawn with replacement. Ranks are kept, not found again."""
        drawn = [self.years[k] for k in rng.integers(len(self.years), size=len(self.years))]
        index = np.concatenate(drawn)
        values = {name: array[index] for name, array in self.values.items()}
        ranks = {name: array[index] for name, array in self.known_ranks.items()}
        again = Series(values, self.days[index], ranks)
        # A year that is drawn twice counts as two.
        again.years = np.split(np.arange(len(index)), np.cumsum([len(year) for year in drawn[:-1]]))
        again.follows = self.follows[index] & (np.diff(index, prepend=-9) == 1)
        return again


def _read(array: xr.DataArray, cells: np.ndarray) -> np.ndarray:
    """(day, cell). Only the rows of the grid that hold the cells are read."""
    row_length = array.shape[2] if array.ndim == 3 else 1
    first_row, last_row = cells.min() // row_length, cells.max() // row_length
    rows = array.data[:, first_row : last_row + 1] if array.ndim > 1 else array.data
    return np.asarray(rows.reshape(len(array), -1)[:, cells - first_row * row_length], np.float32)
