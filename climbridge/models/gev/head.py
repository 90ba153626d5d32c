"""From a network's raw outputs to a valid GEV."""

import math
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from climbridge.models.gev.distribution import GEV
from climbridge.models.gev.special import standard_quantile

ShapeMode = Literal["fixed", "global", "local"]


class Head(nn.Module):
    """Works in units in which the pooled fit has loc 0 and scale 1. Outputs of zero give that fit.

    With `levels`, the first output is the lower quantile and the second the gap to the upper one, which is positive
    by construction: scale = (q2 - q1) / (g(p2) - g(p1)) and loc = q1 - scale g(p1), for the standard quantile g.
    """

    def __init__(
        self, levels: tuple[float, float] | None, shape: ShapeMode, pooled_shape: float, bounds: tuple[float, float]
    ) -> None:
        super().__init__()
        self.gumbel = [-math.log(-math.log(p)) for p in levels] if levels else None
        self.low, high = bounds
        self.range = high - self.low
        # A learned shape moves within its bounds along a sigmoid, from the pooled one.
        share = min(max((pooled_shape - self.low) / self.range, 0.01), 0.99)
        self.start = math.log(share / (1 - share))
        self.outputs = 3 if shape == "local" else 2
        self.shift = nn.Parameter(torch.zeros(())) if shape == "global" else None

    def _shape(self, logit: Tensor) -> Tensor:
        return self.low + self.range * torch.sigmoid(self.start + logit)

    def forward(self, raw: Tensor) -> GEV:
        """The distribution for a network's outputs, which are along the last dimension."""
        raw = raw.float()
        pooled_shape = self._shape(raw.new_zeros(()))
        shape = pooled_shape
        if self.outputs == 3:
            shape = self._shape(raw[..., 2])
        elif self.shift is not None:
            shape = self._shape(self.shift)
        move = raw[..., 0]
        stretch = F.softplus(raw[..., 1]) / math.log(2) + 1e-4  # positive, and about 1 at zero
        if self.gumbel is None:
            return GEV(move, stretch, shape, validate_args=False)

        g1, g2 = (standard_quantile(raw.new_full((), w), shape) for w in self.gumbel)
        pooled_q1, pooled_q2 = (standard_quantile(raw.new_full((), w), pooled_shape) for w in self.gumbel)
        q1 = pooled_q1 + move
        gap = stretch * (pooled_q2 - pooled_q1)  # q2 - q1
        scale = gap / (g2 - g1)
        return GEV(q1 - scale * g1, scale, shape, validate_args=False)
