"""Quantile mapping, empirical or through gamma distributions."""

from typing import Annotated, Literal

import numpy as np
import pydantic
from scipy import special

from climbridge.baselines import kernels
from climbridge.baselines.cellwise import Cellwise, Tables
from climbridge.baselines.kernels import DRY, kernel, valid
from climbridge.core.settings import Positive, settings
from climbridge.data.variables import WET_DAY, Variable

_EDGE = 0.001  # the end quantiles are not the records, which would pass their noise on (Fulton and Clarke, app. C)


@settings
class WetDayStep(Cellwise):
    """For rain, the model's threshold is set to give the observed frequency of `wet_threshold` or more."""

    wet_threshold: Positive | None = WET_DAY

    def _wet(self, variable: Variable) -> float:
        """The least wet amount; 0 where the step does not apply."""
        return (self.wet_threshold or 0.0) if variable.ratio else 0.0

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        return self._wet(variable) > 0


@settings
class QuantileMapping(WetDayStep):
    """y = Q_O(F_H(x)), linear between `quantiles` nodes from 0.1% to 99.9%.

    For rain, only the days above the wet-day step's threshold are mapped (Ines and Hansen, 2006). If the model is too
    dry, some of its dry days become wet, chosen by `seed`. Beyond the end nodes, the `tail` is clamped, keeps a
    constant offset, or is linear.
    """

    quantiles: Annotated[int, pydantic.Field(ge=2)] = 100
    tail: Literal["clamp", "constant", "linear"] = "constant"
    distribution: Literal["empirical", "gamma_gamma", "empirical_gamma"] = "empirical"

    def _learn(self, variable: Variable, observed: np.ndarray, modelled: np.ndarray) -> Tables:
        levels = np.linspace(_EDGE, 1 - _EDGE, self.quantiles)[None]
        tables = {}
        if wet := self._wet(variable):
            observed, modelled, tables["threshold"] = wet_samples(observed, modelled, wet)
        gamma = variable.ratio and self.distribution != "empirical"
        if gamma:  # nodes crowd into the tails, where the curve between two gamma distributions bends
            levels = special.expit(np.linspace(-9, 9, self.quantiles))[None]
        knots, targets = kernels.quantiles(modelled, levels), kernels.quantiles(observed, levels)
        if gamma:
            targets = _gamma_quantiles(observed, levels, targets)
            knots = _gamma_quantiles(modelled, levels, knots) if self.distribution == "gamma_gamma" else knots
        return {"knots": knots, "targets": targets, **tables}

    def _correct(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        knots, targets = tables["knots"], tables["targets"]
        mapped = kernels.transfer(values, knots, targets, self._tail_slopes(knots, targets))
        return apply_threshold(mapped, values, tables, self._wet(variable))

    def _tail_slopes(self, knots: np.ndarray, targets: np.ndarray) -> np.ndarray:
        if self.tail != "linear":
            return np.full((len(knots), 2), float(self.tail == "constant"))
        # The chord over the outer twentieth of the nodes; the last two alone are too noisy.
        inner = max(1, self.quantiles // 20)
        rise, run = (table[:, [inner, -1]] - table[:, [0, -1 - inner]] for table in (targets, knots))
        return kernels.ratio(rise, run)


def apply_threshold(mapped: np.ndarray, values: np.ndarray, tables: Tables, wet: float) -> np.ndarray:
    """Days under the model's threshold are dry, and the others are wet."""
    if "threshold" not in tables:
        return mapped
    return np.where(values < tables["threshold"], 0, np.maximum(mapped, wet))


@kernel
def wet_threshold(observed: np.ndarray, modelled: np.ndarray, wet: float) -> tuple[int, int, float]:
    """The observed count of dry days, the model's count at that frequency, and the model's lowest wet amount."""
    dry = int(np.searchsorted(observed, wet * (1 - 1e-6)))  # 0.1 in float32 is still 0.1
    model_dry = round(len(modelled) * dry / len(observed))
    if dry == len(observed):
        return dry, model_dry, np.inf
    model_dry = min(model_dry, len(modelled) - 1)
    return dry, model_dry, (modelled[model_dry - 1] + modelled[model_dry]) / 2 if model_dry else 0.0


@kernel
def wet_samples(observed: np.ndarray, modelled: np.ndarray, wet: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The wet part of both samples, and the model's threshold."""
    wet_observed, wet_modelled = np.full(observed.shape, np.nan), np.full(modelled.shape, np.nan)
    thresholds = np.full((len(observed), 1), np.nan)
    for row in range(len(observed)):
        o, h = valid(observed[row]), kernels.spread_below(valid(modelled[row]), DRY)
        if len(o) and len(h):
            dry, model_dry, thresholds[row] = wet_threshold(o, h, wet)
            wet_observed[row, : len(o) - dry] = o[dry:]
            wet_modelled[row, : len(h) - model_dry] = h[model_dry:]
    return wet_observed, wet_modelled, thresholds


def _gamma_quantiles(samples: np.ndarray, levels: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Quantiles of the maximum-likelihood gamma distribution; `fallback` where too few amounts differ to fit one."""
    amounts = np.where(samples >= DRY, samples, np.nan)
    mean = kernels.means(amounts)
    spread = np.log(mean) - kernels.means(np.log(amounts))
    fits = (spread > 1e-6) & (np.isfinite(amounts).sum(1, keepdims=True) >= 10)
    spread = np.where(fits, spread, 1)
    # Newton's method on log(shape) - digamma(shape) = spread, from Thom's (1958) approximation.
    shape = (1 + np.sqrt(1 + 4 * spread / 3)) / (4 * spread)
    for _ in range(6):
        shape *= np.exp(-(np.log(shape) - special.digamma(shape) - spread) / (1 - shape * special.polygamma(1, shape)))
    return np.where(fits, special.gammaincinv(shape, levels) * mean / shape, fallback)
