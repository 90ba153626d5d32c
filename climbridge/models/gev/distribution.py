"""The generalised extreme value distribution."""

import math
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor
from torch.distributions import Distribution, constraints
from torch.distributions.utils import broadcast_all

from climbridge.models.gev import special
from climbridge.models.gev.crps import closed_form_crps, sampled_crps, squared_cdf_integral

_SOFT_EDGE = 0.05  # `nll` leaves the true density where 1 + shape z falls below this


class GEV(Distribution):
    """The generalised extreme value distribution, as a torch `Distribution` with a CRPS.

        F(y) = exp(-(1 + shape (y - loc) / scale)^(-1 / shape))

    A positive `shape` is heavy-tailed (scipy's `c` is minus it), and 0 is the Gumbel distribution. Values and
    gradients are right at shape 0, and finite outside the support. Half-precision arguments are raised to float32.
    `validate_args` is torch's switch for checks of the arguments.

    Source: Berthier, section 2.1.1, after Coles (2001).
    """

    arg_constraints: ClassVar = {"loc": constraints.real, "scale": constraints.positive, "shape": constraints.real}
    support = constraints.real  # any value may be scored; the density is zero outside the bounds
    has_rsample = True

    def __init__(
        self, loc: Tensor | float, scale: Tensor | float, shape: Tensor | float, validate_args: bool | None = None
    ) -> None:
        self.loc, self.scale, self.shape = (_floating(p) for p in broadcast_all(*map(_number, (loc, scale, shape))))
        # Functions of the shape alone are costly, so they are computed before it is broadcast.
        self._shape = _floating(shape) if isinstance(shape, Tensor) else self.loc.new_tensor(shape)
        super().__init__(self.loc.shape, validate_args=validate_args)

    def expand(self, batch_shape: Sequence[int], _instance: Distribution | None = None) -> "GEV":
        """The same distribution, repeated to `batch_shape`."""
        return GEV(self.loc.expand(batch_shape), self.scale, self._shape, self._validate_args)

    def _tensor(self, value: Tensor | float) -> Tensor:
        return _floating(value) if isinstance(value, Tensor) else self.loc.new_tensor(value)

    def _standard(self, value: Tensor | float) -> Tensor:
        return (self._tensor(value) - self.loc) / self.scale

    def _from_gumbel(self, w: Tensor) -> Tensor:
        return self.loc + self.scale * special.standard_quantile(w, self._shape)

    def _log_density(self, w: Tensor) -> Tensor:
        return -self.scale.log() - (1 + self._shape) * w - torch.exp(-w.clamp(min=-80))

    def log_prob(self, value: Tensor | float) -> Tensor:
        """The log of the density, which is minus infinity outside the support."""
        z = self._standard(value)
        w, inside = special.gumbel_variate(z, self._shape)
        return torch.where(inside, self._log_density(w), -math.inf + 0 * z.detach())

    def cdf(self, value: Tensor | float) -> Tensor:
        """F(value)."""
        z = self._standard(value)
        w, inside = special.gumbel_variate(z, self._shape)
        return torch.where(inside, torch.exp(-torch.exp(-w.clamp(min=-80))), (self._shape < 0) + 0 * z.detach())

    def icdf(self, value: Tensor | float) -> Tensor:
        """The quantile Q(p) = loc + scale ((-ln p)^-shape - 1) / shape, at the probability `value`."""
        p = self._tensor(value)
        ends = (p == 0) | (p == 1)
        direction = 2 * p - 1
        bounded = self._shape * direction < 0
        edge_of_support = self.loc - self.scale / self._shape.where(bounded & ends, 1.0)
        bound = torch.where(bounded, edge_of_support, direction.detach() * math.inf)
        return torch.where(ends, bound, self._from_gumbel(-torch.log(-torch.log(p.where(~ends, 0.5)))))

    def return_level(self, period: Tensor | float, blocks_per_year: float = 1.0) -> Tensor:
        """The level exceeded once in `period` years on average, if a year has `blocks_per_year` maxima."""
        return self._from_gumbel(-torch.log(-torch.log1p(-1 / (self._tensor(period) * blocks_per_year))))

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Random draws, through which gradients reach the parameters."""
        exponential = self.loc.new_empty(self._extended_shape(torch.Size(sample_shape))).exponential_()
        return self._from_gumbel(-exponential.clamp(min=torch.finfo(exponential.dtype).eps ** 2).log())

    def _below(self, limit: float) -> tuple[Tensor, Tensor]:
        """Where the shape is under `limit`, so that a moment exists; and the shape, made harmless elsewhere."""
        exists = self._shape < limit
        return exists, self._shape.where(exists, 0.0)

    @property
    def mean(self) -> Tensor:
        """The mean, which is infinite if shape >= 1."""
        exists, shape = self._below(1)
        return torch.where(exists, self.loc + self.scale * special.standard_mean(shape), math.inf)

    @property
    def variance(self) -> Tensor:
        """The variance, which is infinite if shape >= 1/2."""
        exists, shape = self._below(0.5)
        curvature = special.log_gamma_curvature(shape)
        standard = torch.exp(2 * torch.lgamma(1 - shape)) * curvature * special.expm1_over(shape**2 * curvature)
        return torch.where(exists, self.scale**2 * standard, math.inf)

    @property
    def mode(self) -> Tensor:
        """The most likely value."""
        peaked = self._shape > -1
        inner = self._from_gumbel(-torch.log1p(self._shape.where(peaked, 0.0)))
        return torch.where(peaked, inner, self.loc - self.scale / self._shape.where(~peaked, 1.0))

    def entropy(self) -> Tensor:
        """The differential entropy, in nats."""
        return self.scale.log() + special.EULER * (1 + self._shape) + 1

    def crps(self, value: Tensor | float, samples: int | None = None, *, above: Tensor | float | None = None) -> Tensor:
        """The continuous ranked probability score: exact, or estimated from `samples` draws. Infinite if shape >= 1.

        With `above`, it is weighted by that threshold: it scores the distribution above it, and nothing below.
        """
        y = self._tensor(value) if above is None else torch.maximum(self._tensor(value), self._tensor(above))
        if samples is not None:
            if samples < 2:
                raise ValueError("The sampled CRPS needs at least 2 samples.")
            draws = self.rsample((samples,)).reshape(samples, *[1] * (y.ndim - self.loc.ndim), *self.loc.shape)
            return sampled_crps(y, draws if above is None else torch.maximum(draws, self._tensor(above)))
        exists, shape = self._below(1)
        z = self._standard(y)
        score = closed_form_crps(z, shape.to(z.dtype))
        if above is not None:
            limit = self._tensor(above)
            limited = limit > -math.inf
            z = self._standard(limit.where(limited, 0.0))
            score = score - limited * squared_cdf_integral(z, shape.to(z.dtype))
        return torch.where(exists, self.scale * score, math.inf)

    def nll(self, value: Tensor | float, *, above: Tensor | float | None = None) -> Tensor:
        """A loss equal to -log_prob, except near and beyond a bound, where it grows linearly and so moves the bound.

        A value that is not `above` that threshold is censored: its loss is -ln F(threshold).
        """
        y = self._tensor(value) if above is None else torch.maximum(self._tensor(value), self._tensor(above))
        z = self._standard(y)
        beyond = self._shape * z < _SOFT_EDGE - 1
        edge = (_SOFT_EDGE - 1) / self._shape.where(beyond, 1.0)
        w, _ = special.gumbel_variate(torch.where(beyond, edge, z), self._shape)
        # The lower tail falls doubly exponentially, and one value there would swamp a batch.
        steep = (-3 - w).relu()
        outside = (z - edge).abs() * beyond / _SOFT_EDGE
        loss = -self._log_density(w + steep) + math.exp(3) * steep + outside
        if above is None:
            return loss
        censored_loss = torch.exp(-w - steep) + math.exp(3) * steep + outside * (self._shape > 0)
        return torch.where(y > self._tensor(above), loss, censored_loss)


def _number(value: Tensor | float) -> Tensor | float:
    return _floating(value) if isinstance(value, Tensor) else float(value)


def _floating(value: Tensor) -> Tensor:
    return value.to(torch.promote_types(value.dtype, torch.float32))
