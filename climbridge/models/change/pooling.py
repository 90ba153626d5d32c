"""Sharing strength between places and between models, as far as their scatter looks like chance.

An estimate with the error variance v, whose true values scatter with the variance tau^2, keeps the share
tau^2 / (tau^2 + v) of its distance from the mean. tau^2 is estimated from the scatter that chance cannot explain.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from climbridge.models.change.trend import Rate

_SPREADS = np.geomspace(0.03, 10, 28)  # the values of tau that are tried, over its usual size


class Regional(NamedTuple):
    """One model's rate in each place, as the mean of its neighbourhood and its own departure from that."""

    mean: np.ndarray
    mean_variance: np.ndarray
    departure: np.ndarray
    departure_variance: np.ndarray
    spread: np.ndarray  # tau^2 of the true departures


class Pooled(NamedTuple):
    """A rate of several models, whose arrays are (model, ...)."""

    by_model: np.ndarray
    variance: np.ndarray  # of the mean over the models


def true_variance(
    scatter: np.ndarray, noise: np.ndarray, freedom: np.ndarray | float, usual: np.ndarray | float
) -> np.ndarray:
    """The posterior mean of tau^2, given a `scatter` that is (tau^2 + noise) times a chi-squared over its `freedom`.

    The prior on tau is half normal, of the size `usual`. So a few values never prove that there is no spread at all.
    """
    log_total = log_moment = np.full(np.shape(scatter), -np.inf)
    for multiple in _SPREADS:
        variance = (multiple * usual) ** 2 + noise + 1e-300
        log_weight = np.log(multiple) - multiple**2 / 2 - freedom / 2 * (np.log(variance) + scatter / variance)
        with np.errstate(invalid="ignore"):
            log_total = np.logaddexp(log_total, log_weight)
            log_moment = np.logaddexp(log_moment, log_weight + 2 * np.log(multiple))
    return np.exp(log_moment - log_total) * np.square(usual)


def regional(rate: Rate, neighbours: np.ndarray, usual: float) -> Regional:
    """Neighbours share their storms, so variances come from the years' influences, and not from the count of cells."""
    size, count = neighbours.shape
    rows = np.repeat(np.arange(size), count)
    averaging = sparse.csr_array((np.full(rows.size, 1 / count), (rows, neighbours.ravel())), (size, size))
    mean, mean_influence = averaging @ rate.value, averaging @ rate.influence
    mean_variance = (mean_influence**2).sum(1)
    scatter = np.maximum(averaging @ rate.value**2 - mean**2, 0)
    by_chance = np.maximum(averaging @ (rate.influence**2).sum(1) - mean_variance, 0)
    spread = true_variance(scatter, by_chance, count - 1, usual)
    return Regional(mean, mean_variance, rate.value - mean, ((rate.influence - mean_influence) ** 2).sum(1), spread)


def pooled(rates: Regional, usual: float | None = None) -> Pooled:
    """From (model, ...) rates, with NaN where a model has none.

    A departure that all models share is known better than each one's own, and so is shrunk less. With a `usual` size,
    the models' regional means are drawn together too, and towards zero. Without it, each keeps its own.
    """
    count = count_of(rates.mean)
    noise = mean_of(rates.departure_variance)
    shared, shared_weight = mean_of(rates.departure), _kept(mean_of(rates.spread), noise / count)
    own_weights = _kept(rates.spread, rates.departure_variance)
    departures = shared_weight * shared + centred(own_weights * (rates.departure - shared))
    variance = shared_weight * noise / count

    means, mean_noise = rates.mean, mean_of(rates.mean_variance)
    weight = 1.0 if usual is None else _kept(usual**2, mean_noise / count)
    if usual is not None:
        between = true_variance(scatter_of(means), mean_noise, count - 1, usual)
        means = weight * mean_of(means) + centred(_kept(between, rates.mean_variance) * centred(means))
    return Pooled(means + departures, variance + weight * mean_noise / count)


def _kept(spread: np.ndarray | float, noise: np.ndarray) -> np.ndarray:
    return spread / (spread + noise + 1e-300)


def count_of(values: np.ndarray) -> np.ndarray:
    """How many models have a value, or NaN if none has."""
    count = np.isfinite(values).sum(0)
    return np.where(count > 0, count, np.nan)


def mean_of(values: np.ndarray) -> np.ndarray:
    """Over the models that have a value."""
    return np.nansum(values, 0) / count_of(values)


def centred(values: np.ndarray) -> np.ndarray:
    """Each model's distance from `mean_of` them."""
    return values - mean_of(values)


def scatter_of(values: np.ndarray) -> np.ndarray:
    """The unbiased variance between the models, and 0 for a single one."""
    return np.nansum(centred(values) ** 2, 0) / np.maximum(count_of(values) - 1, 1)
