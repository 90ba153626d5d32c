"""The generator of `Refiner`: small, without normalisation, and equal to the identity before training."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class ResidualBlock(nn.Module):
    """x plus one convolution of it."""

    def __init__(self, width: int, size: int, dilation: int) -> None:
        super().__init__()
        self.conv = nn.Conv2d(width, width, size, padding="same", dilation=dilation)

    def forward(self, x: Tensor) -> Tensor:
        """(day, width, y, x) in and out."""
        return x + self.conv(F.leaky_relu(x, 0.2))


class ResidualGenerator(nn.Module):
    """Adds a correction to its input. Starting from the identity rules out a collapse or a flipped sign.

    Each output sees only the cells within `reach`, so tiles with that margin give exactly the whole-domain result.
    Stations have no neighbours, and so no reach.
    """

    def __init__(self, channels: int, context: int, width: int, dilations: tuple[int, ...], gridded: bool) -> None:
        super().__init__()
        size = 3 if gridded else 1
        self.reach = (sum(dilations) + 2) * (size // 2)
        self.layers = nn.Sequential(
            nn.Conv2d(channels + context, width, size, padding="same"),
            *(ResidualBlock(width, size, dilation) for dilation in dilations),
            nn.LeakyReLU(0.2),
            nn.Conv2d(width, channels, size, padding="same"),
        )
        for parameter in self.layers[-1].parameters():
            nn.init.zeros_(parameter)

    def forward(self, fields: Tensor, context: Tensor) -> Tensor:
        """The fields plus their correction, as (day, channel, y, x)."""
        inputs = torch.cat([fields, context], 1).contiguous(memory_format=torch.channels_last)
        return fields + 0.5 * self.layers(inputs)
