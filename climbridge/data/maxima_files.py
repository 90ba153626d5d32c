"""Ready-made maxima and predictors, on a grid or in a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.data import coordinates
from climbridge.data.calendars import Days
from climbridge.data.csv_tables import CsvFormat, Table, read_table
from climbridge.data.reading import mask_fill_values
from climbridge.data.sources import Source, expand, is_table, label, open_file
from climbridge.data.stations import POSITION_COLUMNS, STATION_COLUMNS

SPLITS = ("train", "validation", "test")
_SPLIT_WORDS = {"train": 0, "training": 0, "0": 0, "validation": 1, "val": 1, "valid": 1, "1": 1, "test": 2, "2": 2}
_BLOCK_DIMS = ("time", "year", "block")


def open_maxima(source: Source, target: str, others: Sequence[str], split: str | None, csv: CsvFormat) -> xr.Dataset:
    """`target` as (time, *space) with a `year` for each block, the `others`, and the column `split` as codes."""
    paths = expand(source)
    if is_table(paths[0]):
        if len(paths) > 1:
            raise ClimbridgeError(f"{label(source)}: names {len(paths)} tables. Join them into one.")
        return _pivot(read_table(paths[0], csv), target, others, split)
    data = open_fields(source, [target, *others, *([split] if split else [])])
    if "time" not in data[target].dims:
        raise ClimbridgeError(f"{label(source)}: {target} has no time, year or block dimension. Name it 'year'.")
    data[target] = data[target].copy(data=_without_fill_values(data[target].values, maxima=True))
    if split:
        meanings = str(data[split].attrs.get("flag_meanings", "")).split()
        words = dict(zip(np.ravel(data[split].attrs.get("flag_values", [])).tolist(), meanings))
        text = [
            words.get(v, f"{v:g}" if isinstance(v, int | float) else str(v))
            for v in data[split].values.ravel().tolist()
        ]
        if unknown := {word for word in text if word.lower() not in (*_SPLIT_WORDS, "nan", "")}:
            raise ClimbridgeError(
                f"{label(source)}: {split} holds '{min(unknown)}'. Use train, validation and test, or 0, 1 and 2."
            )
        data[split] = data[split].copy(
            data=np.reshape([_SPLIT_WORDS.get(w.lower(), -1) for w in text], data[split].shape)
        )
    return data


def open_fields(source: Source, names: Sequence[str]) -> xr.Dataset:
    """Variables of gridded files as they are, with any dimension of blocks called `time` and put first."""
    where = label(source)
    parts = [coordinates.name_coordinates(data, str(path)) for path in expand(source) for data in open_file(path)]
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
    if absent := [name for name in names if name not in data.variables]:
        raise ClimbridgeError(f"{where}: has no '{absent[0]}'. It holds: {', '.join(map(str, data.variables))}.")
    if block := next((dim for dim in _BLOCK_DIMS if dim in data.dims), None):
        if "year" not in data.variables:
            data["year"] = (block, Days.of(data, block).year if data[block].dtype.kind in "MO" else data[block].values)
        data = data.set_coords("year")
        data = data.swap_dims({block: "time"}) if block != "time" else data
    widest = max((data[name] for name in names), key=lambda array: array.ndim, default=xr.DataArray(0))
    space = coordinates.find_space_dims(widest, ("time",), where)
    data = data.isel({dim: 0 for dim in widest.dims if dim not in ("time", *space)})
    kept = data[[name for name in data.data_vars if name in names]].assign_coords(data.coords)
    for name in kept:
        if kept[name].dtype.kind == "f":
            kept[name] = kept[name].copy(data=_without_fill_values(kept[name].values))
    return kept.transpose("time", *space, ..., missing_dims="ignore")


def _without_fill_values(values: np.ndarray, maxima: bool = False) -> np.ndarray:
    """A maximum of 99.9 is real, and so is an elevation of 999 m."""
    values = values.astype(np.result_type(values, np.float32))
    return mask_fill_values(values, (values <= (-99 if maxima else -999)) | (values >= (9999 if maxima else 1e15)))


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
    rows[target] = rows[target].copy(data=_without_fill_values(rows[target].values, maxima=True))
    if split:
        column = table.require(split)
        codes = table.cells[column].str.lower().map(_SPLIT_WORDS | {"": -1})
        if codes.isna().any():
            raise table.fail(column, codes.isna(), "is not train, validation or test. Correct it.")
        rows[split] = ("row", codes.to_numpy(float))
    if station := table.find(*STATION_COLUMNS):
        if (table.cells[station] == "").any():
            raise table.fail(station, table.cells[station] == "", "is empty. Name the station on every row.")
        labels = table.cells[station].to_numpy(str)
    elif "lat" in rows.variables and "lon" in rows.variables:
        labels = np.array([f"{lat:g} {lon:g}" for lat, lon in zip(rows.lat.values, rows.lon.values)])
    else:
        labels = np.full(rows.sizes["row"], "station")
    place, stations = pd.factorize(labels)
    if year_column := table.find("year"):
        years = table.numbers(year_column)
        if np.isnan(years).any():
            raise table.fail(year_column, pd.Series(np.isnan(years), table.cells.index), "is not a year. Give one.")
    else:
        date = table.find("date", "time")
        years = table.dates(date)[:, 0] if date else pd.Series(place).groupby(place).cumcount().to_numpy()
    # A station may have several blocks in a year.
    repeat = pd.Series(place).groupby([place, years]).cumcount().to_numpy()
    blocks, block = np.unique(np.column_stack([years, repeat]), axis=0, return_inverse=True)
    data = xr.Dataset(coords={"station": np.asarray(stations, str), "year": ("time", blocks[:, 0].astype(int))})
    for name, values in rows.variables.items():
        if name == "year":
            continue
        spread = np.full((len(blocks), len(stations)), np.nan)
        spread[block, place] = values
        low, high = np.fmin.reduce(spread), np.fmax.reduce(spread)
        steady = name != target and np.array_equal(low, high, equal_nan=True)
        data[name] = ("station", low) if steady else (("time", "station"), spread)
    if units := table.units.get(table.require(target)):
        data[target].attrs["units"] = units
    return data.set_coords([name for name in POSITION_COLUMNS if name in data and data[name].ndim == 1])
