"""Fields that do not change in time, such as a land mask or elevation."""

from collections.abc import Sequence

import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data import coordinates
from climbridge.data.alignment import Regridding
from climbridge.data.grids import Grid
from climbridge.data.sources import expand, open_file

LAND_MASK = ("lsm", "sftlf", "fr_land", "land_sea_mask", "mask", "land")
ELEVATION = ("elevation", "orog", "hsurf", "alt", "altitude", "topo", "z")


def open_static(path: str, names: Sequence[str], grid: Grid) -> xr.DataArray:
    """The field with one of `names`, or else the file's only field, on `grid`."""
    data = coordinates.name_coordinates(open_file(expand(path)[0])[0], path)
    data = data.isel(time=0, drop=True) if "time" in data.dims else data
    fields = {str(key).lower(): array for key, array in data.items() if array.ndim and "bnds" not in str(key)}
    found = [fields[name] for name in names if name in fields] or (list(fields.values()) if len(fields) == 1 else [])
    if not found:
        raise ClimbridgeError(f"{path}: holds {', '.join(fields)}. Name the field that is wanted '{names[0]}'.")
    dims = coordinates.find_space_dims(found[0], (), path)
    field = found[0].isel({dim: 0 for dim in found[0].dims if dim not in dims}, drop=True).transpose(*dims)
    field = coordinates.orient(field, None, path).load().astype(float)
    return Regridding().regrid(field.to_dataset(name="field"), grid, path).field
