"""The paper's channels (Fulton and Clarke, appendix A), and the way back to physical values."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


class PaperScaling(nn.Module):
    """Rain becomes its fourth root, and temperature degC over one standard deviation, so that 0 degC stays 0.

    tasmin and tasmax become their distances from tas (or tasmax its distance from tasmin). Anything else is
    standardised. Fourth roots and distances are `positive`: the generator ends in a ReLU for them.
    """

    def __init__(
        self, names: Sequence[str], means: Sequence[float], deviations: Sequence[float], roots: Sequence[str]
    ) -> None:
        super().__init__()
        temperatures = [name for name in ("tas", "tasmin", "tasmax") if name in names]
        # The first temperature is the base. The others have a sign, by which their distance from it is positive.
        self.base = names.index(temperatures[0]) if temperatures else 0
        self.signs = [{"tasmin": -1, "tasmax": 1}[name] if name in temperatures[1:] else 0 for name in names]
        self.roots = [name in roots for name in names]
        self.centres = [0.0 if name in temperatures else mean for name, mean in zip(names, means)]
        self.scales = [deviations[self.base if name in temperatures else k] or 1.0 for k, name in enumerate(names)]
        self.positive = [root or sign != 0 for root, sign in zip(self.roots, self.signs)]

    def forward(self, fields: Tensor) -> Tensor:
        """From physical (day, channel, y, x) fields to the network's channels."""
        channels = []
        for k, x in enumerate(fields.unbind(1)):
            if self.roots[k]:
                channels.append(x.clamp(min=0) ** 0.25)
            elif self.signs[k]:
                channels.append((self.signs[k] * (x - fields[:, self.base])).clamp(min=0) / self.scales[k])
            else:
                channels.append((x - self.centres[k]) / self.scales[k])
        return torch.stack(channels, 1)

    def inverse(self, channels: Tensor) -> Tensor:
        """The way back."""
        fields = []
        for k, x in enumerate(channels.unbind(1)):
            if self.signs[k]:
                x = channels[:, self.base] + self.signs[k] * x
            fields.append(x**4 if self.roots[k] else x * self.scales[k] + self.centres[k])
        return torch.stack(fields, 1)
