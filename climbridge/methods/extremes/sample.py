"""The maxima that a model learns from, with their predictors and their thresholds of censoring."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev_likelihood import FEWEST, fit_cells
from climbridge.data.datasets import short_blocks


class MaximaRows(NamedTuple):
    """One row a maximum."""

    y: np.ndarray
    features: np.ndarray  # (row, predictor)
    years: np.ndarray
    thresholds: np.ndarray

    @property
    def exact(self) -> np.ndarray:
        """Which maxima are not censored."""
        return self.y > self.thresholds

    def pooled_fit(self) -> tuple[float, float, float]:
        """One GEV for all maxima. Models work in its units, so that their results do not depend on the data's."""
        censored = np.count_nonzero(~self.exact)
        threshold = np.partition(self.y, censored - 1)[censored - 1] if censored else -np.inf
        fit = fit_cells(self.y[:, None], thresholds=threshold, fewest=3)
        if len(self.y) - censored < FEWEST or np.isnan(fit.loc.item()):
            raise NoFit(
                f"Only {len(self.y) - censored} maxima are neither dry nor censored, and a GEV needs {FEWEST} that "
                "differ. Give a longer record, or lower model.censor."
            )
        return fit.loc.item(), fit.scale.item(), fit.shape.item()


class NoFit(ClimbridgeError):
    """These very maxima have no GEV, though others like them may."""


@dataclass(frozen=True)
class MaximaSample:
    """Maxima as (block, *space), NaN where unknown or withheld, and predictors that broadcast against them."""

    maxima: xr.DataArray
    predictors: xr.Dataset
    names: list[str]  # of the predictors to use
    thresholds: np.ndarray | float = -np.inf  # of each place; maxima up to it are censored

    @property
    def years(self) -> np.ndarray:
        """Each block's year. Blocks of one year share their weather, so they are resampled and summed together."""
        return short_blocks.years_of(self.maxima)

    def censored(self, share: float | None, like: "MaximaSample | None" = None) -> "MaximaSample":
        """The sample with thresholds. A place that has maxima in `like` gets the threshold that it has there."""
        limits = short_blocks.thresholds(self.maxima, share)
        if like and like.maxima.shape[1:] == limits.shape:
            limits = np.where(np.isfinite(like.maxima.values).any(0), like.thresholds, limits)
        return dataclasses.replace(self, thresholds=limits)

    def at_every_place(self) -> xr.Dataset:
        """The predictors, with the maxima's dimensions even where no predictor or coordinate has them."""
        return self.predictors.assign(a_field_of_maxima=self.maxima.variable[0])

    def features(self) -> np.ndarray:
        """(block, *space, predictor), with one block only if no predictor changes in time."""
        block = self.maxima.dims[0]
        varies = any(block in self.predictors[name].dims for name in self.names)
        sizes = {**self.maxima.sizes, block: len(self.maxima) if varies else 1}
        return stacked(self.predictors, self.names, sizes)

    def usable(self) -> np.ndarray:
        """(block, *space): where there is a maximum, and every predictor."""
        return np.isfinite(self.maxima.values) & np.isfinite(self.features()).all(-1)

    def rows(self) -> MaximaRows:
        """Each usable maximum, with its predictors, its year and its threshold."""
        usable = self.usable()
        features = np.broadcast_to(self.features(), (*usable.shape, len(self.names)))
        limits = np.broadcast_to(self.thresholds, usable.shape)
        blocks, *_ = np.nonzero(usable)
        return MaximaRows(
            self.maxima.values[usable].astype(float), features[usable], self.years[blocks], limits[usable]
        )


def stacked(predictors: xr.Dataset, names: list[str], sizes: Mapping[Hashable, int]) -> np.ndarray:
    """(*sizes, predictor): the named predictors, each repeated along the dimensions that it lacks."""
    columns = [predictors[name].variable.set_dims(sizes).transpose(*sizes).values for name in names]
    return np.stack(columns, -1).astype(float) if columns else np.empty((*sizes.values(), 0))
