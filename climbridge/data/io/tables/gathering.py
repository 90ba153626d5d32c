"""Tables of different stations, as an archive has one for each, as one set of stations."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import require_memory
from climbridge.data.io.tables.identity import POSITION_COLUMNS, labelled

Tables = list[tuple[Path, xr.Dataset]]


def gathered(tables: Tables, where: str) -> Tables:
    """One Dataset for each variable, on all the stations. Tables that all have the same stations stay as they are."""
    names = [str(name) for _, data in tables for name in data.station.values]
    lat, lon = (
        np.concatenate(
            [data[axis] if axis in data.coords else np.full(data.sizes["station"], np.nan) for _, data in tables]
        )
        for axis in POSITION_COLUMNS
    )
    places, stations = pd.factorize(np.array(labelled(names, lat, lon, where), object))
    places_by_table = np.split(places, np.cumsum([data.sizes["station"] for _, data in tables])[:-1])
    if all(np.array_equal(own, places_by_table[0]) for own in places_by_table):
        return tables

    coords: dict = {"station": np.asarray(stations, str)}
    if np.isfinite(lat).any():
        coords |= {
            axis: ("station", pd.Series(values).groupby(places).first().to_numpy())
            for axis, values in zip(POSITION_COLUMNS, (lat, lon))
        }
    result = []
    for name in dict.fromkeys(name for _, data in tables for name in data):
        parts = [(path, data[name], own) for (path, data), own in zip(tables, places_by_table) if name in data]
        result.append((Path(where), _on_all_stations(parts, len(stations), where).assign_coords(coords).to_dataset()))
    return result


def _on_all_stations(parts: list[tuple[Path, xr.DataArray, np.ndarray]], count: int, where: str) -> xr.DataArray:
    first_path, first, _ = parts[0]
    times = np.unique(np.concatenate([array.time.values for _, array, _ in parts]))
    require_memory(3 * 8 * len(times) * count, f"{where}: a table of all dates and stations", "Give fewer at a time.")
    values = np.full((len(times), count), np.nan)
    for path, array, places in parts:
        if array.attrs.get("units") != first.attrs.get("units"):
            raise ClimbridgeError(f"{path}: its {array.name} has other units than that of {first_path}. Use the same.")
        cells = np.ix_(np.searchsorted(times, array.time.values), places)
        if (np.abs(values[cells] - array.values) > 0).any():
            raise ClimbridgeError(f"{path}: differs from another file for the same date and station. Remove one.")
        values[cells] = np.fmax(values[cells], array.values)
    return xr.DataArray(values, {"time": times}, ("time", "station"), first.name, first.attrs)
