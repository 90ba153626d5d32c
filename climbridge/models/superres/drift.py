"""How much larger the first guess's error is in years that it was not fitted to.

A reference's detail drifts as its stations come and go. Members that are calibrated on the training years therefore
have too little spread in any others. The drift is measured by guessing the first and the last third of the record
from each other, which are about as far apart as the years that a model is trained on and used for.
"""

import dataclasses

import numpy as np

from climbridge.data.scratch import DaysOf
from climbridge.methods.downscaling.record import Record
from climbridge.models.superres.first_guess import FirstGuess

_FEWEST_YEARS = 6  # the thirds of a shorter record differ mostly by chance
_WIDEST = 1.25  # more would spoil the texture
_LEAST_KNOWN = 0.25  # of the days of each third, for a cell to count


def drift_factors(record: Record) -> np.ndarray:
    """(variable,): the rms error in the other third, over that of a guess which is fitted to the whole record."""
    years, factors = np.unique(record.days.climate_year), np.ones(len(record.variables), np.float32)
    if len(years) < _FEWEST_YEARS:
        return factors
    # A ratio variable's guess has nothing fitted, so here it gets the regression too.
    record = dataclasses.replace(record, variables=[dataclasses.replace(v, kind="additive") for v in record.variables])
    third = len(years) // 3
    early, late = (
        _some_days(record, np.isin(record.days.climate_year, own)) for own in (years[:third], years[-third:])
    )
    if set(early.days.month) != set(late.days.month):
        return factors
    errors = (_squared_errors(early, late) + _squared_errors(late, early)) / 2
    guess, _ = FirstGuess.fitted(dataclasses.replace(record, elevation=None))
    for channel in range(len(factors)):
        known = np.isfinite(errors[channel])
        if usual := (guess.spread[channel][known] ** 2).sum():
            factors[channel] = np.sqrt(errors[channel][known].sum() / usual)
    return factors.clip(1, _WIDEST)


def _some_days(record: Record, chosen: np.ndarray) -> Record:
    fine, coarse = (DaysOf(store, np.flatnonzero(chosen)) for store in (record.fine, record.coarse))
    return dataclasses.replace(record, fine=fine, coarse=coarse, days=record.days[chosen], elevation=None)


def _squared_errors(fitted_to: Record, tested: Record) -> np.ndarray:
    """(variable, y, x) means."""
    guess, _ = FirstGuess.fitted(fitted_to)
    squares, counts = np.zeros((2, *guess.spread.shape))
    for batch in tested.batches():
        errors = tested.fine[batch] - guess(tested.coarse[batch], tested.days[batch])
        squares += np.nansum(errors**2, axis=0)
        counts += np.isfinite(errors).sum(0)
    return squares / np.where(counts >= _LEAST_KNOWN * len(tested.days), counts, np.nan)
