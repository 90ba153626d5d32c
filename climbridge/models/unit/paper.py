"""The generator of Liu et al. (2017), as Fulton and Clarke configured it."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F


def _conv(inputs: int, outputs: int, size: int, stride: int = 1, bias: bool = True) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, padding_mode="replicate", bias=bias)


def _normed(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Sequential:
    """Instance norm removes any bias. It is written as group norm, which keeps the channels-last layout."""
    return nn.Sequential(_conv(inputs, outputs, size, stride, bias=False), nn.GroupNorm(outputs, outputs, affine=False))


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
                    _conv(2 * narrow, narrow, 5),
                    nn.GroupNorm(1, narrow),
                    nn.ReLU(),
                ]
            return nn.Sequential(*layers, _conv(width, len(positive), 7))

        self.encoders = nn.ModuleList([encoder(), encoder()])
        self.decoders = nn.ModuleList([decoder(), decoder()])
        self.into_latent = nn.Sequential(*residuals(shared_blocks))
        self.from_latent = nn.Sequential(*residuals(shared_blocks))

    def encode(self, domain: int, fields: Tensor, context: Tensor) -> Tensor:
        x = torch.cat([fields, context], dim=1)
        # Instance norm needs more than one latent cell.
        extra = [max(-n % self.multiple, 2 * self.multiple - n) for n in x.shape[2:]]
        x = F.pad(x, (0, extra[1], 0, extra[0]), mode="replicate") if any(extra) else x
        return self.into_latent(self.encoders[domain](x.contiguous(memory_format=torch.channels_last)))

    def decode(self, domain: int, latent: Tensor, size: torch.Size) -> Tensor:
        out = self.decoders[domain](self.from_latent(latent))[..., : size[-2], : size[-1]].float()
        return torch.where(self.positive, out.relu(), out)

    def forward(self, fields: Tensor, context: Tensor, source: int = 0) -> Tensor:
        """From the domain `source` into the other. The model's is 0, and the reference's 1."""
        return self.decode(1 - source, self.encode(source, fields, context), fields.shape)
