"""What every downscaling of daily fields has in common: the chain from a raw model run to the reference's grid."""

import dataclasses
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, Self
from weakref import WeakSet

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.cautions import collected, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, from_config, read_state, write_state
from climbridge.core.settings import Natural, settings
from climbridge.data.calendars import Data, Days
from climbridge.data.channels import pack_into_store
from climbridge.data.members import member_dim
from climbridge.data.spatial.nesting import Nesting, grid_without_members
from climbridge.methods.corrector import Corrector, aims_of
from climbridge.methods.downscaling import cautions
from climbridge.methods.downscaling.inputs import (
    by_cmip_names,
    coarsened,
    each_member,
    on_coarse_grid,
    on_grid,
    training_data,
)
from climbridge.methods.downscaling.members import Adaptation, Sampler
from climbridge.methods.downscaling.record import CoarseDays, Record
from climbridge.methods.downscaling.two_grids import TwoGrids
from climbridge.methods.grouping import Grouping
from climbridge.methods.standard_form import StandardForm

MEMBER = "member"
# They are named, and not imported, because the classical methods stand on this layer.
_DEFAULT_CORRECTOR = {"_target_": "climbridge.baselines.QuantileDeltaMapping", "keep_mean": True}
_TRANSPORT = "climbridge.baselines.GaussianTransport"
_NOT_CHOSEN: WeakSet[Corrector] = WeakSet()


def _default_corrector() -> Corrector:
    corrector = from_config(_DEFAULT_CORRECTOR, "corrector", Corrector)
    _NOT_CHOSEN.add(corrector)
    return corrector


@settings
class Downscaler(Fitted, ABC):
    """Corrects a model's run on the model's own grid, and adds the detail of a finer reference.

    The detail is learned from the reference and its own coarsened copy, so no day of the model need match an observed
    one. A subclass has two methods. `_fit_detail(record)` returns what it has learned, and `_add_detail(coarse, seed)`
    returns one member's (day, variable, y, x) fields, which are then held to their bounds and their coarse means.
    """

    corrector: Corrector = dataclasses.field(default_factory=_default_corrector)
    """The correction on the model's grid, which comes first."""
    patterns: bool | None = None
    """Correct the coarse fields' patterns and persistence too: a corrector that works cell by cell becomes the
    marginals of `transport`. By default only `superres` does so, and only if you do not choose a corrector."""
    conserve: bool = True
    """Give the fine fields the mean of each coarse cell, which keeps the change signal."""
    seed: Natural = 0
    """The seed of training, and the default one of the members."""

    is_random: ClassVar[bool] = False  # whether its members differ
    _corrects_patterns: ClassVar[bool] = False  # by default

    def __post_init__(self) -> None:
        if self.patterns is None:
            self.patterns = self._corrects_patterns and self.corrector in _NOT_CHOSEN
        if self.patterns and "dependence" not in aims_of(self.corrector):
            self.corrector = from_config({"_target_": _TRANSPORT, "marginals": self.corrector}, "corrector", Corrector)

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
        with collected(hears_inner=False) as of_fit:
            record, self._grids, coarse, run = training_data(reference, historical, factor, elevation)
            if run is not None:
                self.corrector.fit(coarse, run)
            learned = self._fit_detail(record).assign(record.nesting.as_variables(record.grid))
            learned = learned.assign(trained_months=("trained_month", np.unique(record.days.month)))
            self._state = self._grids.fine.recorded_in(learned).assign_attrs(corrects=int(run is not None))
            if self.is_random:
                self.state.update(cautions.usual_roughness(record))
            if run is not None:
                self._adapt(record, coarse, each_member(run)[0])
        self._keep_cautions(of_fit)
        return self

    def _adapt(self, record: Record, coarse: xr.Dataset, historical: xr.Dataset) -> None:
        """Learn what the chain needs to know of the model. `coarse` is the reference on its grid."""
        self.state.update(cautions.usual_records(coarse, self._grids.in_working_units(historical), record.nesting))
        if self.conserve and any(variable.ratio for variable in record.variables):
            sampler = Sampler(self._add_detail, self._grids, self.conserve, corrected=True)
            adaptation = sampler.adapted_to(self.corrector.apply(historical), record, self.seed, self.is_random)
            self.state["smoothing"] = ("variable", adaptation.smoothing)
            self.state["levelling"] = (("variable", *record.grid.dims), adaptation.levelling)
        cautions.warn_of_rough_model(self.state)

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
        grids = grids_of(self)
        moved = on_grid(grids.fine.grid, by_cmip_names(grids.fields(data), data))
        fine = grids.fine.standardised(grids.fields(moved), "input")
        store = pack_into_store(fine.astype(np.float32, copy=False), self.variables)
        return grids.as_coarse_dataset(coarsened(store, grids.nesting), fine.time.variable)

    def apply(self, data: Data, *, members: int | None = None, seed: int | None = None, correct: bool = True) -> Data:
        """Take a coarse run to the fine grid. The result has its names and units, and is lazy if it is.

        With `members`, it has a `member` dimension. A member's detail depends on the seed and the date, and not on
        which other days or members are asked for; a correction that ranks does depend on the other days. An input
        that has members of its own gets one fine member for each. Without `correct`, the input is taken to be in the
        reference's climate already.
        """
        grids = grids_of(self)
        fields, dim = grids.fields(data), member_dim(data, space=grids.coarse.grid.dims)
        if members is not None and (dim or members < 1):
            mend = "The input has members of its own: leave `members` out, or choose one of them."
            raise ClimbridgeError(mend if dim else f"members={members} is not valid: it must be at least 1.")
        corrects = correct and self.corrects
        with collected() as self._collector:
            if (members or 1) > 1 and not self.is_random:
                warn(f"Equal members: {type(self).__name__} has no randomness, so its members are all the same.")
            runs, adaptation = self._coarse_runs(by_cmip_names(fields, data), corrects)
        sampler = Sampler(self._add_detail, grids, self.conserve, corrects, adaptation)
        seed = self.seed if seed is None else seed
        count = members or len(runs)
        fine = da.stack([sampler.member(runs[k if dim else 0], (seed, k)) for k in range(count)], 1)

        labels = data[dim].variable if dim else xr.Variable(MEMBER, np.arange(count))
        result = grids.as_fine_dataset(fine, fields, runs[0].time.variable, labels).assign_attrs(data.attrs)
        if not dim and members is None:
            result = result.isel({MEMBER: 0}, drop=True)
        if not any(array.chunks for array in fields.values()):
            result = result.compute()
        return result if isinstance(data, xr.Dataset) else next(iter(result.values())).rename(data.name)

    def _coarse_runs(self, raw: xr.Dataset, corrects: bool) -> tuple[list[xr.Dataset], Adaptation | None]:
        """Each member of a run, ready for its detail, and what suits the detail to it."""
        grids, state = self._grids, self.state
        cautions.require_as_fine(grid_without_members(raw), grids.coarse.grid)
        raw = on_coarse_grid(grids, raw, corrects)
        Grouping("month").require_trained(Days.of(raw), state.trained_months.values)
        runs = [grids.ready(each) for each in each_member(self.corrector.apply(raw) if corrects else raw)]
        if not corrects:
            cautions.warn_of_rough_input(state, runs[0], grids.nesting)
            return runs, None
        cautions.warn_of_rough_model(state)
        cautions.warn_of_raised_records(state, grids.in_working_units(each_member(raw)[0]), runs[0], grids.nesting)
        return runs, Adaptation(state.smoothing.values, state.levelling.values) if "levelling" in state else None

    def _parts(self) -> dict[str, Fitted]:
        return super()._parts() if self.corrects else {}

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        write_state(self._grids.coarse.recorded_in(xr.Dataset()), folder / "coarse_grid")

    def _read(self, folder: Path) -> None:
        super()._read(folder)
        coarse = StandardForm.of(read_state(folder / "coarse_grid"))
        self._grids = TwoGrids(StandardForm.of(self.state), coarse, Nesting.saved_in(self.state))


def grids_of(model: Downscaler) -> TwoGrids:
    """Those of a fitted model."""
    _ = model.state  # raises if it is not fitted
    return model._grids
