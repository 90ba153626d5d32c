"""Penalised maximum likelihood for a GEV whose location and log scale are linear in their coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from climbridge.baselines.gev.likelihood import derivatives
from climbridge.core.errors import ClimbridgeError


@dataclass(frozen=True)
class Problem:
    """The coefficients are those of `loc`, those of `log_scale`, and the shape."""

    y: np.ndarray
    loc: np.ndarray
    log_scale: np.ndarray

    def parameters(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        split = self.loc.shape[1]
        return self.loc @ coefficients[:split], self.log_scale @ coefficients[split:-1], float(coefficients[-1])

    def terms(self, coefficients: np.ndarray) -> np.ndarray:
        return derivatives(self.y, *self.parameters(coefficients))

    def gradient(self, terms: np.ndarray) -> np.ndarray:
        return np.concatenate([terms[1] @ self.loc, terms[2] @ self.log_scale, [terms[3].sum()]])

    def scores(self, terms: np.ndarray) -> np.ndarray:
        """Each maximum's part of the gradient."""
        return np.column_stack([terms[1, :, None] * self.loc, terms[2, :, None] * self.log_scale, terms[3]])

    def hessian(self, terms: np.ndarray) -> np.ndarray:
        a, b = self.loc, self.log_scale
        cross, last = (a.T * terms[5]) @ b, np.concatenate([terms[6] @ a, terms[8] @ b])
        inner = np.block([[(a.T * terms[4]) @ a, cross], [cross.T, (b.T * terms[7]) @ b]])
        return np.block([[inner, last[:, None]], [last, terms[9].sum()]])

    def solve(self, start: np.ndarray, penalty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients at the optimum, and the Hessian of -log L there. Newton's method, with step halving."""
        coefficients, terms = start, self.terms(start)
        value = terms[0].sum() + start @ penalty @ start / 2
        for _ in range(200):
            gradient, hessian = self.gradient(terms) + penalty @ coefficients, self.hessian(terms)
            step = pseudo_inverse(hessian + penalty) @ gradient
            if (decrement := step @ gradient) < 1e-11 * len(self.y):
                return coefficients - step, hessian
            for _ in range(40):
                trial = coefficients - step
                trial_terms = self.terms(trial)
                trial_value = trial_terms[0].sum() + trial @ penalty @ trial / 2
                if trial_value < value and trial[-1] > -1:
                    break
                step = step / 2
            else:
                if np.isfinite(value) and decrement < 1e-6 * len(self.y):  # a stiff penalty's rounding hides the rest
                    return coefficients, hessian
                break
            coefficients, terms, value = trial, trial_terms, trial_value
        raise ClimbridgeError(
            "The GEV likelihood has no maximum for these data, as happens with few or tied maxima. "
            "Use fewer predictors, or give more maxima."
        )


def pseudo_inverse(hessian: np.ndarray) -> np.ndarray:
    """Positive definite, so that every step goes downhill, and indifferent to predictors that repeat each other."""
    size = np.sqrt(np.abs(np.diag(hessian))) + 1e-12
    values, vectors = linalg.eigh(hessian / np.outer(size, size))
    kept = np.abs(values) > 1e-11 * np.abs(values).max()
    return (vectors[:, kept] / np.abs(values[kept])) @ vectors[:, kept].T / np.outer(size, size)
