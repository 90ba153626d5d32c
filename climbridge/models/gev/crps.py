"""The continuous ranked probability score of a standard GEV, in closed form and from samples."""

import math
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from climbridge.models.gev.special import gumbel_variate, log_gamma_over, standard_mean, standard_quantile

_SWITCH = 4.0  # the power series serves t below this, and Gauss-Laguerre quadrature above it
# The terms of the series and the nodes of the quadrature that reach each type's precision.
_TERMS = {torch.float64: (32, 24), torch.float32: (17, 5)}


@cache
def _laguerre(count: int) -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.laguerre.laggauss(count)
    return list(zip(nodes.tolist(), weights.tolist()))


def closed_form_crps(z: Tensor, shape: Tensor) -> Tensor:
    """For shape < 1. With t = -log F(z) and I(z) the integral of F up to z,

        CRPS = E|X - z| - E|X - X'| / 2 = 2 I - z + E X - Gamma(1 - shape) (2^shape - 1) / shape.

    I is the upper incomplete gamma function Gamma(-shape, t). Torch has none for negative arguments, and no gradient
    in that argument, so it is computed here. In this form nothing is divided by the shape.
    """
    half_spread = torch.exp(shape * log_gamma_over(shape)) * _loc_of_larger(shape)
    mean = standard_mean(shape)
    return 2 * _CdfIntegral.apply(z, shape, mean) - z + (mean - half_spread)


def squared_cdf_integral(z: Tensor, shape: Tensor) -> Tensor:
    """The integral of F^2 up to z, which is the part of the CRPS that a threshold at z leaves out.

    F^2 is the GEV of the larger of two draws, with the location (2^shape - 1) / shape and the scale 2^shape.
    """
    scale = 2**shape
    loc = _loc_of_larger(shape)
    return scale * _CdfIntegral.apply((z - loc) / scale, shape, standard_mean(shape))


def _loc_of_larger(shape: Tensor) -> Tensor:
    """(2^shape - 1) / shape. The constant is filled in on the device, since a copy from the host would stall it."""
    return standard_quantile(shape.new_full((), math.log(2)), shape)


class _CdfIntegral(torch.autograd.Function):
    """I(z). Its derivative in z is F, so autograd need not keep each term of the series.

    A name that ends in `slope` is a derivative in the shape. `ctx` is autograd's, and holds whatever is put on it.
    """

    @staticmethod
    def forward(ctx: Any, z: Tensor, shape: Tensor, mean: Tensor) -> Tensor:
        terms, nodes = _TERMS[z.dtype]
        _, learned, _ = ctx.needs_input_grad  # whether the shape is
        w, inside = gumbel_variate(z, shape)
        w = w.clamp_(min=-10).where(inside, torch.where(shape > 0, -10.0, 1e3))
        t = torch.exp(-w)
        low = t < _SWITCH

        # I = z - E X - t^-shape sum (-t)^n / (n! (n - shape)), over n >= 1.
        minus_t = -t.clamp(max=_SWITCH)
        series, slope = torch.zeros_like(t), torch.zeros_like(t)
        for n in range(terms, 0, -1):
            coefficient = (1 / math.factorial(n)) / (n - shape)
            series = torch.addcmul(coefficient, series, minus_t, out=series)
            if learned:
                slope = torch.addcmul(coefficient / (n - shape), slope, minus_t, out=slope)
        power = torch.exp((shape - 1) * w.clamp(min=-math.log(_SWITCH)))
        near = (z - mean).addcmul_(power, series)

        # I = e^-t times the integral of e^-s (t + s)^(-1 - shape).
        cdf = torch.exp(-t.clamp(max=80))
        far, far_slope = torch.zeros_like(t), torch.zeros_like(t)
        for node, weight in _laguerre(nodes):
            logarithm = (t + node).log_()
            term = (logarithm * (-1 - shape)).exp_()
            far.add_(term, alpha=weight)
            if learned:
                far_slope.addcmul_(term, logarithm, value=-weight)

        by_shape = None
        if learned:
            # At fixed t, and then through t: dz/dshape at fixed t is q, so t's change adds -F q.
            u = shape * w
            small = u.abs() < 0.02
            safe = torch.where(small, 1.0, u).clamp(-60, 60)
            series_q = 1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u / 144)))
            q = w * w * torch.where(small, series_q, (safe * safe.exp() - safe.expm1()) / safe**2)
            by_shape = torch.where(low, power * (w * series + slope) + (1 - cdf) * q, cdf * (far_slope - q)) * inside
        ctx.save_for_backward(cdf, low, by_shape)
        ctx.z_size, ctx.shape_size = z.shape, shape.shape
        return torch.where(low, near, far * cdf)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        cdf, low, by_shape = ctx.saved_tensors
        by_z = (gradient * cdf).sum_to_size(ctx.z_size)
        if by_shape is None:
            return by_z, None, None
        by_mean = -(gradient * low).sum_to_size(ctx.shape_size)
        return by_z, (gradient * by_shape).sum_to_size(ctx.shape_size), by_mean


def sampled_crps(y: Tensor, samples: Tensor) -> Tensor:
    """E|X - y| - E|X - X'| / 2 from m samples along the first dimension, in O(m log m).

    The spread is divided by m (m - 1), which is unbiased; m^2 would reward too narrow a distribution.
    """
    m = len(samples)
    weights = (2 * torch.arange(1, m + 1, device=samples.device) - m - 1).to(samples.dtype) / (m * (m - 1))
    spread = (samples.sort(dim=0).values * weights.reshape(-1, *[1] * (samples.ndim - 1))).sum(0)
    return (samples - y).abs().mean(0) - spread
