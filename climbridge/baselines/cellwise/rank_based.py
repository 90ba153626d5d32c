"""What the methods share that also use the distribution of the run being corrected."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, REFERENCE_MAXIMUM, Cellwise, Group, Tables
from climbridge.core.fitted import copy_with_state
from climbridge.core.kernels import empirical
from climbridge.core.kernels.series import take_days
from climbridge.core.settings import Count, settings
from climbridge.data.variables import Variable

_DAILY_NODES = np.linspace(0, 1, 201)[None]  # 365 whole pools would be 31 copies of the training data


@settings
class RankBased(Cellwise):
    """Here `_correct` gets the run's sorted samples, and returns the corrected value of each of their members."""

    years: Count | None = 30
    """The length of the moving window in which the run's days are ranked. With null, all years are one window."""

    def _window_years(self) -> int | None:
        return self.years

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        if self.group == "dayofyear":
            reference = empirical.quantiles(reference, _DAILY_NODES)
            historical = empirical.quantiles(historical, _DAILY_NODES)
        return {REFERENCE: reference, HISTORICAL: historical}

    def _correct_group(
        self, variable: Variable, series: np.ndarray, values: np.ndarray, tables: Tables, group: Group
    ) -> np.ndarray:
        return by_rank(lambda samples: self._correct(variable, samples, tables), series, values, group)


def by_rank(
    rule: Callable[[np.ndarray], np.ndarray], series: np.ndarray, values: np.ndarray, group: Group
) -> np.ndarray:
    """Apply `rule` to the group's pooled and sorted days, and give each of its `values` the result at its rank."""
    pooled = values if len(group.pool) == len(group.days) else take_days(series, group.pool, len(group.pool))
    samples = empirical.sort(pooled)
    return empirical.unsort(values.astype(np.float64), samples, rule(samples))


def swapped(model: RankBased) -> RankBased:
    """What fitting with the reference and the historical run swapped would give, sharing the model's tables."""
    state = model.state.copy()
    for name in model.variables:
        reference, historical, maximum = (f"{name}.{key}" for key in (REFERENCE, HISTORICAL, REFERENCE_MAXIMUM))
        state[reference] = model.state[historical]
        state[historical] = model.state[reference]
        if maximum in state:
            state[maximum] = state[maximum].copy(data=_maxima(state[reference]))
    return copy_with_state(model, state)


def _maxima(samples: xr.DataArray) -> np.ndarray:
    """Each sample's largest value, as a table of one node. A table that is on disk is read one group at a time."""
    maxima = [np.fmax.reduce(samples.isel(group=slot).values, axis=-1) for slot in range(samples.sizes["group"])]
    return np.stack(maxima, axis=-1)[..., None]
