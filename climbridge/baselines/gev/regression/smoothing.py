"""Choosing how smooth the splines of a GEV regression are."""

import numpy as np

from climbridge.baselines.gev.regression.inference import infer
from climbridge.baselines.gev.regression.newton import Problem, pseudo_inverse
from climbridge.core.kernels import gev
from climbridge.core.resources import progress

_STIFFENINGS = 10.0 ** np.arange(0, 4.5, 0.5)  # at the last, a spline is as good as straight


def choose_penalty(
    problem: Problem, start: np.ndarray, penalties: list[np.ndarray], validation: Problem | None, years: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sum of the splines' `penalties`, and the coefficients that go with it.

    The likelihood sets the weights. It takes all maxima as independent, and so smooths too little. The weights are
    therefore all raised by the factor that gives the lowest validation CRPS, or without validation the lowest TIC.
    """
    penalty, coefficients = _by_restricted_likelihood(problem, start, penalties)
    scores, fits = [], []
    for factor in _STIFFENINGS:
        coefficients, hessian = problem.solve(coefficients, factor * penalty)
        if validation:
            loc, log_scale, shape = validation.parameters(coefficients)
            scores.append(
                float(gev.tail_crps(validation.y, validation.thresholds, loc, np.exp(log_scale), shape).mean())
            )
        else:
            scores.append(infer(problem, coefficients, hessian, factor * penalty, years).criteria["tic"])
        fits.append((factor * penalty, coefficients))
    return fits[scores.index(min(scores))]


def _by_restricted_likelihood(
    problem: Problem, coefficients: np.ndarray, penalties: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The Fellner-Schall iteration: each spline's weight becomes its degrees of freedom over its roughness."""
    stack = np.array(penalties)
    ranks = np.linalg.matrix_rank(stack, hermitian=True)
    weights = np.full(len(penalties), 100.0)
    for _ in progress(range(25), desc="smoothing"):
        penalty = np.tensordot(weights, stack, 1)
        coefficients, hessian = problem.solve(coefficients, penalty)
        freedom = ranks - weights * np.einsum("ij,kij->k", pseudo_inverse(hessian + penalty), stack)
        roughness = coefficients @ stack @ coefficients
        updated = (freedom.clip(min=1e-6) / (roughness + 1e-12)).clip(1e-2, 1e6)
        if (np.abs(np.log(updated / weights)) * freedom).max() < 0.1:  # no spline would change by a tenth of a degree
            break
        weights = updated
    return penalty, coefficients
