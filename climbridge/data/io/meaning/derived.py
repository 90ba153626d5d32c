"""Variables that follow from others: wind speed and humidity."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, seconds
from climbridge.data.io.meaning import identity
from climbridge.data.io.opening.formats import OpenFiles
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.variables import DEW_POINTS, attributes, describe


class Ingredient(NamedTuple):
    """A variable to derive another from."""

    read_as: str  # the CMIP variable whose units and limits it has
    found: identity.Found
    options: ReadOptions


def _vapour_pressure(celsius: np.ndarray) -> np.ndarray:
    """At saturation over water, in Pa, by the formula of Tetens with ECMWF's constants."""
    return 611.21 * np.exp(17.502 * celsius / (celsius + 240.97))


def _relative_humidity(temperature: np.ndarray, dew_point: np.ndarray) -> np.ndarray:
    return np.minimum(100 * _vapour_pressure(dew_point) / _vapour_pressure(temperature), 100)


def _specific_humidity(pressure: np.ndarray, dew_point: np.ndarray) -> np.ndarray:
    vapour = _vapour_pressure(dew_point)
    return 0.622 * vapour / (pressure - 0.378 * vapour)


RECIPES: dict[str, tuple[tuple[str, str], Callable[[np.ndarray, np.ndarray], np.ndarray]]] = {
    "sfcWind": (("uas", "vas"), np.hypot),
    "hurs": (("tas", "tdps"), _relative_humidity),
    "huss": (("ps", "tdps"), _specific_humidity),
}


def ingredients(files: OpenFiles, name: str, options: ReadOptions) -> list[Ingredient]:
    """What `name` can be derived from, or nothing if the files lack any of it."""
    if name not in RECIPES or name in options.names:
        return []
    parts, _ = RECIPES[name]
    found = [_ingredient(files, part, options) for part in parts]
    return found if all(each.found for each in found) else []


def _ingredient(files: OpenFiles, part: str, options: ReadOptions) -> Ingredient:
    if part != "tdps":
        return Ingredient(part, identity.find(files, part, options), options)
    names = (options.names[part].lower(),) if part in options.names else DEW_POINTS
    found = [
        (path, data, str(key))
        for path, data in files
        for key, array in data.data_vars.items()
        if (str(key).lower() in names or array.attrs.get("standard_name") in names)
        and "time" in array.dims
        and not identity.statistic(array)
    ]
    own_units = {"tas": options.units[part]} if part in options.units else {}
    return Ingredient("tas", found, dataclasses.replace(options, units=own_units))


def derived(name: str, first: xr.DataArray, second: xr.DataArray, where: str) -> xr.DataArray:
    """`name` from its two ingredients, at their own time step, since a daily mean of it is not that of their means."""
    sources = f"{first.attrs['source_name']} and {second.attrs['source_name']}"
    _, in_first, in_second = np.intersect1d(seconds(first), seconds(second), return_indices=True)
    if first.attrs["step"] != second.attrs["step"] or not same_places(first, second) or not len(in_first):
        raise ClimbridgeError(
            f"{where}: {sources} differ in grid or times, so they give no {name}. Give them the same."
        )
    if not len(in_first) == len(first) == len(second):
        first, second = first[in_first], second[in_second]
    if name == "sfcWind" and first.attrs["step"] == DAY:
        warn(f"Wind too low: in {where}, sfcWind is from daily means of {sources}, but wind turns. Give hourly ones.")

    _, formula = RECIPES[name]
    variable = describe(name)
    origin = {"source_name": name, "source_units": variable.units, "conversion": f"from {sources}"}
    kept = {key: first.attrs[key] for key in ("step", "bounds")}
    return xr.DataArray(
        formula(first.data, second.data), first.coords, first.dims, name, attributes(variable) | origin | kept
    )
