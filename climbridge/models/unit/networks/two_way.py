"""The generators of `UNIT`: two autoencoders with one latent space, which are the identity before training."""

import torch
from torch import Tensor, nn

from climbridge.models.unit.domains import HISTORICAL, other
from climbridge.models.unit.networks.residual import ResidualBlock
from climbridge.training.own_modules import POOLING, Choices, OwnNetwork, tile_margin


class TwoWayGenerator(nn.Module):
    """An encoder and a decoder for each domain, which meet in shared residual blocks (Liu et al., 2017).

    A latent code is the fields themselves with `width` learned channels, and a decoder adds a change to those fields.
    That change starts at zero, which rules out a collapse or a flipped sign. Nothing is normalised, so each output
    depends only on the cells within `reach`, and tiles with that margin give exactly the whole-domain result.
    Stations have no neighbours, and so no reach. `networks` may name a user's own encoder and decoder.
    """

    def __init__(
        self, channels: int, context: int, width: int, dilations: tuple[int, ...], gridded: bool, networks: Choices
    ) -> None:
        super().__init__()
        size = 3 if gridded else 1

        def encoder() -> nn.Module:
            if "encoder" in networks:
                return OwnNetwork("encoder", networks, channels + context, width, gridded)
            return nn.Conv2d(channels + context, width, size, padding="same")

        def decoder() -> nn.Module:
            if "decoder" in networks:
                return OwnNetwork("decoder", networks, width, channels, gridded, from_zero=True)
            last = nn.Conv2d(width, channels, size, padding="same")
            for parameter in last.parameters():
                nn.init.zeros_(parameter)
            return nn.Sequential(ResidualBlock(width, size, 1), nn.LeakyReLU(0.2), last)

        self.encoders = nn.ModuleList(encoder() for _ in range(2))
        self.shared = nn.Sequential(*(ResidualBlock(width, size, dilation) for dilation in dilations))
        self.decoders = nn.ModuleList(decoder() for _ in range(2))
        self.reach = (tile_margin(self.encoders[0], 1) + sum(dilations) + tile_margin(self.decoders[0], 2)) * gridded
        if {"encoder", "decoder"} & set(networks):
            self.reach += -self.reach % POOLING

    def encode(self, domain: int, fields: Tensor, context: Tensor) -> Tensor:
        """The mean of the learned part of the latent code."""
        inputs = torch.cat([fields, context], 1).contiguous(memory_format=torch.channels_last)
        return self.shared(self.encoders[domain](inputs))

    def decode(self, domain: int, latent: Tensor, fields: Tensor) -> Tensor:
        """The fields from which `latent` came, as `domain` would have them."""
        return fields + 0.5 * self.decoders[domain](latent).float()

    def forward(self, fields: Tensor, context: Tensor, source: int = HISTORICAL) -> Tensor:
        """Translate from the domain `source` into the other."""
        return self.decode(other(source), self.encode(source, fields, context), fields)
