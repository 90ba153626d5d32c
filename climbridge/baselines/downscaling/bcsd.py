"""Interpolated anomalies on the fine climatology."""

import numpy as np
import xarray as xr

from climbridge.baselines.downscaling.disaggregation import disaggregated, steady_climatology
from climbridge.core.settings import settings
from climbridge.methods.downscaling.downscaler import Downscaler
from climbridge.methods.downscaling.record import CoarseDays, Record


@settings
class BCSD(Downscaler):
    """Bias correction and spatial disaggregation (BCSD) puts each day's interpolated anomaly on the fine climatology.

        y = C + I(x - c)     for temperature
        y = C I(x / c)       for rain

    C is the reference's mean for the month, c is its mean over the coarse cells, and I interpolates bilinearly. The
    result is smooth, and the same for every member.
    """

    conserve: bool = False

    def _fit_detail(self, record: Record) -> xr.Dataset:
        return xr.Dataset({"climatology": (("month", "variable", *record.grid.dims), steady_climatology(record))})

    def _add_detail(self, coarse: CoarseDays, seed: tuple[int, int]) -> np.ndarray:
        climatology = self.state.climatology.variable[coarse.days.month - 1].values
        usual = self._grids.nesting.coarsened(climatology)
        return disaggregated(coarse.values, usual, climatology, self._grids.variables, self._grids.nesting)
