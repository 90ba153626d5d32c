"""The wet-day step, which gives the model the reference's frequency of rain (Doss-Gollin, section 3.4)."""

import numpy as np

from climbridge.baselines.cellwise.base import Cellwise, Tables
from climbridge.core.kernels import kernel
from climbridge.core.kernels.dry_days import with_ties_spread
from climbridge.core.kernels.empirical import copy_into, valid
from climbridge.core.settings import Positive, settings
from climbridge.data.variables import WET_DAY, Variable


@settings
class WetDayStep(Cellwise):
    """For rain, the model gets a threshold of its own, above which it is wet as often as the reference."""

    wet_threshold: Positive | None = WET_DAY
    """The least rain of a wet day, in mm/day. With null there is no wet-day step."""

    def _least_wet(self, variable: Variable) -> float:
        """`wet_threshold`, or 0 where the step does not apply."""
        return (self.wet_threshold or 0.0) if variable.rainlike else 0.0

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        return self._least_wet(variable) > 0


@kernel
def dry_counts(reference: np.ndarray, historical: np.ndarray, least_wet: float) -> tuple[int, int, float]:
    """For one cell's samples: the reference's dry days, the model's at that frequency, and the model's threshold."""
    reference_dry = int(np.searchsorted(reference, least_wet * (1 - 1e-6)))  # 0.1 in float32 is still 0.1
    historical_dry = round(len(historical) * reference_dry / len(reference))
    if reference_dry == len(reference):
        return reference_dry, historical_dry, np.inf
    historical_dry = min(historical_dry, len(historical) - 1)
    if historical_dry == 0:
        return reference_dry, historical_dry, 0.0
    threshold = (historical[historical_dry - 1] + historical[historical_dry]) / 2
    return reference_dry, historical_dry, threshold


@kernel
def wet_samples(
    reference: np.ndarray, historical: np.ndarray, least_wet: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The wet part of each cell's two samples, and the model's thresholds as (cell, 1)."""
    wet_reference = np.full(reference.shape, np.nan)
    wet_historical = np.full(historical.shape, np.nan)
    thresholds = np.full((len(reference), 1), np.nan)
    for cell in range(len(reference)):
        o = valid(reference[cell])
        h = with_ties_spread(valid(historical[cell]))
        if len(o) and len(h):
            reference_dry, historical_dry, thresholds[cell] = dry_counts(o, h, least_wet)
            copy_into(wet_reference[cell], o[reference_dry:])
            copy_into(wet_historical[cell], h[historical_dry:])
    return wet_reference, wet_historical, thresholds


def apply_threshold(mapped: np.ndarray, run: np.ndarray, tables: Tables, least_wet: float) -> np.ndarray:
    """Days of the run under the model's threshold are dry, and the others are wet."""
    if "threshold" not in tables:
        return mapped
    return np.where(run < tables["threshold"], 0, np.maximum(mapped, least_wet))
