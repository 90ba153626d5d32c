"""The settings of `data=demo_downscaling`."""

from typing import Annotated

import pydantic
import xarray as xr

from climbridge.core.settings import settings
from climbridge.data.calendars import period_bounds
from climbridge.data.datasets.daily import FineData
from climbridge.data.datasets.daily_sources import Demo
from climbridge.data.datasets.mountain_coast import world

Side = Annotated[int, pydantic.Field(ge=12)]


@settings
class MountainCoast(Demo):
    """A synthetic mountain coast with fine weather, and a coarse, biased model of it."""

    variables: list[str]
    """Any of pr, tasmin and tasmax."""
    shape: tuple[Side, Side]
    """The rows and columns of the fine grid."""

    def simulate(self, years: tuple[int, int], model: bool, member: int = 0) -> xr.Dataset:
        """Some years of the model, or else of the world."""
        period_bounds(years)  # raises if they are not a period
        return self._chosen(world.simulate(years, self.shape, model=model, seed=self.seed + member))

    def open_fine(self) -> FineData:
        """The world is the reference."""
        return FineData(self.open(), None, world.elevation(self.shape, self.seed))
