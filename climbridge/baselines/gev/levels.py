"""Return levels from GEV parameters."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from climbridge.baselines.gev.intervals import interval
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev import PARAMETERS

log = logging.getLogger(__name__)
_YEARS_IF_UNKNOWN = 15  # that were resampled; few, to be safe


def return_levels(
    parameters: xr.Dataset, periods: Sequence[float], *, blocks_per_year: float = 1, over: str | None = None
) -> xr.Dataset:
    """The level that is exceeded once in each of `periods` years on average: Q(1 - 1 / (period blocks_per_year)).

    `parameters` is what a model's `predict` gives. If it has members, the result has 90% intervals too. With `over`,
    the parameters along that dimension are taken as one climate, and the levels are those of their mixture.
    """
    if min(periods) * blocks_per_year <= 1:
        raise ClimbridgeError(
            f"A return period of {min(periods):g} years is no longer than one block. Use longer ones."
        )
    if (fitted := parameters["loc"].attrs.get("blocks_per_year", blocks_per_year)) != blocks_per_year:
        log.warning(
            "The model was fitted to %g blocks a year, so these periods are not years. Give blocks_per_year=%g.",
            fitted,
            fitted,
        )
    axis = xr.DataArray(
        np.array(periods, float), dims="return_period", attrs={"long_name": "return period", "units": "year"}
    )
    like = parameters["loc"].isel({over: 0}, drop=True) if over else parameters["loc"]
    functions = [partial(_level, 1 - 1 / (period * blocks_per_year)) for period in periods]

    def labelled(values: Sequence[np.ndarray], long_name: str) -> xr.DataArray:
        attrs = {"long_name": long_name, "units": like.attrs.get("units", "1")}
        return xr.DataArray(
            np.array(values), {**like.coords, "return_period": axis}, axis.dims + like.dims, attrs=attrs
        )

    estimate = _stacked(parameters, "", over, like)
    found = {"return_level": labelled([level(estimate) for level in functions], "return level")}
    if "member_loc" in parameters:
        members = np.array(
            [_stacked(parameters.isel(member=k), "member_", over, like) for k in range(parameters.sizes["member"])]
        )
        years = int(parameters.member_loc.attrs.get("years", _YEARS_IF_UNKNOWN))
        ends = zip(*(interval(level, estimate, members, years) for level in functions))
        for end, values in zip(("lower", "upper"), ends):
            found[f"return_level_{end}"] = labelled(values, f"{end} end of the return level's 90% interval")
    return xr.Dataset(found)


def _stacked(parameters: xr.Dataset, prefix: str, over: str | None, like: xr.DataArray) -> np.ndarray:
    """Loc, ln scale and shape as (3, block, *like). Without `over` there is one block."""
    sizes = {over or "block of one": parameters.sizes[over] if over else 1, **like.sizes}
    loc, scale, shape = (parameters[prefix + name].variable.set_dims(sizes).values.astype(float) for name in PARAMETERS)
    return np.array([loc, np.log(scale), shape])


def _level(p: float, parameters: np.ndarray) -> np.ndarray:
    loc, log_scale, shape = parameters
    if len(loc) == 1:
        return gev.quantile(p, loc[0], np.exp(log_scale[0]), shape[0])
    return gev.mixture_quantile(p, loc, np.exp(log_scale), shape)


def with_return_levels(parameters: xr.Dataset, periods: Sequence[float], blocks_per_year: float) -> xr.Dataset:
    """The parameters without their members, and their levels.

    Parameters that change from block to block also get `overall_` levels, for the climate of all blocks together.
    """
    levels = return_levels(parameters, periods, blocks_per_year=blocks_per_year)
    if "time" in parameters.dims:
        overall = return_levels(parameters, periods, blocks_per_year=blocks_per_year, over="time")
        for name, array in overall.items():
            array.attrs["long_name"] += ", over all blocks"
            levels = levels.merge(array.to_dataset(name=f"overall_{name}"), compat="override")
    return parameters.drop_dims("member", errors="ignore").merge(levels, compat="override")
