"""Networks from predictors to the raw outputs of a `Head`. Each starts at zero, which is the pooled fit.

The MLP takes (..., predictor). The others take maps, (sample, y, x, predictor), of any size.
"""

import math
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

Activation = Literal["relu", "sigmoid", "tanh", "gelu", "silu"]
_ACTIVATIONS = {"relu": nn.ReLU, "sigmoid": nn.Sigmoid, "tanh": nn.Tanh, "gelu": nn.GELU, "silu": nn.SiLU}


def _zeroed(layer: nn.Module) -> nn.Module:
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def _padded(x: Tensor, multiple: int) -> Tensor:
    """Channels first, and extended to a multiple of `multiple` cells."""
    x = x.permute(0, 3, 1, 2)
    return F.pad(x, (0, -x.shape[3] % multiple, 0, -x.shape[2] % multiple), mode="replicate")


def _cropped(x: Tensor, like: Tensor) -> Tensor:
    return x[..., : like.shape[1], : like.shape[2]].permute(0, 2, 3, 1)


class MLP(nn.Module):
    """A linear model plus `depth` hidden layers. With none, it is the linear model."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int, activation: Activation) -> None:
        super().__init__()
        self.linear = _zeroed(nn.Linear(inputs, outputs))
        layers = [
            m for k in range(depth) for m in (nn.Linear(width if k else inputs, width), _ACTIVATIONS[activation]())
        ]
        self.hidden = nn.Sequential(*layers, _zeroed(nn.Linear(width, outputs, bias=False))) if depth else None

    def forward(self, x: Tensor) -> Tensor:
        return self.linear(x) if self.hidden is None else self.linear(x) + self.hidden(x)


class UNet(nn.Module):
    """An encoder and decoder with skips, on the fine grid, beside a path that sees each cell's own predictors."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int, activation: Activation) -> None:
        super().__init__()

        def stage(a: int, b: int) -> nn.Sequential:
            return nn.Sequential(nn.Conv2d(a, b, 3, padding=1, padding_mode="replicate"), _ACTIVATIONS[activation]())

        widths = [width * 2**level for level in range(depth + 1)]
        self.down = nn.ModuleList(stage(a, b) for a, b in zip([inputs, *widths], widths))
        self.up = nn.ModuleList(stage(3 * narrow, narrow) for narrow in reversed(widths[:-1]))
        self.last = _zeroed(nn.Conv2d(width, outputs, 1, bias=False))
        self.local = MLP(inputs, outputs, 2 * width, 1, activation)

    def forward(self, maps: Tensor) -> Tensor:
        x, skips = _padded(maps, 2 ** len(self.up)), []
        for level, stage in enumerate(self.down):
            x = stage(F.avg_pool2d(x, 2) if level else x)
            skips.append(x)
        for stage, skip in zip(self.up, reversed(skips[:-1])):
            x = stage(torch.cat([F.interpolate(x, scale_factor=2, mode="bilinear"), skip], 1))
        return self.local(maps) + _cropped(self.last(x), maps)


class ReportNet(nn.Module):
    """Table 4 of Berthier's report: coarse maps in, maps six times as fine out, and no skips."""

    def __init__(self, inputs: int, outputs: int, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(inputs, width, 4, 2, 1), nn.ReLU(), nn.Conv2d(width, width, 4, 1, 1),
            nn.ConvTranspose2d(width, width, 4, 2, 0), nn.ConvTranspose2d(width, outputs, 4, 3, 1),
            _zeroed(nn.ConvTranspose2d(outputs, outputs, 4, 2, 0)),
        )  # fmt: skip

    def forward(self, maps: Tensor) -> Tensor:
        # The layers need an even count of coarse cells, and at least four.
        return _cropped(self.layers(F.avg_pool2d(_padded(maps, 24), 6)), maps)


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
            _zeroed(nn.Linear(width, 4)),
        )
        self.local = MLP(inputs + 4, outputs, width, 2, activation)

    def forward(self, maps: Tensor) -> Tensor:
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
