"""Scores of downscaled days against the true fine fields of the same days.

Fields are (day, y, x), with NaN where either side has no value, and an ensemble is (member, day, y, x).
"""

import numpy as np
from scipy import stats

from climbridge.core.kernels.gev_likelihood import l_moment_estimate
from climbridge.data.calendars import Days

WET = 1.0  # mm d-1


def fair_crps(members: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Each cell's CRPS, without the penalty of a small ensemble. For one member it is the absolute error."""
    count = len(members)
    weights = (2 * np.arange(count) - count + 1).astype(members.dtype) / max(count * (count - 1), 1)
    return np.abs(members - truth).mean(0) - np.tensordot(weights, np.sort(members, axis=0), 1)


def rank_counts(members: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How often the truth has each rank among the members. Ties are broken by chance, and dry cells are left out."""
    below, equal = (members < truth).sum(0), (members == truth).sum(0)
    counted = np.isfinite(truth) & (equal < len(members))
    return np.bincount(below[counted] + rng.integers(equal[counted] + 1), minlength=len(members) + 1)


def add_to_maxima(maxima: np.ndarray, fields: np.ndarray, year_of_day: np.ndarray) -> None:
    """Raise (member, year, *space) maxima to those of some (member, day, *space) fields. Years count from 0."""
    for year in np.unique(year_of_day):
        maxima[:, year] = np.fmax(maxima[:, year], np.fmax.reduce(fields[:, year_of_day == year], axis=1))


def regional_level(maxima: np.ndarray, return_period: float) -> float:
    """The cells' mean return level, from (year, y, x) maxima.

    A few years say little of one cell's tail. So each cell's maxima are divided by their mean, and one GEV is fitted to
    them all by L-moments: the index-flood method.
    """
    means = maxima.mean(0)
    if not (has_maxima := means > 0).any():
        return np.nan
    growth = np.sort((maxima[:, has_maxima] / means[has_maxima]).ravel().astype(float))
    if growth[0] == growth[-1]:
        return float(means[has_maxima].mean())
    loc, scale, shape = l_moment_estimate(growth)
    return float(means[has_maxima].mean() * stats.genextreme.isf(1 / return_period, -shape, loc, scale))


def spectrum(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cycles a cell, and the mean power in rings of them. A gap counts as zero, so give departures from something."""
    rows, columns = fields.shape[1:]
    taper = np.outer(np.hanning(rows + 2)[1:-1], np.hanning(columns + 2)[1:-1]).astype(np.float32)
    batches = np.array_split(fields, 1 + fields.size // 2**22)
    powers = [(np.abs(np.fft.rfft2(np.nan_to_num(batch) * taper)) ** 2).sum(0) for batch in batches]
    power = np.sum(powers, axis=0) / fields.size
    side = min(rows, columns)
    ring = np.rint(np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns)) * side).astype(int)
    rings = np.arange(1, side // 2 + 1)
    return rings / side, np.array([power[ring == number].mean() for number in rings])


def spectrum_error(method: tuple[np.ndarray, np.ndarray], truth: tuple[np.ndarray, np.ndarray], width: int) -> float:
    """The root mean square in decibels, over the waves that coarse cells of this width cannot hold."""
    (frequency, power), (_, true_power) = method, truth
    fine = frequency >= 1 / (2 * width)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(np.mean((10 * np.log10(power[fine] / true_power[fine])) ** 2)))


def lag1(detail: np.ndarray, days: Days) -> float:
    """The correlation of each cell's detail with the next day's, apart from the cell's mean detail in that month."""
    anomalies = np.nan_to_num(detail)
    for month in np.unique(days.month):
        own = detail[days.month == month]
        known = np.isfinite(own)
        anomalies[days.month == month] -= known * (np.nansum(own, axis=0) / np.maximum(known.sum(0), 1))
    later = np.flatnonzero(days.follows)
    before, after = anomalies[later - 1], anomalies[later]
    sizes = np.sqrt((before**2).sum(dtype=float) * (after**2).sum(dtype=float))
    return float((before * after).sum(dtype=float) / sizes) if sizes else np.nan


def mean_spell(inside: np.ndarray, known: np.ndarray, days: Days) -> float:
    """The mean length of the runs of days `inside`, from the share of such days on which a run ends."""
    later = np.flatnonzero(days.follows)
    begun = inside[later - 1] & known[later - 1] & known[later]
    ended = np.count_nonzero(begun & ~inside[later])
    return np.count_nonzero(begun) / ended if ended else np.nan
