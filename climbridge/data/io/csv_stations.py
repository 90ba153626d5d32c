"""Station series in CSV: one row a date, or one row a date and station."""

from collections.abc import Sequence
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.io.csv_tables import Table, read_table
from climbridge.data.io.read_options import CsvFormat
from climbridge.data.variables import describe, recognise

STATION_COLUMNS = ("station", "station_id", "location", "site", "staid", "station_name", "name", "id")
POSITION_COLUMNS = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude", "long")}


def read_stations(path: Path, format: CsvFormat, asked_for: Sequence[str]) -> xr.Dataset:
    """Read the known variables and the columns `asked_for`. With neither, each column is a station of one variable."""
    table = read_table(path, format)
    time_columns, times, rows = _times(table)
    station_column = table.find(*STATION_COLUMNS)
    positions = {name: column for name, aliases in POSITION_COLUMNS.items() if (column := table.find(*aliases))}
    others = [c for c in table.cells.columns if c not in (*time_columns, station_column, *positions.values())]
    names = {table.find(name): name for name in asked_for}
    columns = [column for column in others if column in names or recognise(xr.DataArray(0, name=column))]
    one_column_a_station = not columns and not station_column and len(asked_for) == 1

    labels = table.cells[station_column] if station_column else pd.Series("station", index=table.cells.index)
    if station_column and (labels == "").any():
        raise table.fail(station_column, labels == "", "is empty. Name the station on every row.")
    places, stations = pd.factorize(labels)

    def spread(column: str) -> np.ndarray:
        """A column as (time, station)."""
        values = table.numbers(column)
        grid = np.full((len(times), len(stations)), np.nan)
        grid[rows, places] = values
        if (clash := (grid[rows, places] != values) & ~np.isnan(values)).any():
            bad = pd.Series(clash, index=table.cells.index)
            raise table.fail(column, bad, "differs from another row for the same date and station. Remove one.")
        return grid

    def labelled(values: np.ndarray, name: str, column: str) -> xr.DataArray:
        array = xr.DataArray(values, dims=("time", "station"), name=name)
        cmip_name = recognise(array) or ""
        # Without units in the header, rain is an amount for its row and the rest is in the standard units.
        default = "mm" if describe(cmip_name).has_dry_days else describe(cmip_name).units
        return array.assign_attrs(units=table.units.get(column, default))

    if one_column_a_station and others:
        array = labelled(np.hstack([spread(column) for column in others]), asked_for[0], others[0])
        return xr.Dataset({asked_for[0]: array}, {"time": times, "station": others})
    arrays = {names.get(column, column): labelled(spread(column), column, column) for column in columns}
    data = xr.Dataset(arrays, {"time": times, "station": np.asarray(stations, dtype=str)})
    for name, column in positions.items():
        data.coords[name] = ("station", pd.Series(table.numbers(column)).groupby(places).first().to_numpy())
    return data


def _times(table: Table) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns that hold the date, the distinct dates in order, and each row's place among them."""
    split = [table.find(name) for name in ("year", "month", "day")]
    if column := table.find("date", "datetime", "time", "timestamp", "valid_time", "datum", "fecha"):
        columns = [column]
        if (clock := table.find("time")) and clock != column:
            table.cells[column] += " " + table.cells[clock]
            columns.append(clock)
        parts = table.dates(column)
    elif all(split):
        columns = [name for name in (*split, table.find("hour")) if name]
        parts = np.zeros((len(table.cells), 5), dtype=int)
        parts[:, : len(columns)] = np.nan_to_num(np.column_stack([table.numbers(name) for name in columns]), nan=-1)
    else:
        raise ClimbridgeError(f"{table.path}: has no dates. Add a 'date' column, or 'year', 'month' and 'day'.")
    distinct, rows = np.unique(parts, axis=0, return_inverse=True)
    calendar = table.format.calendar or "standard"
    dates = []
    for number, (year, month, day, hour, minute) in enumerate(distinct.tolist()):
        try:
            midnight = cftime.datetime(year, month, day, calendar=calendar)
        except ValueError:
            bad = pd.Series(rows == number, index=table.cells.index)
            problem = f"is not a date in the {calendar} calendar. Correct it, or set csv.calendar."
            raise table.fail(columns[0], bad, problem) from None
        dates.append(midnight + pd.Timedelta(hours=hour, minutes=minute).to_pytimedelta())
    if dates[0].calendar in ("standard", "proleptic_gregorian"):
        return columns, np.array([date.isoformat() for date in dates], dtype="datetime64[s]"), rows
    units = "minutes since 1970-01-01"
    return columns, cftime.num2date(cftime.date2num(dates, units, calendar), units, calendar), rows
