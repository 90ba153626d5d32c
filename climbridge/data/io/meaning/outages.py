"""Places without values, and gauges whose outages were keyed as zero."""

import math

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.data.calendars import Days, iso
from climbridge.data.members import member_dim
from climbridge.data.spatial.grids import Grid

_WET_DAYS_MISSED = 50  # in one dry spell, by the place's own climate; the worst droughts miss about half as many
_MOST_CELLS = 400  # of a grid, evenly spread
_LISTED = 5


def names_of(grid: Grid, places: np.ndarray) -> str:
    """The first few of some places, given by their flat numbers: stations by name, and cells by position."""
    shown = places[:_LISTED]
    if len(grid.dims) == 1 and grid.dims[0] in grid.coords:
        names = list(map(str, grid.coords[grid.dims[0]].values[shown]))
    elif grid.located:
        names = [f"{grid.positions.lat.flat[k]:g} {grid.positions.lon.flat[k]:g}" for k in shown]
    else:
        names = [f"number {k + 1}" for k in shown]
    return ", ".join(names) + f" and {len(places) - len(shown)} more" * (len(places) > len(shown))


def with_values(data: xr.Dataset) -> np.ndarray:
    """(place,): where each variable has a value on some day."""
    known = data.notnull().any([dim for dim in ("time", member_dim(data)) if dim])
    return np.ravel(known.to_dataarray().all("variable").values)


def warn_of_empty_stations(data: xr.Dataset, name: str) -> None:
    """A grid may have a sea, but a station is there for its values."""
    grid = Grid.of(data)
    if len(grid.dims) == 1 and len(empty := np.flatnonzero(~with_values(data))):
        warn(
            f"Stations without values: {name} lacks a variable on every day at {names_of(grid, empty)}, so the output "
            "lacks it there too. Check the periods, and whether the model's cells there are masked."
        )


def warn_of_outages(rain: xr.DataArray, name: str) -> None:
    """If a place is dry for far longer than its climate allows."""
    grid, days = Grid.of(rain), Days.of(rain)
    stride = math.ceil(math.sqrt(grid.size / _MOST_CELLS)) if len(grid.dims) == 2 else 1
    rain = rain.isel({dim: slice(None, None, stride) for dim in grid.dims})
    values = rain.values.reshape(len(days), -1)
    spells = [_driest_spell(series, days.month) for series in values.T]
    missed = np.array([count for count, _ in spells])
    if not len(places := np.flatnonzero(missed > _WET_DAYS_MISSED)):
        return
    places = places[np.argsort(-missed[places])]
    first, last = map(iso, days.stamp[spells[places[0]][1]])
    warn(
        f"Zeros that look like gaps: {name} has no rain for far longer than is likely at "
        f"{names_of(Grid.of(rain), places)}; at the first, from {first} to {last}. If the gauge was out of order, make "
        "those days missing, or the correction will be too dry."
    )


def _driest_spell(rain: np.ndarray, months: np.ndarray) -> tuple[float, list[int]]:
    """The most wet days that any spell without rain would usually have had, and its first and last day."""
    is_wet, is_known = rain > 0, np.isfinite(rain)
    chances = np.bincount(months, is_wet, 13) / np.maximum(np.bincount(months, is_known, 13), 1)
    spell = np.cumsum(is_wet)
    missed = np.bincount(spell, chances[months] * (is_known & ~is_wet))
    dry_days = np.flatnonzero((spell == missed.argmax()) & is_known & ~is_wet)
    return float(missed.max()), [dry_days[0], dry_days[-1]] if len(dry_days) else [0, 0]
