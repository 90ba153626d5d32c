"""Telling two methods apart, by resampling the same years for both."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Replicates:
    """One method's score on each draw of years. Methods share their draws, so their replicates are paired."""

    values: np.ndarray
    years: int  # that are drawn from


def is_clear(lead: float, leads: np.ndarray, years: int) -> bool:
    """Whether a `lead` is beyond chance at 95%, given its value on each draw.

    A bootstrap of few years understates their spread. Student's t and the factor n / (n - 1) make up for it.
    """
    leads = leads[np.isfinite(leads)]
    if len(leads) < 2:
        return False
    error = leads.std(ddof=1) * np.sqrt(years / (years - 1))
    return bool(lead > special.stdtrit(years - 1, 0.975) * error)


def year_permutation_test(differences: np.ndarray, trials: int = 4000) -> float:
    """The two-sided probability of so large a sum of yearly differences, if each could as well have the other sign.

    Whole maps change sides together, so the test holds its level however smooth they are.
    """
    signs = np.random.default_rng(0).choice([-1, 1], (trials, len(differences)))
    as_large = np.abs(signs @ differences) >= abs(differences.sum()) * (1 - 1e-9)
    return float((1 + as_large.sum()) / (1 + trials))
