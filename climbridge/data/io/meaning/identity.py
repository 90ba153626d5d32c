"""Which of a file's variables is the one that is wanted, and not its daily maximum or its value high above."""

import re
from pathlib import Path

import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.io import marks
from climbridge.data.io.opening.formats import OpenFiles
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.variables import LEVELS, VARIABLES, recognise

Found = list[tuple[Path, xr.Dataset, str]]  # each file that holds a variable, with what it calls it
_HIGHEST = 15  # metres, for a variable near the ground


def statistic(array: xr.DataArray) -> str | None:
    """Either "max" or "min", if the cell methods, the name or the long name say that these are extremes in time."""
    clues = (
        re.search(r"time: (min|max)imum", str(array.attrs.get("cell_methods", ""))),
        re.search(r"(?<!\d)(min|max)$", str(array.name).lower()),
        re.search(
            r"^(?:daily )?(min|max)(?:imum)?\b|daily (min|max)imum", str(array.attrs.get("long_name", "")).lower()
        ),
    )
    return next((found[found.lastindex or 0] for found in clues if found), None)


def cmip_name(array: xr.DataArray) -> str | None:
    """What a series is, if that is certain."""
    name = recognise(array) if "time" in array.dims else None
    on_levels = any(str(key).lower() in LEVELS for key in array.coords)
    # ERA5's `z` without a level is the ground, and its `t` on levels is not the air near the ground.
    if name == "z500":
        return name if on_levels or "500" in str(array.name) else None
    heights = [
        coord for key, coord in array.coords.items() if str(key).lower().startswith("height") and coord.size == 1
    ]
    is_high = any(coord.dtype.kind in "fiu" and coord.item() > _HIGHEST for coord in heights)
    if name is None or on_levels or (is_high and str(array.name) != name):
        return None
    if name in ("tasmin", "tasmax") or not (extreme := statistic(array)):
        return name
    return f"tas{extreme}" if name == "tas" else None


def find(files: OpenFiles, name: str, options: ReadOptions) -> Found:
    """The variable with the CMIP name `name`: under the user's name for it, or its own, or any that is recognised."""
    found: Found = []
    for path, data in files:
        keys = [str(key) for key in data.data_vars if key == options.names.get(name, name) and "time" in data[key].dims]
        if name not in options.names:
            keys = [key for key in keys if _is_statistic_of(data[key], name)]
            keys = keys or [str(key) for key, array in data.data_vars.items() if cmip_name(array) == name]
        if len(keys) > 1:
            raise ClimbridgeError(f"{path}: {' and '.join(keys)} could both be {name}. Choose with the `names` option.")
        found += [(path, data, key) for key in keys if data.sizes["time"]]

    if name in ("uas", "vas") and found and _is_along_grid(found[0][1], found[0][2]):
        warn(
            f"Wind along the grid: in {found[0][0]}, {found[0][2]} follows the grid's axes, but is read as {name}. "
            "Turn it to east and north first; for WRF, keep U10, V10, COSALPHA and SINALPHA. sfcWind is right."
        )
    fitting = [(path, data, key) for path, data, key in found if _is_statistic_of(data[key], name)]
    if found and not fitting:
        path, data, key = found[0]
        warn(f"Other statistic: in {path}, {key} is a {statistic(data[key])}imum, but `names` has it read as {name}.")
    return fitting or found


def _is_along_grid(data: xr.Dataset, key: str) -> bool:
    attrs = data[key].attrs
    is_marked = marks.ALONG_GRID in attrs or attrs.get("GRIB_uvRelativeToGrid") == 1
    is_named = str(attrs.get("standard_name")).startswith(("x_wind", "y_wind", "grid_"))
    return (is_marked or is_named) and "lat" not in data.dims


def _is_statistic_of(array: xr.DataArray, name: str) -> bool:
    """A variable's own name outweighs its attributes for tasmin and tasmax, whose cell methods are often wrong."""
    if name not in VARIABLES:
        return True
    if name.startswith("tasm") and recognise(xr.DataArray(0, name=array.name)) == name:
        return True
    return statistic(array) in (None, VARIABLES[name].daily)
