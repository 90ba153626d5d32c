"""What the jobs of return levels share: choosing one place, and a second file beside the output."""

import logging
from pathlib import Path

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.io.maxima_files import table_columns
from climbridge.data.io.tables.cells import STATION_COLUMNS, Table
from climbridge.data.spatial.coordinates import place_names
from climbridge.data.spatial.grids import EARTH_RADIUS, to_xyz

log = logging.getLogger(__name__)


def station_names(data: xr.Dataset, table: Table | None) -> xr.DataArray | None:
    """The name of each place or row, if they have names."""
    if table and (column := table.find(*STATION_COLUMNS)):
        names, name_of_row = table.texts(column)
        return xr.DataArray(names.to_numpy(str)[name_of_row][data.row], dims="row")
    return place_names(data)


def at_place(parameters: xr.Dataset, place: tuple[float, float] | str, table: Table | None) -> xr.Dataset:
    """The parameters of one place. It keeps its dimensions, and in a table it is that place's first row."""
    if isinstance(place, str):
        names = station_names(parameters, table)
        if names is None or place not in names:
            raise ClimbridgeError(f"place={place}: the input has no such station. Give its name, or 'place=[lat,lon]'.")
        return parameters.isel({dim: [int(np.argmax(names.values == place))] for dim in names.dims})

    positions = table_columns(table, []) if table else parameters
    if "lat" not in positions.coords or "lon" not in positions.coords:
        raise ClimbridgeError(f"place={list(place)}: the input has no latitudes and longitudes. Add them.")
    lat, lon = xr.broadcast(positions.lat, positions.lon)
    distance = EARTH_RADIUS * np.linalg.norm(to_xyz(lat.values, lon.values) - to_xyz(*np.array(place)), axis=-1)
    nearest = np.unravel_index(np.nanargmin(distance), distance.shape)
    log.info("The nearest place is at [%g,%g], %.1f km away.", lat[nearest], lon[nearest], distance[nearest])
    others = np.linalg.norm(to_xyz(lat.values, lon.values) - to_xyz(lat.values[nearest], lon.values[nearest]), axis=-1)
    spacing = EARTH_RADIUS * others[others > 0].min(initial=np.inf)
    if distance[nearest] > max(2 * spacing, 50):
        raise ClimbridgeError(
            f"place={list(place)} is {distance[nearest]:.0f} km from the nearest one. Give it as [lat,lon]."
        )
    return parameters.isel({dim: [index] for dim, index in zip(lat.dims, nearest)})


def beside(output: Path, suffix: str, overwrite: bool) -> Path:
    """The output's name with another suffix, if that is free."""
    path = output.with_suffix(suffix)
    if path.exists() and not overwrite:
        raise ClimbridgeError(f"{path}: already exists. Choose another name for the output, or add overwrite=true.")
    return path
