"""Scores of predicted GEV distributions against the maxima that came."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climbridge.baselines.gev import formulas
from climbridge.baselines.gev.model import PARAMETERS

LEVELS = (0.9, 0.95, 0.99)
_LEAST_DENSITY = np.log(1e-6)  # in units of the scale: one impossible maximum would make the mean log score infinite


@dataclass(frozen=True)
class Outcomes:
    """Maxima with their predicted loc, scale and shape, flat."""

    y: np.ndarray
    parameters: tuple[np.ndarray, ...]
    years: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, maxima: xr.DataArray, predicted: xr.Dataset, where: np.ndarray, areas: np.ndarray) -> "Outcomes":
        def flat(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, maxima.shape)[where]

        parameters = tuple(flat(on_maxima(predicted[name], maxima)) for name in PARAMETERS)
        years = maxima["year"].values.reshape(-1, *[1] * (maxima.ndim - 1))
        return cls(flat(maxima.values).astype(float), parameters, flat(years), flat(areas))

    @property
    def pit(self) -> np.ndarray:
        return formulas.cdf(self.y, *self.parameters)

    def scores(self) -> dict[str, np.ndarray]:
        """One value a maximum."""
        density = formulas.log_density(self.y, *self.parameters)
        found = {
            "crps": formulas.crps(self.y, *self.parameters),
            "log_score": -np.maximum(density, _LEAST_DENSITY - np.log(self.parameters[1])),
            "impossible": 100.0 * np.isinf(density),
        }
        for level in LEVELS:
            excess = self.y - formulas.quantile(level, *self.parameters)
            found[f"quantile_score_{100 * level:.0f}"] = excess * (level - (excess < 0))
            found[f"above_{100 * level:.0f}"] = 100.0 * (excess > 0)
        return found

    def mean(
        self, values: np.ndarray, resamples: int, over: np.ndarray | None = None
    ) -> tuple[float, tuple[float, float] | None]:
        """The weighted mean, or the ratio to that of `over`, with a 95% interval from resampling whole years."""
        distinct, year = np.unique(self.years, return_inverse=True)
        top, bottom = (np.bincount(year, self.weights * v) for v in (values, 1 if over is None else over))
        if len(distinct) < 3 or not resamples or not np.isfinite(top).all():
            return float(top.sum() / bottom.sum()), None
        drawn = np.random.default_rng(0).integers(len(distinct), size=(10 * resamples, len(distinct)))
        low, high = np.quantile(top[drawn].sum(1) / bottom[drawn].sum(1), [0.025, 0.975])
        return float(top.sum() / bottom.sum()), (float(low), float(high))


def on_maxima(array: xr.DataArray, maxima: xr.DataArray) -> np.ndarray:
    return array.variable.set_dims(maxima.sizes).transpose(*maxima.dims).values
