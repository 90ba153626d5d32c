"""Linear conversions between units as climate files spell them."""

import logging
import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError

if TYPE_CHECKING:
    import pint

_SPELLINGS = {
    "degC": ("c", "degc", "deg c", "deg_c", "°c", "ºc", "℃", "celsius", "degree_celsius", "degrees_celsius",
             "degrees celsius", "degrees c", "degrees_c", "degree c", "degree_c"),
    "degF": ("f", "degf", "deg f", "°f", "fahrenheit"),
    "K": ("k", "kelvin", "degk", "deg k", "degrees_k"),
    "mm d-1": ("mm d-1", "mm/day", "mm/d", "mm day-1", "mm per day", "mm.day-1"),
    "mm": ("mm",),
    "m": ("gpm", "m of water equivalent"),
    "hPa": ("hpa", "mb", "mbar", "millibars"),
    "%": ("percent",),
    "1": ("(0 - 1)", "fraction"),
}  # fmt: skip
Values = TypeVar("Values", float, np.ndarray, xr.DataArray)
_CANONICAL = {spelling: units for units, spellings in _SPELLINGS.items() for spelling in spellings}


@dataclass(frozen=True)
class Conversion:
    """new = old * scale + offset."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Values) -> Values:
        """The values in the new units. Those that need no conversion are not copied."""
        if self.scale != 1:
            values = values * self.scale
        return values + self.offset if self.offset else values

    def of_differences(self) -> "Conversion":
        """The conversion of a difference, for which 1 degC is 1 K."""
        return Conversion(self.scale)

    def inverse(self) -> "Conversion":
        """The conversion back."""
        return Conversion(1 / self.scale, -self.offset / self.scale)


def tidy(units: str) -> str:
    """The UDUNITS spelling of a units string."""
    units = str(units).strip()
    return _CANONICAL.get(units.lower(), re.sub(r"\*\*|\^", "", units))


@cache
def registry() -> "pint.UnitRegistry":
    """Pint's units, with the spellings of the CF conventions."""
    logging.getLogger("pint.util").setLevel(logging.ERROR)  # it would list each unit that CF redefines
    from cf_xarray.units import units  # slow to import, and not needed where units already agree

    return units


@cache
def find_conversion(source: str, target: str, seconds: float | None = None) -> Conversion | None:
    """Convert between units, or None. With `seconds`, an amount gathered over that time may become a rate."""
    source, target = tidy(source), tidy(target)
    if source == target:
        return Conversion()
    quantity = registry().Quantity
    try:
        zero, one = quantity(0.0, source), quantity(1.0, source)
        target_unit = registry().Unit(target)
    except Exception:  # pint has no common base for its parsing errors
        return None
    if one.is_compatible_with(target_unit):
        offset, unit = float(zero.to(target_unit).magnitude), float(one.to(target_unit).magnitude)
        return Conversion(round(unit - offset, 12) if offset else unit, offset)
    if one.is_compatible_with("K"):
        return None
    # A mass of water stands for its depth, and a geopotential for its height.
    water, gravity = quantity(1000.0, "kg m-3"), quantity(9.80665, "m s-2")
    candidates = [one / water, one * water, one / gravity, one * gravity]
    if seconds:
        duration = quantity(seconds, "s")
        candidates += [one / duration, one / water / duration]
    fitting = [float(q.to(target_unit).magnitude) for q in candidates if q.is_compatible_with(target_unit)]
    return Conversion(fitting[0]) if fitting else None


def conversion(source: str, target: str, where: str, seconds: float | None = None) -> Conversion:
    """`find_conversion`, with an error that names `where` if there is none."""
    found = find_conversion(source, target, seconds)
    if found is None:
        raise ClimbridgeError(
            f"{where}: units '{source}' cannot be converted to '{target}'. "
            "If the label is wrong, give the true units with the `units` option."
        )
    return found


def is_amount(source: str, rate: str) -> bool:
    """Whether `source` is an accumulated amount (mm, J m-2) of what `rate` measures (mm d-1, W m-2)."""
    return find_conversion(source, rate) is None and find_conversion(source, rate, 1.0) is not None
