"""Linear scaling."""

import numpy as np

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Cellwise, Tables
from climbridge.core.kernels.dry_days import safe_ratio
from climbridge.core.kernels.series import row_means
from climbridge.core.settings import settings
from climbridge.data.variables import Variable


@settings
class LinearScaling(Cellwise):
    """Linear scaling corrects the mean alone.

        y = x + mean(O) - mean(H)     for temperature
        y = x mean(O) / mean(H)       for rain

    Source: it is the delta method of Doss-Gollin, section 2, with the roles of O and X exchanged.
    """

    def _learn(self, variable: Variable, reference: np.ndarray, historical: np.ndarray) -> Tables:
        return {REFERENCE: row_means(reference), HISTORICAL: row_means(historical)}

    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        if variable.ratio:
            return run * safe_ratio(tables[REFERENCE], tables[HISTORICAL])
        return run + (tables[REFERENCE] - tables[HISTORICAL])
