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
        self.low, self.range = bounds[0], bounds[1] - bounds[0]
        share = min(max((pooled_shape - self.low) / self.range, 0.01), 0.99)
        self.start = math.log(share / (1 - share))
        self.outputs = 3 if shape == "local" else 2
        self.shift = nn.Parameter(torch.zeros(())) if shape == "global" else None

    def _shape(self, logit: Tensor) -> Tensor:
        return self.low + self.range * torch.sigmoid(self.start + logit)

    def forward(self, raw: Tensor) -> GEV:
        """`raw` has the outputs last."""
        raw = raw.float()
        pooled = self._shape(raw.new_zeros(()))
        shape = (
            self._shape(raw[..., 2]) if self.outputs == 3 else pooled if self.shift is None else self._shape(self.shift)
        )
        first, spread = raw[..., 0], F.softplus(raw[..., 1]) / math.log(2) + 1e-4
        if self.gumbel is None:
            return GEV(first, spread, shape, validate_args=False)
        (low, high), (pooled_low, pooled_high) = (
            [standard_quantile(raw.new_full((), w), xi) for w in self.gumbel] for xi in (shape, pooled)
        )
        scale = spread * (pooled_high - pooled_low) / (high - low)
        return GEV(pooled_low + first - scale * low, scale, shape, validate_args=False)
