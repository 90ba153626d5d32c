"""What is compared: methods' outputs for the same days, beside the reference and the raw model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import dask
import numpy as np
import xarray as xr

from climbridge.baselines.multivariate.dependence import column_ranks, without_drizzle
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days
from climbridge.data.grids import Grid

RAW, NOISE, REFERENCE = "raw", "sampling noise", "reference"
_COMPLETE = 0.8  # a cell is scored if every dataset has values on this share of its days
_BAND_VALUES = 8_000_000


@dataclass
class Method:
    """A method's output for the test period, and if known for the training period and the future."""

    test: xr.Dataset
    train: xr.Dataset | None = None
    future: xr.Dataset | None = None


@dataclass
class Comparison:
    reference: xr.Dataset  # the test period
    methods: dict[str, Method]  # RAW first
    noise: xr.Dataset | None = None  # other years of the reference
    paired: bool = False  # whether the model's days are the reference's
    notes: dict[str, str] = field(default_factory=dict)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.reference)

    @property
    def variables(self) -> list[str]:
        return list(map(str, self.reference))

    @property
    def candidates(self) -> dict[str, xr.Dataset]:
        """Everything that is scored against the reference."""
        tests = {name: method.test for name, method in self.methods.items()}
        return tests | ({NOISE: self.noise} if self.noise is not None else {})

    @cached_property
    def valid(self) -> np.ndarray:
        """The cells that all datasets have, so that all are scored on the same ones."""
        datasets = [self.reference, *self.candidates.values()]
        shares = dask.compute(*(data[name].notnull().mean("time").data for data in datasets for name in self.variables))
        # A station with long gaps is still worth scoring, so the bar is the best that each dataset does.
        valid = np.logical_and.reduce([(share > 0) & (share >= _COMPLETE * np.max(share)) for share in shares])
        if not valid.any():
            raise ClimbridgeError(
                "No cell has values in the reference and in every method. Check the masks and periods."
            )
        return np.atleast_1d(valid)

    @cached_property
    def weights(self) -> np.ndarray:
        """The area of each cell, flat."""
        return self.grid.areas.ravel()

    def bands(self) -> Iterator[np.ndarray]:
        """The valid cells as flat indices, few enough at a time for their whole series to fit in memory."""
        parts = [part for method in self.methods.values() for part in (method.test, method.train, method.future)]
        days = max(part.sizes["time"] for part in [self.reference, *parts] if part is not None)
        cells = np.flatnonzero(self.valid)
        yield from np.array_split(cells, min(len(cells), 1 + len(cells) * days * len(self.variables) // _BAND_VALUES))


@dataclass
class Series:
    """Some cells of a dataset in memory, as (day, cell) for each variable."""

    values: dict[str, np.ndarray]
    days: Days
    known_ranks: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.Dataset, cells: np.ndarray, names: list[str]) -> "Series":
        def read(array: xr.DataArray) -> np.ndarray:
            row = array[0, 0].size if array.ndim == 3 else 1
            first, stop = cells.min() // row, cells.max() // row + 1
            rows = (array.data[:, first:stop] if array.ndim > 1 else array.data).reshape(len(array), -1)
            return np.asarray(rows[:, cells - first * row], np.float32)

        return cls({name: without_drizzle(name, read(data[name])) for name in names}, Days.of(data))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def ranks(self, name: str) -> np.ndarray:
        if name not in self.known_ranks:
            self.known_ranks[name] = column_ranks(name, self.values[name])
        return self.known_ranks[name]

    @cached_property
    def years(self) -> list[np.ndarray]:
        """The days of each year."""
        return [np.flatnonzero(self.days.climate_year == year) for year in np.unique(self.days.climate_year)]

    @cached_property
    def whole_years(self) -> list[np.ndarray]:
        longest = max(map(len, self.years))
        return [year for year in self.years if len(year) >= 0.9 * longest]

    @cached_property
    def follows(self) -> np.ndarray:
        return self.days.follows

    def resampled(self, rng: np.random.Generator) -> "Series":
        """Whole years drawn with replacement. Ranks are kept, not found again."""
        drawn = [self.years[k] for k in rng.integers(len(self.years), size=len(self.years))]
        index = np.concatenate(drawn)
        again = Series(
            {k: v[index] for k, v in self.values.items()},
            self.days[index],
            {k: v[index] for k, v in self.known_ranks.items()},
        )
        again.years = np.split(np.arange(len(index)), np.cumsum([len(year) for year in drawn[:-1]]))
        again.follows = self.follows[index] & (np.diff(index, prepend=-9) == 1)
        return again


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    """Over the values that are known."""
    known = np.isfinite(values)
    return (
        float(np.average(values[known], weights=np.broadcast_to(weights, values.shape)[known]))
        if known.any()
        else np.nan
    )
