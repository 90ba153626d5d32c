"""The ways in which a downscaler's wettest days can be wrong although every step has worked."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting
from climbridge.methods.downscaling.record import Record
from climbridge.methods.downscaling.smoothing import monthly_roughness

_ROUGH_SHARE = 0.5  # of smoothing; beyond it, the model's cells show in the fine fields
_ROUGHER = 1.5  # than the reference's coarse rain
_FEWEST_ROUGH_DAYS = 60  # a few showery days are rough in any climate
_RAISED = 1.12
_FEWEST_RECORD_DAYS = 1000  # a shorter input may lack the season of the training years' records
_COARSER = 1.8  # in area


def require_as_fine(own: Grid, trained: Grid) -> None:
    """Refuse an input whose cells are larger than those of training, since its extremes would be too low."""
    if not own.has_cells:
        return
    # Cells shrink towards the poles, so each is compared with the one in its own place.
    _, nearest = KDTree(own.centres.reshape(-1, 3)).query(trained.centres.reshape(-1, 3))
    if (ratio := np.median(own.areas.ravel()[nearest] / trained.areas.ravel())) > _COARSER:
        raise ClimbridgeError(
            f"The input's cells are {ratio:.2g} times as large as those that the model was trained for, so its "
            "extremes would come out too low. Train with its model as data.historical, or a larger data.factor."
        )


def warn_of_rough_model(state: xr.Dataset) -> None:
    """If the corrected training run was much rougher than the reference."""
    if "smoothing" not in state or state.smoothing.max() <= _ROUGH_SHARE:
        return
    warn(
        "Rough model: the corrected rain varies much more from cell to cell than the reference's does. The model's "
        "cells will show in the fine fields, single cells can be too wet, and totals over several cells will have too "
        "few extremes. If the correction works cell by cell, add model.patterns=true."
    )


def usual_roughness(record: Record) -> xr.Dataset:
    """What `warn_of_rough_input` needs in the state."""
    names = [variable.name for variable in record.variables]
    if "pr" not in names:
        return xr.Dataset()
    roughness, _ = monthly_roughness(record.coarse, names.index("pr"), record.days, record.nesting)
    return xr.Dataset({"roughness": ("month", roughness)})


def warn_of_rough_input(state: xr.Dataset, run: xr.Dataset, nesting: Nesting) -> None:
    """If a run that is taken as it is, in working units, is much rougher than the reference in the same months."""
    if "roughness" not in state or run.sizes["time"] < _FEWEST_ROUGH_DAYS:
        return
    roughness, totals = monthly_roughness(run.pr.data[:, None], 0, Days.of(run), nesting)
    found, usual = (np.nansum(totals * values) for values in (roughness, state.roughness.values))
    if found <= _ROUGHER * usual or not usual:
        return
    warn(
        f"Rough input: its rain varies {found / usual:.1f} times as much from cell to cell as the reference's does. "
        "ITS WETTEST FINE CELLS WILL BE TOO WET, most of all in the middle of each coarse cell. Train with "
        "data.historical, which allows for that."
    )


def _mean_record(rain: xr.DataArray, nesting: Nesting) -> float:
    """Each coarse cell's wettest day, averaged over the cells."""
    return float(np.nanmean(rain.max("time").values.ravel()[nesting.used]))


def usual_records(reference: xr.Dataset, historical: xr.Dataset, nesting: Nesting) -> xr.Dataset:
    """What `warn_of_raised_records` needs in the state."""
    if "pr" not in reference:
        return xr.Dataset()
    return xr.Dataset({"records": ("source", [_mean_record(run.pr, nesting) for run in (reference, historical)])})


def warn_of_raised_records(state: xr.Dataset, raw: xr.Dataset, corrected: xr.Dataset, nesting: Nesting) -> None:
    """If the wettest days have changed more since training than the model's own. Both runs are in working units."""
    if "records" not in state or raw.sizes["time"] < _FEWEST_RECORD_DAYS:
        return
    of_reference, of_history = state.records.values
    found, wanted = _mean_record(corrected.pr, nesting) * of_history, _mean_record(raw.pr, nesting) * of_reference
    if not found > _RAISED * wanted > 0:
        return
    warn(
        f"Records raised: the corrected record rain is {found / wanted - 1:.0%} higher than the model's own change "
        "implies, because the correction of the rarest days rests on single days. Do not take design values from the "
        "largest days. Train on more years, and with a corrector that pools its tail, as the default one does."
    )
