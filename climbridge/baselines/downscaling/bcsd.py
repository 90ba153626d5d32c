"""Interpolated anomalies on the fine climatology."""

import numpy as np
import xarray as xr

from climbridge.baselines.downscaling.downscaler import Downscaler
from climbridge.baselines.downscaling.record import CoarseDays, Record, monthly_climatology
from climbridge.core.settings import settings

_PRIOR_DAYS = 3.0  # of the mean amount are added to each month, so that no ratio is 0 / 0 or that of one storm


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
        climatology = monthly_climatology(record)
        days_a_month = len(record.days) / len(np.unique(record.days.month))
        for channel, variable in enumerate(record.variables):
            if variable.ratio:
                climatology[:, channel] = np.maximum(climatology[:, channel], 0)
                typical = climatology[:, channel][:, record.nesting.valid].mean()
                climatology[:, channel] += max(_PRIOR_DAYS * typical / days_a_month, 1e-12) * record.nesting.valid
        return xr.Dataset({"climatology": (("month", "variable", *record.grid.dims), climatology)})

    def _add_detail(self, coarse: CoarseDays, seed: tuple[int, int]) -> np.ndarray:
        nesting = self._nesting
        fine = self.state.climatology.variable[coarse.days.month - 1].values.copy()
        usual = np.where(nesting.used, nesting.means(fine), np.nan)
        for channel, variable in enumerate(self._variables):
            x, c = coarse.values[:, channel], usual[:, channel]
            if variable.ratio:
                fine[:, channel] *= nesting.interpolated(x / c)
            else:
                fine[:, channel] += nesting.interpolated(x - c)
        return fine
