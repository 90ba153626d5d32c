"""The one number that a sweep minimises. It never touches test data."""

import numpy as np

from climbridge.baselines import Corrector, ExtremesModel
from climbridge.baselines.gev.cases import MaximaCase
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days, select_days
from climbridge.data.cases import Case
from climbridge.data.splits import VALIDATION
from climbridge.evaluation import marginals
from climbridge.evaluation.comparison import RAW, Comparison, Method, Series, weighted_mean
from climbridge.evaluation.extremes_scores import Outcomes


def validation_score(model: Corrector | ExtremesModel, case: Case | MaximaCase) -> float:
    """For maxima, the validation CRPS. For a translation network, the score that chose its checkpoint.

    Any other corrector is fitted again without the last fifth of the training years, and scored on them by its
    Wasserstein distance in standard deviations.
    """
    if isinstance(case, MaximaCase):
        assert isinstance(model, ExtremesModel)
        held = case.only(VALIDATION)
        if held.isnull().all():
            raise ClimbridgeError("A sweep needs validation maxima, and this split has none. Change data.split.")
        outcomes = Outcomes.of(held, model.predict(case.predictors), np.isfinite(held.values), np.ones(()))
        return weighted_mean(outcomes.scores()["crps"], outcomes.weights)
    assert isinstance(model, Corrector)
    if hasattr(model, "validation"):
        if "score" not in model.validation:
            raise ClimbridgeError("A sweep needs held-back years. Set model.validation_fraction above 0.")
        return model.validation["score"]
    years = [Days.of(data).climate_year for data in case.train]
    late = [
        own > np.quantile(own, 0.8, method="lower") - (own.max() == np.quantile(own, 0.8, method="lower"))
        for own in years
    ]
    early = (select_days(data, ~mask) for data, mask in zip(case.train, late))
    wanted, raw = (select_days(data, mask) for data, mask in zip(case.train, late))
    comparison = Comparison(wanted, {RAW: Method(model._unfitted().fit(*early).apply(raw))})
    errors = []
    for cells in comparison.bands():
        got, truth = (Series.of(data, cells, model.variables) for data in (comparison.methods[RAW].test, wanted))
        for name in model.variables:
            distance = marginals.wasserstein(marginals.samples(got[name]), marginals.samples(truth[name]))
            errors.append(distance / np.maximum(marginals.spread(truth[name]), 1e-6))
    return float(np.concatenate(errors).mean())
