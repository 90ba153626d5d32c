"""Proper scores of two members: of the values, and of their differences in space, in time and between variables.

The CRPS of the values alone is the same for a smooth field and for one of independent cells. It is the differences
that ask for texture and for persistence (compare the variogram score of Scheuerer and Hamill, 2015).
Fields are (3, day, tile, variable, y, x): the two members, and then the truth.
"""

import torch
from torch import Tensor

LAGS = (1, 3)  # in cells


def fair_crps(fields: Tensor, scored: Tensor) -> Tensor:
    """The mean over the `scored` cells of E|X - y| - E|X - X'| / 2, which two members estimate without bias."""
    first, second, truth = fields
    scores = ((first - truth).abs() + (second - truth).abs() - (first - second).abs()) / 2
    return (scores * scored).sum() / scored.sum().clamp(min=1)


def texture_crps(fields: Tensor, scored: Tensor) -> Tensor:
    """Of the absolute differences between cells."""
    terms = []
    for dim in (-2, -1):
        for lag in (lag for lag in LAGS if lag < fields.shape[dim]):
            earlier, later = _apart(fields, dim, lag)
            terms.append(fair_crps((later - earlier).abs(), torch.mul(*_apart(scored, dim, lag))))
    return torch.stack(terms).mean()


def persistence_crps(details: Tensor, scored: Tensor, follows: Tensor) -> Tensor:
    """Of the change from the first day to the second, in the tiles where that `follows`."""
    return fair_crps(details[:, 1] - details[:, 0], scored[0] * scored[1] * follows[:, None, None, None])


def joint_crps(details: Tensor, scored: Tensor) -> Tensor:
    """Of the difference between each variable and the next, the last being followed by the first."""
    return fair_crps(details - details.roll(1, -3), scored * scored.roll(1, -3))


def _apart(tensor: Tensor, dim: int, lag: int) -> tuple[Tensor, Tensor]:
    length = tensor.shape[dim] - lag
    return tensor.narrow(dim, 0, length), tensor.narrow(dim, lag, length)
