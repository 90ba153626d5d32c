"""Methods that treat each cell, variable and time of year alone."""

import dataclasses
import logging
import threading
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from climbridge.baselines import kernels
from climbridge.baselines.blocks import map_cells
from climbridge.baselines.corrector import Corrector
from climbridge.baselines.grouping import Grouping, GroupName, moving_windows
from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import require_memory
from climbridge.core.settings import Count, Natural, settings
from climbridge.data.calendars import Days
from climbridge.data.variables import TEMPERATURES, Variable, describe

log = logging.getLogger(__name__)
Kind = Literal["additive", "ratio"]
Tables = Mapping[str, np.ndarray]
Rule = Callable[[Variable, np.ndarray, Tables], np.ndarray]
CEILING = 5  # a ratio variable is capped at this many times the larger of its input and the reference's record
_DAILY_NODES = np.linspace(0, 1, 201)[None]  # 365 whole windows would be 31 copies of the training data
_counting = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Piece:
    """Days that are corrected together: their group's place in the tables, and the days pooled to rank them."""

    slot: int
    days: np.ndarray
    pool: np.ndarray


@settings
class Cellwise(Corrector):
    """A subclass turns two sorted samples into tables (`_learn`), and uses them on new values (`_correct`)."""

    group: GroupName = "month"
    window: Count = 31
    rain_months: Literal[1, 3, 5] = 1
    kind: Kind | dict[str, Kind] | None = None
    bounded: bool = True
    seed: Natural = 0

    _works_in_kelvin = True
    _capped = 0

    @abstractmethod
    def _learn(self, variable: Variable, observed: np.ndarray, modelled: np.ndarray) -> Tables:
        """One group's tables, each (cell, node)."""

    @abstractmethod
    def _correct(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        """One group's corrected values, (cell, day)."""

    @property
    def capped(self) -> int:
        """How many values have been held at the ceiling for rain. Lazy results count as they are computed."""
        return self._capped

    def _grouping(self, ratio: bool = False) -> Grouping:
        return Grouping(self.group, self.window, self.rain_months if ratio else 1)

    def _variable(self, name: str) -> Variable:
        kind = self.kind.get(name) if isinstance(self.kind, dict) else self.kind
        if kind == "ratio" and name in TEMPERATURES:
            raise ClimbridgeError(f"A ratio makes no sense for {name}. Set `kind` by variable, as {{pr: ratio}}.")
        return dataclasses.replace(describe(name), ratio=kind == "ratio") if kind else describe(name)

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        return False

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        records = [Days.of(reference), Days.of(historical)]
        labels = self._grouping().shared(*records)
        state = xr.Dataset(coords={"group": labels})
        for name in map(str, reference):
            variable = self._variable(name)
            grouping = self._grouping(variable.ratio)
            pools = [[np.flatnonzero(grouping.pool(days, label)) for label in labels] for days in records]
            state.update(self._fit_variable(variable, reference[name], historical[name], pools))
        return state

    def _fit_variable(
        self, variable: Variable, reference: xr.DataArray, historical: xr.DataArray, pools: list[list[np.ndarray]]
    ) -> dict[str, Any]:
        widths = [max(map(len, record)) for record in pools]

        def learn(blocks: list[np.ndarray], slot: int) -> Tables:
            samples = [kernels.sort(kernels.take(b, pool[slot], n)) for b, pool, n in zip(blocks, pools, widths)]
            record = {"record": np.fmax.reduce(samples[0], axis=1, keepdims=True)} if variable.ratio else {}
            return {**self._learn(variable, *samples), **record}

        empty = [np.full((1, len(array)), np.nan, np.float32) for array in (reference, historical)]
        sizes = {key: table.shape[1] for key, table in learn(empty, 0).items()}
        ends = np.cumsum(list(sizes.values()))
        cuts = {key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends)}
        shape = (len(pools[0]), int(ends[-1]))

        def work(cells: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
            packed = np.empty((len(cells), *shape), np.result_type(*blocks))
            for slot in range(shape[0]):
                for key, table in learn(list(blocks), slot).items():
                    packed[:, slot, cuts[key]] = table
            return packed.reshape(len(cells), -1)

        if reference.chunks is None and historical.chunks is None:
            size = reference[0].nbytes * shape[0] * shape[1]
            require_memory(size, f"Fitting {variable.name}", "Pass dask arrays, as open_climate gives.")
        packed = map_cells(work, [reference, historical], length=shape[0] * shape[1], as_table=True)
        packed = packed.reshape(*reference.shape[1:], *shape)
        dims = (*reference.dims[1:], "group")
        return {
            f"{variable.name}.{key}": ((*dims, f"{variable.name}.{key}.node"), packed[..., cuts[key]]) for key in cuts
        }

    def _tables(self, name: str) -> dict[str, xr.DataArray]:
        named = {str(key).rpartition("."): table for key, table in self.state.items()}
        return {key[2]: table for key, table in named.items() if key[0] == name}

    @property
    def _window_years(self) -> int | None:
        return None

    def _pieces(self, variable: Variable, days: Days) -> list[list[Piece]]:
        """For each window of years, its groups."""
        grouping, trained = self._grouping(variable.ratio), self.state.group.values
        grouping.require_trained(days, trained)
        labels = grouping.labels(days)
        groups = {slot: (labels == label, grouping.pool(days, label)) for slot, label in enumerate(trained)}
        return [
            [
                Piece(slot, np.flatnonzero(middle & own), np.flatnonzero(window & pool))
                for slot, (own, pool) in groups.items()
                if (middle & own).any()
            ]
            for window, middle in moving_windows(days, self._window_years)
        ]

    def _apply(self, data: xr.Dataset) -> xr.Dataset:
        before = self._capped
        result = self._map(data, self._correct_block)
        if self._capped > before:
            log.warning("%d values were capped at %d times the reference's record.", self._capped - before, CEILING)
        return result

    def _map(self, data: xr.Dataset, correct: Callable[..., np.ndarray]) -> xr.Dataset:
        """Call `correct(variable, block, tables, windows)` on every block of every variable."""
        days = Days.of(data)

        def run(name: str) -> xr.DataArray:
            variable, tables = self._variable(name), self._tables(name)
            keys, windows = list(tables), self._pieces(variable, days)

            def work(cells: np.ndarray, block: np.ndarray, *parts: np.ndarray) -> np.ndarray:
                if self._breaks_dry_ties(variable):
                    kernels.break_dry_ties(block, cells, days.stamp, self.seed)
                return correct(variable, block, dict(zip(keys, parts)), windows)

            return data[name].copy(
                deep=False, data=map_cells(work, [data[name]], list(tables.values()), length=len(days))
            )

        return data.assign({name: run(str(name)) for name in data})

    def _correct_block(
        self, variable: Variable, block: np.ndarray, tables: Tables, windows: list[list[Piece]]
    ) -> np.ndarray:
        out = np.empty_like(block)
        for pieces in windows:
            for piece in pieces:
                values, own = kernels.take(block, piece.days, len(piece.days)), group_tables(tables, piece.slot)
                corrected = self._correct_piece(variable, block, values, own, piece)
                kernels.put(out, piece.days, self._bound(variable, corrected, values, own))
        return out

    def _correct_piece(
        self, variable: Variable, block: np.ndarray, values: np.ndarray, tables: Tables, piece: Piece
    ) -> np.ndarray:
        return self._correct(variable, values.astype(np.float64), tables)

    def _bound(self, variable: Variable, corrected: np.ndarray, values: np.ndarray, tables: Tables) -> np.ndarray:
        if not self.bounded:
            return corrected
        if variable.ratio:
            ceiling = CEILING * np.maximum(tables["record"], values)
            if count := np.count_nonzero(corrected > ceiling):
                corrected = np.minimum(corrected, ceiling)
                with _counting:
                    self._capped += int(count)
        return variable.within_bounds(corrected)


@settings
class RankBased(Cellwise):
    """Methods that also use the distribution of the run being corrected, in a moving window of `years`.

    Here `_correct` gets each cell's sorted sample, and returns the corrected value of each of its members.
    """

    years: Count | None = 30

    @property
    def _window_years(self) -> int | None:
        return self.years

    def _learn(self, variable: Variable, observed: np.ndarray, modelled: np.ndarray) -> Tables:
        if self.group == "dayofyear":
            observed, modelled = (kernels.quantiles(sample, _DAILY_NODES) for sample in (observed, modelled))
        return {"observed": observed, "modelled": modelled}

    def _swapped(self) -> Self:
        """What fitting with the reference and the historical run swapped would give, sharing this one's tables."""
        state = self.state.copy()
        for name in self.variables:
            state[f"{name}.observed"] = self.state[f"{name}.modelled"]
            state[f"{name}.modelled"] = self.state[f"{name}.observed"]
            if f"{name}.record" in state:
                state[f"{name}.record"] = _largest(state[f"{name}.observed"], self.state[f"{name}.record"])
        swapped = self._unfitted()
        swapped._state = state
        return swapped

    def _correct_piece(
        self, variable: Variable, block: np.ndarray, values: np.ndarray, tables: Tables, piece: Piece
    ) -> np.ndarray:
        return by_rank(self._correct, variable, block, values, tables, piece)


def _largest(samples: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Each sample's record, as a table of one node. A table that is on disk is read one group at a time."""
    records = [np.fmax.reduce(samples.isel(group=slot).values, axis=-1) for slot in range(samples.sizes["group"])]
    return like.copy(data=np.stack(records, axis=-1)[..., None])


def by_rank(
    rule: Rule, variable: Variable, block: np.ndarray, values: np.ndarray, tables: Tables, piece: Piece
) -> np.ndarray:
    pooled = values if len(piece.pool) == len(piece.days) else kernels.take(block, piece.pool, len(piece.pool))
    samples = kernels.sort(pooled)
    return kernels.unsort(values.astype(np.float64), samples, rule(variable, samples, tables))


def group_tables(tables: Tables, slot: int) -> Tables:
    return {key: np.ascontiguousarray(table[:, slot], np.float64) for key, table in tables.items()}
