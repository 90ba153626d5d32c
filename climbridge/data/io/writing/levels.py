"""Writing GEV parameters and return levels."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.kernels.gev import PARAMETERS
from climbridge.data.io.tables.cells import Table
from climbridge.data.io.writing.csv_files import write_result
from climbridge.data.io.writing.output import headings, write_climate
from climbridge.data.spatial.grids import Grid


def write_return_levels(result: xr.Dataset, path: Path, table: Table | None, provenance: Mapping[str, str]) -> None:
    """Write GEV parameters and return levels. In CSV they are new columns of `table`, if they came from one.

    With several durations, a CSV has each row once for each duration.
    """
    grid = Grid.of(result["loc"].isel(duration=0, drop=True) if "duration" in result.dims else result["loc"])
    if path.suffix.lower() == ".csv":
        result = _one_variable_a_period(result).assign(flags=_in_words(result["flags"]))
        result = result.rename({"duration": "duration (h)"} if "duration" in result.dims else {})
        result = result.transpose(..., "duration (h)", missing_dims="ignore")
        if table:
            _write_beside(table, result, path)
            return
    convention = {"shape_convention": "positive is heavy-tailed; scipy's c is minus the shape"}
    write_climate(result, path, grid, {**provenance, **convention}, daily=False)


def write_design(design: xr.Dataset, path: Path, provenance: Mapping[str, str]) -> None:
    """Write design values. A CSV has a row for each place, future, duration and return period."""
    like = design.present_level.isel(return_period=0, duration=0, drop=True, missing_dims="ignore")
    grid = Grid.within(design, like.dims, like.shape)
    if path.suffix.lower() == ".csv":
        write_result([_design_table(design, grid)], path)
        return
    about = {"title": "Design values from many climate models", **design.attrs, **provenance}
    write_climate(design, path, grid, about, daily=False)


def _design_table(design: xr.Dataset, grid: Grid) -> pd.DataFrame:
    """Each model gets a column, which is empty where it has no answer, and the agreement is in words."""
    flat = design.drop_dims("model").drop_vars(["lat_bnds", "lon_bnds", "crs"], errors="ignore")
    words = np.array([*design.agreement.flag_meanings.split(), ""], object)
    flat["agreement"] = (design.agreement.dims, words[design.agreement.fillna(-1).values.astype(int)])
    by_model = next(str(name) for name in design if str(name).endswith("_by_model"))
    for model in design.model.values:
        flat[by_model.replace("by_model", model)] = design[by_model].sel(model=model, drop=True)
    flat = flat.assign_coords({key: design.attrs[key] for key in ("scenario", "period") if key in design.attrs})
    order = [dim for dim in (*grid.dims, "warming", "duration", "return_period") if dim in flat.dims]
    frame = flat.to_dataframe(order).reset_index()
    labels = [name for name in frame if name not in flat.data_vars]
    return frame[[*labels, *flat]].rename(columns=headings(flat) | {"duration": "duration (h)"})


def _write_beside(table: Table, result: xr.Dataset, path: Path) -> None:
    """The table's rows, with the result as further columns."""
    if "duration (h)" in result.dims:  # depths and intensities side by side need their units
        units = {name: array.attrs.get("units", "1") for name, array in result.items() if name not in PARAMETERS}
        result = result.rename({name: f"{name} ({unit})" for name, unit in units.items() if unit != "1"})
    frame = result.reset_coords(drop=True).to_dataframe(result["loc"].dims).reset_index()
    rows = dataclasses.replace(table, cells=table.cells.iloc[frame.pop("row")])
    columns = {name: column.to_numpy() for name, column in frame.items()}
    write_result([rows.with_columns(columns, "_gev")], path)


def _in_words(flags: xr.DataArray) -> xr.DataArray:
    """The meanings of the bits of a CF flag variable, for a reader of a table."""
    meanings = list(zip(flags.flag_masks, flags.flag_meanings.split()))
    values, value_of_place = np.unique(flags, return_inverse=True)
    words = np.array([" ".join(word for mask, word in meanings if value & mask) for value in values], object)
    return xr.DataArray(words[value_of_place].reshape(flags.shape), dims=flags.dims)


def _one_variable_a_period(result: xr.Dataset) -> xr.Dataset:
    """From `return_level` along `return_period` to `return_level_10`, `return_level_100` and so on."""
    flat = result.drop_dims("return_period")
    for name, array in result.items():
        if "return_period" in array.dims:
            for period in array.return_period.values:
                flat[f"{name}_{period:g}"] = array.sel(return_period=period, drop=True)
    return flat
