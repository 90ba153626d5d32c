"""What the methods share that treat each cell, variable and time of year alone.

A method sees a batch of cells at a time, with one cell a row. A series is (cell, day), samples are series in rising
order, and a table is (cell, node).
"""

import dataclasses
import itertools
import logging
import threading
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.baselines.cell_batches import map_cells
from climbridge.baselines.corrector import Corrector
from climbridge.baselines.grouping import Grouping, GroupName, moving_windows
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import empirical
from climbridge.core.kernels.dry_days import break_dry_ties
from climbridge.core.kernels.series import put_days, take_days
from climbridge.core.resources import require_memory
from climbridge.core.settings import Count, Natural, settings
from climbridge.data.calendars import Days
from climbridge.data.variables import TEMPERATURES, Variable, describe

log = logging.getLogger(__name__)
Kind = Literal["additive", "ratio"]
Tables = Mapping[str, np.ndarray]
# The names under which released models have saved these tables.
REFERENCE, HISTORICAL, REFERENCE_MAXIMUM = "observed", "modelled", "record"
CEILING = 5  # a ratio variable is capped at this many times the larger of its input and the reference's maximum
_counting = threading.Lock()


@dataclass(frozen=True)
class Group:
    """Days of a run that are corrected together, such as the Januaries of ten years."""

    slot: int  # along the tables' `group` dimension
    days: np.ndarray
    pool: np.ndarray  # the days among which they are ranked

    def values(self, series: np.ndarray) -> np.ndarray:
        """These days of a series."""
        return take_days(series, self.days, len(self.days))

    def tables(self, all_groups: Tables) -> Tables:
        """This group's tables, from (cell, group, node) ones."""
        return {key: np.ascontiguousarray(table[:, self.slot], np.float64) for key, table in all_groups.items()}


Windows = list[list[Group]]  # the groups of each moving window of years


@settings
class Cellwise(Corrector):
    """A subclass turns two sorted samples into tables (`_learn`), and uses them on new values (`_correct`)."""

    group: GroupName = "month"
    """The times of year that are corrected apart: each `month`, `season` or `dayofyear`, or `none`."""
    window: Count = 31
    """With group=dayofyear, the days that are pooled about each day of the year."""
    rain_months: Literal[1, 3, 5] = 1
    """With group=month, the months of rain that are pooled about each month: 1, 3 or 5."""
    kind: Kind | dict[str, Kind] | None = None
    """Whether a bias is `additive` or a `ratio`, for all variables or for each, as in {sfcWind:ratio}. By default it
    is a ratio for rain only."""
    bounded: bool = True
    """Keep results physical, and cap rain at 5 times the larger of its input and the reference's maximum."""
    seed: Natural = 0
    """The seed that orders tied dry days."""

    _works_in_kelvin = True
    _capped = 0

    @abstractmethod
    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        """One group's tables, from its samples."""

    @abstractmethod
    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        """One group's corrected values."""

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        """Whether the run's dry days are given a random order first."""
        return False

    def _window_years(self) -> int | None:
        """The length of the moving windows, if there are any."""
        return None

    @property
    def capped(self) -> int:
        """How many values have been held at the ceiling for rain. Lazy results count as they are computed."""
        return self._capped

    def _count_capped(self) -> int:
        return self._capped

    def _grouping(self, ratio: bool = False) -> Grouping:
        return Grouping(self.group, self.window, self.rain_months if ratio else 1)

    def _variable(self, name: str) -> Variable:
        """The variable of this name, as `kind` wants it treated."""
        kind = self.kind.get(name) if isinstance(self.kind, dict) else self.kind
        if kind == "ratio" and name in TEMPERATURES:
            raise ClimbridgeError(f"A ratio makes no sense for {name}. Set `kind` by variable, as {{pr: ratio}}.")
        return dataclasses.replace(describe(name), ratio=kind == "ratio") if kind else describe(name)

    # Fitting

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        reference_days, historical_days = Days.of(reference), Days.of(historical)
        labels = self._grouping().shared(reference_days, historical_days)
        state = xr.Dataset(coords={"group": labels})
        for name in map(str, reference):
            variable = self._variable(name)
            grouping = self._grouping(variable.ratio)
            reference_pools = _Pools.of(reference_days, grouping, labels)
            historical_pools = _Pools.of(historical_days, grouping, labels)
            tables = self._fit_variable(variable, reference[name], historical[name], reference_pools, historical_pools)
            for key, table in tables.items():
                state[f"{name}.{key}"] = ((*reference[name].dims[1:], "group", f"{name}.{key}.node"), table)
        return state

    def _fit_variable(
        self,
        variable: Variable,
        reference: xr.DataArray,
        historical: xr.DataArray,
        reference_pools: "_Pools",
        historical_pools: "_Pools",
    ) -> dict[str, np.ndarray | da.Array]:
        """Each of the method's tables as (*space, group, node)."""

        def learn(reference_series: np.ndarray, historical_series: np.ndarray, slot: int) -> Tables:
            reference_samples = reference_pools.samples(reference_series, slot)
            historical_samples = historical_pools.samples(historical_series, slot)
            tables = dict(self._learn(variable, reference_samples, historical_samples))
            if variable.ratio:
                tables[REFERENCE_MAXIMUM] = np.fmax.reduce(reference_samples, axis=1, keepdims=True)
            return tables

        # `map_cells` gives one array, so the tables go side by side in it. A cell without values shows their widths.
        no_reference, no_historical = (
            np.full((1, len(array)), np.nan, np.float32) for array in (reference, historical)
        )
        columns, nodes = _side_by_side(learn(no_reference, no_historical, slot=0))
        groups = len(reference_pools.days)

        def learn_all_groups(
            cells: np.ndarray, reference_series: np.ndarray, historical_series: np.ndarray
        ) -> np.ndarray:
            packed = np.empty((len(cells), groups, nodes), np.result_type(reference_series, historical_series))
            for slot in range(groups):
                for key, table in learn(reference_series, historical_series, slot).items():
                    packed[:, slot, columns[key]] = table
            return packed.reshape(len(cells), -1)

        if reference.chunks is None and historical.chunks is None:
            size = reference[0].nbytes * groups * nodes
            require_memory(size, f"Fitting {variable.name}", "Pass dask arrays, as open_climate gives.")
        packed = map_cells(learn_all_groups, [reference, historical], length=groups * nodes, as_table=True)
        packed = packed.reshape(*reference.shape[1:], groups, nodes)
        return {key: packed[..., cut] for key, cut in columns.items()}

    # Correcting

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        before = self._capped
        corrected = self._map_series(self._correct_series, run)
        if self._capped > before:
            log.warning("%d values were capped at %d times the reference's record.", self._capped - before, CEILING)
        return corrected

    def _map_series(
        self, change: Callable[[Variable, np.ndarray, Tables, Windows], np.ndarray], run: xr.Dataset
    ) -> xr.Dataset:
        """Call `change` on every batch of cells of every variable."""
        days = Days.of(run)

        def changed(name: str) -> xr.DataArray:
            variable, tables = self._variable(name), self._tables(name)
            keys, windows = list(tables), self._windows(variable, days)

            def work(cells: np.ndarray, series: np.ndarray, *cell_tables: np.ndarray) -> np.ndarray:
                if self._breaks_dry_ties(variable):
                    break_dry_ties(series, cells, days.stamp, self.seed)
                return change(variable, series, dict(zip(keys, cell_tables)), windows)

            values = map_cells(work, [run[name]], list(tables.values()), length=len(days))
            return run[name].copy(deep=False, data=values)

        return run.assign({name: changed(str(name)) for name in run})

    def _tables(self, name: str) -> dict[str, xr.DataArray]:
        """One variable's tables, from the state."""
        tables = {}
        for saved_name, table in self.state.items():
            variable_name, _, key = str(saved_name).rpartition(".")
            if variable_name == name:
                tables[key] = table
        return tables

    def _windows(self, variable: Variable, days: Days) -> Windows:
        grouping, trained = self._grouping(variable.ratio), self.state.group.values
        grouping.require_trained(days, trained)
        labels = grouping.labels(days)
        masks = [(labels == label, grouping.pool(days, label)) for label in trained]
        windows = []
        for window in moving_windows(days, self._window_years()):
            groups = [
                Group(slot, np.flatnonzero(window.corrected & in_group), np.flatnonzero(window.pooled & in_pool))
                for slot, (in_group, in_pool) in enumerate(masks)
            ]
            windows.append([group for group in groups if len(group.days)])
        return windows

    def _correct_series(self, variable: Variable, series: np.ndarray, tables: Tables, windows: Windows) -> np.ndarray:
        out = np.empty_like(series)
        for group in itertools.chain(*windows):
            values, group_tables = group.values(series), group.tables(tables)
            corrected = self._correct_group(variable, series, values, group_tables, group)
            put_days(out, group.days, self._bounded(variable, corrected, values, group_tables))
        return out

    def _correct_group(
        self, variable: Variable, series: np.ndarray, values: np.ndarray, tables: Tables, group: Group
    ) -> np.ndarray:
        """The corrected `values`, which are the group's days of `series`."""
        return self._correct(variable, values.astype(np.float64), tables)

    def _bounded(self, variable: Variable, corrected: np.ndarray, raw: np.ndarray, tables: Tables) -> np.ndarray:
        if not self.bounded:
            return corrected
        if variable.ratio:
            ceiling = CEILING * np.maximum(tables[REFERENCE_MAXIMUM], raw)
            if count := np.count_nonzero(corrected > ceiling):
                corrected = np.minimum(corrected, ceiling)
                with _counting:
                    self._capped += int(count)
        return variable.within_bounds(corrected)


@dataclass(frozen=True)
class _Pools:
    """The days of one record that describe each group."""

    days: list[np.ndarray]
    most: int

    @classmethod
    def of(cls, days: Days, grouping: Grouping, labels: list[int]) -> Self:
        pools = [np.flatnonzero(grouping.pool(days, label)) for label in labels]
        return cls(pools, max(map(len, pools)))

    def samples(self, series: np.ndarray, slot: int) -> np.ndarray:
        """One group's samples, padded with NaN so that every group's are equally long."""
        return empirical.sort(take_days(series, self.days[slot], self.most))


def _side_by_side(tables: Tables) -> tuple[dict[str, slice], int]:
    """The columns that each table takes if they are joined, and the count of all."""
    columns, count = {}, 0
    for key, table in tables.items():
        columns[key] = slice(count, count + table.shape[1])
        count += table.shape[1]
    return columns, count
