"""Measuring maxima and predictors in the units of the nearest coarse cell's GEV.

A network that sees and gives only such pure numbers cannot ignore a change of climate: multiply the coarse maxima by
any factor, and its inputs stay the same, so its levels are multiplied by that factor too.
"""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.baselines.gev.regression.newton import Problem
from climbridge.methods.extremes.sample import MaximaRows

_LOC, _SCALE = "loc_1", "scale_1"
_FARTHEST = 4  # standard deviations of a coarse parameter, beyond which its fit is wild and says no more


class Anchor(NamedTuple):
    """A maximum y is modelled as (y - origin) / unit. Both are (block, *space), or one number for all."""

    origin: np.ndarray
    unit: np.ndarray

    def applied(self, rows: MaximaRows, features: np.ndarray) -> MaximaRows:
        """The rows in these units, with new `features`."""
        y, thresholds = ((values - self.origin) / self.unit for values in (rows.y, rows.thresholds))
        return MaximaRows(y, features, rows.years, thresholds)


NO_ANCHOR = Anchor(np.array(0.0), np.array(1.0))


def can_refine(names: list[str]) -> bool:
    """Whether the coarse location and scale are among the predictors."""
    return _LOC in names and _SCALE in names


def linear_start(rows: MaximaRows, names: list[str]) -> xr.Dataset:
    """A GEV regression of the anchored maxima on the coarse parameters as pure numbers.

    One coarse cell's fit is noisy. This learns how much of it to believe, so that a network starts from a sound GEV.
    """
    features, anchor = _dimensionless(rows.features, names)
    rows = anchor.applied(rows, features)
    coarse = np.array([bool(re.fullmatch(r"(loc|scale|shape)_\d", name)) for name in names])
    deviations = features.std(0)
    deviations = np.where(coarse & (deviations > 1e-9), deviations, np.inf)  # the others are left to the network
    start = xr.Dataset({"start_means": ("predictor", features.mean(0)), "start_deviations": ("predictor", deviations)})

    design = _design(features, start)
    problem = Problem(rows.y, design, design, rows.thresholds)
    loc, scale, _ = rows.pooled_fit()
    gumbel = np.zeros(problem.size)
    gumbel[[0, design.shape[1]]] = loc, np.log(scale)
    coefficients, _ = problem.solve(gumbel, np.zeros((problem.size, problem.size)))
    return start.assign(start_weights=(("start_parameter", "start_term"), coefficients[:-1].reshape(2, -1)))


def anchored(features: np.ndarray, names: list[str], start: xr.Dataset) -> tuple[np.ndarray, Anchor]:
    """(..., predictor) features as pure numbers, and the location and scale that `linear_start` gives for them."""
    features, (origin, unit) = _dimensionless(features, names)
    loc, log_scale = np.moveaxis(_design(features, start) @ start.start_weights.values.T, -1, 0)
    return features, Anchor(origin + unit * loc, unit * np.exp(log_scale))


def _design(features: np.ndarray, start: xr.Dataset) -> np.ndarray:
    standard = (features - start.start_means.values) / start.start_deviations.values
    return np.concatenate([np.ones((*features.shape[:-1], 1)), standard.clip(-_FARTHEST, _FARTHEST)], -1)


def _dimensionless(features: np.ndarray, names: list[str]) -> tuple[np.ndarray, Anchor]:
    loc, scale = (features[..., names.index(name)] for name in (_LOC, _SCALE))
    scale = np.where(scale > 0, scale, np.nan)
    columns = []
    for name, column in zip(names, np.moveaxis(features, -1, 0)):
        if name == _LOC:
            columns.append(loc / scale)
        elif re.fullmatch(r"loc_\d", name):
            columns.append((column - loc) / scale)
        elif re.fullmatch(r"scale_\d", name):
            columns.append(np.log(column / scale))
        else:
            columns.append(column)
    return np.stack(columns, -1), Anchor(loc, scale)
