"""Where it rains. That is decided apart from how much, so that showers have sharp edges."""

import torch
from torch import Tensor

from climbridge.models.superres.conservation import TileCells

_FLOOR = 0.003  # so that a wet coarse cell always has something to scale
_LEAST_SHARE = 0.7  # of a coarse cell's rain, that its open gates should let through
_OPENINGS = 3
_GAIN = 1.5  # above 1, since the gates that are open already let no more through
_LARGEST_SHORTFALL = 12.0
_TINY = 1e-12


def gated(amounts: Tensor, logits: Tensor, guess: Tensor, cells: TileCells) -> Tensor:
    """The `amounts` where the `logits` are positive, and next to nothing elsewhere.

    If that leaves a coarse cell short of the rain in its `guess`, all its logits rise, and the wet area grows. Scaling
    alone would pile the missing rain onto the few places that are wet.
    """
    with torch.no_grad():
        log_wanted, rise = (_LEAST_SHARE * cells.means(guess) + _TINY).log(), torch.zeros_like(logits)
        for _ in range(_OPENINGS):
            shortfall = log_wanted - (cells.means(amounts * (logits + rise).sigmoid()) + _TINY).log()
            rise += _GAIN * cells.spread(shortfall.clamp(0, _LARGEST_SHORTFALL))
    return amounts * (_FLOOR + (logits + rise).sigmoid())
