"""Layouts other than one time axis by places: WRF's, forecasts' and CF's ragged arrays. Each becomes the usual one."""

import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import require_memory
from climbridge.data import units
from climbridge.data.io import marks
from climbridge.data.io.opening.wrf import from_wrf
from climbridge.data.spatial.coordinates import holds_dates

_STARTS = ("forecast_reference_time", "reftime", "init_time", "initial_time", "indexing_time", "time")
_LEADS = ("forecast_period", "step", "leadtime", "lead_time", "lead")


def usual_layouts(data: xr.Dataset, path: Path, start: str | None) -> list[xr.Dataset]:
    """The file's content along one time axis. Forecasts from several starts become a Dataset each."""
    if str(data.attrs.get("source", "")).startswith("climbridge"):
        for array in data.data_vars.values():
            array.attrs[marks.OUR_OWN] = 1
    data = _from_ragged(from_wrf(_with_statistic(data, path), path), path)
    return [_along_its_dates(each) for part in _by_grid(data) for each in _forecasts(part, path, start)]


def _by_grid(data: xr.Dataset) -> list[xr.Dataset]:
    """A Dataset for each grid of latitudes and longitudes, of which `cdo merge` can put several in one file."""
    axes = {
        dim
        for dim in data.indexes
        if re.fullmatch(r"degrees?_?(north|east|n|e)", str(data[dim].attrs.get("units")).lower())
    }
    grids = dict.fromkeys(own for array in data.values() if len(own := frozenset(array.dims) & axes) == 2)
    return [data.drop_dims(axes - own) for own in grids] if len(grids) > 1 else [data]


def _with_statistic(data: xr.Dataset, path: Path) -> xr.Dataset:
    """The Climate Data Store's daily statistics say what they are in the file's name alone."""
    series = [array for name, array in data.items() if array.ndim and "bnds" not in str(name)]
    if len(series) == 1 and (
        found := re.search(r"daily-(max|min)(imum)?(?![a-z]|[-_](max|min|mean))", path.name.lower())
    ):
        series[0].attrs.setdefault("cell_methods", f"time: {found[1]}imum")
    return data


def _along_its_dates(data: xr.Dataset) -> xr.Dataset:
    """Dates that lie along a dimension without a coordinate become its coordinate."""
    if any(holds_dates(data[dim]) for dim in data.indexes if dim in data.dims):
        return data
    for name, coord in data.coords.items():
        if coord.ndim == 1 and coord.size and holds_dates(coord):
            return data.swap_dims({coord.dims[0]: name})
    return data


def _forecasts(data: xr.Dataset, path: Path, chosen: str | None) -> list[xr.Dataset]:
    lead = next((name for name in _LEADS if name in data.dims and name in data.coords), None)
    start = next((name for name in _STARTS if name in data.coords and holds_dates(data[name])), None)
    if not lead or not start or lead in data[start].dims:
        return [data]
    to_seconds = units.find_conversion(str(data[lead].attrs.get("units", "")), "s")
    if to_seconds is None or "month" in data[lead].units:
        raise ClimbridgeError(
            f"{path}: its '{lead}' is not in hours or days. Give forecasts of daily or shorter steps."
        )
    leads = pd.to_timedelta(np.rint(to_seconds(data[lead].values.astype(float))), "s")
    if data.sizes[lead] == 1 and data[start].size > 1:  # one lead of many starts is a series already
        valid = data[start].to_index() + leads[0]
        return [data.squeeze(lead, drop=True).drop_vars("valid_time", errors="ignore").assign_coords({start: valid})]

    if leads[0].total_seconds() == 0 and data[start].size > 1:  # it is also the end of the forecast before
        data, leads = data.isel({lead: slice(1, None)}), leads[1:]
    data = data.drop_vars("valid_time", errors="ignore")
    runs = [data.isel({data[start].dims[0]: k}) for k in range(data[start].size)] if data[start].ndim else [data]
    dates = [run[start].dt.strftime("%Y-%m-%dT%H").item() for run in runs]
    if chosen:
        runs = [run for run, date in zip(runs, dates) if date.startswith(chosen) or date[5:].startswith(chosen)]
        if not runs:
            raise ClimbridgeError(
                f"{path}: has no forecast from '{chosen}'. Set `start` to one such as {dates[0][:10]}."
            )

    def along_time(run: xr.Dataset) -> xr.Dataset:
        valid = (run[start].expand_dims("one").to_index().repeat(len(leads)) + leads).rename(None)
        run = run.drop_vars([lead, start]).rename_dims({lead: "time"}).assign_coords(time=valid).copy()
        for array in run.data_vars.values():
            array.attrs[marks.LEAD] = float(leads[0].total_seconds())
        return run

    runs = [along_time(run) for run in runs]
    in_order = sorted((run.indexes["time"] for run in runs), key=lambda index: index[0])
    if any(later[0] <= earlier[-1] for earlier, later in zip(in_order, in_order[1:])):  # noqa: RUF007
        raise ClimbridgeError(
            f"{path}: holds forecasts from {len(runs)} starts, which overlap. Choose with the `start` option: "
            f"a date such as {dates[0][:10]}, or {dates[0][5:10]} for that day of every year."
        )
    return runs


def _from_ragged(data: xr.Dataset, path: Path) -> xr.Dataset:
    """CF's contiguous and indexed ragged arrays, in which each observation has a time of its own."""
    for name, variable in data.variables.items():
        if (observation := variable.attrs.get("sample_dimension")) in data.dims:
            station, owners = variable.dims[0], np.repeat(np.arange(variable.size), variable.values.astype(int))
        elif (station := variable.attrs.get("instance_dimension")) in data.dims:
            observation, owners = variable.dims[0], variable.values.astype(int)
        else:
            continue
        if len(owners) != data.sizes[observation] or owners.min() < 0 or owners.max() >= data.sizes[station]:
            raise ClimbridgeError(f"{path}: its '{name}' does not give each observation a station. Correct it.")
        return _unpacked(data.drop_vars([name]), observation, station, owners, path)
    return data


def _unpacked(data: xr.Dataset, observation: Hashable, station: Hashable, owners: np.ndarray, path: Path) -> xr.Dataset:
    along = {name: variable for name, variable in data.variables.items() if variable.dims == (observation,)}
    time = next((name for name in along if holds_dates(data[name])), None)
    if time is None:
        return data
    times, rows = np.unique(along.pop(time).values, return_inverse=True)
    if len(np.unique(rows * data.sizes[station] + owners)) < len(rows):
        raise ClimbridgeError(f"{path}: has two observations for one time and station. Remove one.")
    require_memory(8 * len(times) * data.sizes[station] * len(along), f"{path}: unpacking it", "Give fewer stations.")
    unpacked = data.drop_dims([observation]).assign_coords(time=times)
    for name, variable in along.items():
        if variable.dtype.kind in "fiu":
            values = np.full((len(times), data.sizes[station]), np.nan, np.result_type(variable.dtype, np.float32))
            values[rows, owners] = variable.values
            unpacked[name] = xr.Variable(("time", station), values, variable.attrs, variable.encoding)
    return unpacked
