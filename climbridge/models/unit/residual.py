"""The default generator: small, without normalisation, and equal to the identity before training."""

from itertools import product

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class _Block(nn.Module):
    def __init__(self, width: int, size: int, dilation: int) -> None:
        super().__init__()
        self.conv = nn.Conv2d(width, width, size, padding="same", dilation=dilation)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.conv(F.leaky_relu(x, 0.2))


class ResidualGenerator(nn.Module):
    """Two encoders and two decoders about shared blocks. A decoder adds a correction to the fields that were encoded.

    Starting from the identity rules out a collapse or a flipped sign. Each output sees only the cells within `reach`,
    so tiles with that margin give exactly the whole-domain result. Stations have no neighbours, and so no reach.
    """

    def __init__(self, channels: int, context: int, width: int, dilations: tuple[int, ...], gridded: bool) -> None:
        super().__init__()
        size = 3 if gridded else 1
        self.reach = (sum(dilations) + 2) * (size // 2)
        self.encoders = nn.ModuleList(nn.Conv2d(channels + context, width, size, padding="same") for _ in range(2))
        blocks = [_Block(width, size, dilation) for dilation in dilations]
        self.into_latent = nn.Sequential(*blocks[: len(blocks) // 2])
        self.from_latent = nn.Sequential(*blocks[len(blocks) // 2 :])
        self.decoders = nn.ModuleList(nn.Conv2d(width, channels, size, padding="same") for _ in range(2))
        for parameter in self.decoders.parameters():
            nn.init.zeros_(parameter)

    def encode(self, domain: int, fields: Tensor, context: Tensor) -> Tensor:
        x = torch.cat([fields, context], dim=1).contiguous(memory_format=torch.channels_last)
        return self.into_latent(self.encoders[domain](x))

    def decode(self, domain: int, latent: Tensor, fields: Tensor) -> Tensor:
        return fields + 0.5 * self.decoders[domain](F.leaky_relu(self.from_latent(latent), 0.2))

    def forward(self, fields: Tensor, context: Tensor) -> Tensor:
        """From the model's climate to the reference's."""
        return self.decode(1, self.encode(0, fields, context), fields)

    def in_tiles(self, fields: Tensor, context: Tensor, tile: int) -> Tensor:
        """`forward`, with the memory of one tile and its margin."""
        out = torch.empty_like(fields)
        for top, left in product(range(0, fields.shape[2], tile), range(0, fields.shape[3], tile)):
            y, x = max(top - self.reach, 0), max(left - self.reach, 0)
            seen = (..., slice(y, top + tile + self.reach), slice(x, left + tile + self.reach))
            result = self(fields[seen], context[seen])
            out[..., top : top + tile, left : left + tile] = result[..., top - y :, left - x :][..., :tile, :tile]
        return out
