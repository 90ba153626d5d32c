"""The units of a table's column that states none: the usual ones, unless the table or its values suggest others."""

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY
from climbridge.data.io import marks
from climbridge.data.variables import describe


def assumed_units(array: xr.DataArray, name: str, step: int, where: str) -> str:
    """Rain is in mm for its row, and the rest in the standard units."""
    variable = describe(name)
    assumed = "mm" if variable.has_dry_days else variable.units
    doubt = _doubt_about_rain(array.values, step) if variable.has_dry_days else None
    choices = "'0.1 mm', 'inch' or 'mm'" if variable.has_dry_days else f"'{assumed}'"
    if array.attrs[marks.UNLABELLED] == "noaa":
        doubt = "NOAA writes this layout in tenths, in metric units or in US ones"
        choices = choices if variable.has_dry_days else "'0.1 degC', 'degF' or 'degC'"
    mend = f"Put them in the header, or give them with the `units` option, as {{{name}: ...}}: {choices}."
    if doubt:
        raise ClimbridgeError(f"{where}: has no units, and {doubt}. {mend}")
    if assumed not in ("", "1"):
        warn(f"Units assumed: {where} has no units, and is taken to be in {assumed}. Put them in the header.")
    return assumed


def _doubt_about_rain(values: np.ndarray, step: int) -> str | None:
    """A wet day has about 3 to 20 mm on average nearly everywhere, and a tenth of them over 5 mm."""
    wet = values[(values > 0) & (values < 9000) & ((values < 999) | (values >= 1000))]
    if len(wet) < 30:
        return None
    if (wet % 1 == 0).all() and wet.mean() > (20 if step == DAY else 5):
        return f"its whole numbers, {wet.mean():.0f} on average when wet, look like tenths of a millimetre"
    in_hundredths = np.allclose(wet * 100, np.rint(wet * 100)) and wet.min() < 0.05
    if in_hundredths and wet.mean() < (0.9 if step == DAY else 0.1):
        return f"its values, {wet.mean():.2f} on average when wet, look like inches"
    return None
