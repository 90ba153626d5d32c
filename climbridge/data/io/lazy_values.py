"""Reading values lazily: unpacked, in standard units, with fill values masked and ranges checked."""

from dataclasses import dataclass, field

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.cautions import Collector, current_collector
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.data.chunking import days_per_chunk, task_name
from climbridge.data.io import marks
from climbridge.data.io.meaning import fills
from climbridge.data.units import Conversion
from climbridge.data.variables import Variable

_FEW = 1e-3  # of the values that are read at once


@dataclass(frozen=True)
class Reader:
    """An array for dask to slice: one variable of one file."""

    raw: xr.Variable
    versions: tuple[xr.Variable, ...]  # ERA5's other `expver` layers, which fill the gaps in `raw`
    order: tuple[int, ...]  # the axes of `raw`, with time first
    convert: Conversion  # to the standard units
    variable: Variable
    limits: tuple[float, float]  # in the standard units
    unheard_of: float  # above this, in the standard units, 999.9 and the like are fill values
    running: bool  # whether the values may be running totals, which have no upper limit
    missing: tuple[float, ...]  # the user's own fill values
    units: str  # of the file
    where: str  # the file and the variable, for messages
    said: dict[str, str] = field(default_factory=dict)  # the first caution of each kind, which stands for later ones
    collector: Collector = field(default_factory=current_collector)  # since the values are read later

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
        return self._standard(values.transpose(self.order))

    def _standard(self, values: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(values, dtype=self.dtype)
        values, remark = fills.Declared.of(self.raw).masked(fills.blanked(values, list(self.missing)))
        if remark:
            self._warn_once(remark)
        values = self.convert(self._within_limits(values))
        # Packing and spectral models leave tiny negative amounts.
        lowest, _ = self.variable.bounds
        return values if lowest is None else np.maximum(values, lowest)

    def _within_limits(self, values: np.ndarray) -> np.ndarray:
        low, high, unheard_of = (self.convert.inverse()(limit) for limit in (*self.limits, self.unheard_of))
        if self.units == "degF":
            low = max(low, -98.5)  # so that -99 shows
        least, most = np.fmin.reduce(values, None, initial=np.inf), np.fmax.reduce(values, None, initial=-np.inf)
        if self.variable.has_dry_days and most > 98 and not self.running:
            for spike in fills.spikes(values[values <= unheard_of]):
                self._warn_once(
                    f"holds {spike:g} far more often than values near it. IF THAT MEANS MISSING, list it in `missing`."
                )
        if least >= low and most <= min(high, unheard_of):
            return values
        if found := fills.undeclared(values, (values < low) | (values > min(high, unheard_of))):
            self._warn_once(f"{', '.join(f'{value:g}' for value in found[:5])} is read as missing.")
            values = fills.blanked(values, found)
        is_wrong = (values < low) | ((values > high) & (not self.running))
        if not (wrong := values[is_wrong]).size:
            return values
        explanation = self._explain(float(wrong[0]), low, high)
        # Models blow up in a cell now and then. A table can be corrected by hand, and a wrong label spoils many values.
        if wrong.size > _FEW * np.isfinite(values).sum() or marks.WHOLE_DAYS in self.raw.attrs:
            raise ClimbridgeError(f"{self.where}: {explanation}")
        text = f"Impossible values: {self.where} {explanation} Such values are few, and are read as missing."
        self.collector.add(self.said.setdefault("impossible", text))
        return np.where(is_wrong, np.nan, values)

    def _warn_once(self, text: str) -> None:
        self.collector.add(self.said.setdefault(text.partition(": ")[0], f"Fill values: {self.where}: {text}"))

    def _explain(self, value: float, low: float, high: float) -> str:
        hint = ""
        if self.variable.units == "degC" and 170 < value < 345:
            hint = " It looks like Kelvin."
        elif self.variable.units == "degC" and abs(value) < 70:
            hint = " It looks like degC."
        elif self.variable.units == "degC" and value % 1 == 0 and abs(value) < 600:
            hint = " It may be in degF, or in tenths: '0.1 degC'."
        return (
            f"holds {value:.6g} {self.units}, outside the physical range {low:.4g} to {high:.4g}.{hint} "
            "Give the true units with the `units` option, or list fill values in `missing`."
        )

    def lazy(self) -> da.Array:
        """A dask array, in chunks of whole time steps that end where the file's do."""
        steps = days_per_chunk(self.shape, self.dtype, multiple_of=self.raw.encoding.get(marks.CHUNK_STEPS, 1))
        chunks = (steps, *self.shape[1:])
        meta = np.empty((0,) * self.ndim, self.dtype)
        if self.raw.chunks and not self.versions:  # it is lazy already, and a task must not compute another
            stored = self.raw.data.transpose(self.order).rechunk(chunks)
            return stored.map_blocks(self._standard, meta=meta, name=task_name("standard"))
        return da.from_array(self, chunks, name=False, meta=meta, fancy=False, getitem=_read)


def _read(reader: Reader, key: tuple[slice, ...]) -> np.ndarray:
    """Dask fuses no later indexing into a getter of our own, so `Reader` only ever sees plain slices."""
    return reader[key]
