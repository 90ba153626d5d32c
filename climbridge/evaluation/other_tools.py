"""Files and arrays that another tool has made, as methods to compare."""

from pathlib import Path

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.data.calendars import Days, select_days
from climbridge.data.io.daily_files import Origin, open_ensemble
from climbridge.data.io.maxima_files import open_fields
from climbridge.data.io.paths import label
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.members import Ensemble
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.spatial.grids import Grid
from climbridge.data.streaming import settled
from climbridge.evaluation.comparison import RAW, Comparison, Method

_COVERED = 0.9  # the share of a period's days that a file must have; calendars differ by a little
_SAME_WEATHER = 0.9  # a correlation; a free-running model has about 0, and downscaled observations nearly 1
_FEWEST_DAYS, _DAYS_COMPARED = 5, 120


def opened_like(source: Origin, reference: xr.Dataset, options: ReadOptions | None = None) -> Ensemble:
    """The reference's variables on its grid, for each member."""
    ensemble = open_ensemble(source, list(map(str, reference)), None, None, options or ReadOptions())
    return ensemble.changed(lambda run: Regridding().regrid(run, Grid.of(reference), label(source)))


def follows_the_days(run: xr.Dataset, reference: xr.Dataset) -> bool:
    """Whether a run was made from the reference's own days: its area's means change from day to day as they do."""
    shared = np.intersect1d(Days.of(run).stamp, Days.of(reference).stamp)[:_DAYS_COMPARED]
    if len(shared) < _FEWEST_DAYS:
        return False
    own, true = (select_days(data, np.isin(Days.of(data).stamp, shared)).compute() for data in (run, reference))
    for name in reference:
        steps = [np.diff(data[name].values.reshape(len(shared), -1), axis=0) for data in (own, true)]
        known = np.isfinite(steps[0] + steps[1])
        if not np.corrcoef([np.where(known, each, 0).sum(1) for each in steps])[0, 1] > _SAME_WEATHER:
            return False
    return True


def by_periods(data: xr.Dataset, comparison: Comparison, where: str) -> Method:
    """Whichever of the comparison's periods a run covers. It must cover the test period."""
    days, raw = Days.of(data), comparison.methods[RAW]

    def same_period(like: xr.Dataset | None) -> xr.Dataset | None:
        if like is None:
            return None
        stamps = Days.of(like).stamp
        inside = (days.stamp >= stamps.min()) & (days.stamp <= stamps.max())
        return settled(select_days(data, inside)) if inside.sum() >= _COVERED * len(stamps) else None

    test = same_period(raw.test)
    if test is None:
        raise ClimbridgeError(f"{where}: covers {days.text()}, but the test period is {Days.of(raw.test).text()}.")
    return Method(test, same_period(raw.train), same_period(raw.future))


def parameter_file(path: Path, maxima: xr.DataArray) -> xr.Dataset:
    """`loc`, `scale` and `shape` at the places of the maxima."""
    parameters = open_fields(str(path), PARAMETERS)
    if not same_places(parameters["loc"], maxima):
        raise ClimbridgeError(f"{path}: is not in the same places as the maxima. Predict on their grid.")
    return parameters
