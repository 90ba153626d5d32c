"""The one number that a sweep minimises. It never touches test data."""

import numpy as np
import xarray as xr

from climbridge.baselines import Corrector, ExtremesModel
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import unfitted_copy
from climbridge.data.calendars import Days, select_days
from climbridge.data.datasets.daily import Pair
from climbridge.data.datasets.maxima import MaximaData
from climbridge.data.datasets.splits import TRAIN, VALIDATION
from climbridge.evaluation.comparison import RAW, Comparison, Method, weighted_mean
from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.maxima import Outcomes
from climbridge.evaluation.series import Series


def extremes_objective(model: ExtremesModel, data: MaximaData) -> float:
    """The CRPS of the validation maxima, above any thresholds."""
    maxima = data.only(VALIDATION)
    if maxima.isnull().all():
        raise ClimbridgeError("A sweep needs validation maxima, and this split has none. Change data.split.")
    not_tested = data.maxima.copy(data=data.only(TRAIN).fillna(maxima).values)  # these set the thresholds
    outcomes = Outcomes.of(not_tested, model.predict(data.predictors), np.isfinite(maxima.values), np.ones(()))
    return weighted_mean(outcomes.scores()[outcomes.main_score], outcomes.weights)


def correction_objective(model: Corrector, train: Pair) -> float:
    """For a network, the score that chose its checkpoint.

    Any other corrector is fitted again without the last fifth of the training years, and scored on them by its
    Wasserstein distance in standard deviations.
    """
    if hasattr(model, "validation"):
        if "score" not in model.validation:
            raise ClimbridgeError("A sweep needs held-back years. Set model.validation_fraction above 0.")
        return model.validation["score"]

    early_reference, late_reference = _early_and_late(train.reference)
    early_historical, late_historical = _early_and_late(train.historical)
    corrected = unfitted_copy(model).fit(early_reference, early_historical).apply(late_historical)
    errors = []
    for cells in Comparison(late_reference, {RAW: Method(corrected)}).bands():
        method = Series.of(corrected, cells, model.variables)
        reference = Series.of(late_reference, cells, model.variables)
        for name in model.variables:
            distance = marginals.wasserstein(marginals.samples(method[name]), marginals.samples(reference[name]))
            errors.append(distance / np.maximum(marginals.spread(reference[name]), 1e-6))
    return float(np.concatenate(errors).mean())


def _early_and_late(data: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The last fifth of the years is late, and always the last year."""
    years = Days.of(data).climate_year
    last_early = min(np.quantile(years, 0.8, method="lower"), years.max() - 1)
    return select_days(data, years <= last_early), select_days(data, years > last_early)
