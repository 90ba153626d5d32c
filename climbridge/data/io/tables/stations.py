"""Station series in CSV: one row a date, or one row a date and station."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import require_memory
from climbridge.data.calendars import as_dates
from climbridge.data.io import marks
from climbridge.data.io.read_options import CsvFormat
from climbridge.data.io.tables.cells import DATE_COLUMNS, STATION_COLUMNS, Table
from climbridge.data.io.tables.identity import POSITION_COLUMNS, stations_of
from climbridge.data.io.tables.quality import trusted_numbers
from climbridge.data.io.tables.reading import read_table
from climbridge.data.variables import DEW_POINTS, describe, recognise

_KNMI_UNITS = {"RH": "0.1 mm", "TG": "0.1 degC", "TN": "0.1 degC", "TX": "0.1 degC", "FG": "0.1 m s-1"}
_DAY_OF_YEAR = ("yday", "doy", "day_of_year", "julian_day")


def read_stations(path: Path, format: CsvFormat, asked_for: Sequence[str]) -> xr.Dataset:
    """Read the known variables and the columns `asked_for`. With neither, each column is a station of one variable."""
    table = read_table(path, format)
    time_columns, times, rows = _times(table)
    station_column = table.find(*STATION_COLUMNS)
    positions = {name: column for name, aliases in POSITION_COLUMNS.items() if (column := table.find(*aliases))}
    others = [c for c in table.cells.columns if c not in (*time_columns, station_column, *positions.values())]
    names = {table.find(name): name for name in asked_for}
    columns = [
        column
        for column in others
        if column in names or column.lower() in DEW_POINTS or recognise(xr.DataArray(0, name=column))
    ]
    if _is_knmis(table):  # KNMI's RH is rain, and not relative humidity
        columns = [column for column in columns if column != "RH" or names.get(column, "hurs") != "hurs"]
    one_column_a_station = not columns and not station_column and len(asked_for) == 1
    if one_column_a_station and not _are_stations(others, asked_for[0]):
        raise ClimbridgeError(
            f"{path}: has no column '{asked_for[0]}', and {', '.join(others[:6])} do not look like its stations. "
            "Say which column it is with the `names` option."
        )

    stations, places = stations_of(table)
    times, rows = _by_day_if_daily(times, rows, places)
    values_in_all = len(times) * len(stations) * max(1, len(others if one_column_a_station else columns))
    require_memory(3 * 8 * values_in_all, f"{path}: a table of all dates and stations", "Give fewer at a time.")

    def spread(column: str) -> np.ndarray:
        """A column as (time, station)."""
        values = trusted_numbers(table, column)
        grid = np.full((len(times), len(stations)), np.nan)
        known = ~np.isnan(values)
        grid[rows[known], places[known]] = values[known]
        if (clash := (grid[rows, places] != values) & known).any():
            mend = "Remove one; or if summer time has ended there, give each time its offset from UTC."
            raise table.fail(column, clash, f"differs from another row for the same date and station. {mend}")
        return grid

    dims = ("time", "station")
    if one_column_a_station and others:
        if len(labels := {table.units.get(column) for column in others} - {None}) > 1:
            raise ClimbridgeError(
                f"{path}: its stations have the units {' and '.join(sorted(map(str, labels)))}. Use one."
            )
        labelled = next((column for column in others if column in table.units), others[0])
        array = (dims, np.hstack([spread(column) for column in others]), _attributes(table, labelled))
        return xr.Dataset({asked_for[0]: array}, {"time": times, "station": others})
    arrays = {names.get(column, column): (dims, spread(column), _attributes(table, column)) for column in columns}
    data = xr.Dataset(arrays, {"time": times, "station": np.asarray(stations, dtype=str)})
    for name, column in positions.items():
        data.coords[name] = ("station", pd.Series(table.numbers(column)).groupby(places).first().to_numpy())
    if not positions and len(stations) == 1:
        data = data.assign_coords(_position_in(table.preamble))
    return data


def _by_day_if_daily(times: np.ndarray, rows: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stations that are each read once a day, but at different hours, share their dates."""
    if times.dtype.kind != "M" or not places.any():
        return times, rows
    days, day_of_time = np.unique(times.astype("datetime64[D]"), return_inverse=True)
    if len(days) == len(times) or not pd.Index(places.astype(np.int64) * len(days) + day_of_time[rows]).is_unique:
        return times, rows
    return days.astype("datetime64[s]"), day_of_time[rows]


def _are_stations(columns: list[str], name: str) -> bool:
    """Not if some are named for the variable and others are not, or for its daily extremes."""
    variable = describe(name)
    words = "|".join(map(re.escape, (variable.name, *variable.aliases)))
    named = [
        column for column in columns if re.search(rf"(^|[\W_])({words})(h?(max|min))?($|[\W_])", column, re.IGNORECASE)
    ]
    extreme = variable.daily == "mean" and any(column.lower().endswith(("max", "min")) for column in named)
    return len(named) in (0, len(columns)) and not extreme


def _is_knmis(table: Table) -> bool:
    return bool(table.find("stn") and table.find("yyyymmdd"))


def _attributes(table: Table, column: str) -> dict[str, str]:
    return _units_of(table, column) | {marks.WHOLE_DAYS: "in a daily table"}


def _units_of(table: Table, column: str) -> dict[str, str]:
    """From the header, or from a line above it such as ECA&D's "RR : Precipitation amount in 0.1 mm"."""
    if column in table.units:
        return {"units": table.units[column]}
    if column in _KNMI_UNITS and _is_knmis(table):
        return {"units": _KNMI_UNITS[column]}
    if stated := re.search(rf"\b{re.escape(column)}\s*:.* in ((?:\d*\.?\d+ ?)?\S+)\s*$", table.preamble, re.MULTILINE):
        return {"units": stated[1].replace("&#176;", "°")}
    noaa = {"STATION", "DATE"} <= set(table.cells.columns) and column in ("PRCP", "TMAX", "TMIN", "TAVG", "TEMP")
    return {marks.UNLABELLED: "noaa" if noaa or table.find(f"{column}_ATTRIBUTES") else "plain"}


def _position_in(preamble: str) -> dict[str, tuple[str, list[float]]]:
    """As in Daymet's "Latitude: 43.1  Longitude: -85.3", or Open-Meteo's small table of its own."""
    found = re.search(r"Latitude: *(-?\d+\.?\d*)\s+Longitude: *(-?\d+\.?\d*)\s*$", preamble, re.MULTILINE)
    found = found or re.match(r"latitude,longitude\b.*\n(-?\d+\.?\d*),(-?\d+\.?\d*)", preamble)
    return {"lat": ("station", [float(found[1])]), "lon": ("station", [float(found[2])])} if found else {}


def _times(table: Table) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns that hold the date, the distinct dates in order, and each row's place among them."""
    columns, parts, part_of_row = _date_parts(table)
    distinct, date_of_part = np.unique(parts, axis=0, return_inverse=True)
    rows = date_of_part.ravel()[part_of_row]
    calendar = table.format.calendar or "standard"
    if calendar == "standard" and (gregorian := _gregorian(distinct)) is not None:
        times, order = np.unique(gregorian, return_inverse=True)  # 24:00 is the next day's 00:00
        return columns, times, order[rows]
    dates = []
    for number, (year, month, day, hour, minute) in enumerate(distinct.tolist()):
        try:
            date = cftime.datetime(year, month or 1, day if month else 1, calendar=calendar)
            midnight = date if month else date + datetime.timedelta(days=day - 1)
            if midnight.year != year or not 0 <= hour <= 24:
                raise ValueError
        except (ValueError, OverflowError):
            problem = f"is not part of a date in the {calendar} calendar. Correct it, or set csv.calendar."
            raise table.fail(columns[0], rows == number, problem) from None
        dates.append(midnight + datetime.timedelta(hours=hour, minutes=minute))
    times, order = np.unique(as_dates(dates), return_inverse=True)
    return columns, times, order[rows]


def _gregorian(parts: np.ndarray) -> np.ndarray | None:
    """All dates at once, which is many times quicker. None if any needs a closer look."""
    year, month, day, hour, minute = parts.T
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    if (year < 1583).any() or (month < 1).any() or (days.astype("datetime64[M]") != months).any():
        return None
    return days.astype("datetime64[s]") + 3600 * hour + 60 * minute


def _date_parts(table: Table) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns, and what `Table.dates` would give. With month 0, the day is that of the year."""
    if column := table.require(table.format.date) if table.format.date else table.find(*DATE_COLUMNS):
        clock = table.find("time") if table.find("time") != column else None
        parts, rows = table.dates(column, clock)
        if (hour := table.find("hour", "hh")) and not parts[:, 3:].any():
            parts, rows = parts[rows], np.arange(len(rows))
            for place, (name, most) in enumerate(((hour, 24), (table.find("minute"), 59)), 3):
                values = table.numbers(name) if name else np.zeros(1)
                if name and (bad := ~np.isin(values, np.arange(most + 1))).any():
                    raise table.fail(name, bad, "is not part of a time of day. Correct it.")
                parts[:, place] = values
        return [column, *filter(None, [clock, hour, *map(table.find, ("year", "month", "day", "minute"))])], parts, rows
    year, month, day = table.find("year"), table.find("month"), table.find("day")
    if not month:
        day = table.find(*_DAY_OF_YEAR)
    if not year or not day:
        raise ClimbridgeError(
            f"{table.path}: has no dates. Name their column with csv.date, or add 'year', 'month' and 'day', or "
            "'year' and 'yday'."
        )
    columns = [year, month, day, table.find("hour"), table.find("minute")]
    key = np.zeros(len(table.cells), np.int64)
    sizes = (10_000, 13, 367, 25, 60)
    for name, size in zip(columns, sizes):
        values = table.numbers(name) if name else np.zeros(1)
        least = 1 if name and name in (month, day) else 0
        if name and (bad := ~((values >= least) & (values < size) & (values % 1 == 0))).any():
            raise table.fail(name, bad, "is not part of a date. Correct it.")
        key = key * size + values.astype(np.int64)
    rows, keys = pd.factorize(key)
    return [name for name in (day, *columns) if name], np.column_stack(np.unravel_index(keys, sizes)), rows
