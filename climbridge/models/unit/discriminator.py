"""Least-squares patch discriminators."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class Discriminator(nn.Module):
    """Judges patches at several scales. A small grid gets as many layers and scales as fit."""

    def __init__(self, channels: int, side: int, width: int, layers: int, scales: int) -> None:
        super().__init__()
        halvings = side.bit_length() - 1
        layers = min(layers, halvings)
        size, stride = (4, 2) if layers else (1, 1)

        def conv(inputs: int, outputs: int, size: int, stride: int) -> nn.Module:
            return nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, padding_mode="replicate")

        def judge() -> nn.Sequential:
            widths = [channels, *(width * 2**level for level in range(max(layers, 1)))]
            body = [m for a, b in zip(widths, widths[1:]) for m in (conv(a, b, size, stride), nn.LeakyReLU(0.2))]  # noqa: RUF007
            return nn.Sequential(*body, conv(widths[-1], 1, 1, 1))

        self.judges = nn.ModuleList(judge() for _ in range(min(scales, halvings - layers + 1)))

    def forward(self, fields: Tensor, context: Tensor, labels: Tensor) -> Tensor:
        """The squared distance of its verdicts from `labels` (1 for real), summed over scales."""
        x = torch.cat([fields, context], dim=1).contiguous(memory_format=torch.channels_last)
        losses = []
        for scale, judge in enumerate(self.judges):
            x = F.avg_pool2d(x, 3, 2, 1, count_include_pad=False) if scale else x
            losses.append((judge(x).float() - labels[:, None, None, None]).square().mean())
        return torch.stack(losses).sum()
