"""Fields that do not change in time, such as a land mask or elevation."""

from collections.abc import Sequence

import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.io.opening.formats import open_file
from climbridge.data.io.paths import expand
from climbridge.data.spatial import coordinates
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.grids import Grid

LAND_MASK = ("lsm", "sftlf", "fr_land", "land_sea_mask", "mask", "land")
ELEVATION = ("elevation", "orog", "hsurf", "alt", "altitude", "topo", "z")


def open_static(path: str, names: Sequence[str], grid: Grid) -> xr.DataArray:
    """The field with one of `names`, or else the file's only field, on `grid`."""
    (_, data), *_ = open_file(expand(path)[0])
    data = data.isel(time=0, drop=True) if "time" in data.dims else data
    fields = {str(key).lower(): array for key, array in data.items() if array.ndim and "bnds" not in str(key)}
    candidates = list(fields) if len(fields) == 1 else [name for name in names if name in fields]
    if not candidates:
        raise ClimbridgeError(f"{path}: holds {', '.join(fields)}. Name the field that is wanted '{names[0]}'.")
    field = fields[candidates[0]]
    dims = coordinates.find_space_dims(field, (), path)
    field = field.isel({dim: 0 for dim in field.dims if dim not in dims}, drop=True).transpose(*dims)
    field = coordinates.orient(field, None, path).load().astype(float)
    return Regridding().regrid(field.to_dataset(name="field"), grid, path).field
