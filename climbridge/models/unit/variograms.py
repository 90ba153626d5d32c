"""Losses on normal scores: how ranks go together between cells and variables, and how far they have moved.

Normal scores z are (day, channel, y, x). `dry` is each cell's share of dry days, which is zero but for rain. `valid`
is 1 where there is a value, and `rain` is the channel of rain, if there is one.
"""

from itertools import combinations, product

import torch
from torch import Tensor

NEIGHBOURS = ((0, 1), (1, 0))  # in rows and columns
OFFSETS = (*NEIGHBOURS, (2, 2), (2, -2), (0, 6), (6, 0))  # both diagonals, so that a tilt of the rain bands shows
REACH = 6  # cells that a statistic looks beyond its own
_SOFTNESS = 0.15  # of the step from dry to wet, for gradients only
_MEAN_HEAVINESS = 0.4  # the mean of max(z, 0) for a normal z, so that other variables weigh as much as rain


def as_ranks(z: Tensor, dry: Tensor) -> Tensor:
    """The ranks that normal scores will end up with, at unit variance. All dry days are one tie."""
    threshold = wet_threshold(dry)
    soft = torch.sigmoid((z - threshold) / _SOFTNESS)
    wet = soft + ((z > threshold).to(soft.dtype) - soft).detach()  # 0 or 1, with the gradient of the soft step
    ranks = torch.lerp(dry / 2, torch.special.ndtr(z), wet)
    return (ranks - 0.5) * 12**0.5


def above_dry(z: Tensor, dry: Tensor) -> Tensor:
    """The normal scores, with those of dry days raised to the one at which rain begins."""
    return torch.maximum(z, wet_threshold(dry))


def statistics(z: Tensor, dry: Tensor, valid: Tensor, rain: int | None, gridded: bool) -> tuple[Tensor, Tensor]:
    """Maps whose means over days are matched, (day, statistic, y, x), and where each can be measured."""
    ranks = as_ranks(z, dry)
    values, known = [ranks, ranks.square()], [valid, valid]

    # The link between each pair of variables.
    for a, b in combinations(range(z.shape[1]), 2):
        values.append((ranks[:, a, None] - ranks[:, b, None]).square())
        known.append(valid[:, a, None] * valid[:, b, None])

    # The variogram at each offset.
    for offset in OFFSETS if gridded else ():
        values.append((ranks - shifted(ranks, *offset)).square())
        known.append(valid * shifted(valid, *offset))

    # Ranks hardly tell one heavy rain from another, so the slope and curvature of its amounts come in too. For the
    # other variables a fourth difference, which only the grid scale passes, keeps noise from being added there.
    for offset, channel in product(NEIGHBOURS if gridded else (), range(z.shape[1])):
        differences, measured = z[:, channel, None], valid[:, channel, None]
        orders = [1, 2] if channel == rain else [4]
        if channel == rain:
            differences = (differences - wet_threshold(dry[:, channel, None])).relu()
        for order in range(1, max(orders) + 1):
            differences = differences - shifted(differences, *offset)
            measured = measured * shifted(measured, *offset)
            if order in orders:
                values.append(differences.square())
                known.append(measured)
    return torch.cat(values, 1), torch.cat(known, 1)


def wet_threshold(dry: Tensor) -> Tensor:
    """The normal quantile of the dry share. erfinv is many times as fast as ndtri."""
    return 2**0.5 * torch.erfinv((2 * dry - 1).clamp(-1 + 1e-7, 1 - 1e-6))


def shifted(x: Tensor, dy: int, dx: int) -> Tensor:
    """x[y + dy, x + dx], and zero beyond the edge."""
    padded = torch.nn.functional.pad(x, (max(-dx, 0), max(dx, 0), 0, dy))
    return padded[..., dy:, max(dx, 0) : max(dx, 0) + x.shape[3]]


def squared_mean(misses: Tensor, known: Tensor, weight: Tensor | float = 1.0) -> Tensor:
    """An unbiased estimate of weight * (the mean of the misses over days)^2, averaged over the statistics.

    A batch is far too small to estimate a correlation, but it can estimate how the network changes one. So a miss is
    a day's change, minus the change that is needed, which is known from all days. Leaving out each day's product with
    itself removes the bias.
    """
    misses = misses * known
    count = known.sum(0)
    squared = (misses.sum(0).square() - misses.square().sum(0)) / (count * (count - 1)).clamp(min=1)
    return (squared * weight).sum() / (count > 1).sum().clamp(min=1)


def anchor_loss(
    translated: Tensor, transported: Tensor, original: Tensor, valid: Tensor, rain: int | None, rain_weight: float
) -> Tensor:
    """Keeps the weather. Heavy rain is held to the day the model gave it, and other variables to their transport.

    The loss is the mean of `rain_weight` max(z'', z, 0) (z'' - z)^2 for rain, and of 0.4 (z'' - z')^2 for the others.
    z is the `original`, z' the `transported` and z'' the `translated` normal score.
    """
    misses = list((_MEAN_HEAVINESS * (translated - transported).square()).unbind(1))
    if rain is not None:
        heaviness = torch.maximum(translated[:, rain].detach(), original[:, rain]).relu()
        misses[rain] = rain_weight * heaviness * (translated[:, rain] - original[:, rain]).square()
    return (torch.stack(misses, 1) * valid).sum() / valid.sum().clamp(min=1)


def drift_loss(translated: Tensor, before: Tensor, valid: Tensor) -> Tensor:
    """The square of how many cells a translation shifts all the weather by, summed over both axes and all variables.

    A shifted field has the same statistics, so no other loss minds it much. To first order a shift by d changes z by
    -d dz/dx, so d is found by regressing the change on the slope.
    """
    squares = []
    for dy, dx in NEIGHBOURS:
        change = shifted(translated - before, dy, dx)
        slope = (shifted(before, 2 * dy, 2 * dx) - before) / 2
        known = valid * shifted(valid, dy, dx) * shifted(valid, 2 * dy, 2 * dx)
        shift = (change * slope * known).sum((0, 2, 3)) / (slope.square() * known).sum((0, 2, 3)).clamp(min=1)
        squares.append(shift.square())
    return torch.stack(squares).sum()
