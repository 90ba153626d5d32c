"""What the methods share that also use the distribution of the run being corrected."""

import dataclasses
from collections.abc import Callable

import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Cellwise, Tables
from climbridge.baselines.cellwise.bounds import REFERENCE_MAXIMUM, REFERENCE_MINIMUM, held
from climbridge.baselines.cellwise.groups import Group, Windows
from climbridge.baselines.cellwise.quantile_mapping import apply_map, fitted_map
from climbridge.core.cautions import warn
from climbridge.core.fitted import copy_with_state
from climbridge.core.kernels import empirical, ordering
from climbridge.core.kernels.series import take_days
from climbridge.core.settings import Count, Natural, settings
from climbridge.data.calendars import Days
from climbridge.data.variables import WET_DAY, Variable
from climbridge.methods.grouping import FEWEST_DAYS, FEWEST_YEARS, MOST_DAYS, can_be_ranked, current_stretch

_DAILY_NODES = np.linspace(0, 1, 201)[None]  # 365 whole pools would be 31 copies of the training data
RANKS = {REFERENCE: "reference_ranks", HISTORICAL: "historical_ranks"}  # of the members that a compact model keeps
_PAIRS_OF_TABLES = (
    (REFERENCE, HISTORICAL),
    (RANKS[REFERENCE], RANKS[HISTORICAL]),
    ("reference_mean", "historical_mean"),
    ("reference_tail", "historical_tail"),
    ("reference_cycle", "historical_cycle"),
)


@settings
class RankBased(Cellwise):
    """Here `_correct` gets the run's sorted samples, and returns the corrected value of each of their members."""

    years: Count | None = 30
    """The length of the moving window in which the run's days are ranked. With null, all years are one window."""
    fewest_years: Natural = FEWEST_YEARS
    """A time of year that the input has in fewer years than this, or on fewer than 50 days, is too short to be ranked.
    It goes through the quantile mapping of the training years. With 0, every input is ranked."""

    _keeps_samples = False  # whatever its settings, so that it can be `swapped`

    def _window_years(self) -> int | None:
        return self.years

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        if self.group == "dayofyear":
            reference = empirical.quantiles(reference, _DAILY_NODES)
            historical = empirical.quantiles(historical, _DAILY_NODES)
        return {REFERENCE: reference, HISTORICAL: historical}

    def _can_rank(self, group: Group) -> bool:
        return can_be_ranked(len(group.pool), group.pooled_years, self.fewest_years)

    def _windows(self, variable: Variable, days: Days) -> Windows:
        """In 13 months one month comes twice. It goes with the others, so that the input is treated as one."""
        windows = []
        for groups in super()._windows(variable, days):
            ranked = sum(len(group.days) for group in groups if self._can_rank(group))
            if ranked < MOST_DAYS * sum(len(group.days) for group in groups):
                groups = [dataclasses.replace(group, pooled_years=0) for group in groups]
            windows.append(groups)
        if short := sum(len(group.days) for groups in windows for group in groups if not self._can_rank(group)):
            years = current_stretch.get().label
            warn(
                f"Short input: it is too short to rank on {short} of its {len(days)} days{years}, "
                "so they go through the "
                "quantile mapping of the training years. That suits a forecast, but can distort a change signal: give "
                "a projection's years all at once."
            )
        return windows

    def _correct_group(
        self, variable: Variable, series: np.ndarray, values: np.ndarray, tables: Tables, group: Group
    ) -> np.ndarray:
        if not self._can_rank(group):
            return self._mapped(variable, values, tables)
        corrected = by_rank(lambda samples: self._correct(variable, samples, tables), series, values, group)
        if self.fewest_years and np.isnan(values).any():  # a station with long gaps is a short input too
            counts = np.isfinite(series[:, group.pool]).sum(1)
            if (short := (counts > 0) & (counts < FEWEST_DAYS)).any():
                corrected[short] = self._mapped(variable, values[short], {key: t[short] for key, t in tables.items()})
                self._tally.counted("mapped", variable.name, np.isfinite(values[short]))
        return corrected

    def _fitted_map(self, variable: Variable, tables: Tables) -> Tables:
        """The tables of the quantile mapping through which a short input goes."""
        return fitted_map(tables[REFERENCE], tables[HISTORICAL], least_wet_of(variable))

    def _mapped(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        mapped = apply_map(values.astype(np.float64), self._fitted_map(variable, tables), least_wet_of(variable))
        if self.bounded and variable.ratio and not variable.rainlike:  # an offset, unlike a ratio, can pass zero
            return held(variable, mapped, values, tables, self._tally, ease=True)
        return mapped


def least_wet_of(variable: Variable) -> float:
    """The least rain of a wet day, or 0 for a variable that has no wet-day step."""
    return WET_DAY if variable.rainlike else 0.0


def by_rank(
    rule: Callable[[np.ndarray], np.ndarray], series: np.ndarray, values: np.ndarray, group: Group
) -> np.ndarray:
    """Apply `rule` to the group's pooled and sorted days, and give each of its `values` the result at its rank."""
    if len(group.pool) == len(group.days):
        return ordering.by_rank(rule, values)
    pooled = ordering.by_rank(rule, take_days(series, group.pool, len(group.pool)))
    return take_days(pooled, group.places, len(group.places))


def make_swappable(model: RankBased) -> None:
    """Have the model keep both its samples when it is fitted, and no table that serves one way only."""
    model._keeps_samples = True  # noqa: SLF001


def swapped(model: RankBased) -> RankBased:
    """What fitting a swappable model the other way round would give, sharing the model's tables."""
    state = model.state.copy()
    for name in {str(key).rpartition(".")[0] for key in model.state}:
        for pair in _PAIRS_OF_TABLES:
            reference, historical = (f"{name}.{key}" for key in pair)
            if reference in state:
                state[reference] = model.state[historical]
                state[historical] = model.state[reference]
        reference, maximum = f"{name}.{REFERENCE}", f"{name}.{REFERENCE_MAXIMUM}"
        if maximum in state:
            state[maximum] = state[maximum].copy(data=_maxima(state[reference]))
        if (minimum := f"{name}.{REFERENCE_MINIMUM}") in state:
            state[minimum] = state[minimum].copy(data=state[reference][..., :1].values)
    return copy_with_state(model, state)


def _maxima(samples: xr.DataArray) -> np.ndarray:
    """Each sample's largest value, as a table of one node. A table that is on disk is read one group at a time."""
    maxima = [np.fmax.reduce(samples.isel(group=slot).values, axis=-1) for slot in range(samples.sizes["group"])]
    return np.stack(maxima, axis=-1)[..., None]
