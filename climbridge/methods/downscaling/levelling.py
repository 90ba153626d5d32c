"""Factors with which the whole chain gives each fine cell its share of its coarse cell's rain.

A model's coarse fields are often rougher than the reference's. A lone wet cell's rain gathers at its centre, which in
the long run would leave a lattice of dry edges.
"""

from collections.abc import Callable

import numpy as np

from climbridge.core.resources import progress
from climbridge.data.calendars import Days
from climbridge.data.spatial.nesting import Nesting
from climbridge.methods.downscaling.record import Record, monthly_climatology

_MOST_DAYS = 4000  # with so many, chance moves a cell's mean rain by a few percent
_STEPS = 2
_SMALL_SHARE = 0.05  # a cell with next to no rain says little, and is drawn towards a factor of one
_LARGEST_STEP = 4.0


def levelling_days(run: Days, reference: Days) -> np.ndarray:
    """Evenly spread days of the historical run, in the months that the reference has."""
    days = np.flatnonzero(np.isin(run.month, reference.month))
    return days[:: int(np.ceil(len(days) / _MOST_DAYS))]


def levelling_factors(record: Record, chain_mean: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
    """(variable, y, x), and 1 for an additive variable. `chain_mean(factors, step)` is the chain's mean field."""
    is_ratio = np.array([variable.ratio for variable in record.variables])[:, None, None]
    climatology = monthly_climatology(record)[np.unique(record.days.month) - 1]
    wanted = _shares(climatology.mean(0), record.nesting)
    factors = np.ones(wanted.shape, np.float32)
    for step in progress(range(_STEPS), desc="levelling"):
        found = _shares(chain_mean(factors, step), record.nesting)
        shortfall = (wanted + _SMALL_SHARE) / (found + _SMALL_SHARE)
        factors *= np.where(is_ratio, shortfall.clip(1 / _LARGEST_STEP, _LARGEST_STEP), 1)
    return factors


def _shares(means: np.ndarray, nesting: Nesting) -> np.ndarray:
    """Each fine cell's mean, over its coarse cell's."""
    coarse_means = nesting.spread(nesting.means(means))
    return np.maximum(means, 0) / np.where(coarse_means > 0, coarse_means, np.inf)
