"""Reading values lazily: unpacked, in standard units, with fill values masked and ranges checked."""

import re
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.data.chunking import days_per_chunk
from climbridge.data.units import Conversion
from climbridge.data.variables import Variable


def mask_fill_values(values: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Where `suspect`, blank the numbers that producers use for "missing" without saying so."""
    for value in np.unique(values[suspect])[:100]:
        nines = re.fullmatch(r"-?9[9.]*9", f"{value:.6g}")
        if nines or abs(value) >= 1e15 or abs(value) in (32767, 32768, 65535, 8888):
            values = np.where(values == value, np.nan, values)
    return values


@dataclass(frozen=True)
class Reader:
    """An array for dask to slice: one variable of one file."""

    raw: xr.Variable
    versions: tuple[xr.Variable, ...]  # ERA5's other `expver` layers, which fill the gaps in `raw`
    order: tuple[int, ...]  # the axes of `raw`, with time first
    convert: Conversion  # to the standard units
    variable: Variable
    limits: tuple[float, float]  # in the standard units
    missing: tuple[float, ...]  # the user's own fill values
    units: str  # of the file
    where: str  # the file and the variable, for messages

    @property
    def shape(self) -> tuple[int, ...]:
        """With time first."""
        return tuple(self.raw.shape[axis] for axis in self.order)

    @property
    def ndim(self) -> int:
        """The number of dimensions, which dask asks for."""
        return len(self.order)

    @property
    def dtype(self) -> np.dtype:
        """float32, unless the file stores float64."""
        return np.dtype(np.float64 if self.raw.encoding.get("dtype", self.raw.dtype) == np.float64 else np.float32)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        stored = tuple(key[self.order.index(axis)] for axis in range(self.ndim))
        try:
            values = self.raw[stored].values
            for version in self.versions:
                values = np.where(np.isnan(values), version[stored].values, values)
        except (OSError, RuntimeError, ValueError, EOFError) as error:
            raise ClimbridgeError(
                f"{self.where}: cannot be read ({first_line(error)}). The file is damaged: download or copy it again."
            ) from None
        values = np.ascontiguousarray(values.transpose(self.order), dtype=self.dtype)
        for value in self.missing:
            values = np.where(values == self.dtype.type(value), np.nan, values)
        values = self.convert(self._within_limits(values))
        # Packing and spectral models leave tiny negative amounts.
        lowest, _ = self.variable.bounds
        return values if lowest is None else np.maximum(values, lowest)

    def _within_limits(self, values: np.ndarray) -> np.ndarray:
        low, high = (self.convert.inverse()(limit) for limit in self.limits)
        outside = (values < low) | (values > high)
        if outside.any():
            values = mask_fill_values(values, outside)
            wrong = values[outside & ~np.isnan(values)]
            if wrong.size:
                raise ClimbridgeError(self._explain(float(wrong[0]), low, high))
        return values

    def _explain(self, value: float, low: float, high: float) -> str:
        hint = ""
        if self.variable.units == "degC" and 170 < value < 345:
            hint = " It looks like Kelvin."
        elif self.variable.units == "degC" and abs(value) < 70:
            hint = " It looks like degC."
        return (
            f"{self.where}: holds {value:.6g} {self.units}, outside the physical range {low:.4g} to {high:.4g}.{hint} "
            "Give the true units with the `units` option, or list fill values in `missing`."
        )

    def lazy(self) -> da.Array:
        """A dask array, in chunks of whole time steps."""
        chunks = (days_per_chunk(self.shape, self.dtype), *self.shape[1:])
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name=False, meta=meta, fancy=False, getitem=_read)


def _read(reader: Reader, key: tuple[slice, ...]) -> np.ndarray:
    """Dask fuses no later indexing into a getter of our own, so `Reader` only ever sees plain slices."""
    return reader[key]
