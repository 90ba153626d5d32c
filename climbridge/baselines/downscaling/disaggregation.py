"""Interpolated anomalies on the fine climatology, which are BCSD's detail and what fills the analogues' gaps."""

from collections.abc import Sequence

import numpy as np

from climbridge.data.spatial.nesting import Nesting
from climbridge.data.variables import Variable
from climbridge.methods.downscaling.record import Record, monthly_climatology

_PRIOR_DAYS = 3.0  # of a typical intensity are added to each month, so that no ratio is 0 / 0 or that of one storm


def steady_climatology(record: Record) -> np.ndarray:
    """(month, variable, y, x) means, which for a ratio variable are positive."""
    climatology, months, nesting = monthly_climatology(record), np.unique(record.days.month), record.nesting
    days_a_month = len(record.days) / len(months)
    for channel, variable in enumerate(record.variables):
        if variable.ratio:
            prior = max(_PRIOR_DAYS * intensity(record, channel) / days_a_month, 1e-12)
            monthly = np.maximum(climatology[:, channel], 0)
            # What is added has the pattern of the whole year, so that mountains keep their share.
            annual = monthly[months - 1].mean(0) + prior / len(months)
            pattern = annual / np.maximum(nesting.interpolated(nesting.means(annual)), 1e-30)
            climatology[:, channel] = monthly + prior * np.where(nesting.valid, pattern, 0)
    return climatology


def intensity(record: Record, channel: int) -> float:
    """The coarse values' mean, weighted by themselves. In a desert that is the size of a storm, and not near zero."""
    sums = np.zeros(2)
    for batch in record.batches():
        values = record.coarse[batch, channel].astype(float)
        sums += np.nansum(values**2), np.nansum(values)
    return sums[0] / max(sums[1], 1e-30)


def disaggregated(
    coarse: np.ndarray, usual: np.ndarray, climatology: np.ndarray, variables: Sequence[Variable], nesting: Nesting
) -> np.ndarray:
    """(day, variable, y, x) fields, from each day's `coarse` fields, their `usual` values and the fine `climatology`.

    Far inside a gap, the anomaly is the day's mean one.
    """
    fine = climatology.copy()
    for channel, variable in enumerate(variables):
        x, c = coarse[:, channel], usual[:, channel]
        anomaly = x / c if variable.ratio else x - c
        interpolated, known = nesting.interpolated(anomaly), np.isfinite(anomaly)
        if not known[:, nesting.used].all():
            mean = np.nansum(anomaly, axis=1) / np.maximum(known.sum(1), 1)
            is_far = nesting.interpolated(np.where(known, np.float32(1), np.nan)) < 0.5
            interpolated = np.where(is_far, mean[:, None, None] * nesting.valid, interpolated)
        fine[:, channel] = fine[:, channel] * interpolated if variable.ratio else fine[:, channel] + interpolated
    return fine
