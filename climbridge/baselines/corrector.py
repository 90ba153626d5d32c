"""What every bias correction has in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.data import units
from climbridge.data.calendars import DAY, Data, Days
from climbridge.data.coordinates import same_places
from climbridge.data.grids import Grid
from climbridge.data.variables import TEMPERATURES, describe, recognise


class Corrector(Fitted, ABC):
    """Learns from a reference and a historical run, and corrects any run of that model.

    A subclass is a settings dataclass with `_fit` and `_apply`. Both get Datasets with CMIP names, standard units
    and time first.
    """

    _works_in_kelvin: ClassVar[bool] = False  # if so, temperatures are not converted, which saves three copies
    _needs_every_variable: ClassVar[bool] = False

    @abstractmethod
    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        """Return what was learned."""

    @abstractmethod
    def _apply(self, data: xr.Dataset) -> xr.Dataset:
        """Return the corrected variables."""

    def _apply_in_reverse(self, data: xr.Dataset) -> xr.Dataset:
        """Return observed variables as the model would have them."""
        raise ClimbridgeError(
            f"{type(self).__name__} works in one direction only. For reverse=true, train model=unit or "
            "model=unit_paper without a wrapper; or train this one with the reference and the historical run swapped."
        )

    def fit(self, reference: xr.DataArray | xr.Dataset, historical: xr.DataArray | xr.Dataset) -> Self:
        """Learn from daily data in the same places. Calendars and lengths may differ."""
        observed = _fields(reference, "reference")
        modelled = _fields(historical, "historical run")
        if isinstance(reference, xr.DataArray) and isinstance(historical, xr.DataArray):
            name = max([*observed, *modelled], key=lambda name: bool(describe(name).standard_name))
            observed, modelled = {name: reference}, {name: historical}
        names = [name for name in observed if name in modelled]
        if not names:
            raise ClimbridgeError(
                f"The reference ({', '.join(observed)}) and the historical run ({', '.join(modelled)}) have no "
                "variable in common. Read both with open_climate."
            )
        working = {name: describe(name, observed[name].attrs.get("units", "")).units for name in names}
        temperatures = [name for name in names if name in TEMPERATURES]
        if self._works_in_kelvin and all(observed[name].attrs.get("units") == "K" for name in temperatures):
            working |= dict.fromkeys(temperatures, "K")
        source = reference if isinstance(reference, xr.DataArray) else reference.drop_vars(reference.data_vars)
        grid = Grid.of(xr.Dataset({"first": observed[names[0]]}, source.coords))
        pair = [
            standardise({name: fields[name] for name in names}, working, grid, label)
            for fields, label in ((observed, "reference"), (modelled, "historical run"))
        ]
        state = self._fit(*pair).assign_coords(grid.coords.coords)
        layout = {"variables": working, "dims": dict(zip(grid.dims, grid.shape))}
        self._state = state.assign_attrs(layout=json.dumps(layout))
        return self

    def apply(self, data: Data, *, reverse: bool = False) -> Data:
        """Correct a run of the model. The result has its names, units and dimensions, and is lazy if it is.

        With `reverse`, a two-way model translates observations into the model's climate instead.
        """
        fields = self._inputs(data)
        correct = self._apply_in_reverse if reverse else self._apply
        corrected = keep_physical(correct(standardise(fields, self._units, self._grid, "input")))
        return self._like(corrected, fields, data)

    @property
    def variables(self) -> list[str]:
        """The CMIP names of the fitted variables."""
        return list(self._units)

    @property
    def _units(self) -> dict[str, str]:
        return json.loads(self.state.attrs["layout"])["variables"]

    @property
    def _grid(self) -> Grid:
        sizes = json.loads(self.state.attrs["layout"])["dims"]
        return Grid.within(self.state, tuple(sizes), tuple(sizes.values()))

    def _inputs(self, data: Data) -> dict[str, xr.DataArray]:
        fields = _fields(data, "input")
        if isinstance(data, xr.DataArray) and len(self.variables) == 1:
            (name,) = fields
            if not (describe(name).standard_name and describe(self.variables[0]).standard_name):
                return {self.variables[0]: data}
        lacking = self._needs_every_variable and set(self.variables) - set(fields)
        if lacking or set(fields) - set(self.variables):
            raise ClimbridgeError(
                f"The input holds {', '.join(fields)}, but the model was fitted on {', '.join(self.variables)}. "
                "Give it those variables."
            )
        return {name: fields[name] for name in self.variables if name in fields}

    def _like(self, result: xr.Dataset, fields: Mapping[str, xr.DataArray], data: Data, convert: bool = True) -> Data:
        """Dress a result as the caller's data."""
        arrays = {}
        for name, original in fields.items():
            values = result[name].data
            if convert:
                values = _conversion(original, self._units[name], "input").inverse()(values)
            static = {key: coord.variable for key, coord in original.coords.items() if "time" not in coord.dims}
            timed = original if result.indexes["time"] is original.indexes["time"] else result
            coords = static | {key: coord for key, coord in timed.coords.items() if "time" in coord.dims}
            dims = _time_first(original, self._grid).dims
            array = xr.DataArray(values, coords, dims, original.name, dict(original.attrs) if convert else {})
            arrays[original.name] = array.transpose(*original.dims)
        if isinstance(data, xr.DataArray):
            return arrays[data.name]
        static = {key: coord for key, coord in data.coords.items() if "time" not in coord.dims}
        return xr.Dataset(arrays, static, data.attrs)


def _fields(data: Any, label: str) -> dict[str, xr.DataArray]:
    """The series in `data`, by CMIP name where one is recognised."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise ClimbridgeError(f"The {label} must be an xarray DataArray or Dataset, not {type(data).__name__}.")
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    arrays = [array for array in arrays if "time" in array.dims and array.dtype.kind in "fiu" and array.size]
    if not arrays:
        raise ClimbridgeError(f"The {label} has no values along a 'time' dimension. Read it with open_climate.")
    fields: dict[str, xr.DataArray] = {}
    for array in arrays:
        is_rain = units.tidy(array.attrs.get("units", "")) in ("mm d-1", "kg m-2 s-1") and array.name is None
        name = recognise(array)
        if name == "z500" and "500" not in str(array.name):
            name = None  # the level is not known here
        name = name or ("pr" if is_rain else "values" if array.name is None else str(array.name))
        fields[str(array.name) if name in fields else name] = array
    return fields


def _conversion(array: xr.DataArray, target: str, label: str) -> units.Conversion:
    stated = array.attrs.get("units")
    return (
        units.conversion(stated, target, f"The {label}'s {array.name}", DAY)
        if stated and target
        else units.Conversion()
    )


def _time_first(array: xr.DataArray, grid: Grid) -> xr.DataArray:
    return array.transpose("time", *(grid.dims if set(array.dims) == {"time", *grid.dims} else (...,)))


def standardise(fields: Mapping[str, xr.DataArray], working: Mapping[str, str], grid: Grid, label: str) -> xr.Dataset:
    variables = {}
    for name, array in fields.items():
        array = _time_first(array, grid)
        if not same_places(array, grid.field(0)):
            raise ClimbridgeError(
                f"The {label}'s {name} is not in the same places as the reference. Use climbridge.data.align first."
            )
        values = _conversion(array, working[name], label)(array.data)
        variables[name] = (("time", *grid.dims), values, {"units": working[name]})
    data = xr.Dataset(variables, grid.coords.coords).assign_coords(array.time.reset_coords(drop=True).coords)
    if not data.indexes.get("time", np.empty(0)).size:
        Days.of(data)  # raises
    return data


def keep_physical(data: xr.Dataset) -> xr.Dataset:
    """Make tasmin <= tas <= tasmax by sorting each day's values, which changes the fewest marginals the least."""
    names = [name for name in TEMPERATURES if name in data]
    values = {name: data[name].data for name in names}
    # These three exchanges sort three values, and any two of them if the third is missing.
    for low, high in (("tasmin", "tasmax"), ("tasmin", "tas"), ("tas", "tasmax")):
        if low in values and high in values:
            a, b = values[low], values[high]
            values[low], values[high] = np.where(a > b, b, a), np.where(a > b, a, b)
    return data.assign({name: data[name].copy(data=values[name]) for name in names}) if len(names) > 1 else data
