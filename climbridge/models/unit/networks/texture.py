"""The discriminator of `UNIT`, which judges the texture of normal scores."""

import torch
from torch import Tensor, nn

from climbridge.models.unit.variograms import NEIGHBOURS, above_dry, as_ranks, shifted
from climbridge.training.own_modules import Choices, OwnNetwork

_MAGNIFIED = 4.0  # differences between neighbours are a fraction of the fields' own size


def texture(z: Tensor, dry: Tensor, valid: Tensor, gridded: bool) -> Tensor:
    """What shows in the corrected values: ranks with dry days tied, amounts, and their steps between neighbours."""
    fields = torch.cat([as_ranks(z, dry), above_dry(z, dry)], 1)
    known = torch.cat([valid, valid], 1)
    steps = []
    for offset in NEIGHBOURS if gridded else ():
        step = fields - shifted(fields, *offset)
        steps.append(_MAGNIFIED * step * shifted(known, *offset) * known)
    return torch.cat([fields * known, *steps], 1)


class TextureDiscriminator(nn.Module):
    """Says of each patch of a few cells whether it is real, 1, or translated, 0."""

    def __init__(self, channels: int, context: int, width: int, gridded: bool, networks: Choices) -> None:
        super().__init__()
        inputs = 2 * channels * (3 if gridded else 1) + context
        size, stride = (3, 2) if gridded else (1, 1)
        self.layers: nn.Module
        if "discriminator" in networks:
            self.layers = OwnNetwork("discriminator", networks, inputs, 1, gridded)
        else:
            self.layers = nn.Sequential(
                nn.Conv2d(inputs, width, size, 1, size // 2),
                nn.LeakyReLU(0.2),
                nn.Conv2d(width, 2 * width, size, stride, size // 2),
                nn.LeakyReLU(0.2),
                nn.Conv2d(2 * width, 1, size, 1, size // 2),
            )

    def forward(self, features: Tensor, context: Tensor) -> list[Tensor]:
        """Its map of outputs, at the one scale that it looks at."""
        return [self.layers(torch.cat([features, context], 1).contiguous(memory_format=torch.channels_last))]
