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
        if self.gumbel is None:
            return GEV(raw[..., 0], _stretch(raw[..., 1]), shape, validate_args=False)

        g1, g2 = (standard_quantile(raw.new_full((), w), shape) for w in self.gumbel)
        q1, gap = self._quantiles(raw, *(standard_quantile(raw.new_full((), w), pooled_shape) for w in self.gumbel))
        scale = gap / (g2 - g1)
        return GEV(q1 - scale * g1, scale, shape, validate_args=False)

    def _quantiles(self, raw: Tensor, pooled_q1: Tensor, pooled_q2: Tensor) -> tuple[Tensor, Tensor]:
        """q1, and the gap q2 - q1."""
        return pooled_q1 + raw[..., 0], _stretch(raw[..., 1]) * (pooled_q2 - pooled_q1)


class AbsoluteHead(Head):
    """Berthier's: the absolute values of the outputs are amounts of rain. `zero` is no rain, in the pooled fit's units.

    Her second amount is q2 itself, which can fall below q1. Here it is the gap.
    """

    def __init__(
        self,
        levels: tuple[float, float],
        shape: ShapeMode,
        pooled_shape: float,
        bounds: tuple[float, float],
        zero: float,
    ) -> None:
        super().__init__(levels, shape, pooled_shape, bounds)
        self.zero = zero

    def _quantiles(self, raw: Tensor, pooled_q1: Tensor, pooled_q2: Tensor) -> tuple[Tensor, Tensor]:
        return self.zero + raw[..., 0].abs(), raw[..., 1].abs() + 1e-4


def _stretch(raw: Tensor) -> Tensor:
    """Positive, and about 1 at zero."""
    return F.softplus(raw) / math.log(2) + 1e-4
