"""Scores of predicted GEV distributions against the maxima that came."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climbridge.core.kernels import gev
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.data.datasets.short_blocks import thresholds
from climbridge.evaluation.resampling import Replicates

PERCENTS = (90, 95, 99)  # the quantiles that are scored
_LEAST_DENSITY = np.log(1e-6)  # in units of the scale: one impossible maximum would make the mean log score infinite


@dataclass(frozen=True)
class Outcomes:
    """Maxima `y` with their predicted parameters, their years, their cells' areas and their thresholds, all flat."""

    y: np.ndarray
    loc: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    years: np.ndarray
    weights: np.ndarray
    thresholds: np.ndarray | float = -np.inf  # those of the default censoring, whatever a model has used

    @classmethod
    def of(cls, maxima: xr.DataArray, predicted: xr.Dataset, where: np.ndarray, areas: np.ndarray) -> "Outcomes":
        """The maxima that the mask `where` marks."""

        def flat(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, maxima.shape)[where]

        loc, scale, shape = (flat(on_maxima(predicted[name], maxima)) for name in PARAMETERS)
        years = flat(on_maxima(maxima["year"], maxima))
        return cls(flat(maxima.values).astype(float), loc, scale, shape, years, flat(areas), flat(thresholds(maxima)))

    @property
    def pit(self) -> np.ndarray:
        """The probability integral transform F(y), which is uniform if the predictions are right.

        A censored maximum gets a random value up to F(threshold).
        """
        share = np.where(self.y > self.thresholds, 1, np.random.default_rng(0).random(len(self.y)))
        return share * gev.cdf(np.maximum(self.y, self.thresholds), self.loc, self.scale, self.shape)

    @property
    def main_score(self) -> str:
        """The key of the score to judge by. Where light maxima are censored, no model tries to fit them."""
        return "tail_crps" if np.isfinite(self.thresholds).any() else "crps"

    def quantile(self, p: float) -> np.ndarray:
        """Each prediction's Q(p)."""
        return gev.quantile(p, self.loc, self.scale, self.shape)

    def scores(self) -> dict[str, np.ndarray]:
        """Each score, with one value a maximum."""
        law = (self.loc, self.scale, self.shape)
        found = {"crps": gev.crps(self.y, *law)}
        log_likelihood, least = gev.log_density(self.y, *law), _LEAST_DENSITY - np.log(self.scale)
        if self.main_score == "tail_crps":
            found["tail_crps"] = gev.tail_crps(self.y, self.thresholds, *law)
            censored = self.y <= self.thresholds
            with np.errstate(divide="ignore"):
                log_likelihood = np.where(
                    censored, np.log(gev.cdf(np.maximum(self.y, self.thresholds), *law)), log_likelihood
                )
            least = np.where(censored, _LEAST_DENSITY, least)
        found["log_score"] = -np.maximum(log_likelihood, least)
        found["impossible"] = 100.0 * np.isinf(log_likelihood)
        for percent in PERCENTS:
            p = percent / 100
            excess = self.y - self.quantile(p)
            found[f"quantile_score_{percent}"] = excess * (p - (excess < 0))
            found[f"above_{percent}"] = 100.0 * (excess > 0)
        return found

    def mean(
        self, values: np.ndarray, resamples: int, over: np.ndarray | None = None
    ) -> tuple[float, tuple[float, float] | None, Replicates | None]:
        """The weighted mean, or the ratio to that of `over`, with a 95% interval from draws of whole years."""
        years, year_of_maximum = np.unique(self.years, return_inverse=True)
        top = np.bincount(year_of_maximum, self.weights * values)
        bottom = np.bincount(year_of_maximum, self.weights if over is None else self.weights * over)
        estimate = float(top.sum() / bottom.sum())
        if len(years) < 3 or not resamples or not np.isfinite(top).all():
            return estimate, None, None
        drawn = np.random.default_rng(0).integers(len(years), size=(10 * resamples, len(years)))
        replicates = top[drawn].sum(1) / bottom[drawn].sum(1)
        low, high = np.quantile(replicates, [0.025, 0.975])
        return estimate, (float(low), float(high)), Replicates(replicates, len(years))


def on_maxima(array: xr.DataArray, maxima: xr.DataArray) -> np.ndarray:
    """An array's values, repeated to the layout of the maxima."""
    return array.variable.set_dims(maxima.sizes).transpose(*maxima.dims).values
