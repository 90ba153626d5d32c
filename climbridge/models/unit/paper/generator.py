"""The generator of UNIT, as Fulton and Clarke configured it (appendix B)."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from climbridge.models.unit.domains import HISTORICAL, other


def convolution(inputs: int, outputs: int, size: int, stride: int = 1, bias: bool = True) -> nn.Conv2d:
    """A convolution that pads by repeating the edge, since zeros would look like a front there."""
    return nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, padding_mode="replicate", bias=bias)


def _normed(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Sequential:
    """Instance norm removes any bias. It is written as group norm, which keeps the channels-last layout."""
    return nn.Sequential(
        convolution(inputs, outputs, size, stride, bias=False), nn.GroupNorm(outputs, outputs, affine=False)
    )


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.body = nn.Sequential(_normed(width, width, 3), nn.ReLU(), _normed(width, width, 3))

    def forward(self, x: Tensor) -> Tensor:
        return x + self.body(x)


class PaperGenerator(nn.Module):
    """An encoder and a decoder for each of two domains, which meet in one latent space.

    Instance norm makes it blind to a uniform shift: x and x + 4 K give the same output.
    """

    positive: Tensor

    def __init__(
        self, positive: list[bool], context: int, width: int, downsamplings: int, blocks: int, shared_blocks: int
    ) -> None:
        super().__init__()
        self.register_buffer("positive", torch.tensor(positive)[:, None, None], persistent=False)
        self.multiple = 2**downsamplings
        widths = [width * 2**level for level in range(downsamplings + 1)]

        def residuals(count: int) -> list[nn.Module]:
            return [_Residual(widths[-1]) for _ in range(count)]

        def encoder() -> nn.Sequential:
            layers: list[nn.Module] = [_normed(len(positive) + context, width, 7), nn.ReLU()]
            for narrow in widths[:-1]:
                layers += [_normed(narrow, 2 * narrow, 4, 2), nn.ReLU()]
            return nn.Sequential(*layers, *residuals(blocks - shared_blocks))

        def decoder() -> nn.Sequential:
            layers = residuals(blocks - shared_blocks)
            for narrow in reversed(widths[:-1]):
                layers += [
                    nn.Upsample(scale_factor=2),
                    convolution(2 * narrow, narrow, 5),
                    nn.GroupNorm(1, narrow),
                    nn.ReLU(),
                ]
            return nn.Sequential(*layers, convolution(width, len(positive), 7))

        self.encoders = nn.ModuleList([encoder(), encoder()])
        self.decoders = nn.ModuleList([decoder(), decoder()])
        self.into_latent = nn.Sequential(*residuals(shared_blocks))
        self.from_latent = nn.Sequential(*residuals(shared_blocks))

    def encode(self, domain: int, fields: Tensor, context: Tensor) -> Tensor:
        """The latent code of fields of `domain`."""
        x = torch.cat([fields, context], dim=1)
        # Instance norm needs more than one latent cell.
        more_rows, more_columns = (max(-n % self.multiple, 2 * self.multiple - n) for n in x.shape[2:])
        if more_rows or more_columns:
            x = F.pad(x, (0, more_columns, 0, more_rows), mode="replicate")
        return self.into_latent(self.encoders[domain](x.contiguous(memory_format=torch.channels_last)))

    def decode(self, domain: int, latent: Tensor, size: torch.Size) -> Tensor:
        """Fields of `domain` from a latent code, cut to the last two lengths of `size`."""
        out = self.decoders[domain](self.from_latent(latent))[..., : size[-2], : size[-1]].float()
        return torch.where(self.positive, out.relu(), out)

    def forward(self, fields: Tensor, context: Tensor, source: int = HISTORICAL) -> Tensor:
        """From the domain `source` into the other."""
        return self.decode(other(source), self.encode(source, fields, context), fields.shape)
