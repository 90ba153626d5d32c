"""Quantile mapping, empirical or through gamma distributions."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
import pydantic
from scipy import special

from climbridge.baselines.cellwise.base import Tables
from climbridge.baselines.cellwise.pooled_tail import PooledTail
from climbridge.baselines.cellwise.wet_days import WetDayStep, apply_threshold, wet_samples
from climbridge.core.kernels import empirical
from climbridge.core.kernels.dry_days import DRY, safe_ratio
from climbridge.core.kernels.series import row_means
from climbridge.core.kernels.ties import averaged_over_ties
from climbridge.core.settings import settings
from climbridge.data.variables import Variable

_NODES = 100
_FEWEST_AMOUNTS = 10  # for a gamma distribution
_EDGE = 0.001  # the end quantiles are not the extremes, which would pass their noise on


@settings
class QuantileMapping(WetDayStep, PooledTail):
    """Quantile mapping (QM) gives a value the reference's value at the level that it has in the historical run.

        y = Q_O(F_H(x))

    The map is a broken line through pairs of quantiles, Q_H(p) and Q_O(p), with p from 0.1% to 99.9%. For rain, only
    the days above the threshold of the wet-day step are mapped, up to their record.
    If the model is too dry, some dry days become wet.

    Source: Fulton and Clarke, appendix C; and for rain Doss-Gollin, section 3.4, after Ines and Hansen (2006).
    """

    quantiles: Annotated[int, pydantic.Field(ge=2)] = _NODES
    """The number of pairs of quantiles."""
    tail: Literal["clamp", "constant", "linear"] = "constant"
    """Beyond the end quantiles, `clamp` the result, keep a `constant` offset, or go on in a `linear` way."""
    distribution: Literal["empirical", "gamma_gamma", "empirical_gamma"] = "empirical"
    """The distributions of wet days: both `empirical`, both gamma (`gamma_gamma`), or gamma for the reference alone
    (`empirical_gamma`)."""

    _multiplies = False

    def _corrects_days_alone(self) -> bool:
        return not self.pool_tail

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        tables = {}
        if least_wet := self._least_wet(variable):
            reference, historical, tables["threshold"] = wet_samples(reference, historical, least_wet)
        distribution = self.distribution if variable.rainlike else "empirical"
        if distribution == "empirical":
            p = _levels(self.quantiles, wet_days=bool(least_wet))
        else:  # levels crowd into the tails, where the curve between two gamma distributions bends
            p = special.expit(np.linspace(-9, 9, self.quantiles))[None]
        least = max(least_wet * (1 - 1e-6), DRY)  # 0.1 in float32 is still 0.1
        empirical_of, gamma_of = partial(empirical.quantiles, levels=p), partial(_gamma_quantiles, p=p, least=least)
        q_h = gamma_of(historical) if distribution == "gamma_gamma" else empirical_of(historical)
        q_o = empirical_of(reference) if distribution == "empirical" else gamma_of(reference)
        if distribution != "empirical":
            # A model with hardly any rain has no tail to fit, and its wettest day must not go to the end of O's.
            has_rain = (historical >= least).sum(1, keepdims=True) >= _FEWEST_AMOUNTS
            q_o = np.where(has_rain, q_o, empirical_of(reference))
        return {**_broken_line(q_h, q_o), **tables}

    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        q_h, q_o = tables["knots"], tables["targets"]
        mapped = empirical.transfer(run, q_h, q_o, self._tail_slopes(q_h, q_o))
        return apply_threshold(mapped, run, tables, self._least_wet(variable))

    def _tail_slopes(self, q_h: np.ndarray, q_o: np.ndarray) -> np.ndarray:
        """(cell, 2): the map's slope below the first quantile and above the last."""
        if self.tail == "clamp":
            return np.zeros((len(q_h), 2))
        if self.tail == "constant":
            return np.ones((len(q_h), 2))
        # The chord over the outer twentieth of the quantiles, since the last two alone are too noisy.
        reach = max(1, self.quantiles // 20)
        starts, ends = [0, self.quantiles - 1 - reach], [reach, -1]
        return safe_ratio(q_o[:, ends] - q_o[:, starts], q_h[:, ends] - q_h[:, starts])


def fitted_map(reference: np.ndarray, historical: np.ndarray, least_wet: float) -> Tables:
    """The tables of quantile mapping with its defaults. With `least_wet` it has the wet-day step."""
    tables = {}
    if least_wet:
        reference, historical, tables["threshold"] = wet_samples(reference, historical, least_wet)
    p = _levels(_NODES, wet_days=bool(least_wet))
    return {**_broken_line(empirical.quantiles(historical, p), empirical.quantiles(reference, p)), **tables}


def _broken_line(q_h: np.ndarray, q_o: np.ndarray) -> Tables:
    """A map cannot tell equal values apart, so they get the mean of the quantiles that they stand for."""
    return {"knots": q_h, "targets": averaged_over_ties(q_h, q_o)}


def apply_map(run: np.ndarray, tables: Tables, least_wet: float) -> np.ndarray:
    """The run through the tables of `fitted_map`."""
    mapped = empirical.transfer(run, tables["knots"], tables["targets"], np.ones((len(run), 2)))
    return apply_threshold(mapped, run, tables, least_wet)


def _levels(count: int, wet_days: bool) -> np.ndarray:
    """Even levels. For wet days the last step holds most annual maxima, so it is cut in four and ends at the record."""
    levels = np.linspace(_EDGE, 1 - _EDGE, count)
    if wet_days:
        levels = np.concatenate([levels[:-2], np.linspace(levels[-2], 1, 5)])
    return levels[None]


def _gamma_quantiles(samples: np.ndarray, p: np.ndarray, least: float) -> np.ndarray:
    """Quantiles of each cell's maximum-likelihood gamma distribution; empirical ones if too few amounts differ."""
    amounts = np.where(samples >= least, samples, np.nan)
    mean = row_means(amounts)
    spread = np.log(mean) - row_means(np.log(amounts))
    can_fit = (spread > 1e-6) & (np.isfinite(amounts).sum(1, keepdims=True) >= _FEWEST_AMOUNTS)
    spread = np.where(can_fit, spread, 1)
    # The shape solves log(shape) - digamma(shape) = spread. Newton's method works on its log, from Thom's estimate.
    shape = (1 + np.sqrt(1 + 4 * spread / 3)) / (4 * spread)
    for _ in range(6):
        error = np.log(shape) - special.digamma(shape) - spread
        slope = 1 - shape * special.polygamma(1, shape)
        shape *= np.exp(-error / slope)
    # In a model that is too dry, the lowest "wet" days have under `least`. The gamma distribution lies above them.
    dry_share = np.nan_to_num(row_means(np.where(np.isnan(samples), np.nan, samples < least)))
    wet_p = (p - dry_share) / np.maximum(1 - dry_share, 1e-9)
    fitted = np.maximum(special.gammaincinv(shape, wet_p.clip(min=0)) * mean / shape, least * (dry_share > 0))
    return np.where(can_fit & (wet_p > 0), fitted, empirical.quantiles(samples, p))
