"""Penalised maximum likelihood for a GEV whose location and log scale are linear in their coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from climbridge.core.kernels.gev_likelihood import (
    FLAT,
    LOC,
    LOC_LOC,
    LOC_SCALE,
    LOC_SHAPE,
    LOSS,
    SCALE,
    SCALE_SCALE,
    SCALE_SHAPE,
    SHAPE,
    SHAPE_SHAPE,
    Prior,
    derivatives,
)
from climbridge.methods.extremes.sample import NoFit


@dataclass(frozen=True)
class Problem:
    """Maxima `y`, with the (maximum, coefficient) design matrices of their location and of their log scale.

    A vector of coefficients has those of the location, then those of the log scale, and last the shape. The loss is
    minus the log-likelihood. A maximum that is not above its threshold is censored.
    """

    y: np.ndarray
    loc: np.ndarray
    log_scale: np.ndarray
    thresholds: np.ndarray
    prior: Prior = FLAT

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.loc.shape[1] + self.log_scale.shape[1] + 1

    def parameters(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each maximum's location and log scale, and the shape."""
        split = self.loc.shape[1]
        return self.loc @ coefficients[:split], self.log_scale @ coefficients[split:-1], float(coefficients[-1])

    def terms(self, coefficients: np.ndarray) -> np.ndarray:
        """(term, maximum): each maximum's loss, and its derivatives in the three parameters."""
        return derivatives(
            np.maximum(self.y, self.thresholds), self.y > self.thresholds, *self.parameters(coefficients)
        )

    def gradient(self, terms: np.ndarray) -> np.ndarray:
        """The derivative of the whole loss in each coefficient."""
        return np.concatenate([terms[LOC] @ self.loc, terms[SCALE] @ self.log_scale, [terms[SHAPE].sum()]])

    def gradients(self, terms: np.ndarray) -> np.ndarray:
        """(maximum, coefficient): each maximum's part of the gradient."""
        by_loc = terms[LOC, :, None] * self.loc
        by_scale = terms[SCALE, :, None] * self.log_scale
        return np.column_stack([by_loc, by_scale, terms[SHAPE]])

    def hessian(self, terms: np.ndarray) -> np.ndarray:
        """The second derivatives of the whole loss."""
        loc_loc = (self.loc.T * terms[LOC_LOC]) @ self.loc
        loc_scale = (self.loc.T * terms[LOC_SCALE]) @ self.log_scale
        scale_scale = (self.log_scale.T * terms[SCALE_SCALE]) @ self.log_scale
        loc_shape = terms[LOC_SHAPE] @ self.loc
        scale_shape = terms[SCALE_SHAPE] @ self.log_scale
        return np.block(
            [
                [loc_loc, loc_scale, loc_shape[:, None]],
                [loc_scale.T, scale_scale, scale_shape[:, None]],
                [loc_shape, scale_shape, terms[SHAPE_SHAPE].sum()],
            ]
        )

    def solve(self, start: np.ndarray, penalty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients b that minimise the loss plus b' penalty b / 2, and the Hessian of the loss there.

        This is Newton's method. A step is halved until it goes downhill. The prior on the shape counts as loss.
        """
        mean, deviation = self.prior

        def objective(coefficients: np.ndarray, terms: np.ndarray) -> float:
            of_prior = ((coefficients[-1] - mean) / deviation) ** 2
            return terms[LOSS].sum() + (coefficients @ penalty @ coefficients + of_prior) / 2

        coefficients, terms = start, self.terms(start)
        for _ in range(200):
            value = objective(coefficients, terms)
            gradient = self.gradient(terms) + penalty @ coefficients
            gradient[-1] += (coefficients[-1] - mean) / deviation**2
            hessian = self.hessian(terms)
            hessian[-1, -1] += 1 / deviation**2
            step = pseudo_inverse(hessian + penalty) @ gradient
            expected_gain = step @ gradient
            if expected_gain < 1e-11 * len(self.y):
                return coefficients - step, hessian
            for halvings in range(40):
                trial = coefficients - step / 2**halvings
                trial_terms = self.terms(trial)
                if objective(trial, trial_terms) < value and trial[-1] > -1:  # below -1 there is no maximum
                    coefficients, terms = trial, trial_terms
                    break
            else:
                if np.isfinite(value) and expected_gain < 1e-6 * len(self.y):  # a stiff penalty's rounding hides it
                    return coefficients, hessian
                break
        raise NoFit(
            "The GEV likelihood has no maximum for these data, as happens with few or tied maxima. "
            "Use fewer predictors, give more maxima, or add 'model.shape_prior=[0.1,0.12]'."
        )


def pseudo_inverse(hessian: np.ndarray) -> np.ndarray:
    """An inverse that is positive definite, so that every step goes downhill, and that ignores repeated predictors."""
    size = np.sqrt(np.abs(np.diag(hessian))) + 1e-12
    sizes = np.outer(size, size)
    values, vectors = linalg.eigh(hessian / sizes)
    kept = np.abs(values) > 1e-11 * np.abs(values).max()
    return (vectors[:, kept] / np.abs(values[kept])) @ vectors[:, kept].T / sizes
