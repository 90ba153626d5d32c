"""Functions with a removable singularity at shape 0, written so that values and gradients are right through it."""

import math

import torch
from torch import Tensor

EULER = 0.5772156649015329
# Riemann's zeta function at 2, 3, ..., which gives the series of ln Gamma(1 - x).
_ZETA = (1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337, 1.0173430619844492,
         1.008349277381923, 1.0040773561979444, 1.0020083928260821, 1.000994575127818, 1.0004941886041194)  # fmt: skip


def _series(x: Tensor, coefficients: list[float]) -> Tensor:
    total = torch.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _split(x: Tensor, radius: float) -> tuple[Tensor, Tensor, Tensor]:
    """Each branch gets only arguments that are safe for it: a NaN in the unused one would still reach the gradient."""
    near = x.abs() < radius
    return near, torch.where(near, x, 0.0), torch.where(near, radius, x)


def expm1_over(x: Tensor) -> Tensor:
    """(e^x - 1) / x."""
    near, small, large = _split(x, 0.01)
    return torch.where(near, _series(small, [1 / math.factorial(k + 1) for k in range(6)]), large.expm1() / large)


def log1p_over(x: Tensor) -> Tensor:
    """log(1 + x) / x."""
    near, small, large = _split(x, 0.01)
    return torch.where(near, _series(small, [(-1) ** k / (k + 1) for k in range(7)]), large.log1p() / large)


def log_gamma_over(shape: Tensor) -> Tensor:
    """log Gamma(1 - shape) / shape."""
    near, small, large = _split(shape, 0.05)
    series = _series(small, [EULER, *(zeta / k for k, zeta in enumerate(_ZETA, 2))])
    return torch.where(near, series, torch.lgamma(1 - large) / large)


def log_gamma_curvature(shape: Tensor) -> Tensor:
    """(log Gamma(1 - 2 shape) - 2 log Gamma(1 - shape)) / shape^2."""
    near, small, large = _split(shape, 0.02)
    series = _series(small, [zeta * (2**k - 2) / k for k, zeta in enumerate(_ZETA, 2)])
    return torch.where(near, series, (torch.lgamma(1 - 2 * large) - 2 * torch.lgamma(1 - large)) / large**2)


def standard_quantile(gumbel: Tensor, shape: Tensor) -> Tensor:
    """(e^(shape w) - 1) / shape: the GEV quantile that corresponds to the Gumbel quantile w."""
    return gumbel * expm1_over(shape * gumbel)


def gumbel_variate(z: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse, w = log(1 + shape z) / shape, and whether z is inside the support. Outside it, w is 0."""
    inside = shape * z > -1
    z = torch.where(inside, z, 0.0)
    return z * log1p_over(shape * z), inside


def standard_mean(shape: Tensor) -> Tensor:
    """(Gamma(1 - shape) - 1) / shape."""
    return standard_quantile(log_gamma_over(shape), shape)
