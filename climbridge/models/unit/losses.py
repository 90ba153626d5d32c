"""The terms of UNIT's loss (Fulton and Clarke, section 2.1). `UnitTask` in unit.py puts them together."""

from typing import NamedTuple

import torch
from torch import Tensor, nn


def distance(a: Tensor, b: Tensor, valid: Tensor) -> Tensor:
    """The mean absolute difference over the valid cells."""
    return ((a - b).abs() * valid).sum() / valid.sum().clamp(min=1)


def kl_divergence(code: Tensor) -> Tensor:
    """From a normal prior. The code's variance is fixed, so but for constants this is its mean square."""
    return code.float().square().mean()


class AdversarialLosses(NamedTuple):
    """The two sides of a least-squares GAN."""

    generator: Tensor  # (D(fake) - 1)^2
    discriminator: Tensor  # (D(real) - 1)^2 + D(fake)^2


def adversarial_losses(
    discriminator: nn.Module, real: Tensor, fake: Tensor, real_context: Tensor, fake_context: Tensor
) -> AdversarialLosses:
    """Each of the two losses has a gradient only in its own network's weights."""
    ones = real.new_ones(len(real))
    discriminator.requires_grad_(False)
    generator_loss = discriminator(fake, fake_context, ones)
    discriminator.requires_grad_(True)
    fields = torch.cat([real, fake.detach()])
    contexts = torch.cat([real_context, fake_context])
    labels = torch.cat([ones, torch.zeros_like(ones)])
    return AdversarialLosses(generator_loss, 2 * discriminator(fields, contexts, labels))
