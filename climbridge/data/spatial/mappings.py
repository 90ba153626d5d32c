"""Grid mappings, in CF's attributes or as well-known text (WKT): from a projection's axes to positions."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data import units

_TEXTS = ("crs_wkt", "spatial_ref", "esri_pe_string", "proj4", "proj4text", "proj4_params", "epsg_code")
_AXES = {  # standard names, and then the names of dimensions
    "x": ("projection_x_coordinate", "grid_longitude", "x", "rlon", "xc", "easting", "e"),
    "y": ("projection_y_coordinate", "grid_latitude", "y", "rlat", "yc", "northing", "n"),
}
_ROTATED = "rotated_latitude_longitude"
_EARTH_KM = 40_000  # no axis in km goes further
_LEAST_STEP = 200  # an unlabelled axis with shorter steps may be in km


def with_mapping(data: xr.Dataset, where: str) -> xr.Dataset:
    """With its grid mapping as the coordinate `crs`, and the `lat` and `lon` that follow from it if there are none."""
    holders = [name for name, variable in data.variables.items() if _holds_mapping(variable)]
    found = [data[name].attrs for name in holders]
    if not found and "lat" not in data.coords:  # some programs put the text on each field, or on the file
        others = (*(array.attrs for array in data.values()), data.attrs)
        found = [{key: attrs[key] for key in _TEXTS if key in attrs} for attrs in others if attrs.keys() & _TEXTS]
    data = data.drop_vars(holders)
    mapping = _in_cf(found[0]) if found else None
    if found and mapping is None and "lat" not in data.coords:
        raise ClimbridgeError(f"{where}: its grid mapping cannot be read. Correct it, or add 2-D lat and lon.")
    if mapping is None:
        return data
    if mapping.get("grid_mapping_name") == "latitude_longitude":
        y, x = _axis(data, "y"), _axis(data, "x")
        return data.rename({y: "lat", x: "lon"}) if y and x and "lat" not in data.coords else data
    data = data.assign_coords(crs=((), np.int32(0), mapping))
    return data if "lat" in data.coords else _projected(data, where)


def _holds_mapping(variable: xr.Variable) -> bool:
    is_field = variable.ndim > 1 and variable.size > 1
    return "grid_mapping_name" in variable.attrs or (not is_field and bool(variable.attrs.keys() & _TEXTS))


def _in_cf(attrs: Mapping[Hashable, Any]) -> dict[Any, Any] | None:
    """A mapping with CF's attributes as far as it has any, or None if it cannot be read."""
    name, texts = attrs.get("grid_mapping_name"), [str(attrs[key]) for key in _TEXTS if key in attrs]
    is_utm = name == "universal_transverse_mercator"  # which is common, but not in CF
    if name and not is_utm:
        return dict(attrs)
    import pyproj

    if is_utm and not texts and "utm_zone_number" in attrs:
        zone = int(np.ravel(attrs["utm_zone_number"])[0])
        texts = [f"EPSG:{32600 + zone if zone > 0 else 32700 - zone}"]
    for text in texts:
        try:
            return dict(attrs) | pyproj.CRS.from_user_input(text).to_cf()
        except pyproj.exceptions.CRSError:
            continue
    return None


def _axis(data: xr.Dataset, axis: str) -> Hashable | None:
    dims = [dim for dim in data.dims if dim in data.coords]
    by_name = {str(name).lower(): dim for dim in dims for name in (dim, data[dim].attrs.get("standard_name"))}
    marked = [dim for dim in dims if str(data[dim].attrs.get("axis")).lower() == axis]
    return next(iter([by_name[name] for name in _AXES[axis] if name in by_name] + marked), None)


def _projected(data: xr.Dataset, where: str) -> xr.Dataset:
    y, x, mapping = _axis(data, "y"), _axis(data, "x"), data.crs.attrs
    if x is None or y is None:
        raise ClimbridgeError(f"{where}: has a grid mapping but no x and y axes. Add them, or 2-D lat and lon.")
    if mapping.get("grid_mapping_name") == "oblique_mercator" and "crs_wkt" not in mapping:
        raise ClimbridgeError(
            f"{where}: CF does not pin down an oblique Mercator grid. Add crs_wkt, or 2-D lat and lon."
        )
    try:
        if mapping.get("grid_mapping_name") != _ROTATED:
            labels = {"units": _units_of(data[x], data[y], mapping, where)}
            for dim, axis in ((x, "x"), (y, "y")):
                data[dim] = data[dim].assign_attrs(labels, standard_name=f"projection_{axis}_coordinate")
        lon, lat = to_lon_lat(mapping, data[x], data[y])
    except (RuntimeError, KeyError):
        raise ClimbridgeError(f"{where}: its grid mapping is incomplete. Add 2-D lat and lon.") from None
    if not np.isfinite(lon + lat).all():
        raise ClimbridgeError(
            f"{where}: its axes lie outside its grid mapping. Check their units, or add 2-D lat and lon."
        )
    return data.assign_coords(lat=((y, x), lat), lon=((y, x), lon))


def _units_of(x: xr.DataArray, y: xr.DataArray, mapping: dict[str, Any], where: str) -> str:
    """Unlabelled axes are in the mapping's own unit, unless they may be in km."""
    import pyproj

    stated = x.attrs.get("units") or y.attrs.get("units")
    may_be_km = np.abs(np.diff(x)).max(initial=0) < _LEAST_STEP and max(abs(x).max(), abs(y).max()) < _EARTH_KM
    if (not stated and may_be_km) or not units.find_conversion(stated or "m", "m"):
        raise ClimbridgeError(
            f"{where}: its axis '{x.name}' has the units '{stated or ''}'. Label it m or km, or add 2-D lat and lon."
        )
    metres = 1.0 if stated else pyproj.CRS.from_cf(mapping).axis_info[0].unit_conversion_factor
    return stated or ("m" if metres == 1 else f"{metres!r} m")


def to_lon_lat(mapping: dict[str, Any], x: xr.DataArray, y: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes from Greenwich and latitudes, in degrees, of the grid that the axes of a CF grid mapping span."""
    import pyproj

    to_metres = units.find_conversion(x.attrs.get("units") or "m", "m")
    metres = to_metres.scale if to_metres else 1.0  # in one unit of the axes
    # CF gives these in the axes' unit, and pyproj takes metres. One that would pass round the Earth is metres already.
    offsets = {key: float(np.ravel(mapping[key])[0]) for key in ("false_easting", "false_northing") if key in mapping}
    crs = pyproj.CRS.from_cf(
        mapping | {key: at * metres if abs(at * metres) < 4e7 else at for key, at in offsets.items()}
    )
    scale = metres / crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
    geographic: Any = crs.source_crs if crs.is_geographic and crs.source_crs else crs.geodetic_crs
    transformer = pyproj.Transformer.from_crs(crs, geographic, always_xy=True)
    lon, lat = transformer.transform(*np.meshgrid(x.values * scale, y.values * scale))
    # An old national datum may count in grads, and from its own capital.
    degrees, meridian = np.degrees(geographic.axis_info[0].unit_conversion_factor), geographic.prime_meridian
    return lon * degrees + np.degrees(meridian.longitude * meridian.unit_conversion_factor), lat * degrees
