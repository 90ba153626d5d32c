"""Linear conversions between units as climate files spell them."""

import logging
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError

if TYPE_CHECKING:
    import pint

_SPELLINGS = {
    "mm d-1": ("mm d-1", "mm/day", "mm/d", "mm day-1", "mm per day", "mm.day-1", "mm/24h", "mm/24hr"),
    "mm": ("mm", "l/m2", "l m-2"),
    "m": ("gpm", "m of water equivalent"),
    "hPa": ("hpa", "mb", "mbar", "millibars"),
    "Pa": ("pa", "pascals"),
    "W m-2": ("w/m2", "w m-2", "wm-2", "watt/m2", "watts/m2"),
    "m s-1": ("ms-1",),
    "knot": ("kt", "kts", "knots"),
    "inch": ("in", "inches"),
    "%": ("percent",),
    "1": ("(0 - 1)", "fraction"),
}  # fmt: skip
Values = TypeVar("Values", float, np.ndarray, xr.DataArray)
_TEMPERATURE = re.compile(r"(?:deg(?:ree)?s?\.?|[°º˚])?[ _]?(?P<scale>c|celsius|centigrade|k|kelvins?|f|fahrenheit)")
_NUMBER = r"\d*\.?\d+(?:[eE][-+]?\d+)?"
_FACTOR = re.compile(rf"(?P<factor>{_NUMBER})(?:/(?P<divisor>\d+))? ?[*.]? ?(?P<units>[^\d\s/.*].*)")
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

    def __str__(self) -> str:
        steps = [f"x {self.scale:.6g}"] * (self.scale != 1) + [f"{self.offset:+.6g}"] * bool(self.offset)
        return " ".join(steps) or "none"

    def of_differences(self) -> "Conversion":
        """The conversion of a difference, for which 1 degC is 1 K."""
        return Conversion(self.scale)

    def inverse(self) -> "Conversion":
        """The conversion back."""
        return Conversion(1 / self.scale, -self.offset / self.scale)


def tidy(units: str) -> str:
    """The UDUNITS spelling of a units string."""
    units = str(units).replace("º", "°")  # before NFKC, which would make it an o
    units = unicodedata.normalize("NFKC", units).strip().replace("\u2212", "-")
    units = re.sub(r"\*\*|\^", "", units)
    units = re.sub(r"^tenths? of (?:an? )?", "0.1 ", units, flags=re.IGNORECASE)
    units = re.sub(r"^(.+)/(10+)$", lambda found: f"{1 / int(found[2]):g} {found[1]}", units)
    units = re.sub(r" \((\d+ ?[a-z]+)\)-1$", r"/(\1)", units)
    if re.fullmatch(_NUMBER, units):
        return units
    if scaled := _FACTOR.fullmatch(units):
        factor = float(scaled["factor"]) / (int(scaled["divisor"] or 1) or np.inf)
        return tidy(scaled["units"]) if factor == 1 else f"{factor:g} {tidy(scaled['units'])}"
    if temperature := _TEMPERATURE.fullmatch(units.lower()):
        return {"c": "degC", "k": "K", "f": "degF"}[temperature["scale"][0]]
    return _CANONICAL.get(units.lower(), units)


def without_factor(units: str) -> tuple[float, str]:
    """From "0.1 mm" to 0.1 and "mm". "mm/3h" is a third of "mm/h"."""
    units = tidy(units)
    factor = 1.0
    if re.fullmatch(_NUMBER, units):
        return float(units), "1"
    if scaled := _FACTOR.fullmatch(units):
        factor, units = float(scaled["factor"]), scaled["units"]
    if per := re.fullmatch(r"(?P<top>.+)/ ?\(?(?P<count>[1-9]\d*) ?(?P<bottom>[a-z]+)\)?", units):
        factor, units = factor / int(per["count"]), f"{per['top']}/{per['bottom']}"
    return factor, units


@cache
def registry() -> "pint.UnitRegistry":
    """Pint's units, with the spellings of the CF conventions."""
    logging.getLogger("pint.util").setLevel(logging.ERROR)  # it would list each unit that CF redefines
    from cf_xarray.units import units  # slow to import, and not needed where units already agree

    return units


@cache
def find_conversion(source: str, target: str, seconds: float | None = None) -> Conversion | None:
    """Convert between units, or None. With `seconds`, an amount gathered over that time may become a rate."""
    (factor, source), (target_factor, target) = without_factor(source), without_factor(target)
    if not factor or not target_factor or re.search(r"\* ?\d", source):  # "mm*10" is often meant the other way round
        return None
    try:
        found = Conversion() if source == target else _by_pint(source, target, seconds)
    except Exception:  # pint has no common base for its errors
        return None
    return found and Conversion(found.scale * factor / target_factor, found.offset / target_factor)


def _by_pint(source: str, target: str, seconds: float | None) -> Conversion | None:
    if (source, target) == ("K", "degC"):  # nearly every model needs this one, and pint takes long to start
        return Conversion(offset=-273.15)
    quantity = registry().Quantity
    zero, one = quantity(0.0, source), quantity(1.0, source)
    target_unit = registry().Unit(target)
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
        candidates += [one / duration, one / water / duration, one * water / duration]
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
