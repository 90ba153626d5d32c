"""Intervals for any model of maxima, and return levels."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.baselines.gev import formulas
from climbridge.baselines.gev.model import PARAMETERS, Cases, ExtremesModel
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.core.resources import progress
from climbridge.core.settings import Natural, settings

INTERVAL = (0.05, 0.95)


@settings
class Bootstrap(ExtremesModel):
    """`model`, and `members` refits of it to years drawn with replacement. Networks also get a new seed each.

    Predictions gain `member_loc`, `member_scale` and `member_shape`, from which `return_levels` makes intervals.
    """

    model: ExtremesModel = dataclasses.field(kw_only=False)
    members: Annotated[int, pydantic.Field(ge=2)] = 20
    seed: Natural = 0

    def __post_init__(self) -> None:
        seeds = [{"seed": self.model.seed + k + 1} if hasattr(self.model, "seed") else {} for k in range(self.members)]
        self._refits = [self.model._unfitted(**seed) for seed in seeds]

    def _parts(self) -> dict[str, Fitted]:
        return super()._parts() | {f"member-{k + 1}": refit for k, refit in enumerate(self._refits)}

    def _fit(self, train: Cases, validation: Cases | None) -> xr.Dataset:
        held = (validation.maxima, validation.predictors) if validation else None
        self.model.fit(train.maxima, train.predictors, names=train.names, validation=held)
        rng, block = np.random.default_rng(self.seed), train.maxima.dims[0]
        years = np.unique(train.years[train.usable().reshape(len(train.years), -1).any(1)])
        for refit in progress(self._refits, desc="bootstrap"):
            drawn = {block: np.concatenate([np.flatnonzero(train.years == y) for y in rng.choice(years, len(years))])}
            refit.fit(
                train.maxima.isel(drawn),
                train.predictors.isel(drawn, missing_dims="ignore"),
                names=train.names,
                validation=held,
            )
        return xr.Dataset()

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        result, members = self.model.predict(predictors), [refit.predict(predictors) for refit in self._refits]
        for name in PARAMETERS:
            result[f"member_{name}"] = xr.Variable.concat([member[name].variable for member in members], "member")
        return result


def return_levels(
    parameters: xr.Dataset, periods: Sequence[float], *, blocks_per_year: float = 1, over: str | None = None
) -> xr.Dataset:
    """The levels exceeded once in each of `periods` years on average, with 90% intervals if there are members.

    With `over`, the parameters along that dimension are taken as one climate, and their mixture's levels are given.
    """
    if min(periods) * blocks_per_year <= 1:
        raise ClimbridgeError(
            f"A return period of {min(periods):g} years is no longer than one block. Use longer ones."
        )
    axis = xr.DataArray(
        np.array(periods, float), dims="return_period", attrs={"long_name": "return period", "units": "year"}
    )

    def levels(prefix: str) -> xr.DataArray:
        arrays = [parameters[prefix + name].astype(float) for name in PARAMETERS]
        arrays = [array.transpose(over, ...) for array in arrays] if over else arrays
        solve = formulas.mixture_quantile if over else formulas.quantile
        values = [solve(1 - 1 / (period * blocks_per_year), *(array.values for array in arrays)) for period in periods]
        like = arrays[0].isel({over: 0}, drop=True) if over else arrays[0]
        return xr.DataArray(np.array(values), {**like.coords, "return_period": axis}, ("return_period", *like.dims))

    found = {"return_level": levels("")}
    if "member_loc" in parameters:
        members = levels("member_")
        # Unbiased in probability, so that a few members do not give too narrow an interval.
        bounds = np.quantile(members.values, INTERVAL, axis=members.get_axis_num("member"), method="weibull")
        found |= {
            f"return_level_{end}": found["return_level"].copy(data=b) for end, b in zip(("lower", "upper"), bounds)
        }
    labels = {"return_level": "return level"} | {
        f"return_level_{e}": f"{e} end of the return level's 90% interval" for e in ("lower", "upper")
    }
    units = parameters["loc"].attrs.get("units", "1")
    return xr.Dataset({name: array.assign_attrs(long_name=labels[name], units=units) for name, array in found.items()})
