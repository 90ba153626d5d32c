"""Linear scaling."""

import numpy as np

from climbridge.baselines import kernels
from climbridge.baselines.cellwise import Cellwise, Tables
from climbridge.core.settings import settings
from climbridge.data.variables import Variable


@settings
class LinearScaling(Cellwise):
    """Correct the mean alone: y = x + mean(O) - mean(H), or for rain y = x mean(O) / mean(H)."""

    def _learn(self, variable: Variable, observed: np.ndarray, modelled: np.ndarray) -> Tables:
        return {"observed": kernels.means(observed), "modelled": kernels.means(modelled)}

    def _correct(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        if variable.ratio:
            return values * kernels.ratio(tables["observed"], tables["modelled"])
        return values + (tables["observed"] - tables["modelled"])
