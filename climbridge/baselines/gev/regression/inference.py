"""Information criteria and standard errors of a GEV regression."""

from typing import NamedTuple

import numpy as np

from climbridge.baselines.gev.regression.newton import Problem, pseudo_inverse
from climbridge.core.kernels.gev_likelihood import LOSS


class Inference(NamedTuple):
    """With H the Hessian of the loss, and J the sum of the outer products of each year's gradient."""

    criteria: dict[str, float]
    covariance: np.ndarray  # H^-1
    sandwich: np.ndarray  # H^-1 J H^-1, which allows for places that share storms


def infer(
    problem: Problem,
    coefficients: np.ndarray,
    hessian: np.ndarray,
    penalty: np.ndarray,
    years: np.ndarray,
    log_unit: float = 0,
) -> Inference:
    """Inference at the optimum. `log_unit` is the log of the unit that the maxima were divided by."""
    terms = problem.terms(coefficients)
    order = np.argsort(years, kind="stable")
    _, year_starts = np.unique(years[order], return_index=True)
    yearly_gradients = np.add.reduceat(problem.gradients(terms)[order], year_starts)
    variability = yearly_gradients.T @ yearly_gradients  # J
    covariance = pseudo_inverse(hessian + penalty)

    count = len(years)
    deviance = 2 * float(terms[LOSS].sum() + np.count_nonzero(problem.y > problem.thresholds) * log_unit)
    freedom = float(np.trace(covariance @ hessian))
    criteria = {
        "maxima": count,
        "log_likelihood": -deviance / 2,
        "degrees_of_freedom": freedom,
        "aic": deviance + 2 * freedom,
        "bic": deviance + float(np.log(count)) * freedom,
        "tic": deviance + 2 * float(np.trace(variability @ covariance)),
    }
    return Inference(criteria, covariance, covariance @ variability @ covariance)
