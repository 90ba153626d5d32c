"""Uncertainty for any model of maxima, from refits to resampled years."""

import dataclasses
from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, unfitted_copy
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.resources import progress
from climbridge.core.settings import Natural, settings
from climbridge.data.datasets.coarse_predictors import MAXIMA, refitted
from climbridge.methods.extremes.model import ExtremesModel, learn
from climbridge.methods.extremes.sample import MaximaSample, NoFit

_ATTEMPTS = 30  # at drawing years that have a fit


@settings
class Bootstrap(ExtremesModel):
    """A model of maxima, and refits of it to years that are drawn with replacement.

    Predictions gain `member_loc`, `member_scale` and `member_shape`, from which `return_levels` makes intervals. Whole
    years are drawn, because the places of one year share their storms. All that was estimated is estimated again:
    the model, its smoothness or checkpoint, and the GEV parameters of coarse cells, also those of a new input.
    """

    model: ExtremesModel = dataclasses.field(kw_only=False)
    """The model to fit and refit."""
    members: Annotated[int, pydantic.Field(ge=2)] = 20
    """The number of refits. Networks also get a new seed for each."""
    seed: Natural = 0
    """The seed of the draws."""

    def __post_init__(self) -> None:
        self._refits = [unfitted_copy(self.model, **self._changes(k)) for k in range(self.members)]

    def _changes(self, member: int) -> dict[str, object]:
        """The settings in which a member differs from the model."""
        changes: dict[str, object] = {}
        if hasattr(self.model, "seed"):
            changes["seed"] = self.model.seed + member + 1
        if fewest := getattr(self.model, "fewest", None):
            changes["fewest"] = max(3, fewest // 2)  # a short record gets fewer of the drawn years as often as more
        if prior := getattr(self.model, "shape_prior", None):
            # A prior that all members shared would pull them together, as if its mean were certain.
            mean, deviation = prior
            own_mean = np.random.default_rng([self.seed, member]).normal(mean, deviation)
            changes["shape_prior"] = (float(own_mean), deviation)
        return changes

    def _parts(self) -> dict[str, Fitted]:
        return super()._parts() | {f"member-{k + 1}": refit for k, refit in enumerate(self._refits)}

    def _fit(self, train: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        held_back = (validation.maxima, validation.predictors) if validation else None
        self.model.fit(train.maxima, train.predictors, names=train.names, validation=held_back)
        years = _years_with_maxima(train)
        if len(years) < 3:
            raise ClimbridgeError(f"Intervals come from resampling years, and {len(years)} are too few. Give more.")
        rng = np.random.default_rng(self.seed)
        draws = [self._refit(k, train, validation, rng) for k in progress(range(self.members), desc="bootstrap")]
        # Years with few stations count for little, as in Kish's effective size of a weighted sample.
        _, counts = np.unique(train.rows().years, return_counts=True)
        state = xr.Dataset({"years": ("draw", years), "drawn": (("member", "draw"), np.array(draws))})
        return state.assign_attrs(effective_years=float(counts.sum() ** 2 / (counts**2).sum()))

    def _refit(
        self, member: int, train: MaximaSample, validation: MaximaSample | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Fit one member, and return the years that it drew. Repeated years can leave a short record without a fit."""
        years = _years_with_maxima(train)
        for _ in range(_ATTEMPTS):
            draw = _Draw(years, rng.choice(years, len(years)), (self.seed, member))
            try:
                learn(self._refits[member], draw.sample(train), draw.sample(validation) if validation else None)
            except NoFit:
                continue
            return draw.drawn
        raise ClimbridgeError("The maxima are too few to fit again when years are resampled. Give more, or no members.")

    def _review(self, train: MaximaSample) -> Iterator[str]:
        return iter(())  # the model has reviewed itself

    def _own_places(self) -> xr.Dataset:
        return self.model._own_places()  # noqa: SLF001

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        result = self.model.predict(predictors)
        members = [refit.predict(self._draw(k).predictors(predictors)) for k, refit in enumerate(self._refits)]
        for name in PARAMETERS:
            result[f"member_{name}"] = xr.Variable.concat([member[name].variable for member in members], "member")
        if "years_of_record" not in result and (years := self.state.attrs.get("effective_years")):
            if MAXIMA in predictors:
                years = min(years, len(np.unique(predictors.coarse_year)))
            result["member_loc"].attrs["years"] = years
        return result

    def _draw(self, member: int) -> "_Draw":
        return _Draw(self.state.years.values, self.state.drawn.values[member], (self.seed, member))


def _years_with_maxima(sample: MaximaSample) -> np.ndarray:
    return np.unique(sample.years[sample.usable().reshape(len(sample.maxima), -1).any(1)])


@dataclasses.dataclass(frozen=True)
class _Draw:
    """One member's years. Data that has the training years gets the same draw of them, since it shares their storms."""

    training: np.ndarray
    drawn: np.ndarray
    seed: tuple[int, int]

    def blocks(self, year_of_block: np.ndarray, years: np.ndarray) -> list[np.ndarray]:
        """For each drawn year, its blocks. Those of `years` that did not train are drawn among themselves."""
        others = np.setdiff1d(years, self.training)
        shared = self.drawn[np.isin(self.drawn, years)]
        drawn = [*shared, *np.random.default_rng([*self.seed, 1]).choice(others, len(others))]
        return [np.flatnonzero(year_of_block == year) for year in drawn or years]

    def sample(self, sample: MaximaSample) -> MaximaSample:
        """The resampled maxima and predictors. A year that is drawn twice counts as two years."""
        by_year = self.blocks(sample.years, _years_with_maxima(sample))
        dim = sample.maxima.dims[0]
        drawn = {dim: np.concatenate(by_year)}
        new_years = np.repeat(np.arange(len(by_year)), [len(blocks) for blocks in by_year])
        maxima = sample.maxima.isel(drawn).assign_coords(year=(dim, new_years))
        return MaximaSample(maxima, self.predictors(sample.predictors).isel(drawn, missing_dims="ignore"), sample.names)

    def predictors(self, predictors: xr.Dataset) -> xr.Dataset:
        """The predictors, with any coarse GEV parameters fitted to the drawn years."""
        if MAXIMA not in predictors:
            return predictors
        years = predictors.coarse_year.values
        return refitted(predictors, np.concatenate(self.blocks(years, np.unique(years))))


def without_members(model: ExtremesModel) -> ExtremesModel:
    """The model inside a `Bootstrap`, or any other model itself."""
    return model.model if isinstance(model, Bootstrap) else model
