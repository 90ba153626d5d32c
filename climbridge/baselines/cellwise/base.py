"""What the methods share that treat each cell, variable and time of year alone.

A method sees a batch of cells at a time, with one cell a row. A series is (cell, day), samples are series in rising
order, and a table is (cell, node).
"""

import itertools
import zlib
from abc import abstractmethod
from collections.abc import Callable
from typing import Literal

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.bounds import Tables, extremes_of, held
from climbridge.baselines.cellwise.groups import Group, Pools, Windows, margins_of
from climbridge.core.cautions import warn
from climbridge.core.kernels import empirical
from climbridge.core.kernels.dry_days import break_dry_ties, break_ties_at_bounds, break_trace_ties, lasting_draws
from climbridge.core.kernels.series import put_days
from climbridge.core.resources import require_memory
from climbridge.core.settings import Count, Natural, settings
from climbridge.data.calendars import Days
from climbridge.data.disk_array import DiskArray
from climbridge.data.scratch import scratch_folder
from climbridge.data.variables import Variable
from climbridge.methods.cell_batches import map_cells
from climbridge.methods.corrector import Corrector, current_member
from climbridge.methods.footprints import Footprint
from climbridge.methods.grouping import (
    Grouping,
    GroupName,
    YearWindow,
    current_stretch,
    decades,
    moving_windows,
    without_margins,
)
from climbridge.methods.rules import Rule, limits_of, with_rule
from climbridge.methods.standard_form import StandardForm

# The names under which released models have saved these tables.
REFERENCE, HISTORICAL = "observed", "modelled"


@settings
class Cellwise(Corrector):
    """A subclass turns two sorted samples into tables (`_learn`), and uses them on new values (`_correct`)."""

    group: GroupName = "month"
    """The times of year that are corrected apart: each `month`, `season` or `dayofyear`, or `none`."""
    window: Count = 31
    """With group=dayofyear, the days that are pooled about each day of the year."""
    rain_months: Literal[1, 3, 5] = 1
    """With group=month, the months of rain that are pooled about each month: 1, 3 or 5."""
    kind: Rule | dict[str, Rule] | None = None
    """The rule for all variables or for each: `additive`, `ratio`, or the bounds of a bounded one, as in
    {runoff:ratio,clt:[0,100],depth:[0,null]}. By default each known variable has its own, and any other is additive."""
    bounded: bool = True
    """Keep results within their bounds, and cap rain at 5 times the larger of its input and the reference's maximum."""
    seed: Natural = 0
    """The seed that orders tied days, such as dry ones."""

    _works_in_kelvin = True
    _follows_the_sun = True
    _aims = frozenset({"mean", "distribution"})
    _ranks_values = True  # if not, ties need no order
    _unties_traces = True  # whether equal traces of rain get a random order
    _multiplies = True  # whether a ratio variable stays positive by construction

    @abstractmethod
    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        """One group's tables, from its samples."""

    @abstractmethod
    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        """One group's corrected values."""

    def _describe(self, variable: Variable, record: str, samples: np.ndarray, days_a_year: float) -> Tables:
        """One group's tables of one `record`, "reference" or "historical", from all the members that it has."""
        return {}

    def _adjust(
        self, variable: Variable, series: np.ndarray, corrected: np.ndarray, tables: Tables, windows: Windows
    ) -> None:
        """Change the `corrected` series in place, once every group has been corrected alone."""

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        """Whether the run's dry days are given a random order first."""
        return False

    def _largest_tied_trace(self) -> float:
        """Equal amounts of rain under this, in mm/day, get a random order too."""
        return 1.0

    def _window_years(self) -> int | None:
        """The length of the moving windows, if there are any."""
        return None

    def _grouping(self, variable: Variable | None = None) -> Grouping:
        return Grouping(self.group, self.window, self.rain_months if variable and variable.rainlike else 1)

    def _variable(self, name: str, units: str = "") -> Variable:
        if not units and self._state is not None:
            units = StandardForm.units_in(self._state).get(name, "")
        return with_rule(name, units, self.kind.get(name) if isinstance(self.kind, dict) else self.kind)

    # Fitting

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        self._unties_traces = True
        reference_days, historical_days = Days.of(reference), Days.of(historical)
        labels = self._grouping().shared(reference_days, historical_days)
        variables = {str(name): self._variable(str(name), array.attrs["units"]) for name, array in reference.items()}
        if isinstance(self.kind, dict) and (unknown := sorted(set(self.kind) - {*variables, "rsds"})):
            warn(f"Unused rule: `kind` names {', '.join(unknown)}, but the variables are {', '.join(variables)}.")
        rules = ", ".join(f"{name}: {variable.kind}" for name, variable in variables.items())
        state = xr.Dataset(coords={"group": labels}, attrs={"rules": rules})
        for name, variable in variables.items():
            grouping = self._grouping(variable)
            reference_pools = Pools.of(reference_days, grouping, labels)
            historical_pools = Pools.of(historical_days, grouping, labels)
            tables = self._fit_variable(variable, reference[name], historical[name], reference_pools, historical_pools)
            for key, table in tables.items():
                state[f"{name}.{key}"] = ((*reference[name].dims[1:], "group", f"{name}.{key}.node"), table)
        return state

    def _footprint(self, reference: xr.Dataset, historical: xr.Dataset) -> Footprint:
        """Every cell's tables are as large as those of one without values."""

        def empty_cell(record: xr.Dataset) -> xr.Dataset:
            nothing = np.full((record.sizes["time"], 1), np.nan, np.float32)
            arrays = {name: (("time", "cell"), nothing, array.attrs) for name, array in record.items()}
            return xr.Dataset(arrays, {"time": record.time.variable})

        tables = Cellwise._fit(self, empty_cell(reference), empty_cell(historical)).values()
        cells = next(iter(reference.values()))[0].size
        return Footprint(cells * sum(table.nbytes for table in tables), scratch=reference.nbytes + historical.nbytes)

    def _fit_variable(
        self,
        variable: Variable,
        reference: xr.DataArray,
        historical: xr.DataArray,
        reference_pools: Pools,
        historical_pools: Pools,
    ) -> dict[str, np.ndarray | da.Array]:
        """Each of the method's tables as (*space, group, node)."""

        def learn(reference_series: np.ndarray, historical_series: np.ndarray, slot: int) -> Tables:
            reference_samples = reference_pools.samples(reference_series, slot)
            historical_samples = historical_pools.samples(historical_series, slot)
            described = {
                **self._describe(variable, "reference", reference_samples, reference_pools.days_a_year[slot]),
                **self._describe(variable, "historical", historical_samples, historical_pools.days_a_year[slot]),
                **extremes_of(variable, reference_samples),
            }
            if historical_pools.members > 1 and self._ranks_values:
                # The record of many members is rarer than the reference's, and must not be paired with it.
                historical_samples = empirical.thinned(historical_samples, historical_pools.members)
            return {**self._learn(variable, reference_samples, historical_samples), **described}

        # `map_cells` gives one array, so the tables go side by side in it. A cell without values shows their widths.
        no_reference, no_historical = (
            np.full((1, len(array)), np.nan, np.float32) for array in (reference, historical)
        )
        columns, nodes = _side_by_side(learn(no_reference, no_historical, slot=0))
        groups = len(reference_pools.days)

        def learn_all_groups(
            cells: np.ndarray, reference_series: np.ndarray, historical_series: np.ndarray
        ) -> np.ndarray:
            self._break_ties(variable, historical_series, cells, historical_pools.stamps, self.seed)
            packed = np.empty((len(cells), groups, nodes), np.result_type(reference_series, historical_series))
            for slot in range(groups):
                for key, table in learn(reference_series, historical_series, slot).items():
                    packed[:, slot, columns[key]] = table
            return packed.reshape(len(cells), -1)

        if reference.chunks is None and historical.chunks is None:
            size = reference[0].nbytes * groups * nodes
            require_memory(size, f"Fitting {variable.name}", "Pass dask arrays, as open_climate gives.")
        orders = [reference_pools.order, historical_pools.order]
        packed = map_cells(
            learn_all_groups, [reference, historical], length=groups * nodes, as_table=True, orders=orders
        )
        # Lazy tables rest on a copy of both records. Small ones are worth computing now, which frees that.
        is_compact = packed.nbytes < reference.nbytes
        if isinstance(packed, da.Array) and is_compact and (folder := scratch_folder(reference.nbytes)):
            packed = DiskArray.of(packed, folder / "tables.bin").lazy(tuple(map(int, packed.chunksize)))
        packed = packed.reshape(*reference.shape[1:], groups, nodes)
        return {key: packed[..., cut] for key, cut in columns.items()}

    # Correcting

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        return without_margins(self._map_series(self._correct_series, run))

    def _windows_apart(self, days: Days) -> list[YearWindow]:
        return decades(days) if self._corrects_days_alone() else moving_windows(days, self._window_years())

    def _corrects_days_alone(self) -> bool:
        """Whether a day's result depends on no other day of the run."""
        return False

    def _break_ties(
        self, variable: Variable, series: np.ndarray, cells: np.ndarray, stamps: np.ndarray, seed: int
    ) -> None:
        """Dry days, and days that lie exactly on a bound, get a random order so that some of them can leave it."""
        if self._breaks_dry_ties(variable):
            break_dry_ties(series, cells, stamps, seed)
            if self._unties_traces:
                break_trace_ties(series, cells, stamps, seed, self._largest_tied_trace())
        elif self._ranks_values and variable.kind != "additive" and not variable.rainlike:
            break_ties_at_bounds(series, cells, stamps, seed, *limits_of(variable))

    def _map_series(
        self, change: Callable[[Variable, np.ndarray, Tables, Windows], np.ndarray], run: xr.Dataset
    ) -> xr.Dataset:
        """Call `change` on every batch of cells of every variable."""
        days, seed = Days.of(run), self._member_seed()
        order = self._grouping().order(days)
        days = days[order]

        def changed(name: str) -> xr.DataArray:
            variable, tables = self._variable(name), self._tables(name)
            keys, windows = list(tables), self._windows(variable, days)

            def work(cells: np.ndarray, series: np.ndarray, *cell_tables: np.ndarray) -> np.ndarray:
                self._break_ties(variable, series, cells, days.stamp, seed)
                return change(variable, series, dict(zip(keys, cell_tables)), windows)

            values = map_cells(work, [run[name]], list(tables.values()), length=len(days), orders=[order])
            return run[name].copy(deep=False, data=values)

        return run.assign({name: changed(str(name)) for name in run})

    def _member_seed(self) -> int:
        member = current_member.get()
        return self.seed if member is None else self.seed + 1 + zlib.crc32(member.encode())

    def _tables(self, name: str) -> dict[str, xr.DataArray]:
        """One variable's tables, from the state."""
        tables = {}
        for saved_name, table in self.state.items():
            variable_name, _, key = str(saved_name).rpartition(".")
            if variable_name == name:
                tables[key] = table
        return tables

    def _windows(self, variable: Variable, days: Days) -> Windows:
        grouping, trained = self._grouping(variable), self.state.group.values
        grouping.require_trained(days, trained)
        labels = grouping.labels(days)
        shuffled = np.argsort(lasting_draws(365 * days.year + days.day_of_year, self._member_seed()))
        pools = [shuffled[grouping.pool(days, label)[shuffled]] for label in trained]
        windows = []
        for window in moving_windows(days, self._window_years()):
            groups = []
            for slot, (label, all_years) in enumerate(zip(trained, pools)):
                pool = all_years[window.pooled[all_years]]
                places = np.flatnonzero(window.corrected[pool] & (labels[pool] == label))
                if len(places):
                    years = len(np.unique(days.climate_year[pool]))
                    alike = pool[labels[pool] == label]
                    groups.append(Group(slot, pool, places, days[pool[places]], years, alike, current_stretch.get()))
            windows.append(groups)
        return windows

    def _correct_series(self, variable: Variable, series: np.ndarray, tables: Tables, windows: Windows) -> np.ndarray:
        out = np.empty_like(series)
        out[:, margins_of(windows, series.shape[1])] = np.nan
        for group in itertools.chain(*windows):
            values, group_tables = group.values(series), group.tables(tables)
            corrected = self._correct_group(variable, series, values, group_tables, group)
            put_days(out, group.days, self._bounded(variable, corrected, values, group_tables))
        self._adjust(variable, series, out, tables, windows)
        return out

    def _correct_group(
        self, variable: Variable, series: np.ndarray, values: np.ndarray, tables: Tables, group: Group
    ) -> np.ndarray:
        """The corrected `values`, which are the group's days of `series`."""
        return self._correct(variable, values.astype(np.float64), tables)

    def _bounded(self, variable: Variable, corrected: np.ndarray, raw: np.ndarray, tables: Tables) -> np.ndarray:
        if not self.bounded:
            return corrected
        stays_positive = variable.ratio and self._multiplies
        return held(variable, corrected, raw, tables, self._tally, ease=not stays_positive)


def _side_by_side(tables: Tables) -> tuple[dict[str, slice], int]:
    """The columns that each table takes if they are joined, and the count of all."""
    columns, count = {}, 0
    for key, table in tables.items():
        columns[key] = slice(count, count + table.shape[1])
        count += table.shape[1]
    return columns, count
