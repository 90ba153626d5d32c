"""Equal values in a sample, such as whole degrees or a floor over sea ice.

A tie fills a range of levels. Giving all its members the last of them, as is usual, makes them too high on average.
Samples are (cell, rank), in rising order and with NaN last.
"""

import numpy as np

from climbridge.core.kernels import kernel
from climbridge.core.kernels.empirical import mean, quantile, valid

SMALL_TIE = 0.005  # of a sample; the last level of such a tie is too near its others to matter
WIDE_TIE = 0.05  # of a sample; a record with such ties has lost much of its order


@kernel
def end_of_tie(sample: np.ndarray, start: int) -> int:
    """The first rank after `start` that holds another value."""
    end = start + 1
    while end < len(sample) and sample[end] == sample[start]:
        end += 1
    return end


@kernel
def largest_ties(samples: np.ndarray) -> np.ndarray:
    """(cell,): the share of each sample that its most frequent value has, or 0 if no value comes twice."""
    shares = np.zeros(len(samples))
    for cell in range(len(samples)):
        sample = valid(samples[cell])
        count, most = 1, 1
        for k in range(1, len(sample)):
            count = count + 1 if sample[k] == sample[k - 1] else 1
            most = max(most, count)
        shares[cell] = most / len(sample) if most > 1 else 0.0
    return shares


@kernel
def floors(samples: np.ndarray, least_share: float) -> np.ndarray:
    """(cell,): the value of a tie that is over twice as large as any other, and so not the work of rounding; or NaN."""
    found = np.full(len(samples), np.nan)
    for cell in range(len(samples)):
        sample, start = valid(samples[cell]), 0
        largest = second = 0
        value = np.nan
        while start < len(sample):
            end = end_of_tie(sample, start)
            if end - start > largest:
                value = sample[start]
            largest, second = max(largest, end - start), max(second, min(largest, end - start))
            start = end
        if largest > max(least_share * len(sample), 2 * second, 1):
            found[cell] = value
    return found


@kernel
def unrounded(samples: np.ndarray) -> np.ndarray:
    """The samples, with each tie that is not small spread evenly over the values that would round to it."""
    out = samples.copy()
    for cell in range(len(samples)):
        sample, start = valid(samples[cell]), 0
        while start < len(sample):
            end = end_of_tie(sample, start)
            count = end - start
            if max(SMALL_TIE * len(sample), 1) < count < len(sample):
                gap_below = sample[start] - sample[start - 1] if start else np.inf
                gap_above = sample[end] - sample[start] if end < len(sample) else np.inf
                for k in range(count):
                    out[cell, start + k] += min(gap_below, gap_above) * ((k + 0.5) / count - 0.5)
            start = end
    return out


@kernel
def averaged_over_ties(knots: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The (cell, node) targets of a broken line, where each run of equal knots has the mean of its own."""
    out = targets.copy()
    for cell in range(len(knots)):
        start = 0
        while start < knots.shape[1]:
            end = end_of_tie(knots[cell], start)
            out[cell, start:end] = mean(targets[cell, start:end])
            start = end
    return out


@kernel
def read_ties_by_rank(samples: np.ndarray, table: np.ndarray, found: np.ndarray) -> None:
    """In `found`, give each member of a tie that is not small the quantile of `table` at its own rank."""
    for cell in range(len(samples)):
        sample, start = valid(samples[cell]), 0
        while start < len(sample):
            end = end_of_tie(sample, start)
            if end - start > max(SMALL_TIE * len(sample), 1):
                for rank in range(start, end):
                    found[cell, rank] = quantile(table[cell], rank / (len(sample) - 1))
            start = end
