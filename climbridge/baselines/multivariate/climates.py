"""What the transport keeps of a training record's months, to tell any run's weather from its climate."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from climbridge.core.kernels import empirical
from climbridge.data.calendars import Days
from climbridge.data.scratch import Store
from climbridge.data.spatial.tiles import Box, for_cell_bands
from climbridge.methods.device import Array, Device
from climbridge.methods.seasonal_cycle import course_of, month_statistics

_DIMS = {
    "cycle": ("calendar_month", "statistic", "channel", "row", "column"),
    "least_wet": ("calendar_month", "row", "column"),
    "rain_scale": ("calendar_month", "axis", "knot", "row", "column"),
}
Table = np.ndarray | xr.Variable  # a large one stays on the disk


@dataclass(frozen=True)
class Climate:
    """Tables by calendar month. Each is None where it does not apply."""

    cycle: Table | None = None  # each channel's `month_statistics`
    least_wet: Table | None = None  # the least rain of a day that is wet once it is corrected
    rain_scale: Table | None = None  # a broken line from a day's wetness to its normal score

    def as_state(self, side: str) -> xr.Dataset:
        """The tables as variables of a model's state. `side` is "reference" or "historical"."""
        tables = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return xr.Dataset({f"{side}.{name}": (_DIMS[name], t) for name, t in tables.items() if t is not None})

    @classmethod
    def from_state(cls, state: xr.Dataset, side: str) -> Self:
        """What `as_state` saved."""
        return cls(**{name: state[f"{side}.{name}"].variable for name in _DIMS if f"{side}.{name}" in state})

    def course(self, days: Days, band: Box, device: Device) -> Array | float:
        """(day, channel, y, x): what the course of the seasons adds to the normal scores of these days and cells."""
        if self.cycle is None:
            return 0.0
        return device.put(course_of(np.asarray(self.cycle[..., *band])))[days.day_by_month]


def cycle_of(fields: Store, days: Days, channels: list[int]) -> np.ndarray:
    """The `month_statistics` of these channels of a record. The others are NaN, and so get no course."""
    cycle = np.full((12, 3, *fields.shape[1:]), np.nan, np.float32)

    def measure(band: Box) -> None:
        values = fields[:, :, *band][:, channels]
        for month in np.unique(days.month):
            series = values[days.month == month].reshape(-1, values[0].size).T
            statistics = month_statistics(empirical.sort(series))
            cycle[month - 1][:, channels, *band] = statistics.T.reshape(3, *values.shape[1:])

    for_cell_bands(measure, fields)
    return cycle
