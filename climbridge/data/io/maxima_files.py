"""Ready-made maxima and predictors, on a grid or in a table."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.resources import require_memory
from climbridge.data.calendars import Days
from climbridge.data.io.meaning import fills
from climbridge.data.io.opening.formats import open_file
from climbridge.data.io.paths import Source, expand, is_table, label
from climbridge.data.io.read_options import CsvFormat
from climbridge.data.io.tables.cells import Table
from climbridge.data.io.tables.identity import POSITION_COLUMNS, stations_of
from climbridge.data.io.tables.reading import read_table
from climbridge.data.spatial import coordinates

SPLITS = ("train", "validation", "test")
_SPLIT_WORDS = {"train": 0, "training": 0, "0": 0, "validation": 1, "val": 1, "valid": 1, "1": 1, "test": 2, "2": 2}
_BLOCK_DIMS = ("time", "year", "block")


def open_maxima(
    source: Source, target: str, others: Sequence[str], split: str | None, csv: CsvFormat, missing: Sequence[float] = ()
) -> xr.Dataset:
    """`target` as (time, *space) with a `year` for each block, the `others`, and the column `split` as codes."""
    paths, where = expand(source), label(source)
    if is_table(paths[0]):
        if len(paths) > 1:
            raise ClimbridgeError(f"{where}: names {len(paths)} tables. Join them into one.")
        data = _pivot(read_table(paths[0], csv), target, others, split)
        return data.assign({target: maxima_without_fills(data[target], missing, where)})
    data = open_fields(source, [target, *others, *([split] if split else [])])
    if "time" not in data[target].dims:
        raise ClimbridgeError(f"{where}: {target} has no time, year or block dimension. Name it 'year'.")
    data[target] = maxima_without_fills(data[target], missing, where)
    if split:
        data[split] = _split_codes(data[split], where)
    return data


def _split_codes(split: xr.DataArray, where: str) -> xr.DataArray:
    """From words, numbers or CF flags to the index of each value in SPLITS, and -1 where it is missing."""
    flags = np.ravel(split.attrs.get("flag_values", [])).tolist()
    meanings = dict(zip(flags, str(split.attrs.get("flag_meanings", "")).split()))
    words = []
    for value in split.values.ravel().tolist():
        spelled = f"{value:g}" if isinstance(value, int | float) else str(value)
        words.append(meanings.get(value, spelled))
    if unknown := {word for word in words if word.lower() not in (*_SPLIT_WORDS, "nan", "")}:
        raise ClimbridgeError(
            f"{where}: {split.name} holds '{min(unknown)}'. Use train, validation and test, or 0, 1 and 2."
        )
    codes = [_SPLIT_WORDS.get(word.lower(), -1) for word in words]
    return split.copy(data=np.reshape(codes, split.shape))


def open_fields(source: Source, names: Sequence[str]) -> xr.Dataset:
    """Variables of gridded files as they are, with any dimension of blocks called `time` and put first."""
    where = label(source)
    parts = [data for path in expand(source) for _, data in open_file(path)]
    require_memory(
        3 * sum(part.nbytes for part in parts), f"{where}: reading maxima", "For a series of rain, set data.block."
    )
    try:
        data = (
            parts[0] if len(parts) == 1 else xr.combine_by_coords(parts, data_vars="minimal", combine_attrs="override")
        )
        data = data.load()
    except (ValueError, OSError, RuntimeError) as error:
        raise ClimbridgeError(
            f"{where}: cannot be read as one dataset ({first_line(error)}). Check the files."
        ) from None
    assert isinstance(data, xr.Dataset)
    return blocks_of(data, names, where)


def blocks_of(data: xr.Dataset, names: Sequence[str], where: str, also: tuple[str, ...] = ()) -> xr.Dataset:
    """`open_fields` for one Dataset. Besides time and space, it may `also` have these dimensions."""
    data = data.copy()
    if absent := [name for name in names if name not in data.variables]:
        raise ClimbridgeError(f"{where}: has no '{absent[0]}'. It holds: {', '.join(map(str, data.variables))}.")
    if block := next((dim for dim in _BLOCK_DIMS if dim in data.dims), None):
        if "year" not in data.variables:
            data["year"] = (block, Days.of(data, block).year if data[block].dtype.kind in "MO" else data[block].values)
        data = data.set_coords("year")
        data = data.swap_dims({block: "time"}) if block != "time" else data
    widest = max((data[name] for name in names), key=lambda array: array.ndim, default=xr.DataArray(0))
    space = coordinates.find_space_dims(widest, ("time", *also), where)
    data = data.isel({dim: 0 for dim in widest.dims if dim not in ("time", *space, *also)})
    kept = data[[name for name in data.data_vars if name in names]].assign_coords(data.coords)
    for name in kept:
        declared = fills.Declared.of(kept[name].variable)
        if kept[name].dtype.kind == "f" or (kept[name].values == declared.unwritten).any():
            values, remark = declared.masked(_without_fill_values(kept[name].values))
            kept[name] = kept[name].copy(data=values)
            if remark:
                warn(f"Fill values: {where}: {name} {remark}")
    return kept.transpose("time", *space, ..., missing_dims="ignore")


def _without_fill_values(values: np.ndarray) -> np.ndarray:
    """An elevation of 999 m is real."""
    values = values.astype(np.result_type(values, np.float32))
    return fills.blanked(values, fills.undeclared(values, (values <= -999) | (values >= 1e15)))


def maxima_without_fills(maxima: xr.DataArray, missing: Sequence[float], where: str) -> xr.DataArray:
    """A number such as 999.9 may be real, but not if it stands far from all others, or is large and repeats."""
    values = fills.blanked(maxima.values.astype(np.result_type(maxima.dtype, np.float32)), list(missing))
    nines = fills.undeclared(values, (values < -9) | (values > 98))
    others = fills.blanked(values, nines)
    lowest, highest = np.fmin.reduce(others, None, initial=np.inf), np.fmax.reduce(others, None, initial=-np.inf)
    spikes = fills.spikes(values)

    def is_fill(value: float) -> bool:
        if value < 0:
            return value <= -99 or lowest >= 0
        if value < 999:
            return value > 5 * highest and np.isfinite(others).sum() >= 10
        return (
            value > 1.3 * highest
            or round(float(value), 2) in spikes
            or (values == value).sum() > max(2, values.size / 100)
        )

    found = list(filter(is_fill, nines))
    if found:
        listed = ", ".join(f"{value:g}" for value in found)
        warn(f"Fill values: {where}: {maxima.name}: {listed} is read as missing.")
    values = fills.blanked(values, found)
    for spike in fills.spikes(values):
        warn(
            f"Fill values: {where}: {maxima.name} holds {spike:g} far more often than the values near it. "
            "IF THAT MEANS MISSING, list it in `missing`."
        )
    return maxima.copy(data=values)


def table_columns(table: Table, names: Sequence[str]) -> xr.Dataset:
    """Numeric columns along `row`, with lat and lon if the table has them."""
    data = xr.Dataset({name: ("row", _without_fill_values(table.numbers(table.require(name)))) for name in names})
    for name, aliases in POSITION_COLUMNS.items():
        if name not in names and (column := table.find(*aliases)):
            data.coords[name] = ("row", table.numbers(column))
    return data


def _pivot(table: Table, target: str, others: Sequence[str], split: str | None) -> xr.Dataset:
    """From one row a maximum to (time, station)."""
    rows = table_columns(table, [target, *others])
    if split:
        column = table.require(split)
        words, word_of_row = table.texts(column)
        codes = words.str.lower().map(_SPLIT_WORDS | {"": -1}).to_numpy(float)[word_of_row]
        if np.isnan(codes).any():
            raise table.fail(column, np.isnan(codes), "is not train, validation or test. Correct it.")
        rows[split] = ("row", codes)

    stations, station_of_row = stations_of(table)
    years = _years(table, station_of_row)
    # A station may have several blocks in a year.
    number_in_year = pd.Series(station_of_row).groupby([station_of_row, years]).cumcount().to_numpy()
    blocks, block_of_row = np.unique(np.column_stack([years, number_in_year]), axis=0, return_inverse=True)

    require_memory(
        8 * len(blocks) * len(stations) * (len(rows.variables) + 2),
        f"{table.path}: a table of all years and stations",
        "Give fewer at a time.",
    )
    data = xr.Dataset(coords={"station": np.asarray(stations, str), "year": ("time", blocks[:, 0].astype(int))})
    for name, column_values in rows.variables.items():
        if name == "year":
            continue
        values = np.full((len(blocks), len(stations)), np.nan)
        values[block_of_row, station_of_row] = column_values
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        constant_in_time = name != target and np.array_equal(lowest, highest, equal_nan=True)
        if name in POSITION_COLUMNS:  # a station that has moved a little has its first position
            constant_in_time, lowest = True, pd.Series(column_values).groupby(station_of_row).first().to_numpy()
        data[name] = ("station", lowest) if constant_in_time else (("time", "station"), values)
    if units := table.units.get(table.require(target)):
        data[target].attrs["units"] = units
    return data.set_coords([name for name in POSITION_COLUMNS if name in data and data[name].ndim == 1])


def duration_column(table: Table) -> str | None:
    """The column that says over how long each row's maximum is, if there is one."""
    return table.find("duration", "hours", "ds")


def maxima_by_duration(table: Table, target: str) -> xr.DataArray:
    """A table's maxima as (time, station), and with a `duration_column` as (time, duration, station)."""
    if (column := duration_column(table)) is None:
        return _pivot(table, target, [], None)[target]
    durations, parts = table.numbers(column), []
    if not (durations > 0).all():
        raise table.fail(column, ~(durations > 0), "is not a duration. Give one.")
    for duration in np.unique(durations):
        part = _pivot(dataclasses.replace(table, cells=table.cells[durations == duration]), target, [], None)[target]
        if len(np.unique(part.year)) < part.sizes["time"]:
            raise ClimbridgeError(f"{table.path}: has several maxima for one place, year and duration. Keep one.")
        parts.append(part.swap_dims(time="year"))
    axis = xr.DataArray(np.unique(durations), dims="duration", attrs={"units": table.units.get(column, "h")})
    # Every duration has its own stations and years.
    positions = [part.reset_coords().drop_vars(target).drop_vars("year") for part in parts]
    joined = xr.concat([part.reset_coords(drop=True) for part in parts], axis, join="outer")
    joined = joined.assign_coords(xr.merge(positions, join="outer", compat="no_conflicts").data_vars)
    joined = joined.sel(station=pd.unique(np.concatenate([part.station.values for part in parts])))
    return joined.swap_dims(year="time").transpose("time", ...)


def _years(table: Table, station_of_row: np.ndarray) -> np.ndarray:
    """Of each row: from a column of years or dates, or else counted down each station's rows."""
    if column := table.find("year"):
        years = table.numbers(column)
        if np.isnan(years).any():
            raise table.fail(column, np.isnan(years), "is not a year. Give one.")
        return years
    if column := table.find("date", "time"):
        parts, part_of_row = table.dates(column)
        return parts[part_of_row, 0]
    return pd.Series(station_of_row).groupby(station_of_row).cumcount().to_numpy()
