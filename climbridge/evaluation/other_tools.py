"""Files that another tool has made, as methods to compare."""

from pathlib import Path

import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.data.calendars import Days, select_days
from climbridge.data.io.daily_files import open_daily
from climbridge.data.io.maxima_files import open_fields
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.streaming import settled
from climbridge.evaluation.comparison import RAW, Comparison, Method

_COVERED = 0.9  # the share of a period's days that a file must have; calendars differ by a little


def corrected_file(path: Path, comparison: Comparison) -> Method:
    """Whichever of the comparison's periods the file covers. It must cover the test period."""
    data = open_daily(path, comparison.variables, None, None, ReadOptions())
    data = Regridding().regrid(data, comparison.grid, str(path))
    days, raw = Days.of(data), comparison.methods[RAW]

    def same_period(like: xr.Dataset | None) -> xr.Dataset | None:
        if like is None:
            return None
        stamps = Days.of(like).stamp
        inside = (days.stamp >= stamps.min()) & (days.stamp <= stamps.max())
        return settled(select_days(data, inside)) if inside.sum() >= _COVERED * len(stamps) else None

    test = same_period(raw.test)
    if test is None:
        raise ClimbridgeError(f"{path}: covers {days.text()}, but the test period is {Days.of(raw.test).text()}.")
    return Method(test, same_period(raw.train), same_period(raw.future))


def parameter_file(path: Path, maxima: xr.DataArray) -> xr.Dataset:
    """`loc`, `scale` and `shape` at the places of the maxima."""
    parameters = open_fields(str(path), PARAMETERS)
    if not same_places(parameters["loc"], maxima):
        raise ClimbridgeError(f"{path}: is not in the same places as the maxima. Predict on their grid.")
    return parameters
