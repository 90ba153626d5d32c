"""One variable from all the files that hold it, as one series of rates or states. Only samples of it are read."""

import logging

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data import chunking, timesteps, units
from climbridge.data.calendars import DAY, calendar_of, from_seconds, seconds
from climbridge.data.io import marks
from climbridge.data.io.meaning import accumulations
from climbridge.data.io.meaning.clock import warn_of_summer_time, without_longer_steps
from climbridge.data.io.meaning.restarts import Sample, find_restarts, step_beginnings
from climbridge.data.io.read_options import Accumulation, ReadOptions
from climbridge.data.io.variable_files import FileVariable, is_amount_of
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.spatial.tiles import day_batches
from climbridge.data.timesteps import HOUR
from climbridge.data.variables import describe

log = logging.getLogger(__name__)
# A variable that never exceeds this value is likely to be in these other units.
_SUSPICIOUSLY_LOW = {"pr": (0.01, "kg m-2 s-1"), "hurs": (1.5, "1")}
_ROUNDING = 0.051
_DIP = 0.05  # mm, by which the packing of a global field can lower a total


def join_in_time(parts: list[FileVariable], name: str, options: ReadOptions, where: str) -> xr.DataArray:
    """One lazy series in order of time. Its attributes `step` and `bounds` hold its time step and its cells' edges."""
    first = parts[0]
    for part in parts[1:]:
        if calendar_of(part.array) != calendar_of(first.array):
            raise ClimbridgeError(f"{part.path}: its calendar differs from that of {first.path}. Open them apart.")
        if not same_places(part.array.transpose(..., *part.dims), first.array.transpose(..., *first.dims)):
            raise ClimbridgeError(f"{part.path}: its grid differs from that of {first.path}. Open them apart.")
    step = timesteps.time_step(np.concatenate([seconds(part.array) for part in parts]), where)
    stated = [part.stated_units(name, step, options) for part in parts]

    def read_as(covers: Accumulation) -> list[xr.DataArray]:
        return [part.lazy(name, own, step, options.missing, covers) for part, own in zip(parts, stated)]

    amounts = [is_amount_of(name, own) for own in stated]
    covers = "step" if all(marks.OUR_OWN in part.array.attrs for part in parts) else options.accumulation_of(name)
    covers = covers or ("running" if any(marks.RUNNING in part.array.attrs for part in parts) else None)
    array = None
    if any(amounts) and covers in (None, "running"):
        array = _from_totals(parts, read_as("running"), step, all(amounts), covers == "running", where)
    if array is None:
        array = _joined(read_as(covers or "step"), step, where)
    warn_of_summer_time(seconds(array), step, where)
    array = without_longer_steps(array, step, where)
    _check_sample(array, step, name in options.units, where)
    return array.assign_attrs(step=step, bounds=first.bounds)


def _from_totals(
    parts: list[FileVariable], arrays: list[xr.DataArray], step: int, all_amounts: bool, stated: bool, where: str
) -> xr.DataArray | None:
    """Each step's amount if the `arrays` are running totals, and None if they surely hold one step each."""
    amounts = [array for array in arrays if is_amount_of(str(array.name), array.attrs["source_units"])]
    totals = _joined(amounts, step, where)
    variable = describe(str(totals.name))
    dip = units.conversion("mm", variable.units, where, step)(_DIP) if variable.has_dry_days else 0
    sample = Sample(totals, step, dip)
    leads = {
        int(step_beginnings(array, step)[0]): part.array.attrs[marks.LEAD]
        for part, array in zip(parts, arrays)
        if marks.LEAD in part.array.attrs
    }
    restarts = find_restarts(sample, tuple(leads), stated, all(part.is_likely_total for part in parts), where)
    if restarts is None:
        if not all("time: sum" in str(part.array.attrs.get("cell_methods", "")) for part in parts):
            _require_steps(amounts, sample, where)
        return None
    if not all_amounts:
        raise ClimbridgeError(f"{where}: some files hold running totals, and others rates. Open them apart.")
    log.info("%s: read as %s. Set `accumulation` to step if they are not.", where, restarts)
    result = accumulations.for_each_step(totals, sample, restarts, leads)
    return result.assign_attrs(
        conversion=f"differences of {restarts}, {totals.attrs['conversion']}".removesuffix(", none")
    )


def _require_steps(amounts: list[xr.DataArray], sample: Sample, where: str) -> None:
    """For amounts that are no running totals, and whose files do not say that they are sums over each step."""
    variable, step = describe(str(amounts[0].name)), sample.step
    metres = any(units.find_conversion(array.attrs["source_units"], "m") == units.Conversion() for array in amounts)
    too_much = sample.largest * step / HOUR > variable.limits[1]
    accumulations.require_known_period(step, metres, too_much, variable.has_dry_days, where)
    if step == DAY and amounts[0].attrs["source_name"] in ("ssrd", "strd"):
        warn(
            f"Sums assumed: {where} is read as daily sums. ERA5-Land's midnight values are a day late unless "
            "`accumulation` is running."
        )


def _joined(arrays: list[xr.DataArray], step: int, where: str) -> xr.DataArray:
    arrays = sorted(arrays, key=lambda array: seconds(array)[0])
    earliest = arrays[0]
    stamps = np.concatenate([seconds(array) for array in arrays])
    values = da.concatenate([array.data for array in arrays])

    # A time step that several files hold is read from the first.
    kept, *repeats = _copies(stamps // step)
    merged = values if np.array_equal(kept, np.arange(len(stamps))) else values[kept]
    for copy in repeats:
        if _fills_gaps(merged, values, copy, kept, where):
            merged = da.where(da.isnan(merged), values[copy], merged)
    if repeats:
        log.info("%s: %d repeated time steps were read once.", where, len(stamps) - len(kept))

    coords = {**earliest.isel(time=0, drop=True).coords, "time": from_seconds(stamps[kept], earliest)}
    return xr.DataArray(merged, coords, earliest.dims, earliest.name, earliest.attrs)


def _copies(slots: np.ndarray) -> list[np.ndarray]:
    """Where each distinct time step comes first, where it comes second, and so on. One that does not has its first."""
    order = np.argsort(slots, kind="stable")
    _, starts, counts = np.unique(slots[order], return_index=True, return_counts=True)
    return [order[starts + np.where(number < counts, number, 0)] for number in range(counts.max())]


def _fills_gaps(merged: da.Array, values: da.Array, copy: np.ndarray, first: np.ndarray, where: str) -> bool:
    """Files may overlap, but two scenarios or members in one glob must not be spliced. Every value is compared."""
    steps, fills = np.flatnonzero(copy != first), False
    for batch in day_batches(len(steps), values[0].size):
        repeated, original = da.compute(values[copy[steps[batch]]], merged[steps[batch]])
        if not (known := repeated[np.isfinite(repeated)]).size:
            continue
        # Files may be packed differently, or rounded to a tenth.
        size = np.abs(known).max()
        tolerance = max(1e-3 * np.ptp(known), min(_ROUNDING, 0.01 * size)) + 2e-5 * size + 1e-9
        if (np.abs(repeated - original) > tolerance).any():
            raise ClimbridgeError(
                f"{where}: has different values for the same times. Give the files of one run, scenario and member, "
                "on a clock without summer time."
            )
        fills |= bool((np.isnan(original) & ~np.isnan(repeated)).any())
    return fills


def _check_sample(array: xr.DataArray, step: int, units_given: bool, where: str) -> None:
    """Reading raises for values out of range. This finds the wrong labels that stay within it."""
    steps = int(np.clip(chunking.days_per_chunk(array.shape, array.dtype) // 4, 1, 400))
    values = np.concatenate([stretch.values.ravel() for stretch in chunking.sample_stretches(array, steps)])
    values = values[np.isfinite(values)]
    variable = describe(str(array.name))
    if values.max(initial=0) > variable.limits[1] * DAY / step:  # a running total is not checked as it is read
        raise ClimbridgeError(
            f"{where}: reaches {values.max():.4g} {variable.units}, outside the physical range. "
            "Give the true units with the `units` option, or list fill values in `missing`."
        )
    ceiling, likely_units = _SUSPICIOUSLY_LOW.get(str(array.name), (0, ""))
    if not units_given and values.size >= 300 and 0 < values.max() < ceiling and np.unique(values).size > 30:
        raise ClimbridgeError(
            f"{where}: is labelled {array.attrs['source_units']} but never exceeds {values.max():.2g} "
            f"{array.attrs['units']}; it looks like '{likely_units}'. Give the true units with the `units` option."
        )
