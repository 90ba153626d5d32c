"""One GEV for a model's whole run in each cell, whose parameters follow the warming W since the baseline.

    rain:         loc = m exp(b W),    scale = s exp((b + c) W)
    temperature:  loc = m + b W,       scale = s exp(c W)

b is the rate of all maxima, and c the extra rate of their spread, which makes rare ones grow faster than common ones.
"""

from typing import NamedTuple

import numpy as np

from climbridge.core.kernels import gev_likelihood as likelihood
from climbridge.core.kernels.gev_likelihood import FITTED, LOC, LOSS, SHAPE, cell_derivatives, fit_cells
from climbridge.models.change.rules import Rule

M, LOG_S, XI, B, C = range(5)  # the parameters
FEWEST_YEARS = 40  # with maxima that are not dry, in a cell
_STEPS, _HALVINGS = 30, 12
_CONVERGED = 1e-6  # the gain in log-likelihood that is left
_VAGUE_RATE = 1.0  # the standard deviation of a prior on c that only keeps the fit finite
_HESSIAN = [
    [likelihood.LOC_LOC, likelihood.LOC_SCALE, likelihood.LOC_SHAPE],
    [likelihood.LOC_SCALE, likelihood.SCALE_SCALE, likelihood.SCALE_SHAPE],
    [likelihood.LOC_SHAPE, likelihood.SCALE_SHAPE, likelihood.SHAPE_SHAPE],
]


class Rate(NamedTuple):
    """An estimate in each cell. Its error is about the sum of the years' influences, which neighbours share."""

    value: np.ndarray  # (cell,)
    influence: np.ndarray  # (cell, year)


class Trends(NamedTuple):
    """Each cell's fit, or NaN. b = rate + slope c, where the errors of rate and c are unrelated."""

    loc: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    slope: np.ndarray
    rate: Rate  # b, if c were zero
    extra_rate: Rate  # c


def fit_trends(maxima: np.ndarray, warming: np.ndarray, rule: Rule) -> Trends:
    """From (cell, year) maxima, by Newton's method from the fit without a trend."""
    maxima = np.ascontiguousarray(maxima, float)
    start = fit_cells(maxima.T, fewest=FEWEST_YEARS, thresholds=rule.threshold, prior=rule.model_shape)
    has_start = start.status == FITTED
    parameters = np.zeros((len(maxima), 5))
    parameters[:, [M, LOG_S, XI]] = np.column_stack([start.loc, np.log(start.scale), start.shape])
    parameters[~has_start] = 0
    problem = _Problem(np.where(has_start[:, None], maxima, np.nan), warming, rule)

    active, converged = np.flatnonzero(has_start), np.zeros(len(maxima), bool)
    for _ in range(_STEPS):
        if not len(active):
            break
        part = problem._replace(maxima=problem.maxima[active])
        parameters[active], gain = part.step(parameters[active])
        converged[active[gain < _CONVERGED]] = True
        active = active[gain >= _CONVERGED]

    scores, _, hessian = problem.derivatives(parameters)
    covariance = _inverse(hessian)
    influence = -scores @ covariance  # (cell, year, parameter)
    parameters[~converged] = np.nan
    slope = covariance[:, B, C] / covariance[:, C, C]
    rate_variance = covariance[:, B, B] - slope * covariance[:, B, C]
    rate_influence = influence[..., B] - slope[:, None] * influence[..., C]
    rate = Rate(parameters[:, B] - slope * parameters[:, C], _with_variance(rate_influence, rate_variance))
    extra_rate = Rate(parameters[:, C], _with_variance(influence[..., C], covariance[:, C, C]))
    return Trends(parameters[:, M], np.exp(parameters[:, LOG_S]), parameters[:, XI], slope, rate, extra_rate)


class _Problem(NamedTuple):
    maxima: np.ndarray
    warming: np.ndarray
    rule: Rule

    def _terms(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood's (term, cell, year) terms, and the growth exp(b W) of rain's location."""
        m, log_s, shape, b, c = parameters.T[..., None]
        change = b * self.warming
        growth = np.exp(np.minimum(change, 50)) if self.rule.is_ratio else np.ones(change.shape)
        loc = m * growth if self.rule.is_ratio else m + change
        log_scale = np.clip(log_s + c * self.warming + self.rule.is_ratio * change, -50, 50)
        return cell_derivatives(self.maxima, self.rule.threshold, loc, log_scale, shape[:, 0].copy()), growth

    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's mean, and one over its variance."""
        means, precisions = np.zeros((2, 5))
        means[XI], deviation = self.rule.model_shape
        precisions[[XI, C]] = deviation**-2, _VAGUE_RATE**-2
        return means, precisions

    def loss(self, parameters: np.ndarray) -> np.ndarray:
        means, precisions = self._prior()
        return self._terms(parameters)[0][LOSS].sum(1) + (parameters - means) ** 2 @ precisions / 2

    def derivatives(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each year's gradient, the whole gradient, and the Hessian, but for a part whose mean is zero."""
        terms, growth = self._terms(parameters)
        # The derivatives of (loc, log scale, shape) in the parameters.
        jacobian = np.zeros((*self.maxima.shape, 3, 5))
        jacobian[..., 0, M] = growth
        jacobian[..., 0, B] = self.warming * (parameters[:, [M]] * growth if self.rule.is_ratio else 1)
        jacobian[..., 1, LOG_S] = jacobian[..., 2, XI] = 1
        jacobian[..., 1, B] = self.rule.is_ratio * self.warming
        jacobian[..., 1, C] = self.warming
        scores = np.einsum("icy,cyip->cyp", terms[LOC : SHAPE + 1], jacobian)
        curved = np.moveaxis(terms[_HESSIAN], (0, 1), (2, 3)) @ jacobian
        hessian = jacobian.reshape(len(scores), -1, 5).swapaxes(1, 2) @ curved.reshape(len(scores), -1, 5)
        means, precisions = self._prior()
        return scores, scores.sum(1) + (parameters - means) * precisions, hessian + np.diag(precisions)

    def step(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new parameters, and the gain that the step promised. It is halved until it lowers the loss."""
        _, gradient, hessian = self.derivatives(parameters)
        move = -(_inverse(hessian) @ gradient[..., None])[..., 0]
        gain, before = -(gradient * move).sum(1) / 2, self.loss(parameters)
        moved, worse = parameters.copy(), np.arange(len(parameters))
        for halving in range(_HALVINGS):
            trial = parameters[worse] + move[worse] / 2**halving
            is_better = self._replace(maxima=self.maxima[worse]).loss(trial) <= before[worse]
            moved[worse[is_better]] = trial[is_better]
            if not len(worse := worse[~is_better]):
                break
        return moved, gain


def _inverse(hessians: np.ndarray) -> np.ndarray:
    """With every curvature made positive, so that a step always goes downhill. Units are taken out first."""
    sizes = np.sqrt(np.maximum(np.abs(np.diagonal(hessians, axis1=1, axis2=2)), 1e-30))
    outer = sizes[:, :, None] * sizes[:, None, :]
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessians / outer))
    return (axes / np.maximum(np.abs(curvatures), 1e-6)[:, None, :]) @ axes.swapaxes(1, 2) / outer


def _with_variance(influence: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The Hessian gives a steadier variance than the influences do, which are kept for their correlations."""
    return influence * np.sqrt(variance / np.maximum((influence**2).sum(1), 1e-300))[:, None]
