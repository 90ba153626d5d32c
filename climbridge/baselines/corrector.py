"""What every bias correction has in common.

In the equations, O is the reference, H the model's historical run and X the run that is being corrected. A value x
of X becomes y. F is a distribution function, and Q its inverse, the quantile function.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from climbridge.baselines.standard_form import Fields, StandardForm, fields_of
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.data.calendars import Data
from climbridge.data.spatial.grids import Grid
from climbridge.data.variables import TEMPERATURES, VARIABLES, describe


class Corrector(Fitted, ABC):
    """Learns from a reference and a historical run, and corrects any run of that model.

    A subclass is a `settings` dataclass with two methods. `_fit(reference, historical)` returns what it has learned
    as a Dataset, which becomes `state`. `_apply(run)` returns the corrected run. Both get Datasets with CMIP names,
    standard units and time first.
    """

    _works_in_kelvin: ClassVar[bool] = False  # if so, temperatures are not converted, which saves three copies
    _needs_every_variable: ClassVar[bool] = False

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

    def _count_capped(self) -> int:
        """How many values this model, and those inside it, have held at the ceiling for rain."""
        return sum(count_capped(part) for part in self._parts().values() if isinstance(part, Corrector))

    def fit(self, reference: xr.DataArray | xr.Dataset, historical: xr.DataArray | xr.Dataset) -> Self:
        """Learn from daily data in the same places, and return this model. Calendars and lengths may differ."""
        reference_fields, historical_fields = _common_fields(reference, historical)
        first_field = next(iter(reference_fields.values()))
        grid = Grid.of(xr.Dataset({"first": first_field}, reference.coords))
        form = StandardForm(self._working_units(reference_fields), grid)
        state = self._fit(
            form.standardised(reference_fields, "reference"), form.standardised(historical_fields, "historical run")
        )
        self._state = form.recorded_in(state)
        return self

    def apply(self, data: Data, *, reverse: bool = False) -> Data:
        """Correct a run of the model. The result has its names, units and dimensions, and is lazy if it is.

        With `reverse`, a two-way model translates data like the reference into the model's climate instead.
        """
        form = StandardForm.of(self.state)
        fields = self._fitted_fields(data)
        run = form.standardised(fields, "input")
        corrected = self._apply_in_reverse(run) if reverse else self._apply(run)
        return form.restored(sort_temperatures(corrected), fields, data)

    @property
    def variables(self) -> list[str]:
        """The CMIP names of the fitted variables."""
        return list(StandardForm.of(self.state).units)

    def _working_units(self, reference: Fields) -> dict[str, str]:
        stated = {name: array.attrs.get("units", "") for name, array in reference.items()}
        working = {name: describe(name, units).units for name, units in stated.items()}
        temperatures = [name for name in reference if name in TEMPERATURES]
        if self._works_in_kelvin and all(stated[name] == "K" for name in temperatures):
            working |= dict.fromkeys(temperatures, "K")
        return working

    def _fitted_fields(self, data: Data) -> Fields:
        """The caller's arrays by the names of the fitted variables."""
        fields, variables = fields_of(data, "input"), self.variables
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


def count_capped(model: Corrector) -> int:
    """How many values a model has held at the ceiling for rain. Lazy results count as they are computed."""
    return model._count_capped()


def sort_temperatures(data: xr.Dataset) -> xr.Dataset:
    """Make tasmin <= tas <= tasmax by sorting each day's values, which disturbs their distributions least."""
    values = {name: data[name].data for name in TEMPERATURES if name in data}
    if len(values) < 2:
        return data
    # These three exchanges sort three values, and any two of them if the third is missing.
    for low, high in (("tasmin", "tasmax"), ("tasmin", "tas"), ("tas", "tasmax")):
        if low in values and high in values:
            a, b = values[low], values[high]
            values[low], values[high] = np.where(a > b, b, a), np.where(a > b, a, b)
    return data.assign({name: data[name].copy(data=ordered) for name, ordered in values.items()})


def _common_fields(
    reference: xr.DataArray | xr.Dataset, historical: xr.DataArray | xr.Dataset
) -> tuple[Fields, Fields]:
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
    return {name: reference_fields[name] for name in names}, {name: historical_fields[name] for name in names}
