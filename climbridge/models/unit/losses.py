"""The terms of UNIT's loss (Fulton and Clarke, section 2.1). `UnitTask` in unit.py puts them together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from climbridge.training.own_modules import weighted_sum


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
    on_real: Tensor  # the mean of D(real), which is 0.5 once it cannot tell the two apart
    on_fake: Tensor


def adversarial_losses(
    discriminator: nn.Module, real: Tensor, fake: Tensor, real_context: Tensor, fake_context: Tensor
) -> AdversarialLosses:
    """Each of the two losses has a gradient only in its own network's weights.

    The discriminator gives a map of outputs for each scale that it looks at, and the losses are sums over those.
    """
    trained = [parameter for parameter in discriminator.parameters() if parameter.requires_grad]
    for parameter in trained:
        parameter.requires_grad_(False)
    generator_loss = squared_miss(discriminator(fake, fake_context), 1)
    for parameter in trained:
        parameter.requires_grad_(True)

    outputs = discriminator(torch.cat([real, fake.detach()]), torch.cat([real_context, fake_context]))
    on_real, on_fake = zip(*(output.chunk(2) for output in outputs))
    discriminator_loss = squared_miss(on_real, 1) + squared_miss(on_fake, 0)
    return AdversarialLosses(generator_loss, discriminator_loss, _mean(on_real), _mean(on_fake))


def squared_miss(outputs: Sequence[Tensor], label: float) -> Tensor:
    """The mean squared distance of a discriminator's outputs from `label`, summed over its scales."""
    return torch.stack([(output.float() - label).square().mean() for output in outputs]).sum()


def _mean(outputs: Sequence[Tensor]) -> Tensor:
    return torch.stack([output.detach().float().mean() for output in outputs]).mean()


def for_both_players(
    terms: Mapping[str, Tensor], weights: Mapping[str, float], directions: Sequence[AdversarialLosses]
) -> dict[str, Tensor]:
    """What a task gives the training loop, from the generators' other `terms` and the contest in each direction."""
    contest = AdversarialLosses(*(torch.stack(parts).sum() for parts in zip(*directions)))
    terms = {**terms, "adversarial": contest.generator}
    generator_loss = weighted_sum(terms, weights)
    return {
        "loss": generator_loss + weights["adversarial"] * contest.discriminator,
        "generator/loss": generator_loss,
        **{f"generator/{name}": term for name, term in terms.items()},
        "discriminator/loss": contest.discriminator,
        "discriminator/on_real_days": contest.on_real / len(directions),
        "discriminator/on_translated_days": contest.on_fake / len(directions),
    }
