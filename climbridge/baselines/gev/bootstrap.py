"""Uncertainty for any model of maxima, from refits to resampled years."""

import dataclasses
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.baselines.extremes_model import ExtremesModel, MaximaSample
from climbridge.core.fitted import Fitted, unfitted_copy
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.resources import progress
from climbridge.core.settings import Natural, settings


@settings
class Bootstrap(ExtremesModel):
    """A model of maxima, and refits of it to years that are drawn with replacement.

    Predictions gain `member_loc`, `member_scale` and `member_shape`, from which `return_levels` makes intervals. Whole
    years are drawn, because the places of one year share their storms.
    """

    model: ExtremesModel = dataclasses.field(kw_only=False)
    """The model to fit and refit."""
    members: Annotated[int, pydantic.Field(ge=2)] = 20
    """The number of refits. Networks also get a new seed for each."""
    seed: Natural = 0
    """The seed of the draws."""

    def __post_init__(self) -> None:
        seeds = [{"seed": self.model.seed + k + 1} if hasattr(self.model, "seed") else {} for k in range(self.members)]
        self._refits = [unfitted_copy(self.model, **seed) for seed in seeds]

    def _parts(self) -> dict[str, Fitted]:
        return super()._parts() | {f"member-{k + 1}": refit for k, refit in enumerate(self._refits)}

    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        held_back = (validation.maxima, validation.predictors) if validation else None
        self.model.fit(train.maxima, train.predictors, names=train.names, validation=held_back)
        rng = np.random.default_rng(self.seed)
        has_maxima = train.usable().reshape(len(train.years), -1).any(1)
        years = np.unique(train.years[has_maxima])
        for refit in progress(self._refits, desc="bootstrap"):
            blocks = np.concatenate([np.flatnonzero(train.years == year) for year in rng.choice(years, len(years))])
            drawn = {train.maxima.dims[0]: blocks}
            predictors = train.predictors.isel(drawn, missing_dims="ignore")
            refit.fit(train.maxima.isel(drawn), predictors, names=train.names, validation=held_back)
        return xr.Dataset()

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        result = self.model.predict(predictors)
        members = [refit.predict(predictors) for refit in self._refits]
        for name in PARAMETERS:
            result[f"member_{name}"] = xr.Variable.concat([member[name].variable for member in members], "member")
        return result
