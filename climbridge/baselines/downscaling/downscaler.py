"""What every downscaling of daily fields has in common: the chain from a raw model run to the reference's grid."""

import dataclasses
import logging
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.qdm import QuantileDeltaMapping
from climbridge.baselines.corrector import Corrector, common_fields
from climbridge.baselines.downscaling import cautions
from climbridge.baselines.downscaling.consistency import consistent
from climbridge.baselines.downscaling.inputs import (
    by_cmip_names,
    checked_elevation,
    coarsened,
    each_member,
    on_grid,
    record_of,
)
from climbridge.baselines.downscaling.levelling import levelling_days, levelling_factors
from climbridge.baselines.downscaling.record import CoarseDays, Record
from climbridge.baselines.downscaling.smoothing import monthly_roughness, restored, smoothed, smoothing_shares
from climbridge.baselines.grouping import Grouping
from climbridge.baselines.limits import Tally, log_counts, sort_temperatures
from climbridge.baselines.standard_form import Fields, StandardForm, fields_of
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, read_state, write_state
from climbridge.core.settings import Natural, settings
from climbridge.data import chunking
from climbridge.data.calendars import DAY, Data, Days, seconds
from climbridge.data.channels import pack, pack_into_store
from climbridge.data.members import member_dim
from climbridge.data.scratch import Readable, lazy_if_stored
from climbridge.data.spatial.coarsening import grid_of_squares
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting, cut_to_overlap, grid_without_members
from climbridge.data.streaming import settled
from climbridge.data.variables import Variable, describe

log = logging.getLogger(__name__)
MEMBER = "member"
_LEVELLING_MEMBER = 2**20  # whose noise no prediction shares


class _Adaptation(NamedTuple):
    """What suits the detail to a model's rougher fields. The modules of these names say how."""

    smoothing: np.ndarray  # (variable,)
    levelling: np.ndarray  # (variable, y, x)


@settings
class Downscaler(Fitted, ABC):
    """Corrects a model's run on the model's own grid, and adds the detail of a finer reference.

    The detail is learned from the reference and its own coarsened copy, so no day of the model need match an observed
    one. A subclass has two methods. `_fit_detail(record)` returns what it has learned, and `_add_detail(coarse, seed)`
    returns one member's (day, variable, y, x) fields, which are then held to their bounds and their coarse means.
    """

    corrector: Corrector = dataclasses.field(default_factory=lambda: QuantileDeltaMapping(keep_mean=True))
    """The correction on the model's grid, which comes first."""
    conserve: bool = True
    """Give the fine fields the mean of each coarse cell, which keeps the change signal."""
    seed: Natural = 0
    """The seed of training, and the default one of the members."""

    is_random: ClassVar[bool] = False  # whether its members differ

    @abstractmethod
    def _fit_detail(self, record: Record) -> xr.Dataset:
        """Return what was learned."""

    @abstractmethod
    def _add_detail(self, coarse: CoarseDays, seed: tuple[int, int]) -> np.ndarray:
        """Return fine fields without gaps. Each day's may depend only on its own coarse field, its date and `seed`."""

    def fit(
        self,
        reference: xr.DataArray | xr.Dataset,
        historical: xr.DataArray | xr.Dataset | None = None,
        *,
        factor: int | None = None,
        elevation: xr.DataArray | None = None,
    ) -> Self:
        """Learn from a fine reference, and return this model.

        Give the model's `historical` run on its own grid, or else a `factor`. Then the coarse cells are squares of so
        many fine ones, and nothing is corrected. `elevation` is on the reference's grid.
        """
        if (historical is None) == (factor is None):
            raise ClimbridgeError("Give either the model's historical run, or a factor for the coarse cells.")
        fields: Fields = fields_of(reference, "reference")
        if historical is not None:
            fields, historical_fields = common_fields(reference, historical)
        units = {name: describe(name, array.attrs.get("units", "")).working_units for name, array in fields.items()}
        fine_grid = grid_without_members(by_cmip_names(fields, reference))
        fine = StandardForm(units, fine_grid).standardised(fields, "reference")
        if elevation is not None:
            fine = fine.assign_coords(elevation=checked_elevation(elevation, Grid.of(fine)))

        if historical is None:
            coarse_grid = grid_of_squares(Grid.of(fine), factor or 0)
        else:
            fine, run = cut_to_overlap(fine, by_cmip_names(historical_fields, historical))
            coarse_grid = grid_without_members(run)
        record = record_of(fine, coarse_grid, factor)

        self._coarse_form = StandardForm(units, coarse_grid)
        if historical is not None:
            self.corrector.fit(self._as_coarse_dataset(record.coarse, fine), run)
        learned = self._fit_detail(record).assign(record.nesting.as_variables(record.grid))
        learned = learned.assign(trained_months=("trained_month", np.unique(record.days.month)))
        fine_form = StandardForm(units, record.grid)
        if "rsds" in units:
            fine_form = fine_form.following_the_sun({"rsds": fine["rsds"]}, as_clearness=False)
        self._state = fine_form.recorded_in(learned)
        self._state.attrs["corrects"] = int(historical is not None)
        self._nesting = record.nesting
        first = None if historical is None else each_member(run)[0]
        if first is not None and self.conserve and any(variable.ratio for variable in record.variables):
            self._adapt(record, first)
        if "pr" in units:
            self._describe_rain(record, fine, first)
        self._warn([cautions.rough_model(self.state)])
        return self

    def _describe_rain(self, record: Record, fine: xr.Dataset, historical: xr.Dataset | None) -> None:
        """Keep what the `cautions` compare an input with."""
        if self.is_random:
            roughness, _ = monthly_roughness(record.coarse, self.variables.index("pr"), record.days, record.nesting)
            self.state["roughness"] = ("month", roughness)
        if historical is not None:
            runs = self._as_coarse_dataset(record.coarse, fine), self._in_working_units(historical)
            self.state["records"] = ("source", [cautions.mean_record(run.pr, record.nesting) for run in runs])

    def _warn(self, texts: list[str | None]) -> None:
        self._cautions = list(filter(None, texts))
        for text in self._cautions:
            log.warning("%s", text)

    @property
    def cautions(self) -> list[str]:
        """What the last call of `fit` or `apply` warned of about the wettest days."""
        return getattr(self, "_cautions", [])

    def _adapt(self, record: Record, historical: xr.Dataset) -> None:
        corrected = self.corrector.apply(historical)
        run = self._ready(corrected.isel(time=levelling_days(Days.of(corrected), record.days)))
        shares = np.zeros(len(self.variables), np.float32)
        if self.is_random:  # the others draw no showers
            shares = smoothing_shares(record, pack(run, self.variables))

        def chain_mean(factors: np.ndarray, step: int) -> np.ndarray:
            fine = self._lazy_member(run, (self.seed, _LEVELLING_MEMBER + step), _Adaptation(shares, factors))
            return da.nan_to_num(fine).mean(0).compute()

        self.state["smoothing"] = ("variable", shares)
        self.state["levelling"] = (("variable", *record.grid.dims), levelling_factors(record, chain_mean))

    @property
    def variables(self) -> list[str]:
        """The CMIP names of the fitted variables."""
        return list(StandardForm.of(self.state).units)

    @property
    def corrects(self) -> bool:
        """Whether it was fitted with a model's run, so that `apply` corrects its input first."""
        return bool(self.state.attrs["corrects"])

    def coarsen(self, data: xr.Dataset) -> xr.Dataset:
        """Fine fields like the reference as means over the coarse cells, with CMIP names and standard units."""
        form = StandardForm.of(self.state)
        fine = form.standardised(self._fields(on_grid(form.grid, by_cmip_names(self._fields(data), data))), "input")
        store = pack_into_store(fine.astype(np.float32, copy=False), self.variables)
        return self._as_coarse_dataset(coarsened(store, self._nesting), fine)

    def apply(self, data: Data, *, members: int | None = None, seed: int | None = None, correct: bool = True) -> Data:
        """Take a coarse run to the fine grid. The result has its names and units, and is lazy if it is.

        With `members`, it has a `member` dimension. A member's detail depends on the seed and the date, and not on
        which other days or members are asked for; a correction that ranks does depend on the other days. An input
        that has members of its own gets one fine member for each. Without `correct`, the input is taken to be in the
        reference's climate already.
        """
        fields = self._fields(data)
        dim = member_dim(data, space=self._coarse_form.grid.dims)
        if members is not None and (dim or members < 1):
            mend = "The input has members of its own: leave `members` out, or choose one of them."
            raise ClimbridgeError(mend if dim else f"members={members} is not valid: it must be at least 1.")
        if (members or 1) > 1 and not self.is_random:
            log.warning("%s has no randomness, so its %d members are all the same.", type(self).__name__, members)

        raw = by_cmip_names(fields, data)
        cautions.require_as_fine(grid_without_members(raw), self._coarse_form.grid)
        raw = on_grid(self._coarse_form.grid, raw)
        Grouping("month").require_trained(Days.of(raw), self.state.trained_months.values)
        runs, adaptation = self._corrected(raw) if correct and self.corrects else self._as_it_is(raw)
        seed = self.seed if seed is None else seed
        count = members or len(runs)
        fine = da.stack([self._lazy_member(runs[k if dim else 0], (seed, k), adaptation) for k in range(count)], 1)

        labels = data[dim].variable if dim else xr.Variable(MEMBER, np.arange(count))
        result = self._as_fine_dataset(fine, fields, runs[0].time.variable, labels).assign_attrs(data.attrs)
        if not dim and members is None:
            result = result.isel({MEMBER: 0}, drop=True)
        if not any(array.chunks for array in fields.values()):
            result = result.compute()
        return result if isinstance(data, xr.Dataset) else next(iter(result.values())).rename(data.name)

    def _corrected(self, raw: xr.Dataset) -> tuple[list[xr.Dataset], _Adaptation | None]:
        """Each member of a run, ready for its detail."""
        runs = [self._ready(each) for each in each_member(self.corrector.apply(raw))]
        first_raw = self._in_working_units(each_member(raw)[0])
        raised = cautions.raised_records(self.state, first_raw, runs[0], self._nesting)
        self._warn([cautions.rough_model(self.state), raised])
        if "levelling" not in self.state:
            return runs, None
        return runs, _Adaptation(self.state.smoothing.values, self.state.levelling.values)

    def _as_it_is(self, raw: xr.Dataset) -> tuple[list[xr.Dataset], None]:
        runs = [self._ready(each) for each in each_member(raw)]
        self._warn([cautions.rough_input(self.state, runs[0], self._nesting)])
        return runs, None

    def _in_working_units(self, run: xr.Dataset) -> xr.Dataset:
        return self._coarse_form.standardised({name: run[name] for name in self.variables}, "input")

    def _as_fine_dataset(self, fine: da.Array, fields: Fields, time: xr.Variable, members: xr.Variable) -> xr.Dataset:
        """(day, member, variable, y, x) values, with the names and units of the caller's `fields`."""
        form = StandardForm.of(self.state)
        result = xr.Dataset(coords={**form.grid.coords.coords, "time": time, members.dims[0]: members})
        for channel, (name, given) in enumerate(fields.items()):
            values = form.conversion(given, name, "input").inverse()(fine[:, :, channel])
            result[given.name or name] = (("time", *members.dims, *form.grid.dims), values, given.attrs)
            if name == "rsds":
                result[given.name or name] = form.without_night_sun(result[given.name or name])
        return result

    def _fields(self, data: xr.DataArray | xr.Dataset) -> Fields:
        """The caller's arrays, in the order of the fitted variables."""
        fields, names = fields_of(data, "input"), self.variables
        if set(fields) != set(names):
            raise ClimbridgeError(
                f"The input holds {', '.join(fields)}, but the model was fitted on {', '.join(names)}. "
                "Give it those variables."
            )
        return {name: fields[name] for name in names}

    def _ready(self, run: xr.Dataset) -> xr.Dataset:
        """One coarse run in working units, computed, and such that fine fields can agree with it."""
        run, tally = self._in_working_units(run), Tally()
        run = run.assign({v.name: run[v.name].copy(data=tally.clipped(v, run[v.name].data)) for v in self._variables})
        run = settled(sort_temperatures(run, tally).astype(np.float32))
        log_counts(tally.counts)
        return run

    @property
    def _variables(self) -> list[Variable]:
        return [describe(name, units) for name, units in self._coarse_form.units.items()]

    def _lazy_member(self, run: xr.Dataset, seed: tuple[int, int], adaptation: _Adaptation | None) -> da.Array:
        """(day, variable, y, x)."""
        days, numbers, variables = Days.of(run), seconds(run) // DAY, self._variables
        shape = (len(days), len(variables), *self._nesting.valid.shape)
        # The work on a chunk holds many arrays of its size.
        steps = max(1, chunking.days_per_chunk(shape, np.dtype(np.float32)) // 8)
        coarse = da.asarray(pack(run, self.variables)).rechunk((steps, -1, -1, -1))

        def downscaled(block: np.ndarray, block_info: dict) -> np.ndarray:
            cut = slice(*block_info[0]["array-location"][0])
            values = np.where(self._nesting.used, block.reshape(*block.shape[:2], -1), np.nan)
            coarse_days = CoarseDays(values, days[cut], numbers[cut])
            if adaptation:
                fine = self._adapted_detail(coarse_days, seed, adaptation)
            else:
                fine = self._add_detail(coarse_days, seed)
            return consistent(fine, values, variables, self._nesting, self.conserve).astype(np.float32, copy=False)

        chunks = (coarse.chunks[0], *shape[1:])
        meta = np.empty((0, 0, 0, 0), np.float32)
        return coarse.map_blocks(downscaled, chunks=chunks, meta=meta, name=chunking.task_name("detail"))

    def _adapted_detail(self, coarse: CoarseDays, seed: tuple[int, int], adaptation: _Adaptation) -> np.ndarray:
        seen = smoothed(coarse.values, adaptation.smoothing, self._nesting)
        fine = self._add_detail(coarse._replace(values=seen), seed) * adaptation.levelling
        return restored(fine, coarse.values, seen, adaptation.smoothing, self._nesting)

    def _as_coarse_dataset(self, coarse: Readable, like: xr.Dataset) -> xr.Dataset:
        form, values = self._coarse_form, lazy_if_stored(coarse)
        arrays = {}
        for channel, (name, units) in enumerate(form.units.items()):
            arrays[name] = (
                ("time", *form.grid.dims),
                values[:, channel].reshape(-1, *form.grid.shape),
                {"units": units},
            )
        return xr.Dataset(arrays, {**form.grid.coords.coords, "time": like.time.variable})

    def _parts(self) -> dict[str, Fitted]:
        return super()._parts() if self.corrects else {}

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        write_state(self._coarse_form.recorded_in(xr.Dataset()), folder / "coarse_grid")

    def _read(self, folder: Path) -> None:
        super()._read(folder)
        self._coarse_form = StandardForm.of(read_state(folder / "coarse_grid"))
        self._nesting = Nesting.saved_in(self.state)


def coarse_grid_of(model: Downscaler) -> Grid:
    """The grid on which a fitted model takes its input."""
    return model._coarse_form.grid


def nesting_of(model: Downscaler) -> Nesting:
    """How a fitted model's two grids lie in each other."""
    return model._nesting
