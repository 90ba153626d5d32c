"""From a caller's names, units and order of dimensions to those that a corrector works in, and back."""

import dataclasses
import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data import sun, units
from climbridge.data.calendars import DAY, Data, Days
from climbridge.data.chunking import days_per_chunk, sample_stretches
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.spatial.grids import Grid
from climbridge.data.units import Conversion
from climbridge.data.variables import CLEARNESS, recognise

Fields = Mapping[str, xr.DataArray]  # the caller's own arrays, by CMIP name


@dataclass(frozen=True)
class StandardForm:
    """The variables that a corrector was fitted on, with the units that it works in, and its grid."""

    units: dict[str, str]
    grid: Grid
    sunlit: bool = False  # whether rsds becomes a share of the sunshine above the atmosphere
    dark_nights: bool = True  # whether rsds is zero in the polar night

    @classmethod
    def of(cls, state: xr.Dataset) -> Self:
        """The form that `recorded_in` left in a fitted corrector's state."""
        layout = json.loads(state.attrs["layout"])
        sizes = layout["dims"]
        grid = Grid.within(state, tuple(sizes), tuple(sizes.values()))
        return cls(layout["variables"], grid, layout.get("sunlit", False), layout.get("dark_nights", True))

    @staticmethod
    def units_in(state: xr.Dataset) -> dict[str, str]:
        """`of(state).units`, without the work of building the grid."""
        return json.loads(state.attrs["layout"])["variables"]

    def following_the_sun(self, reference: Fields, as_clearness: bool) -> Self:
        """This form, with rsds bound to the sun if the reference's is a daily mean at known latitudes."""
        if "lat" not in self.grid.coords:
            warn(
                "Sunshine unbounded: rsds has no latitudes, so it is not held under the sunshine above the atmosphere."
            )
            return self
        sunlit = dataclasses.replace(self, sunlit=True)
        clearness = sunlit.standardised({"rsds": reference["rsds"]}, "reference")[CLEARNESS.name]
        days = min(days_per_chunk(clearness.shape, clearness.dtype), 400)
        values = np.concatenate([stretch.values.ravel() for stretch in sample_stretches(clearness, days)])
        if (values > 1).sum() > 0.01 * np.isfinite(values).sum():
            warn(
                "Sunshine unbounded: the reference's rsds often exceeds that above the atmosphere, so it is not held "
                "under it. Check that it is a daily mean, and check its latitudes."
            )
            return dataclasses.replace(self, dark_nights=False)
        return sunlit if as_clearness else self

    def without_night_sun(self, radiation: xr.DataArray) -> xr.DataArray:
        """rsds, with no light where the sun does not rise."""
        return sun.dark_in_polar_night(radiation) if self.dark_nights and "lat" in radiation.coords else radiation

    def recorded_in(self, state: xr.Dataset) -> xr.Dataset:
        """The state, with the grid's coordinates and this form as an attribute."""
        layout = {"variables": self.units, "dims": dict(zip(self.grid.dims, self.grid.shape)), "sunlit": self.sunlit}
        layout["dark_nights"] = self.dark_nights
        return state.assign_coords(self.grid.coords.coords).assign_attrs(layout=json.dumps(layout))

    def standardised(self, fields: Fields, role: str) -> xr.Dataset:
        """The fields with CMIP names, working units and time first. `role` names them in an error."""
        variables = {}
        for name, array in fields.items():
            array = self._time_first(array)
            if not same_places(array, self.grid.field(0)):
                raise ClimbridgeError(
                    f"The {role}'s {name} is not in the same places as the reference. Use climbridge.data.align first."
                )
            values = self.conversion(array, name, role)(array.data)
            variables[name] = (("time", *self.grid.dims), values, {"units": self.units[name]})
        data = xr.Dataset(variables, self.grid.coords.coords).assign_coords(array.time.reset_coords(drop=True).coords)
        if "time" not in data.indexes:
            Days.of(data)  # raises, and says that dates are needed
        if self.sunlit and "rsds" in data:
            clearness = sun.as_clearness(data["rsds"]).assign_attrs(units=CLEARNESS.units)
            return data.assign(rsds=clearness).rename(rsds=CLEARNESS.name)
        return data

    def restored(self, result: xr.Dataset, fields: Fields, given: Data, convert: bool = True) -> Data:
        """A result in the form of `given`, from which `fields` came. Without `convert`, it is not in their units."""
        arrays = {}
        for name, original in fields.items():
            array = result[CLEARNESS.name if self.sunlit and name == "rsds" else name]
            values, attrs = array.data, {}
            if convert:
                if name == "rsds":
                    values = self.without_night_sun(sun.as_radiation(array) if self.sunlit else array).data
                values = self.conversion(original, name, "input").inverse()(values)
                attrs = dict(original.attrs)
            # The delta method returns other days than it was given.
            same_days = result.indexes["time"] is original.indexes["time"]
            coords = _coords_without_time(original) | _coords_along_time(original if same_days else result)
            array = xr.DataArray(values, coords, self._time_first(original).dims, original.name, attrs)
            arrays[original.name] = array.transpose(*original.dims)
        if isinstance(given, xr.DataArray):
            return arrays[given.name]
        return xr.Dataset(arrays, _coords_without_time(given), given.attrs)

    def conversion(self, array: xr.DataArray, name: str, role: str) -> Conversion:
        """From the units of the caller's `array` to the working units of the variable `name`."""
        stated = array.attrs.get("units")
        if not stated or not self.units[name]:
            return Conversion()
        convert = units.conversion(stated, self.units[name], f"The {role}'s {array.name}", DAY)
        return convert.of_differences() if name == "tasrange" else convert

    def _time_first(self, array: xr.DataArray) -> xr.DataArray:
        if set(array.dims) == {"time", *self.grid.dims}:
            return array.transpose("time", *self.grid.dims)
        return array.transpose("time", ...)


def fields_of(data: object, role: str) -> dict[str, xr.DataArray]:
    """The series in a DataArray or a Dataset, by CMIP name where one is recognised."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise ClimbridgeError(f"The {role} must be an xarray DataArray or Dataset, not {type(data).__name__}.")
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    arrays = [array for array in arrays if "time" in array.dims and array.dtype.kind in "fiu" and array.size]
    if not arrays:
        raise ClimbridgeError(f"The {role} has no values along a 'time' dimension. Read it with open_climate.")
    fields: dict[str, xr.DataArray] = {}
    for array in arrays:
        name = _name_of(array)
        fields[str(array.name) if name in fields else name] = array
    return fields


def _name_of(array: xr.DataArray) -> str:
    name = recognise(array)
    level_unknown = name == "z500" and "500" not in str(array.name)
    if name and not level_unknown:
        return name
    if array.name is not None:
        return str(array.name)
    return "pr" if units.tidy(array.attrs.get("units", "")) in ("mm d-1", "kg m-2 s-1") else "values"


def _coords_without_time(data: xr.DataArray | xr.Dataset) -> dict[Hashable, xr.Variable | xr.DataArray]:
    return {name: coord.variable for name, coord in data.coords.items() if "time" not in coord.dims}


def _coords_along_time(data: xr.DataArray | xr.Dataset) -> dict[Hashable, xr.Variable | xr.DataArray]:
    return {name: coord for name, coord in data.coords.items() if "time" in coord.dims}
