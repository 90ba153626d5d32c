"""The ratio of the reference's wettest days to the historical run's, for all months together, as a smooth line.

A day's `rate` says how rare it is: it is the number of days a year that are expected to be wetter.
"""

from typing import NamedTuple

import numpy as np

from climbridge.core.compiling import compiled
from climbridge.core.kernels import kernel
from climbridge.core.kernels.empirical import mean, valid

WET = 1.0  # mm d-1, as in the ETCCDI indices; a ratio to less says little
TAIL_RATE = 4.0  # the days of a year that are in the tail: enough to hold nearly every annual maximum
SHARE_OF_WET = 0.5  # the most of a record's wet days that are in its tail, which binds in a desert
RANK_OFFSET = 0.44  # the k-th wettest day of n years has the rate (k - 0.44) / n, for an exponential tail
_FEWEST_DAYS = 4  # of a tail, for a line to be fitted
_FEWEST_YEARS = 3  # of a record, for it to have a far tail
# The columns of a group's table. From _BINS on come the means of bins of ranks, from the wettest down.
_DAYS, _WET_DAYS, _YEARS, _BINS = range(4)


class TailRatio(NamedTuple):
    """log(O / H) = intercept + slope log(-log p), where p = rate / wet_rate is the chance that a wet day is wetter.

    That is exact if the wet days of both records have Weibull tails. Each field is (cell, 1).
    """

    intercept: np.ndarray
    slope: np.ndarray
    wet_rate: np.ndarray  # the reference's wet days a year
    reach: np.ndarray  # the rate at which the tail ends, or 0 if the cell has none
    of_records: np.ndarray  # the plain O / H of the two wettest days
    size: np.ndarray  # the days of the tail
    least_reference: np.ndarray  # the amounts at which the two tails end
    least_historical: np.ndarray

    @classmethod
    def fit(cls, reference: np.ndarray, historical: np.ndarray, days_a_year: np.ndarray) -> "TailRatio":
        """From the (cell, group, column) `tail_tables` of O and H, for a year with `days_a_year` of each group."""
        tables = (np.ascontiguousarray(table, np.float64) for table in (reference, historical))
        return cls(*_fitted_lines(*tables, days_a_year)[..., None])

    def at(self, rates: np.ndarray) -> np.ndarray:
        """O / H at (cell, rank) rates. It is NaN beyond the tail."""
        chance = np.where(rates < self.reach, rates, np.nan) / self.wet_rate
        return np.exp(self.intercept + self.slope * np.log(-np.log(chance)))


def is_empty(tables: np.ndarray) -> np.ndarray:
    """(cell, group): whether the record behind these `tail_tables` had no days."""
    return ~(tables[..., _DAYS] > 0)


@compiled(inline="always")
def fading(rates: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """A weight that is 1 in the wetter half of the tail, and falls to 0 at its end."""
    return np.maximum(np.minimum(2 * (1 - rates / reach), 1.0), 0.0)


@kernel
def _bin_end(start: int) -> int:
    """The wettest ranks have a bin each, and later bins grow by a quarter."""
    return start + max(start // 4, 1)


@kernel
def tail_tables(samples: np.ndarray, days_a_year: float) -> np.ndarray:
    """A short table for each of one group's (cell, rank) samples, of which a year has `days_a_year` members."""
    bins, start = 0, 0
    while start < samples.shape[1]:
        bins, start = bins + 1, _bin_end(start)
    tables = np.zeros((len(samples), _BINS + bins))
    for cell in range(len(samples)):
        sample, table = valid(samples[cell]), tables[cell]
        size = len(sample)
        table[_DAYS] = size
        table[_WET_DAYS] = size - np.searchsorted(sample, WET)
        table[_YEARS] = size / days_a_year
        column, start = _BINS, 0
        while start < size:
            table[column] = mean(sample[max(size - _bin_end(start), 0) : size - start])
            column, start = column + 1, _bin_end(start)
    return tables


@kernel
def _fitted_lines(reference: np.ndarray, historical: np.ndarray, days_a_year: np.ndarray) -> np.ndarray:
    """(field, cell): the fields of `TailRatio`."""
    lines = np.zeros((8, len(reference)))
    for cell in range(len(reference)):
        shared = days_a_year * (reference[cell, :, _DAYS] > 0) * (historical[cell, :, _DAYS] > 0)
        if not shared.any():
            continue
        wet_rate, reference_years = _wet_rate_and_years(reference[cell], shared)
        historical_wet_rate, historical_years = _wet_rate_and_years(historical[cell], shared)
        reach = min(TAIL_RATE, SHARE_OF_WET * min(wet_rate, historical_wet_rate))

        # The two are compared at the ranks of the shorter record, whose wettest day is no match for the other's.
        years = min(reference_years, historical_years)
        if years < 0.9 * _FEWEST_YEARS or reach * years < _FEWEST_DAYS:  # a few gaps do not count
            continue
        ranks = np.arange(1, int(reach * years) + 1)
        rates = (ranks - RANK_OFFSET) / years
        q_o = _amounts_at(rates, reference[cell], shared)
        q_h = _amounts_at(rates, historical[cell], shared)

        # The wettest days are few, but they are what the line is for, so they count for more.
        rarity = np.log(-np.log(rates / wet_rate))
        slope = _slope(rarity, np.log(q_o / q_h), 1 / np.sqrt(ranks))
        # With this intercept, the historical run's tail gets as much rain as the reference's has.
        weights = fading(rates, reach)
        intercept = np.log((weights * q_o).sum() / (weights * q_h * np.exp(slope * rarity)).sum())

        fields = (intercept, slope, wet_rate, reach, q_o[0] / q_h[0], 1.0 * len(ranks), q_o[-1], q_h[-1])
        for field, value in enumerate(fields):
            lines[field, cell] = value
    return lines


@kernel
def _wet_rate_and_years(tables: np.ndarray, days_a_year: np.ndarray) -> tuple[float, float]:
    """From one cell's (group, column) tables: the wet days in a year of these groups, and the record's length."""
    wet_rate = rate_of_rarest = 0.0
    for group in np.flatnonzero(days_a_year):
        wet_rate += days_a_year[group] * tables[group, _WET_DAYS] / tables[group, _DAYS]
        rate_of_rarest += days_a_year[group] / days_a_year.sum() / tables[group, _YEARS]
    return wet_rate, 1 / rate_of_rarest


@kernel
def _amounts_at(rates: np.ndarray, tables: np.ndarray, days_a_year: np.ndarray) -> np.ndarray:
    """The amounts that have these rising rates, once one cell's groups are pooled.

    Each day counts by its group's share of a year, so gaps and members do not shift the weights of the seasons.
    """
    amounts, widths, offsets, count = np.empty(tables.size), np.empty(tables.size), np.empty(tables.size), 0
    for group in np.flatnonzero(days_a_year):
        days = int(tables[group, _DAYS])
        rate_of_one = days_a_year[group] / days
        column, start = _BINS, 0
        while start < days and start * rate_of_one <= TAIL_RATE:
            end = min(_bin_end(start), days)
            amounts[count] = tables[group, column]
            widths[count] = (end - start) * rate_of_one
            offsets[count] = ((end - start + 1) / 2 - RANK_OFFSET) * rate_of_one  # of the bin's middle rank
            column, start, count = column + 1, end, count + 1
    order = np.argsort(-amounts[:count])
    bin_rates = np.cumsum(widths[order]) - widths[order] + offsets[order]

    # Between bins, the amounts of an exponential tail are linear in the logarithm of the rate.
    found = np.empty(len(rates))
    for k in range(len(rates)):
        after = np.searchsorted(bin_rates, rates[k])
        before, after = max(after - 1, 0), min(after, count - 1)
        found[k] = amounts[order[before]]
        if after > before:
            along = np.log(rates[k] / bin_rates[before]) / np.log(bin_rates[after] / bin_rates[before])
            found[k] += along * (amounts[order[after]] - amounts[order[before]])
    return found


@kernel
def shares_of_tail(tables: np.ndarray, days_a_year: np.ndarray, least: np.ndarray) -> np.ndarray:
    """(cell, group), from (cell, group, column) tables: each group's share of the days with a cell's `least` amount."""
    rates = np.zeros(tables.shape[:2])
    for cell in range(len(tables)):
        for group, table in enumerate(tables[cell]):
            column, count = _BINS, 0
            while count < table[_DAYS] and table[column] >= least[cell]:
                column, count = column + 1, _bin_end(count)
            rates[cell, group] = count * days_a_year[group] / max(table[_DAYS], 1)
        rates[cell] /= max(rates[cell].sum(), 1e-300)
    return rates


@kernel
def means_of_wettest(tables: np.ndarray, share: float) -> np.ndarray:
    """(cell, group), from (cell, group, column) tables: the mean amount of this `share` of a group's days."""
    means = np.zeros(tables.shape[:2])
    for cell in range(len(tables)):
        for group, table in enumerate(tables[cell]):
            column, start, count = _BINS, 0, share * table[_DAYS]
            while start < count:
                means[cell, group] += table[column] * (min(_bin_end(start), count) - start) / count
                column, start = column + 1, _bin_end(start)
    return means


@kernel
def _slope(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """By weighted least squares."""
    centred = x - (weights * x).sum() / weights.sum()
    return (weights * centred * y).sum() / (weights * centred**2).sum()
