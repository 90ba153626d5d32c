"""Proper scores of two members: of the values, and of their differences in space, in time and between variables.

The CRPS of the values alone is the same for a smooth field and for one of independent cells. It is the differences
that ask for texture and for persistence.
Fields are (3, day, tile, variable, y, x): the two members, and then the truth.
"""

import math

import torch
from torch import Tensor

LAGS = (1, 3)  # in cells
_SMALL = 1e-8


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


def spectrum_crps(details: Tensor, scored: Tensor, rings: Tensor) -> Tensor:
    """Of each tile's amplitude in the (wave, ring) `rings` of its spectrum, as a share of the ring's usual one."""
    taper_rows, taper_columns = (
        torch.hann_window(n + 2, False, device=details.device)[1:-1] for n in details.shape[-2:]
    )
    waves = torch.view_as_real(torch.fft.rfft2(details * scored * taper_rows[:, None] * taper_columns))
    amplitudes = (waves.square().sum(-1).flatten(-2) @ rings + _SMALL).sqrt()
    usual = amplitudes.detach().mean((0, 1, 2))
    return fair_crps(amplitudes / usual.clamp(min=1e-2), torch.ones_like(amplitudes[0]))


def rings_of(shape: tuple[int, int]) -> Tensor:
    """(wave, ring): which half octave of wavelengths, from 2 cells up, each wave of a tile belongs to."""
    frequency = torch.hypot(torch.fft.fftfreq(shape[0])[:, None], torch.fft.rfftfreq(shape[1])).flatten()
    ring = (-2 * torch.log2(2 * frequency)).floor().clamp(min=0)
    count = max(1, int(2 * math.log2(max(shape) / 4)))
    return (ring[:, None] == torch.arange(count)).float()


def persistence_crps(details: Tensor, scored: Tensor, follows: Tensor) -> Tensor:
    """Of the change from the first day to the second, in the tiles where that `follows`."""
    return fair_crps(details[:, 1] - details[:, 0], scored[0] * scored[1] * follows[:, None, None, None])


def joint_crps(details: Tensor, scored: Tensor) -> Tensor:
    """Of the difference between each variable and the next, the last being followed by the first."""
    return fair_crps(details - details.roll(1, -3), scored * scored.roll(1, -3))


def imbalance(means: Tensor, wanted: Tensor, counted: Tensor) -> Tensor:
    """How far the members' own coarse means are from those that they are then given.

    A large factor would pile a cell's rain onto the few places that the network has left wet. This is the Poisson
    deviance, which rises steeply as a wet cell is left dry.
    """
    deviance = means - wanted - wanted * ((means + _SMALL).log() - (wanted + _SMALL).log())
    return (deviance * counted).sum() / (len(means) * counted.sum().clamp(min=1))


def _apart(tensor: Tensor, dim: int, lag: int) -> tuple[Tensor, Tensor]:
    length = tensor.shape[dim] - lag
    return tensor.narrow(dim, 0, length), tensor.narrow(dim, lag, length)
