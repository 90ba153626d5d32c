"""Losses on normal scores: how ranks go together between cells and variables, and how far they have moved."""

from itertools import combinations, product

import torch
from torch import Tensor

OFFSETS = ((0, 1), (1, 0), (2, 2), (2, -2), (0, 6), (6, 0))
REACH = 6  # cells that a statistic looks beyond its own
_SOFTNESS = 0.15  # of the step from dry to wet, for gradients only


def as_ranks(scores: Tensor, dry: Tensor) -> Tensor:
    """The ranks that normal scores will end up with, at unit variance. The `dry` fraction of days is one tie."""
    threshold = _threshold(dry)
    soft = torch.sigmoid((scores - threshold) / _SOFTNESS)
    wet = soft + ((scores > threshold).to(soft.dtype) - soft).detach()
    return (torch.lerp(dry / 2, torch.special.ndtr(scores), wet) - 0.5) * 12**0.5


def above_dry(scores: Tensor, dry: Tensor) -> Tensor:
    """The scores, with those of dry days raised to the score at which rain begins."""
    return torch.maximum(scores, _threshold(dry))


def statistics(scores: Tensor, dry: Tensor, valid: Tensor, rain: int | None, gridded: bool) -> tuple[Tensor, Tensor]:
    """Maps whose means over days are matched, (day, statistic, y, x), and where each can be measured.

    Of ranks: each variable's first two moments, and the squared difference of each pair of variables and over each
    offset. Ranks hardly tell one heavy rain from another, so the slope and curvature of its amounts come in too.
    For the other variables a fourth difference, which only the grid scale passes, keeps noise from being added there.
    """
    ranks, pairs = as_ranks(scores, dry), list(combinations(range(scores.shape[1]), 2))
    values = [ranks, ranks.square(), *((ranks[:, a, None] - ranks[:, b, None]).square() for a, b in pairs)]
    known = [valid, valid, *(valid[:, a, None] * valid[:, b, None] for a, b in pairs)]
    for offset in OFFSETS if gridded else ():
        values.append((ranks - shifted(ranks, *offset)).square())
        known.append(valid * shifted(valid, *offset))
    for offset, channel in product(OFFSETS[:2] if gridded else (), range(scores.shape[1])):
        steps, measured, orders = scores[:, channel, None], valid[:, channel, None], [4]
        if channel == rain:
            steps, orders = (steps - _threshold(dry[:, channel, None])).relu(), [1, 2]
        for order in range(1, max(orders) + 1):
            steps, measured = steps - shifted(steps, *offset), measured * shifted(measured, *offset)
            if order in orders:
                values.append(steps.square())
                known.append(measured)
    return torch.cat(values, 1), torch.cat(known, 1)


def _threshold(dry: Tensor) -> Tensor:
    """The normal quantile of the dry share. erfinv is many times as fast as ndtri."""
    return 2**0.5 * torch.erfinv((2 * dry - 1).clamp(-1 + 1e-7, 1 - 1e-6))


def shifted(x: Tensor, dy: int, dx: int) -> Tensor:
    """x[y + dy, x + dx], and zero beyond the edge."""
    padded = torch.nn.functional.pad(x, (max(-dx, 0), max(dx, 0), 0, dy))
    return padded[..., dy:, max(dx, 0) : max(dx, 0) + x.shape[3]]


def variogram_loss(after: Tensor, before: Tensor, known: Tensor, gap: Tensor, weight: Tensor) -> Tensor:
    """An unbiased estimate of the squared error left in the statistics.

    A batch is far too small to estimate a correlation, but it can estimate how the network changes one: `gap` is the
    change wanted, known from all days. Leaving out each day's product with itself removes the bias.
    """
    misses = (after - before - gap) * known
    count = known.sum(0)
    squared = (misses.sum(0).square() - misses.square().sum(0)) / (count * (count - 1)).clamp(min=1)
    return (squared * weight).sum() / (count > 1).sum().clamp(min=1)


def anchor_loss(translated: Tensor, transported: Tensor, original: Tensor, valid: Tensor, rain: int | None) -> Tensor:
    """Keeps the weather. Heavy rain is held to the day the model gave it, and other variables to their transport."""
    misses = list((0.4 * (translated - transported).square()).unbind(1))
    if rain is not None:
        heaviness = torch.maximum(translated[:, rain].detach(), original[:, rain]).relu()
        misses[rain] = heaviness * (translated[:, rain] - original[:, rain]).square()
    return (torch.stack(misses, 1) * valid).sum() / valid.sum().clamp(min=1)
