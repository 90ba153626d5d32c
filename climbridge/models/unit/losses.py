"""The objective of two VAE-GANs that share a latent space (Liu et al., 2017)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn


def translation_losses(
    generator: Any,
    discriminators: nn.ModuleList,
    fields: tuple[Tensor, Tensor],
    context: Tensor,
    valid: Tensor,
    noise: float,
    view: Callable[[Tensor], Tensor] = lambda x: x,
) -> tuple[dict[str, Tensor], Tensor]:
    """Unweighted losses for both directions, and the translation from the first domain to the second.

    One pass serves both players: "adversarial" reaches only the generator's weights, and "discriminator" only the
    discriminators'. `view` is what the discriminators are shown of a field.
    """
    n = len(context)

    def distance(a: Tensor, b: Tensor) -> Tensor:
        return ((a - b).abs() * valid).sum() / valid.expand_as(a).sum().clamp(min=1)

    def sampled(latent: Tensor) -> Tensor:
        return latent + noise * torch.randn_like(latent) if noise else latent

    latents = [generator.encode(d, fields[d], context) for d in (0, 1)]
    both, originals = sampled(torch.cat(latents)), torch.cat(fields)
    # decoded[d][s] is domain s drawn in the style of domain d.
    decoded = [[part * valid for part in generator.decode(d, both, originals).split(n)] for d in (0, 1)]
    crossed = [decoded[0][1], decoded[1][0]]
    again = [generator.encode(d, crossed[d], context) for d in (0, 1)]
    cycled = [generator.decode(d, sampled(again[1 - d]), crossed[1 - d]) for d in (0, 1)]
    losses = {
        "reconstruction": distance(decoded[0][0], fields[0]) + distance(decoded[1][1], fields[1]),
        "cycle": distance(cycled[0], fields[0]) + distance(cycled[1], fields[1]),
        "kl": torch.stack([latent.float().square().mean() for latent in (*latents, *again)]).sum(),
    }
    shown = [(view(fields[d]) * valid, view(crossed[d]) * valid) for d in (0, 1)]
    verdicts = [adversarial_losses(discriminators[d], *shown[d], context) for d in (0, 1)]
    return losses | {name: verdicts[0][name] + verdicts[1][name] for name in verdicts[0]}, crossed[1]


def adversarial_losses(discriminator: nn.Module, real: Tensor, fake: Tensor, context: Tensor) -> dict[str, Tensor]:
    ones = real.new_ones(len(real))
    discriminator.requires_grad_(False)
    fooled = discriminator(fake, context, ones)
    discriminator.requires_grad_(True)
    judged = discriminator(torch.cat([real, fake.detach()]), torch.cat([context, context]), torch.cat([ones, 0 * ones]))
    return {"adversarial": fooled, "discriminator": 2 * judged}
