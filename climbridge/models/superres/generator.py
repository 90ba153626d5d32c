"""From a first guess and noise to one member's fields.

The network is shown how the first guess varies from place to place, as differences for an additive variable and as
ratios for the others. So a uniform warming, or rain that is heavier by a uniform factor, passes through it unseen.
The one exception is how light the rain is, since light rain is patchy and heavy rain is not. All heavy rain looks
alike to it, so extremes still grow by the input's factor.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from climbridge.models.superres.conservation import TileCells
from climbridge.models.superres.gate import gated
from climbridge.models.superres.network import OwnBackbone, Pyramid
from climbridge.training.own_modules import POOLING, Choices

STATICS_PER_VARIABLE = 2
SHARED_STATICS = 5  # the mask, elevation and its detail, and two for the season
_UNIT_SOFTPLUS = 0.5413  # softplus gives 1 here
_GATE_SLOPE = 4.0  # a steeper gate gives lone wet cells
_GATE_BIAS = 2.0
_DOWNPOUR_LOGIT = 9.0  # what rain of the typical intensity adds to the gate at first, so that it has no dry holes
_TINY = 1e-20


@dataclass(frozen=True)
class Layout:
    """What a generator's shape depends on."""

    is_ratio: tuple[bool, ...]  # for each variable
    has_dry_days: tuple[bool, ...]
    extremes: tuple[int, int] | None  # the channels of tasmin and tasmax
    widths: tuple[int, int]  # of a coarse cell, in fine ones
    width: int  # of the finest level, in channels
    heavy_rain: float  # in typical intensities

    @property
    def levels(self) -> int:
        """Enough for the top one's cells to be about as large as the coarse ones."""
        return max(2, (round(1.4 * max(self.widths))).bit_length())

    @property
    def stride(self) -> int:
        """The fine cells along a side of one at the top level."""
        return 2 ** (self.levels - 1)

    @property
    def noise_channels(self) -> int:
        """At each level."""
        return 1 + len(self.is_ratio)


class Generator(nn.Module):
    """`scales` holds each variable's typical detail, and `intensities` its mean weighted by itself."""

    scales: Tensor
    intensities: Tensor

    def __init__(self, layout: Layout, networks: Choices) -> None:
        super().__init__()
        self.layout = layout
        count = len(layout.is_ratio)
        features = 3 * count + sum(layout.is_ratio) + 2 * sum(layout.has_dry_days) + bool(layout.extremes)
        conditions = features + STATICS_PER_VARIABLE * count + SHARED_STATICS
        outputs = count + sum(layout.has_dry_days)
        self.pyramid: Pyramid | OwnBackbone
        if "backbone" in networks:
            self.pyramid = OwnBackbone(networks, conditions, outputs, layout.levels, layout.noise_channels)
        else:
            self.pyramid = Pyramid(conditions, outputs, layout.width, layout.levels, layout.noise_channels)
        # The channels begin with different memories, so that each variable can find the one it needs.
        self.slow_logits = nn.Parameter(torch.linspace(-2, 1, layout.noise_channels).repeat(layout.levels, 1))
        # This changes the downpour's logit. Several processes can train only parameters that are used.
        self.log_downpours = nn.Parameter(torch.zeros(count), requires_grad=any(layout.has_dry_days))
        self.register_buffer("scales", torch.ones(count))
        self.register_buffer("intensities", torch.ones(count))

    @property
    def slow_shares(self) -> Tensor:
        """(level, channel): the share of the noise's variance that lasts from day to day."""
        return self.slow_logits.sigmoid()

    @property
    def reach(self) -> int:
        """How many cells away an input can matter, as a multiple of the pyramid's stride."""
        stride = self.layout.stride
        # One coarse cell is for the features, and one for the gate.
        reach = self.pyramid.reach + 2 * math.ceil(max(self.layout.widths) / stride) * stride
        return reach + -reach % max(stride, POOLING) if isinstance(self.pyramid, OwnBackbone) else reach

    def forward(
        self, guess: Tensor, known: Tensor, spread: Tensor, statics: Tensor, noise: list[Tensor], cells: TileCells
    ) -> Tensor:
        """(member, day, variable, y, x) fields that do not yet have their coarse means.

        `guess` is (day, variable, y, x), and zero where it is not `known`. `spread` is its typical error. Each level's
        noise is (member, day, channel, y, x).
        """
        members = len(noise[0])
        conditions = torch.cat([self._features(guess, known), statics], dim=1)
        out = self.pyramid(conditions.repeat(members, 1, 1, 1), [level.flatten(0, 1) for level in noise])
        out = out.float().unflatten(0, (members, -1))
        departures, gates = (
            (out[:, :, : guess.shape[1]] * spread).unbind(2),
            iter(out[:, :, guess.shape[1] :].unbind(2)),
        )
        fields = []
        for k, departure in enumerate(departures):
            if not self.layout.is_ratio[k]:
                fields.append(guess[:, k] + departure)
                continue
            field = guess[:, k] * functional.softplus(_UNIT_SOFTPLUS + departure) ** 2
            if self.layout.has_dry_days[k]:
                downpour = _DOWNPOUR_LOGIT * self.log_downpours[k].exp() * guess[:, k] / self.intensities[k]
                field = gated(field, _GATE_BIAS + _GATE_SLOPE * next(gates) + downpour, guess[:, k], cells)
            fields.append(field)
        return torch.stack(fields, dim=2) * known

    def _features(self, guess: Tensor, known: Tensor) -> Tensor:
        rows, columns = self.layout.widths
        near = _neighbours(guess, known, max(rows // 2, 1), max(columns // 2, 1))
        around = torch.stack(_neighbours(guess, known, rows, columns)).mean(0)
        contrasts = [(near[0], near[1]), (near[2], near[3]), (guess, around)]
        features = []
        for k, is_ratio in enumerate(self.layout.is_ratio):
            for first, second in contrasts:
                size = (first[:, k] + second[:, k]) / 2 + _TINY if is_ratio else 2 * self.scales[k]
                features.append((first[:, k] - second[:, k]) / size * known[:, k])
            if is_ratio:
                features.append((guess[:, k] > 0).float())
            if self.layout.has_dry_days[k]:
                heaviness = torch.tanh(guess[:, k] / (self.layout.heavy_rain * self.intensities[k]))
                features += [2 * heaviness, (heaviness + 0.005).log() / 2 * known[:, k]]
        if self.layout.extremes:  # a large daily range tells of clear skies
            low, high = self.layout.extremes
            features.append(((guess[:, high] - guess[:, low]) / 5 - 2) * known[:, low] * known[:, high])
        return torch.stack(features, dim=1)


def _neighbours(fields: Tensor, known: Tensor, rows: int, columns: int) -> list[Tensor]:
    """The values so many rows up and down, and columns right and left. Where there is none, a cell has its own."""
    height, width = fields.shape[-2:]
    padded, padded_known = (functional.pad(tensor, (columns, columns, rows, rows)) for tensor in (fields, known))
    found = []
    for top, left in ((2 * rows, columns), (0, columns), (rows, 2 * columns), (rows, 0)):
        cut = (..., slice(top, top + height), slice(left, left + width))
        found.append(torch.where(padded_known[cut] > 0, padded[cut], fields))
    return found
