"""The present levels and the change, joined into one labelled Dataset."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from climbridge.core.cautions import warn
from climbridge.data.spatial.grids import Grid
from climbridge.methods.extremes.durations import uncrossed, with_intensities
from climbridge.methods.extremes.intervals import ONE_SIDED
from climbridge.models.change.ensemble import Agreement, Change
from climbridge.models.change.pooling import mean_of
from climbridge.models.change.rules import Rule

SOURCES = ("reference", "model_sampling", "model_spread")  # of uncertainty
_Z = special.ndtri(ONE_SIDED)
_ENDS = {"_lower": "lower end of the 90% interval of the ", "": "", "_upper": "upper end of the 90% interval of the "}
_DIMS = ("return_period", "duration", "place")


def answer(present: np.ndarray, change: Change, hours: np.ndarray, rule: Rule, units: str) -> xr.Dataset:
    """For one question, along `_DIMS`. `present` holds the lower end, the level and the upper end on the working scale.

    The three errors are independent, so on each side the squares of their half widths add up.
    """
    lower, level, upper = present
    central = mean_of(change.by_model)
    of_change = _Z**2 * (change.sampling_variance + change.spread_variance)
    future = level + central
    below, above = (np.sqrt((end - level) ** 2 + of_change) for end in (lower, upper))
    change_name, change_units = ("change_factor", "1") if rule.is_ratio else ("change", "K")
    quantities = {
        "present_level": (present, "present return level", units),
        change_name: (
            np.array([central + sign * np.sqrt(of_change) for sign in (-1, 0, 1)]),
            "change in the level",
            change_units,
        ),
        "return_level": (np.array([future - below, future, future + above]), "future return level", units),
    }
    result = xr.Dataset(coords={"duration": ("duration", hours, {"long_name": "duration", "units": "h"})})
    for name, (ends, long_name, own_units) in quantities.items():
        for (suffix, words), values in zip(_ENDS.items(), ends):
            result[name + suffix] = (
                _DIMS,
                rule.from_working(values),
                {"long_name": words + long_name, "units": own_units},
            )
    about = {"long_name": "each model's change in the level", "units": change_units}
    result[f"{change_name}_by_model"] = (("model", *_DIMS), rule.from_working(change.by_model), about)

    variances = np.array([((upper - lower) / (2 * _Z)) ** 2, change.sampling_variance, change.spread_variance])
    for source, variance in zip(SOURCES, variances):
        about = {"long_name": f"share of the level's variance from the {source.replace('_', ' ')}", "units": "1"}
        result[f"share_{source}"] = (_DIMS, variance / np.maximum(variances.sum(0), 1e-300), about)
    classes = {
        "flag_values": np.array(list(Agreement), "f4"),
        "flag_meanings": " ".join(each.name.lower() for each in Agreement),
    }
    result["agreement"] = (
        _DIMS[1:],
        change.agreement,
        {"long_name": "agreement of the models, as in the IPCC Atlas"} | classes,
    )
    result["model_count"] = (
        _DIMS[1:],
        change.models.astype("i2"),
        {"long_name": "models that have an answer", "units": "1"},
    )
    return result


def as_curves(result: xr.Dataset) -> xr.Dataset:
    """With several durations: levels that do not cross, and their intensities."""
    result = result.transpose("duration", ...)
    for name in ("present_level", "return_level"):
        result, moved = uncrossed(result, name)
        if count := int(moved.any([dim for dim in moved.dims if dim != "place"]).sum()):
            warn(
                f"Adjusted between durations: at {count} place(s), {name} was moved by over 1% so that the curves do "
                "not cross. The future is then not quite the present times the factor."
            )
    return with_intensities(result, {"present_level": "present_intensity", "return_level": "intensity"})


def on_grid(result: xr.Dataset, grid: Grid, leading: Sequence[str]) -> xr.Dataset:
    """From flat places to the reference's own dimensions, which come after the `leading` ones."""
    arrays = {}
    for name, array in result.transpose(*leading, "place", missing_dims="ignore").items():
        if "place" in array.dims:
            arrays[name] = (
                array.dims[:-1] + grid.dims,
                array.values.reshape(array.shape[:-1] + grid.shape),
                array.attrs,
            )
    return result.drop_dims("place").assign(arrays).assign_coords(grid.coords.coords)
