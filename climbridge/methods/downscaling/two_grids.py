"""A downscaler's fine and coarse grids, and the way of labelled data onto each."""

from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.cautions import current_collector
from climbridge.core.errors import ClimbridgeError
from climbridge.data.scratch import Store, lazy_if_stored
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.streaming import settled
from climbridge.data.variables import Variable, describe
from climbridge.methods.limits import Tally, sort_temperatures
from climbridge.methods.standard_form import Fields, StandardForm, fields_of


@dataclass(frozen=True)
class TwoGrids:
    """The two forms have the same variables and working units."""

    fine: StandardForm
    coarse: StandardForm
    nesting: Nesting

    @property
    def variables(self) -> list[Variable]:
        """In the order of the channels."""
        return [describe(name, units) for name, units in self.fine.units.items()]

    def fields(self, data: xr.DataArray | xr.Dataset) -> Fields:
        """The caller's arrays, in the order of the fitted variables."""
        fields, names = fields_of(data, "input"), self.fine.units
        if set(fields) != set(names):
            raise ClimbridgeError(
                f"The input holds {', '.join(fields)}, but the model was fitted on {', '.join(names)}. "
                "Give it those variables."
            )
        return {name: fields[name] for name in names}

    def in_working_units(self, run: xr.Dataset) -> xr.Dataset:
        """A coarse run that has CMIP names."""
        return self.coarse.standardised({name: run[name] for name in self.coarse.units}, "input")

    def ready(self, run: xr.Dataset) -> xr.Dataset:
        """One coarse run in working units, computed, and such that fine fields can agree with it."""
        run, tally = self.in_working_units(run), Tally(current_collector())
        run = run.assign({v.name: run[v.name].copy(data=tally.clipped(v, run[v.name].data)) for v in self.variables})
        return settled(sort_temperatures(run, tally).astype(np.float32))

    def as_coarse_dataset(self, coarse: Store, time: xr.Variable) -> xr.Dataset:
        """From (day, variable, cell) values."""
        grid, values = self.coarse.grid, lazy_if_stored(coarse)
        arrays = {}
        for channel, (name, units) in enumerate(self.coarse.units.items()):
            arrays[name] = (("time", *grid.dims), values[:, channel].reshape(-1, *grid.shape), {"units": units})
        return xr.Dataset(arrays, {**grid.coords.coords, "time": time})

    def as_fine_dataset(self, fine: da.Array, fields: Fields, time: xr.Variable, members: xr.Variable) -> xr.Dataset:
        """(day, member, variable, y, x) values, with the names and units of the caller's `fields`."""
        form = self.fine
        result = xr.Dataset(coords={**form.grid.coords.coords, "time": time, members.dims[0]: members})
        for channel, (name, given) in enumerate(fields.items()):
            values = form.conversion(given, name, "input").inverse()(fine[:, :, channel])
            result[given.name or name] = (("time", *members.dims, *form.grid.dims), values, given.attrs)
            if name == "rsds":
                result[given.name or name] = form.without_night_sun(result[given.name or name])
        return result
