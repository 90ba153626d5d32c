"""The delta method: the reference's own days, moved by the model's change."""

from typing import Any, Literal, TypeVar

import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Cellwise, Tables
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import empirical
from climbridge.core.kernels.dry_days import safe_ratio, tie_width
from climbridge.core.kernels.series import row_means
from climbridge.core.kernels.ties import averaged_over_ties
from climbridge.core.settings import Count, settings
from climbridge.data.calendars import Days, select_days
from climbridge.data.variables import WET_DAY, Variable
from climbridge.methods.cell_batches import map_cells
from climbridge.methods.rules import carried, with_new_mean

Statistic = TypeVar("Statistic")  # a number, an array, or a pandas or xarray object


def delta_change(
    observed: Statistic, historical: Any, future: Any, *, kind: Literal["additive", "ratio"] = "additive"
) -> Statistic:
    """Move an `observed` statistic O by the model's change from `historical` H to `future` X.

    The result is O + (X - H) if `kind` is "additive", and O X / H if it is "ratio". The three are numbers, arrays or
    labelled tables: monthly quantiles, say, or intensities by duration and return period.
    """
    if kind not in ("additive", "ratio"):
        raise ClimbridgeError(f"kind={kind!r} is not valid: use 'additive' or 'ratio'.")
    if kind == "ratio" and np.any(np.asarray(historical) <= 0):
        raise ClimbridgeError("A ratio needs positive historical values. Use kind='additive'.")
    with xr.set_options(arithmetic_join="exact"):
        return observed * (future / historical) if kind == "ratio" else observed + (future - historical)


@settings
class Delta(Cellwise):
    """The delta method moves each of the reference's own days, o, by the model's change. The result has those days.

        y = o + mean(X) - mean(H)     for temperature
        y = o mean(X) / mean(H)       for rain

    The change of a bounded variable, or of rain of which the model has only a trace, follows `rules.carried`.

    Source: Doss-Gollin, section 2.
    """

    quantiles: Count | None = None
    """Give each day the change at its own quantile, among this many. By default it gets the change of the mean."""

    _ranks_values = False
    _aims = frozenset({"mean", "distribution", "dependence"})  # it has those of the reference's own days

    def _statistics(self, samples: np.ndarray) -> np.ndarray:
        """The mean, or the quantiles, whose change is used."""
        if self.quantiles is None:
            return row_means(samples)
        return empirical.quantiles(samples, (np.arange(self.quantiles)[None] + 0.5) / self.quantiles)

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        return {REFERENCE: self._statistics(reference), HISTORICAL: self._statistics(historical)}

    def _correct(self, variable: Variable, reference: np.ndarray, tables: Tables) -> np.ndarray:
        before = tables[REFERENCE]
        after = carried(variable, before, tables[HISTORICAL], tables["run"])
        if variable.kind == "bounded" and not self.quantiles:
            return with_new_mean(variable, reference, before, after)
        change = safe_ratio(after, before, tie_width(0)) if variable.ratio else after - before
        if self.quantiles:
            if variable.rainlike:  # the ratio of two traces is noise
                change = np.where(tables[HISTORICAL] < WET_DAY, 1 + 0 * change, change)
            level_ends = np.zeros((len(reference), 2))
            change = empirical.transfer(reference, before, averaged_over_ties(before, change), level_ends)
        return reference * change if variable.ratio else reference + change

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        return super()._fit(reference, historical).merge(reference.copy(deep=True))

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        run_days, grouping = Days.of(run), self._grouping()
        grouping.require_trained(run_days, self.state.group.values)
        reference = self.state[list(run)]
        in_runs_groups = np.isin(grouping.labels(Days.of(reference)), grouping.labels(run_days))
        reference = select_days(reference, in_runs_groups)
        return xr.Dataset({name: self._moved(reference[name], run[name], run_days) for name in run})

    def _moved(self, reference: xr.DataArray, run: xr.DataArray, run_days: Days) -> xr.DataArray:
        variable, tables = self._variable(str(run.name)), self._tables(str(run.name))
        (groups,) = self._windows(variable, Days.of(reference))
        grouping, labels = self._grouping(variable), self.state.group.values
        run_pools = [np.flatnonzero(grouping.pool(run_days, labels[group.slot])) for group in groups]

        def work(cells: np.ndarray, series: np.ndarray, run_series: np.ndarray, *cell_tables: np.ndarray) -> np.ndarray:
            for group, pool in zip(groups, run_pools):
                group_tables = dict(group.tables(dict(zip(tables, cell_tables))))
                group_tables["run"] = self._statistics(empirical.sort(run_series[:, pool]))
                values = group.values(series).astype(np.float64)
                moved = self._correct(variable, values, group_tables)
                series[:, group.days] = self._bounded(variable, moved, values, group_tables)
            return series

        return reference.copy(data=map_cells(work, [reference, run], list(tables.values()), length=len(reference)))
