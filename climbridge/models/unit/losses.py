"""The objective of two VAE-GANs that share a latent space (Liu et al., 2017)."""

import torch
from torch import Tensor, nn

from climbridge.models.unit.paper import PaperGenerator


def translation_losses(
    generator: PaperGenerator, discriminators: nn.ModuleList, fields: tuple[Tensor, Tensor], land: Tensor, valid: Tensor
) -> dict[str, Tensor]:
    """Unweighted losses for both directions. The latent has unit variance, so its KL term is its mean square.

    One pass of the generators serves both players: "adversarial" reaches only their weights, and "discriminator"
    only the discriminators'.
    """

    def distance(a: Tensor, b: Tensor) -> Tensor:
        return ((a - b).abs() * valid).sum() / valid.sum().clamp(min=1)

    def decode(domain: int, latent: Tensor) -> Tensor:
        return generator.decode(domain, latent + torch.randn_like(latent), land.shape)

    latents = [generator.encode(d, fields[d], land) for d in (0, 1)]
    # decoded[d][s] is domain s drawn in the style of domain d.
    decoded = [[part * valid for part in decode(d, torch.cat(latents)).chunk(2)] for d in (0, 1)]
    crossed = [decoded[0][1], decoded[1][0]]
    again = [generator.encode(d, crossed[d], land) for d in (0, 1)]
    verdicts = [contest(discriminators[d], fields[d], crossed[d], land, land) for d in (0, 1)]
    return {
        "reconstruction": distance(decoded[0][0], fields[0]) + distance(decoded[1][1], fields[1]),
        "cycle": distance(decode(0, again[1]), fields[0]) + distance(decode(1, again[0]), fields[1]),
        "kl": torch.stack([latent.float().square().mean() for latent in (*latents, *again)]).sum(),
        "adversarial": verdicts[0][0] + verdicts[1][0],
        "discriminator": verdicts[0][1] + verdicts[1][1],
    }


def contest(
    discriminator: nn.Module, real: Tensor, fake: Tensor, real_context: Tensor, fake_context: Tensor
) -> tuple[Tensor, Tensor]:
    """The least-squares losses of the generator, which made `fake`, and of the discriminator."""
    ones = real.new_ones(len(real))
    discriminator.requires_grad_(False)
    fooled = discriminator(fake, fake_context, ones)
    discriminator.requires_grad_(True)
    both, contexts = torch.cat([real, fake.detach()]), torch.cat([real_context, fake_context])
    return fooled, 2 * discriminator(both, contexts, torch.cat([ones, 0 * ones]))
