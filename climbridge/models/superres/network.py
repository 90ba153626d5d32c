"""A pyramid that turns noise into detail, from the coarse cells' size down to the fine cells'."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from climbridge.training.own_modules import Choices, OwnNetwork, tile_margin

_WIDTH_FACTORS = (1, 2, 3)  # of the finest levels; coarser ones are as wide as the last
_TOP_BLOCKS = 2


class NoisyBlock(nn.Module):
    """A residual block of two convolutions, with noise added between them."""

    def __init__(self, width: int, noise_channels: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.noise = nn.Conv2d(noise_channels, width, 1, bias=False)
        self.second = nn.Conv2d(width, width, 3, padding=1)

    def forward(self, hidden: Tensor, noise: Tensor) -> Tensor:
        """Both are (batch, channel, y, x)."""
        return hidden + self.second(functional.silu(self.first(functional.silu(hidden)) + self.noise(noise)))


class Pyramid(nn.Module):
    """Level k has cells of 2^k fine ones. Each sees the conditions at its own size, and noise of its own.

    There is no normalisation, so a cell's result depends only on what lies within `reach` of it.
    """

    def __init__(self, conditions: int, outputs: int, width: int, levels: int, noise_channels: int) -> None:
        super().__init__()
        widths = [width * _WIDTH_FACTORS[min(level, len(_WIDTH_FACTORS) - 1)] for level in range(levels)]
        counts = [1] * (levels - 1) + [_TOP_BLOCKS]
        self.entries = nn.ModuleList(nn.Conv2d(conditions, channels, 1) for channels in widths)
        self.blocks = nn.ModuleList(
            nn.ModuleList(NoisyBlock(channels, noise_channels) for _ in range(count))
            for channels, count in zip(widths, counts)
        )
        self.narrowings = nn.ModuleList(nn.Conv2d(upper, lower, 1) for lower, upper in pairwise(widths))
        self.head = nn.Conv2d(width, outputs, 1)
        # A block reaches two cells of its level, and an interpolation one. All lower levels add up to one more.
        self.reach = (2 * _TOP_BLOCKS + 3) * 2 ** (levels - 1)

    def forward(self, conditions: Tensor, noise: list[Tensor]) -> Tensor:
        """`noise` has a (batch, channel, y, x) tensor for each level, the finest first."""
        pooled = [conditions.contiguous(memory_format=torch.channels_last)]
        for _ in self.narrowings:
            pooled.append(functional.avg_pool2d(pooled[-1], 2))
        hidden = None
        for level in reversed(range(len(self.entries))):
            entering = self.entries[level](pooled[level])
            if hidden is not None:
                entering = entering + functional.interpolate(
                    self.narrowings[level](hidden), scale_factor=2, mode="bilinear"
                )
            hidden = entering
            level_noise = noise[level].contiguous(memory_format=torch.channels_last)
            for block in self.blocks[level].children():
                hidden = block(hidden, level_noise)
        return self.head(hidden).contiguous()


class OwnBackbone(nn.Module):
    """A user's network in the place of the `Pyramid`. Each level's noise reaches it as channels on the fine grid."""

    def __init__(self, networks: Choices, conditions: int, outputs: int, levels: int, noise_channels: int) -> None:
        super().__init__()
        self.own = OwnNetwork("backbone", networks, conditions + levels * noise_channels, outputs)
        stride = 2 ** (levels - 1)
        self.reach = stride + tile_margin(self.own, 0)  # the stride is for the interpolation of the noise

    def forward(self, conditions: Tensor, noise: list[Tensor]) -> Tensor:
        """As `Pyramid.forward`."""
        fine_noise = [functional.interpolate(each, conditions.shape[2:], mode="bilinear") for each in noise]
        return self.own(torch.cat([conditions, *fine_noise], 1))
