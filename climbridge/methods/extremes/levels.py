"""Return levels from GEV parameters."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.methods.extremes.intervals import interval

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
        warn(
            f"Periods are not years: the model was fitted to {fitted:g} blocks a year. Give blocks_per_year={fitted:g}."
        )
    axis = xr.DataArray(
        np.array(periods, float), dims="return_period", attrs={"long_name": "return period", "units": "year"}
    )
    like = parameters["loc"].isel({over: 0}, drop=True) if over else parameters["loc"]
    functions = [partial(_level, period, blocks_per_year) for period in periods]

    def labelled(values: Sequence[np.ndarray], long_name: str) -> xr.DataArray:
        attrs = {"long_name": long_name, "units": like.attrs.get("units", "1")}
        return xr.DataArray(
            np.maximum(values, like.attrs.get("lowest_level", -np.inf)),
            {**like.coords, "return_period": axis},
            axis.dims + like.dims,
            attrs=attrs,
        )

    def stacked(source: xr.Dataset, prefix: str) -> np.ndarray:
        """Loc, ln scale and shape as (3, block, *like), of the largest in a year. Without `over` there is one block."""
        sizes = {over or "block of one": parameters.sizes[over] if over else 1, **like.sizes}
        loc, scale, shape = (source[prefix + name].variable.set_dims(sizes).values.astype(float) for name in PARAMETERS)
        loc, scale = gev.largest_of(blocks_per_year, loc, scale, shape)  # so that intervals ignore the block's length
        return np.array([loc, np.log(scale), shape])

    estimate = stacked(parameters, "")
    found = {"return_level": labelled([level(estimate) for level in functions], "return level")}
    if "member_loc" in parameters:
        members = np.array([stacked(parameters.isel(member=k), "member_") for k in range(parameters.sizes["member"])])
        years = parameters.member_loc.attrs.get("years", _YEARS_IF_UNKNOWN)
        if "years_of_record" in parameters:
            years = parameters.years_of_record.min(over or ()).transpose(*like.dims).values
        years = np.maximum(years, 3)
        ends = zip(*(interval(level, estimate, members, years) for level in functions))
        for end, values in zip(("lower", "upper"), ends):
            found[f"return_level_{end}"] = labelled(values, f"{end} end of the return level's 90% interval")
    return xr.Dataset(found)


def _level(period: float, blocks_per_year: float, parameters: np.ndarray) -> np.ndarray:
    yearly_loc, yearly_log_scale, shape = parameters
    loc, scale = gev.largest_of(1 / blocks_per_year, yearly_loc, np.exp(yearly_log_scale), shape)
    p = 1 - 1 / (period * blocks_per_year)
    return gev.quantile(p, loc, scale, shape)[0] if len(shape) == 1 else gev.mixture_quantile(p, loc, scale, shape)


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
