"""The discriminator of `PaperUNIT`, which sees the fields themselves."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from climbridge.models.unit.paper.generator import convolution


class Discriminator(nn.Module):
    """Least-squares patch discriminators at several scales. A small grid gets as many layers and scales as fit."""

    def __init__(self, channels: int, side: int, width: int, layers: int, scales: int) -> None:
        super().__init__()
        halvings = side.bit_length() - 1
        layers = min(layers, halvings)
        size, stride = (4, 2) if layers else (1, 1)
        widths = [channels, *(width * 2**level for level in range(max(layers, 1)))]

        def one_scale() -> nn.Sequential:
            body: list[nn.Module] = []
            for before, after in pairwise(widths):
                body += [convolution(before, after, size, stride), nn.LeakyReLU(0.2)]
            return nn.Sequential(*body, convolution(widths[-1], 1, 1))

        # Released checkpoints hold the weights under this name.
        self.judges = nn.ModuleList(one_scale() for _ in range(min(scales, halvings - layers + 1)))

    def forward(self, fields: Tensor, context: Tensor) -> list[Tensor]:
        """For each scale, a map that should be 1 where the fields are real and 0 where they are translated."""
        x = torch.cat([fields, context], dim=1).contiguous(memory_format=torch.channels_last)
        outputs = []
        for scale, network in enumerate(self.judges):
            if scale:
                x = F.avg_pool2d(x, 3, stride=2, padding=1, count_include_pad=False)
            outputs.append(network(x))
        return outputs
