"""Noise that depends only on a seed and the date, and that lasts from one day to the next.

It is a mixture of a fast part, which is new each day, and a slow part, which turns from one random field to the next
over a few days. So any day's noise takes three draws, however many days came before it.
"""

import math
from functools import lru_cache

import numpy as np

KNOT_DAYS = 3  # between the random fields of the slow part
SLOW_CORRELATION = math.cos(math.pi / 2 / KNOT_DAYS)  # of the slow part, between any day and the next
_FAST, _SLOW = 0, 1
_EPOCH = 10**7  # is added to the days since 1970, since a seed cannot be negative


def level_shapes(shape: tuple[int, ...], levels: int, channels: int) -> list[tuple[int, int, int]]:
    """The (channel, y, x) of each level's noise, for a field whose sides the top level divides."""
    return [(channels, shape[0] >> level, shape[1] >> level) for level in range(levels)]


def daily_noise(
    seed: tuple[int, int], day_numbers: np.ndarray, shape: tuple[int, ...], slow_shares: np.ndarray
) -> list[np.ndarray]:
    """Each level's (day, channel, y, x) standard normal noise. `slow_shares` is (level, channel)."""
    shapes = level_shapes(shape, *slow_shares.shape)
    sizes = [math.prod(each) for each in shapes]
    slow_share = np.repeat(
        slow_shares.ravel(), [rows * columns for count, rows, columns in shapes for _ in range(count)]
    )
    slow_weight, fast_weight = np.sqrt(slow_share), np.sqrt(1 - slow_share)

    @lru_cache(maxsize=4)
    def draw(part: int, number: int) -> np.ndarray:
        return np.random.default_rng([*seed, part, number]).standard_normal(sum(sizes), np.float32)

    noise = np.empty((len(day_numbers), sum(sizes)), np.float32)
    for row, number in enumerate((day_numbers + _EPOCH).tolist()):
        knot, days_on = divmod(number, KNOT_DAYS)
        angle = math.pi / 2 * days_on / KNOT_DAYS
        slow = math.cos(angle) * draw(_SLOW, knot) + math.sin(angle) * draw(_SLOW, knot + 1)
        noise[row] = slow_weight * slow + fast_weight * draw(_FAST, number)
    return [part.reshape(-1, *each) for part, each in zip(np.split(noise, np.cumsum(sizes)[:-1], axis=1), shapes)]
