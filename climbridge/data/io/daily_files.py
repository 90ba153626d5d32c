"""The one door for daily climate data: which variables the files hold, and all of them as one Dataset."""

import functools
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import append_settings, build, descriptions
from climbridge.data import timesteps
from climbridge.data.calendars import DAY, Period, calendar_of, seconds, select_days, select_period
from climbridge.data.io import marks, origins
from climbridge.data.io.joining import join_in_time
from climbridge.data.io.meaning import derived, identity
from climbridge.data.io.member_files import chosen_member, find_members
from climbridge.data.io.opening.formats import OpenFiles, as_open_file, open_file
from climbridge.data.io.paths import Source, expand, is_table, label
from climbridge.data.io.read_options import Accumulation, ReadOptions
from climbridge.data.io.tables.gathering import gathered
from climbridge.data.io.variable_files import FileVariable
from climbridge.data.members import Ensemble
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.coordinates import Region, holds_dates, same_places
from climbridge.data.spatial.grids import Grid
from climbridge.data.variables import VARIABLES, describe

log = logging.getLogger(__name__)
Origin = Source | xr.Dataset


def open_climate(
    source: Origin,
    variables: Sequence[str] | None = None,
    *,
    period: Period | None = None,
    region: Region | None = None,
    names: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    level: float | None = None,
    member: int | str | None = None,
    accumulation: Accumulation | Mapping[str, Accumulation] | None = None,
    start: str | None = None,
    missing: Sequence[float] = (),
    csv: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open netCDF, Zarr, GRIB or CSV files as one lazy daily Dataset with CMIP names, in mm d-1 and degC.

    `source` is a path, a folder, a glob, a list of them, or a Dataset, which gets the checks of a file. `variables` are
    CMIP names; by default, every variable that is recognised is read. `period` is the first and last year or date,
    inclusive. `region` is south, north, west and east, in degrees. The settings are for what a file does not say, or
    says wrongly.
    """
    given = {
        "names": names or {},
        "units": units or {},
        "level": level,
        "member": member,
        "accumulation": accumulation,
        "start": start,
        "missing": missing,
        "csv": csv or {},
    }
    variables = [variables] if isinstance(variables, str) else variables
    options = build(ReadOptions, given, "")
    if member == "all":
        return open_ensemble(source, variables, period, region, options).joined(label(source))
    return open_daily(source, variables, period, region, options)


append_settings(open_climate, descriptions(ReadOptions))


def open_daily(
    source: Origin, variables: Sequence[str] | None, period: Period | None, region: Region | None, options: ReadOptions
) -> xr.Dataset:
    """`open_climate` for one run, with its settings in one object."""
    return _daily(_files_of_one_run(source, variables, options), variables, period, region, options, label(source))


def open_ensemble(
    source: Origin, variables: Sequence[str] | None, period: Period | None, region: Region | None, options: ReadOptions
) -> Ensemble:
    """`open_daily` for every member of a model, unless the options name one."""
    where, files = label(source), _open_files(source, variables, options)
    members = find_members(files, where)

    def daily(own_files: OpenFiles, own_name: str) -> xr.Dataset:
        return _daily(own_files, variables, period, region, options, own_name)

    if members is None:
        return Ensemble({"": daily(files, where)})
    if options.member not in (None, "all"):
        return Ensemble({"": daily(chosen_member(members, options.member, where), where)})
    log.info("%s: reading %d members.", where, len(members.by_label))
    runs = {member: daily(own, f"{where}, member {member}") for member, own in members.by_label.items()}
    return Ensemble(runs, members.dim)


def open_steps(
    source: Origin, variables: Sequence[str] | None, region: Region | None, options: ReadOptions
) -> dict[str, xr.DataArray]:
    """Each variable at its own time step (in seconds, as the attribute `step`), with amounts turned into rates."""
    return _steps(_files_of_one_run(source, variables, options), variables, region, options, label(source))


def _files_of_one_run(source: Origin, variables: Sequence[str] | None, options: ReadOptions) -> OpenFiles:
    where, files = label(source), _open_files(source, variables, options)
    members = find_members(files, where)
    return chosen_member(members, options.member, where) if members else files


def _open_files(source: Origin, variables: Sequence[str] | None, options: ReadOptions) -> OpenFiles:
    names_in_files = [options.names.get(name, name) for name in variables or options.names]
    names_in_files += [options.names["tdps"]] if variables and "tdps" in options.names else []
    if isinstance(source, xr.Dataset):
        files = as_open_file(source, options)
    else:
        files = [each for path in expand(source) for each in open_file(path, options, names_in_files)]
        if len(files) > 1 and all(is_table(path) for path, _ in files):
            files = gathered(files, label(source))
    undated = [(path, data) for path, data in files if "time" not in data.indexes or not holds_dates(data.time)]
    for path, data in undated:
        if marks.TIME_PROBLEM in data.attrs:
            raise ClimbridgeError(f"{path}: {data.attrs[marks.TIME_PROBLEM]}")
    if len(undated) == len(files):
        raise ClimbridgeError(
            f"{label(source)}: has no time axis with dates. Give it one, with units such as 'days since'."
        )
    return files


def _steps(
    files: OpenFiles, variables: Sequence[str] | None, region: Region | None, options: ReadOptions, where: str
) -> dict[str, xr.DataArray]:
    names = variables or _recognised(files, options)
    if not names:
        raise _absent(files, "no variable that is recognised", where)
    if odd := [name for name in names if not re.fullmatch(r"\w[^/]*(?<! )", name)]:
        raise ClimbridgeError(
            f"{where}: netCDF cannot hold a variable named '{odd[0]}'. Give it a plain name in `variables`, and its "
            f'own in the `names` option, as in {{plain:"{odd[0]}"}}.'
        )
    if left_out := ", ".join(_not_read(files, names, options)):
        if variables:
            log.info("%s: left out %s.", where, left_out)
        else:
            warn(f"Not recognised: {where}: left out {left_out}. To include one, name it in `variables`.")
    return {name: _open_variable(files, name, region, options, where) for name in names}


def _daily(
    files: OpenFiles,
    variables: Sequence[str] | None,
    period: Period | None,
    region: Region | None,
    options: ReadOptions,
    where: str,
) -> xr.Dataset:
    arrays = []
    for name, array in _steps(files, variables, region, options, where).items():
        step = array.attrs.pop("step")
        daily = timesteps.to_daily(array, step, describe(name).daily, f"{where}: {name}")
        arrays.append(daily.copy(data=np.maximum(daily.data, 0)) if daily.attrs.pop("dips", False) else daily)
    keys = [array.attrs["source_name"] for array in arrays]
    origin = origins.Origin.of([(path, data, key) for path, data in files for key in keys if key in data])
    return origins.with_origin(select_period(_merge(arrays, where), period, where), origin)


def _not_read(files: OpenFiles, names: Sequence[str], options: ReadOptions) -> list[str]:
    """The series of numbers in the files that are none of `names`."""
    found = [
        identity.find(files, name, options)
        or [each for part in derived.ingredients(files, name, options) for each in part.found]
        for name in names
    ]
    read = {key for of_name in found for _, _, key in of_name}
    series = {
        str(key)
        for _, data in files
        for key, array in data.data_vars.items()
        if "time" in array.dims
        and array.dtype.kind in "fiu"
        and not str(key).endswith(("bnds", "bounds", "RAINC", "RAINNC"))
    }
    return sorted(series - read)


def _open_variable(
    files: OpenFiles, name: str, region: Region | None, options: ReadOptions, where: str
) -> xr.DataArray:
    def joined(found: identity.Found, read_as: str = name, reading: ReadOptions = options) -> xr.DataArray:
        parts = [FileVariable.of(path, data, key, read_as, region, reading) for path, data, key in found]
        return join_in_time(parts, read_as, reading, f"{where}: {read_as if read_as == name else found[0][2]}")

    if found := identity.find(files, name, options):
        if any(key == "RAINNC" and "RAINC" in data for _, data, key in found):
            warn(f"Part of the rain: in {where}, RAINNC lacks the convective RAINC. Without `names`, pr is their sum.")
        return joined(found)
    if parts := derived.ingredients(files, name, options):
        first, second = (joined(part.found, part.read_as, part.options) for part in parts)
        return derived.derived(name, first, second, where)
    # The day's extremes can be taken from hourly temperature.
    if name in ("tasmin", "tasmax") and (found := identity.find(files, "tas", options)):
        temperature = joined(found)
        if temperature.attrs["step"] < DAY:
            return temperature.assign_attrs(source_name=name)
    raise _absent(files, f"no variable '{name}'", where)


def _absent(files: OpenFiles, problem: str, where: str) -> ClimbridgeError:
    def described(array: xr.DataArray) -> str:
        extreme = identity.statistic(array)
        return f"{array.name} (a {extreme}imum)" if extreme else str(array.name)

    held = sorted({described(array) for _, data in files for key, array in data.items() if "bnds" not in str(key)})
    return ClimbridgeError(
        f"{where}: has {problem}; it holds {', '.join(held[:40]) or 'none'}. Change `variables`, "
        "or say which is which with the `names` option."
    )


def _recognised(files: OpenFiles, options: ReadOptions) -> list[str]:
    taken = options.names.values()  # the user has said what these are
    found = {identity.cmip_name(array) for _, data in files for key, array in data.items() if key not in taken}
    for name in ("hurs", "sfcWind"):
        if parts := derived.ingredients(files, name, options):
            _, data, _ = parts[0].found[0]
            if name != "sfcWind" or (data.sizes["time"] > 1 and np.abs(np.diff(seconds(data))).min() < DAY):
                found.add(name)
    known = [name for name in VARIABLES if name in found]
    return list(dict.fromkeys([*known, *(name for name in options.names if name != "tdps" or "hurs" not in found)]))


def _on_coarsest_grid(arrays: list[xr.DataArray], where: str) -> list[xr.DataArray]:
    """Means over the cells of the coarsest grid, where all reach. A finer one would feign detail."""
    fields = [array.to_dataset().assign_coords(array.attrs["bounds"]) for array in arrays]
    common = max(fields, key=lambda field: np.median(Grid.of(field).areas))
    (coarsest,), regridding = common, Regridding(to="reference")
    others = [str(array.name) for array in arrays if not same_places(array, common)]
    for array, field in zip(arrays, fields):
        common, _ = regridding.align(common, field, str(coarsest), f"{where}: {array.name}")
    grid = Grid.of(common)
    warn(f"Grids differ: in {where}, the coarsest is that of {coarsest}, and {', '.join(others)} was averaged onto it.")
    bounds = {name: grid.coords[name].variable for name in ("lat_bnds", "lon_bnds") if name in grid.coords}
    moved = [regridding.regrid(field, grid, where)[array.name] for array, field in zip(arrays, fields)]
    return [array.assign_attrs(bounds=bounds) for array in moved]


def _merge(arrays: list[xr.DataArray], where: str) -> xr.Dataset:
    """One Dataset on the days that all variables have, with the first one's time stamps and bounds."""
    first = arrays[0]
    for array in arrays:
        can_be_moved = Grid.of(array).has_cells and Grid.of(first).has_cells
        if calendar_of(array) != calendar_of(first) or not (can_be_moved or same_places(array, first)):
            raise ClimbridgeError(
                f"{where}: {array.name} and {first.name} differ in places or calendar. Open them apart."
            )
    if not all(same_places(array, first) for array in arrays):
        arrays = _on_coarsest_grid(arrays, where)
    day_numbers = [seconds(array) // DAY for array in arrays]
    shared = functools.reduce(np.intersect1d, day_numbers)
    if not len(shared):
        raise ClimbridgeError(f"{where}: the variables have no day in common. Give files for the same period.")
    if (lost := max(map(len, day_numbers)) - len(shared)) > 0:
        warn(f"Days left out: {where}: dropped {lost} day(s) that not every variable has.")

    bounds = arrays[0].attrs["bounds"]
    for array in arrays:
        del array.attrs["bounds"]
    arrays = [select_days(array, np.isin(days, shared)) for array, days in zip(arrays, day_numbers)]
    return xr.Dataset({array.name: array.variable for array in arrays}, {**arrays[0].coords, **bounds})
