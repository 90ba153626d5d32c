"""What every bias correction has in common.

In the equations, O is the reference, H the model's historical run and X the run that is being corrected. A value x
of X becomes y. F is a distribution function, and Q its inverse, the quantile function.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import ClassVar, Literal, Self, TypeVar

import xarray as xr

from climbridge.core.cautions import Collector, collected, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.data.calendars import Data, Days
from climbridge.data.members import for_each_member, member_dim, members_of, pooled
from climbridge.data.spatial.grids import Grid
from climbridge.data.variables import TEMPERATURES, VARIABLES, Variable, describe
from climbridge.methods.footprints import Footprint
from climbridge.methods.grouping import YearWindow, moving_windows
from climbridge.methods.limits import Tally, hold_snow_under_precipitation, sort_temperatures, total
from climbridge.methods.standard_form import Fields, StandardForm, fields_of

T = TypeVar("T")
Aim = Literal["mean", "distribution", "dependence", "higher order"]
current_member: ContextVar[str | None] = ContextVar("member", default=None)  # so that each has its own random draws
_is_inner: ContextVar[bool] = ContextVar("is_inner", default=False)  # whether a wrapper is making the call


class Corrector(Fitted, ABC):
    """Learns from a reference and a historical run, and corrects any run of that model.

    A subclass is a `settings` dataclass with two methods. `_fit(reference, historical)` returns what it has learned
    as a Dataset, which becomes `state`. `_apply(run)` returns the corrected run. Both get Datasets with CMIP names,
    standard units and time first.
    """

    _works_in_kelvin: ClassVar[bool] = False  # if so, temperatures are not converted, which saves three copies
    _needs_every_variable: ClassVar[bool] = False
    _follows_the_sun: ClassVar[bool] = False  # if so, rsds is corrected as a share of the most that there can be
    _aims: ClassVar[frozenset[Aim]] = frozenset()  # what it is fitted to get right, which a report marks

    @abstractmethod
    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        """Return what was learned."""

    @abstractmethod
    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        """Return the corrected variables."""

    def _apply_in_reverse(self, reference: xr.Dataset) -> xr.Dataset:
        """Return the reference's variables as the model would have them."""
        raise ClimbridgeError(
            f"{type(self).__name__} works in one direction only. For reverse=true, train model=unit or "
            "model=unit_paper without a wrapper; or train this one with the reference and the historical run swapped."
        )

    def _variable(self, name: str, units: str = "") -> Variable:
        """The variable of this name, with the rule that this model has for it. A wrapper has that of its inner one."""
        inner = self._inner_correctors()
        return inner[0]._variable(name, units) if inner else describe(name, units)

    def _without_network(self) -> "Corrector | None":
        """The fitted steps before its network, if they make a correction by themselves."""
        return None

    def _windows_apart(self, days: Days) -> list[YearWindow]:
        """Windows of a run, each of which is corrected from the days that it pools and no others."""
        return moving_windows(days, None)

    def _footprint(self, reference: xr.Dataset, historical: xr.Dataset) -> Footprint:
        """An estimate, from the records' dates and shapes alone."""
        return Footprint.of_all(inner._footprint(reference, historical) for inner in self._inner_correctors())

    def _uses_gpu(self) -> bool:
        return any(inner._uses_gpu() for inner in self._inner_correctors())

    def _inner_correctors(self) -> list["Corrector"]:
        return [part for part in self._parts().values() if isinstance(part, Corrector)]

    @property
    def _tally(self) -> Tally:
        return Tally(self._collector)

    @cached_property
    def _since_fit(self) -> Collector:
        return Collector()

    def fit(self, reference: xr.DataArray | xr.Dataset, historical: xr.DataArray | xr.Dataset) -> Self:
        """Learn from daily data in the same places, and return this model. Calendars and lengths may differ.

        If the historical run has a dimension of members, such as `member` or `realization`, they are pooled.
        """
        # What a wrapper's inner corrector says of the training run is about no result.
        with collected(hears_inner=False) as of_fit:
            self._state = self._fitted_state(reference, historical)
        self._keep_cautions(of_fit)
        self._since_fit = Collector()
        return self

    def _fitted_state(self, reference: xr.DataArray | xr.Dataset, historical: xr.DataArray | xr.Dataset) -> xr.Dataset:
        reference_fields, historical_fields = common_fields(reference, historical)
        first_field = next(iter(reference_fields.values()))
        if dim := member_dim(historical, space=first_field.dims):
            historical_fields = {name: _pooled(array, dim) for name, array in historical_fields.items()}
        grid = Grid.of(xr.Dataset({"first": first_field}, reference.coords))
        form = StandardForm(self._working_units(reference_fields), grid)
        if "rsds" in form.units:
            has_own_rule = self._variable("rsds") == describe("rsds")
            form = form.following_the_sun(reference_fields, as_clearness=_takes_clearness(self) and has_own_rule)
        with _holding(_is_inner, True):
            state = self._fit(
                form.standardised(reference_fields, "reference"), form.standardised(historical_fields, "historical run")
            )
        return form.recorded_in(state)

    def apply(self, data: Data, *, reverse: bool = False) -> Data:
        """Correct a run of the model. The result has its names, units and dimensions, and is lazy if it is.

        Each member of an ensemble is corrected alone. With `reverse`, a two-way model translates data like the
        reference into the model's climate instead.
        """
        form = StandardForm.of(self.state)
        self._fitted_fields(data)  # raises if it is not the right data

        def corrected(run: Data, member: str | None) -> Data:
            fields = self._fitted_fields(run)
            standard = form.standardised(fields, "input")
            with _holding(_is_inner, True), _holding(current_member, member):
                result = self._apply_in_reverse(standard) if reverse else self._apply(standard)
            if not _is_inner.get():  # a wrapper may still reorder the days
                result = hold_snow_under_precipitation(result, self._tally)
            return form.restored(sort_temperatures(result, self._tally), fields, run)

        dim = member_dim(data, space=form.grid.dims)
        with collected(self._since_fit) as self._collector:
            return for_each_member(corrected, data, dim) if dim else corrected(data, current_member.get())

    @property
    def capped(self) -> int:
        """How many values have been held at the ceiling for rain. Lazy results count as they are computed."""
        return total(self._since_fit, "capped")

    @property
    def clipped(self) -> int:
        """How many values have been brought back within their variable's physical bounds."""
        return total(self._since_fit, "clipped")

    @property
    def variables(self) -> list[str]:
        """The CMIP names of the fitted variables."""
        return list(StandardForm.units_in(self.state))

    def _working_units(self, reference: Fields) -> dict[str, str]:
        stated = {name: array.attrs.get("units", "") for name, array in reference.items()}
        working = {name: describe(name, units).working_units for name, units in stated.items()}
        temperatures = [name for name in reference if name in TEMPERATURES]
        if self._works_in_kelvin and all(stated[name] == "K" for name in temperatures):
            working |= dict.fromkeys(temperatures, "K")
        return working

    def _fitted_fields(self, data: Data) -> Fields:
        """The caller's arrays by the names of the fitted variables."""
        fields, variables = fields_of(data, "input"), self.variables
        # A variable may have been fitted under a name of its own, which has since become a known alias.
        fields = {
            str(a.name) if a.name in variables and name not in variables else name: a for name, a in fields.items()
        }
        if isinstance(data, xr.DataArray) and len(variables) == 1:
            (given,), (fitted,) = fields, variables
            if given not in VARIABLES or fitted not in VARIABLES:  # only two known names can disagree
                return {fitted: data}
        lacking = self._needs_every_variable and set(variables) - set(fields)
        if lacking or set(fields) - set(variables):
            raise ClimbridgeError(
                f"The input holds {', '.join(fields)}, but the model was fitted on {', '.join(variables)}. "
                "Give it those variables."
            )
        return {name: fields[name] for name in variables if name in fields}


def variable_of(model: Corrector, name: str) -> Variable:
    """The variable of this name, with the rule that the model has for it."""
    return model._variable(name)


def without_network(model: Corrector) -> Corrector | None:
    """See `Corrector._without_network`."""
    return model._without_network()


def windows_apart(model: Corrector, days: Days) -> list[YearWindow]:
    """See `Corrector._windows_apart`."""
    return model._windows_apart(days)


def footprint(model: Corrector, reference: xr.Dataset, historical: xr.Dataset) -> Footprint:
    """See `Corrector._footprint`."""
    return model._footprint(reference, historical)


def uses_gpu(model: Corrector) -> bool:
    """Whether a part of its work is done on one."""
    return model._uses_gpu()


def aims_of(model: Corrector) -> frozenset[Aim]:
    """The statistics that a model, or one inside it, is fitted to get right."""
    return model._aims.union(*map(aims_of, model._inner_correctors()))


def _takes_clearness(model: Corrector) -> bool:
    return model._follows_the_sun and all(map(_takes_clearness, model._inner_correctors()))


@contextmanager
def _holding(context: ContextVar[T], value: T) -> Iterator[None]:
    token = context.set(value)
    try:
        yield
    finally:
        context.reset(token)


def _pooled(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    if dim not in array.dims:
        raise ClimbridgeError(f"The historical run's {array.name} lacks the dimension '{dim}' that the others have.")
    return pooled(members_of(array, dim))


def common_fields(reference: xr.DataArray | xr.Dataset, historical: xr.DataArray | xr.Dataset) -> tuple[Fields, Fields]:
    """The variables that both have, by CMIP name."""
    reference_fields = fields_of(reference, "reference")
    historical_fields = fields_of(historical, "historical run")
    if isinstance(reference, xr.DataArray) and isinstance(historical, xr.DataArray):
        # Two arrays are one variable whatever they are called, and a name that is recognised says which.
        name = max([*reference_fields, *historical_fields], key=lambda name: name in VARIABLES)
        return {name: reference}, {name: historical}
    names = [name for name in reference_fields if name in historical_fields]
    if not names:
        raise ClimbridgeError(
            f"The reference ({', '.join(reference_fields)}) and the historical run ({', '.join(historical_fields)}) "
            "have no variable in common. Read both with open_climate."
        )
    if left_out := sorted({*reference_fields, *historical_fields} - set(names)):
        warn(f"Variables left out: only one of the reference and the historical run has {', '.join(left_out)}.")
    return {name: reference_fields[name] for name in names}, {name: historical_fields[name] for name in names}
