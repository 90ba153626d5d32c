"""Return levels from GEV parameters."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev import PARAMETERS

INTERVAL = (0.05, 0.95)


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
    axis = xr.DataArray(
        np.array(periods, float), dims="return_period", attrs={"long_name": "return period", "units": "year"}
    )
    probabilities = [1 - 1 / (period * blocks_per_year) for period in periods]

    def levels(prefix: str) -> xr.DataArray:
        loc, scale, shape = (parameters[prefix + name].astype(float) for name in PARAMETERS)
        if over:
            loc, scale, shape = (array.transpose(over, ...) for array in (loc, scale, shape))
            values = [gev.mixture_quantile(p, loc.values, scale.values, shape.values) for p in probabilities]
            like = loc.isel({over: 0}, drop=True)
        else:
            values = [gev.quantile(p, loc.values, scale.values, shape.values) for p in probabilities]
            like = loc
        return xr.DataArray(np.array(values), {**like.coords, "return_period": axis}, ("return_period", *like.dims))

    level = levels("").assign_attrs(long_name="return level", units=parameters["loc"].attrs.get("units", "1"))
    found = {"return_level": level}
    if "member_loc" in parameters:
        members = levels("member_")
        # Weibull's positions are unbiased in probability, so that a few members do not give too narrow an interval.
        ends = np.quantile(members.values, INTERVAL, axis=members.get_axis_num("member"), method="weibull")
        for end, values in zip(("lower", "upper"), ends):
            long_name = f"{end} end of the return level's 90% interval"
            found[f"return_level_{end}"] = level.copy(data=values).assign_attrs(long_name=long_name)
    return xr.Dataset(found)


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
