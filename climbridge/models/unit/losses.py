"""The objective of two VAE-GANs that share a latent space (Fulton and Clarke, section 2.1)."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from climbridge.models.unit.domains import HISTORICAL, REFERENCE
from climbridge.models.unit.paper import PaperGenerator


def translation_losses(
    generator: PaperGenerator,
    discriminators: nn.ModuleList,
    historical: Tensor,
    reference: Tensor,
    land: Tensor,
    valid: Tensor,
) -> dict[str, Tensor]:
    """Unweighted losses for both directions, from unpaired (day, channel, y, x) fields.

    One pass of the generators serves both players: "adversarial" reaches only their weights, and "discriminator"
    only the discriminators'.
    """

    def decode(domain: int, latent: Tensor) -> Tensor:
        return generator.decode(domain, latent + torch.randn_like(latent), land.shape)

    # Both codes are decoded into both domains: into its own to reconstruct, and into the other to translate.
    codes = [generator.encode(HISTORICAL, historical, land), generator.encode(REFERENCE, reference, land)]
    historical_again, as_historical = (part * valid for part in decode(HISTORICAL, torch.cat(codes)).chunk(2))
    as_reference, reference_again = (part * valid for part in decode(REFERENCE, torch.cat(codes)).chunk(2))

    # The cycle takes each translation back.
    as_historical_code = generator.encode(HISTORICAL, as_historical, land)
    as_reference_code = generator.encode(REFERENCE, as_reference, land)
    historical_cycled = decode(HISTORICAL, as_reference_code)
    reference_cycled = decode(REFERENCE, as_historical_code)

    in_historical = adversarial_losses(discriminators[HISTORICAL], historical, as_historical, land, land)
    in_reference = adversarial_losses(discriminators[REFERENCE], reference, as_reference, land, land)
    return {
        "reconstruction": distance(historical_again, historical, valid) + distance(reference_again, reference, valid),
        "cycle": distance(historical_cycled, historical, valid) + distance(reference_cycled, reference, valid),
        "kl": torch.stack([kl_divergence(code) for code in (*codes, as_historical_code, as_reference_code)]).sum(),
        "adversarial": in_historical.generator + in_reference.generator,
        "discriminator": in_historical.discriminator + in_reference.discriminator,
    }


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
