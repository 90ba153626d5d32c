"""Finding the wettest days of (cell, day) series, and giving them new amounts while each month keeps its rain."""

import numpy as np

from climbridge.core.kernels import kernel
from climbridge.core.kernels.tail_ratio import WET

_CANDIDATES = 3  # times as many days as a tail has may end up in it
_ROUNDS = 8  # more change next to nothing
_LARGEST_FACTOR = 3.0  # by which one month's other days may make up for its tail
_LARGEST_COMMON_FACTOR = 1.15  # the same for all months at once, unless the total must be kept


def wettest(series: np.ndarray, count: int) -> np.ndarray:
    """(cell, rank): the `count` largest amounts, from the wettest down. A gap counts as dry."""
    count = min(count, series.shape[1])
    amounts = np.fmax(series, 0)
    amounts.partition(-count, axis=1)
    return np.sort(amounts[:, -count:], axis=1)[:, ::-1].astype(np.float64)


@kernel
def ranks_among(amounts: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """The rank, from 1, of each of the `wettest` days of some years among those of a period that holds them."""
    ranks = np.empty(amounts.shape)
    for cell in range(len(amounts)):
        rank = 0
        for k in range(amounts.shape[1]):
            while rank < pooled.shape[1] and pooled[cell, rank] > amounts[cell, k]:
                rank += 1
            rank += 1
            ranks[cell, k] = rank
    return ranks


def replace_tail(
    series: np.ndarray, months: np.ndarray, targets: np.ndarray, weights: np.ndarray, keeps_total: bool
) -> None:
    """Move each cell's k-th wettest day towards its k-th target, by its k-th weight. `months` count from 0.

    That alone would change each month's rain. So each month's wet days are first rescaled by a factor, which decides
    its share of the tail too. In a desert the tail holds most of the rain, and the factors may not suffice. The tail
    then comes before the months' totals, but with `keeps_total` not before that of the year.
    """
    count = _CANDIDATES * np.count_nonzero(weights, axis=1).max()
    if count:
        least = wettest(series, count)[:, -1]
        _replace_tail(series, months, np.ascontiguousarray(least), targets - WET, weights, keeps_total)


@kernel
def _replace_tail(
    series: np.ndarray, months: np.ndarray, least: np.ndarray, targets: np.ndarray, weights: np.ndarray, keeps: bool
) -> None:
    """All amounts here are those in excess of WET, so that no day changes between wet and dry."""
    for cell in range(len(series)):
        rain, target = series[cell], targets[cell]
        heavy, light = _split(rain, months, least[cell])
        weight = weights[cell, : min(np.count_nonzero(weights[cell]), len(heavy))]
        if not len(weight):
            continue
        amounts, heavy_months = rain[heavy].astype(np.float64) - WET, months[heavy]
        order = np.argsort(-amounts)

        # A month's rain is fixed + factor * free, where the targets set the fixed part.
        fixed, free = _parts(amounts, heavy_months, light, order, target, weight)
        wanted = light.copy()
        for k in range(len(heavy)):
            wanted[heavy_months[k]] += amounts[k]
        if not keeps:
            common = _factor(wanted.sum() - fixed.sum(), free.sum(), _LARGEST_COMMON_FACTOR)
            wanted *= (fixed.sum() + common * free.sum()) / wanted.sum()

        # A month that lacks rain grows, and so takes higher ranks of the tail. Its free part makes up the rest.
        factors = np.ones(12)
        for _ in range(_ROUNDS):
            for month in range(12):
                found = fixed[month] + factors[month] * free[month]
                factors[month] = _factor(factors[month] * wanted[month], found, _LARGEST_FACTOR)
            _resort(order, amounts * factors[heavy_months])
            fixed, free = _parts(amounts, heavy_months, light, order, target, weight)
        for month in range(12):
            factors[month] = _factor(wanted[month] - fixed[month], free[month], _LARGEST_FACTOR)

        # If that is not enough to bring a month down to its total, its part of the tail is lowered.
        lowering = np.ones(12)
        for month in range(12):
            room = wanted[month] - factors[month] * free[month]
            lowering[month] = min(_factor(room, fixed[month], _LARGEST_FACTOR), 1.0)
        fixed *= lowering

        rescaling = 1.0
        if keeps:
            factors *= _factor(wanted.sum() - fixed.sum(), (factors * free).sum(), 2.0)
            rescaling = _factor(wanted.sum(), (fixed + factors * free).sum(), np.inf)
        for day in range(len(rain)):
            if rain[day] > WET:
                rain[day] = WET + (rain[day] - WET) * factors[months[day]] * rescaling
        for k in range(len(weight)):
            day = heavy[order[k]]
            rain[day] += weight[k] * (WET + target[k] * lowering[months[day]] * rescaling - rain[day])


@kernel
def _factor(wanted: float, found: float, largest: float) -> float:
    """wanted / found, within a factor of `largest` of 1."""
    return min(max(wanted / found, 1 / largest), largest) if found > 0 else 1.0


@kernel
def _split(rain: np.ndarray, months: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The wet days with at least `least`, and each month's total on its other wet days."""
    heavy, count, light = np.empty(len(rain), np.int64), 0, np.zeros(12)
    for day in range(len(rain)):
        if rain[day] >= least and rain[day] > WET:
            heavy[count] = day
            count += 1
        else:
            light[months[day]] += rain[day] - WET if rain[day] > WET else 0.0
    return heavy[:count], light


@kernel
def _parts(
    amounts: np.ndarray,
    months: np.ndarray,
    light: np.ndarray,
    order: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each month's fixed and free rain, if the heavy days are ranked in this `order`."""
    fixed, free = np.zeros(12), light.copy()
    for k in range(len(order)):
        month, amount = months[order[k]], amounts[order[k]]
        if k < len(weight):
            fixed[month] += weight[k] * target[k]
            free[month] += (1 - weight[k]) * amount
        else:
            free[month] += amount
    return fixed, free


@kernel
def _resort(order: np.ndarray, amounts: np.ndarray) -> None:
    """Mend an order from the largest amount down by insertion, which is quick since it is nearly right."""
    for k in range(1, len(order)):
        moved, place = order[k], k
        while place and amounts[order[place - 1]] < amounts[moved]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moved
