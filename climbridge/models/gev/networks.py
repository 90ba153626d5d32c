"""Networks from predictors to the raw outputs of a `Head`. All but Berthier's MLP start at zero, the pooled fit.

The MLP takes (..., predictor). The others take maps, (sample, y, x, predictor), of any size.
"""

import math
from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from climbridge.training.own_modules import POOLING, Choices, OwnNetwork

Activation = Literal["relu", "sigmoid", "tanh", "gelu", "silu"]
_ACTIVATIONS = {"relu": nn.ReLU, "sigmoid": nn.Sigmoid, "tanh": nn.Tanh, "gelu": nn.GELU, "silu": nn.SiLU}


def zeroed(layer: nn.Module) -> nn.Module:
    """The layer, with all its weights zero. A network that ends in one starts at the pooled fit."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def _padded(x: Tensor, multiple: int) -> Tensor:
    """Channels first, and extended to a multiple of `multiple` cells."""
    x = x.permute(0, 3, 1, 2)
    return F.pad(x, (0, -x.shape[3] % multiple, 0, -x.shape[2] % multiple), mode="replicate")


def _cropped(x: Tensor, like: Tensor) -> Tensor:
    return x[..., : like.shape[1], : like.shape[2]].permute(0, 2, 3, 1)


class OwnBackbone(nn.Module):
    """A user's network. Unless it is to see `maps`, it gets each place alone, as a map of one cell."""

    def __init__(self, networks: Choices, inputs: int, outputs: int, maps: bool) -> None:
        super().__init__()
        self.own = OwnNetwork("backbone", networks, inputs, outputs, gridded=maps, from_zero=True)
        self.reach = self.own.reach
        self.stride = POOLING if maps else 1

    def forward(self, maps: Tensor) -> Tensor:
        """From (sample, y, x, predictor) to (sample, y, x, output)."""
        return self.own(maps.movedim(-1, 1)).movedim(1, -1)


class MLP(nn.Module):
    """A linear model plus `depth` hidden layers. With none, it is the linear model."""

    reach = 0

    def __init__(self, inputs: int, outputs: int, width: int, depth: int, activation: Activation) -> None:
        super().__init__()
        self.linear = zeroed(nn.Linear(inputs, outputs))
        layers: list[nn.Module] = []
        for level in range(depth):
            layers += [nn.Linear(width if level else inputs, width), _ACTIVATIONS[activation]()]
        self.hidden = nn.Sequential(*layers, zeroed(nn.Linear(width, outputs, bias=False))) if depth else None

    def forward(self, x: Tensor) -> Tensor:
        """From (..., predictor) to (..., output)."""
        return self.linear(x) if self.hidden is None else self.linear(x) + self.hidden(x)


def berthier_mlp(inputs: int, outputs: int, width: int, depth: int) -> nn.Module:
    """Berthier's section 4.7: ReLU, sigmoid, ReLU. Her last activation, the absolute value, is `AbsoluteHead`'s."""
    layers: list[nn.Module] = []
    for level in range(depth):
        layers += [nn.Linear(width if level else inputs, width), nn.Sigmoid() if level % 2 else nn.ReLU()]
    return nn.Sequential(*layers, nn.Linear(width if depth else inputs, outputs))


class UNet(nn.Module):
    """An encoder and decoder with skips, on the fine grid, beside a path that sees each cell's own predictors."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int, activation: Activation) -> None:
        super().__init__()

        def stage(before: int, after: int) -> nn.Sequential:
            convolution = nn.Conv2d(before, after, 3, padding=1, padding_mode="replicate")
            return nn.Sequential(convolution, _ACTIVATIONS[activation]())

        self.stride = 2**depth
        self.reach = 6 * self.stride  # each level's convolutions and upsampling see under that many of its cells
        widths = [width * 2**level for level in range(depth + 1)]
        self.down = nn.ModuleList(stage(before, after) for before, after in pairwise([inputs, *widths]))
        # On the way up, a stage gets the wider level below and the skip.
        self.up = nn.ModuleList(stage(3 * narrow, narrow) for narrow in reversed(widths[:-1]))
        self.last = zeroed(nn.Conv2d(width, outputs, 1, bias=False))
        self.local = MLP(inputs, outputs, 2 * width, 1, activation)

    def forward(self, maps: Tensor) -> Tensor:
        """From (sample, y, x, predictor) to (sample, y, x, output)."""
        x = _padded(maps, self.stride)
        skips = []
        for level, stage in enumerate(self.down):
            x = stage(F.avg_pool2d(x, 2) if level else x)
            skips.append(x)
        for stage, skip in zip(self.up, reversed(skips[:-1])):
            x = stage(torch.cat([F.interpolate(x, scale_factor=2, mode="bilinear"), skip], 1))
        return self.local(maps) + _cropped(self.last(x), maps)


class BerthierNet(nn.Module):
    """Berthier's table 4: coarse maps in, maps six times as fine out, and no skips."""

    stride, reach = 24, 72  # in fine cells

    def __init__(self, inputs: int, outputs: int, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(inputs, width, 4, stride=2, padding=1),
            nn.ReLU(),
            nn.Conv2d(width, width, 4, stride=1, padding=1),
            nn.ConvTranspose2d(width, width, 4, stride=2),
            nn.ConvTranspose2d(width, outputs, 4, stride=3, padding=1),
            zeroed(nn.ConvTranspose2d(outputs, outputs, 4, stride=2)),
        )

    def forward(self, maps: Tensor) -> Tensor:
        """From fine maps of predictors, which are first averaged to coarse ones, to fine outputs."""
        # The layers need an even count of coarse cells, and at least four.
        return _cropped(self.layers(F.avg_pool2d(_padded(maps, self.stride), 6)), maps)


class Transformer(nn.Module):
    """An encoder over squares of `token` cells, then an MLP on each cell's own predictors and its square's state."""

    def __init__(
        self, inputs: int, outputs: int, width: int, depth: int, activation: Activation, heads: int, token: int
    ) -> None:
        super().__init__()
        self.token = token
        self.embed = nn.Conv2d(inputs, width, token, token)
        self.layers = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(width, heads, 2 * width, 0.0, "gelu", batch_first=True, norm_first=True)
                for _ in range(depth)
            ),
            nn.LayerNorm(width),
            zeroed(nn.Linear(width, 4)),
        )
        self.local = MLP(inputs + 4, outputs, width, 2, activation)

    def forward(self, maps: Tensor) -> Tensor:
        """From (sample, y, x, predictor) to (sample, y, x, output)."""
        tokens = self.embed(_padded(maps, self.token)).permute(0, 2, 3, 1)
        _, rows, columns, width = tokens.shape
        states = self.layers((tokens + sinusoids(rows, columns, width, maps.device)).flatten(1, 2))
        states = states.unflatten(1, (rows, columns)).permute(0, 3, 1, 2)
        fine = _cropped(F.interpolate(states, scale_factor=self.token, mode="bilinear"), maps)
        return self.local(torch.cat([maps, fine.to(maps.dtype)], -1))


def sinusoids(rows: int, columns: int, width: int, device: torch.device) -> Tensor:
    """(rows, columns, width): half the channels encode the row and half the column (Vaswani et al., 2017)."""
    frequencies = torch.exp(-math.log(10_000) * torch.arange(width // 4, device=device) / (width // 4))
    places = torch.meshgrid(torch.arange(rows, device=device), torch.arange(columns, device=device), indexing="ij")
    return torch.cat([wave(place[..., None] * frequencies) for place in places for wave in (torch.sin, torch.cos)], -1)
