"""Linear scaling."""

import numpy as np

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Cellwise, Tables
from climbridge.core.kernels.dry_days import DRY, safe_ratio, tie_width
from climbridge.core.kernels.series import row_means
from climbridge.core.settings import settings
from climbridge.data.variables import Variable
from climbridge.methods.rules import is_trace, ratio_slope, with_new_mean

_HISTORICAL_MAXIMUM = "wettest"


@settings
class LinearScaling(Cellwise):
    """Linear scaling corrects the mean alone.

        y = x + mean(O) - mean(H)     for temperature
        y = x mean(O) / mean(H)       for rain

    A bounded variable is drawn towards one bound until it has the reference's mean. Where the model has only a trace
    of the reference's rain, the factor holds up to the historical run's wettest day, and anything beyond is added.

    Source: it is the delta method of Doss-Gollin, section 2, with the roles of O and X exchanged.
    """

    _ranks_values = False
    _aims = frozenset({"mean"})

    def _corrects_days_alone(self) -> bool:
        return True

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        tables = {REFERENCE: row_means(reference), HISTORICAL: row_means(historical)}
        if variable.ratio:
            tables[_HISTORICAL_MAXIMUM] = np.fmax.reduce(historical, axis=1, keepdims=True)
        return tables

    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        reference, historical = tables[REFERENCE], tables[HISTORICAL]
        if variable.kind == "additive":
            return run + (reference - historical)
        if variable.kind == "bounded":
            return with_new_mean(variable, run, historical, reference)
        factor = safe_ratio(reference, historical, DRY if variable.rainlike else tie_width(0))
        excess = np.maximum(run - tables[_HISTORICAL_MAXIMUM], 0) * is_trace(reference, historical)
        return factor * (run - excess) + ratio_slope(reference, historical) * excess
