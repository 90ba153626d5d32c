"""A generator with the context that it sees, and how it translates a region of any size."""

from abc import ABC, abstractmethod

import numpy as np
import torch
import xarray as xr
from torch import Tensor, nn

from climbridge.baselines.multivariate.records import NormalScores
from climbridge.data.calendars import Days
from climbridge.data.spatial.tiles import Box, tiles
from climbridge.methods.device import CPU, Array, Device, Fields
from climbridge.models.unit.domains import HISTORICAL, REFERENCE
from climbridge.models.unit.networks.residual import ResidualGenerator
from climbridge.models.unit.networks.two_way import TwoWayGenerator
from climbridge.training.own_modules import Choices
from climbridge.training.task import tensor_for
from climbridge.training.tiling import run_in_tiles


class Translator(nn.Module, ABC):
    """Every generator sees the time of year, the land, and which cells have values."""

    generator: ResidualGenerator | TwoWayGenerator

    def __init__(self, state: xr.Dataset) -> None:
        super().__init__()
        self.surface = state.surface.values.astype(np.float32)

    def context(self, days: Days, box: Box, device: Device = CPU) -> Array:
        """(day, layer, y, x): the sine and cosine of the time of year, the land, and the cells that have values."""
        surface = self.surface[:, *box]
        phase = days.day_of_year * (2 * np.pi / 365)
        context = device.empty((len(days), 4, *surface.shape[1:]))
        context[:, :2] = device.put(np.stack([np.sin(phase), np.cos(phase)], 1)[..., None, None])
        context[:, 2:] = device.put(surface)
        return context

    @abstractmethod
    def forward(self, z: Tensor, context: Tensor, original: Tensor | None, reverse: bool = False) -> Tensor:
        """Translate normal scores. `original` has them as they were before the transport."""

    def translate(
        self,
        z: NormalScores,
        original: Fields | None,
        corner: tuple[int, int] = (0, 0),
        reverse: bool = False,
        device: Device = CPU,
    ) -> Fields:
        """`forward` in tiles, for fields whose first cell is at `corner` of the training grid. Gaps stay gaps."""

        def work(days: slice, box: Box, fields: Array, *before: Array) -> Tensor:
            rows, columns = (slice(cut.start + start, cut.stop + start) for cut, start in zip(box, corner))
            context = tensor_for(self, self.context(z.days[days], (rows, columns), device))
            translated = self(
                tensor_for(self, fields), context, tensor_for(self, before[0]) if before else None, reverse
            )
            return translated.masked_fill(tensor_for(self, device.xp.isnan(fields)) > 0, torch.nan)

        out, inputs = device.workspace(z.fields.shape), [z.fields] if original is None else [z.fields, original]
        run_in_tiles(self, work, inputs, out, tiles(out.shape[2:], self.generator.reach))
        return out


class OneWayTranslator(Translator):
    """It also sees the normal scores from before the transport."""

    def __init__(self, state: xr.Dataset, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__(state)
        channels = state.sizes["channel"]
        self.generator = ResidualGenerator(channels, channels + 4, width, dilations, bool(state.attrs["gridded"]))

    def forward(self, z: Tensor, context: Tensor, original: Tensor | None, reverse: bool = False) -> Tensor:
        """Refine transported normal scores."""
        assert original is not None and not reverse
        return self.generator(z, torch.cat([original, context], 1))


class TwoWayTranslator(Translator):
    """It also sees each cell's share of dry days in the month, which tells it where rain begins."""

    CONTEXT_LAYERS = 5
    generator: TwoWayGenerator

    def __init__(self, state: xr.Dataset, width: int, dilations: tuple[int, ...], networks: Choices) -> None:
        super().__init__(state)
        self.dry = state.dry.values
        channels, gridded = state.sizes["channel"], bool(state.attrs["gridded"])
        self.generator = TwoWayGenerator(channels, channels + self.CONTEXT_LAYERS, width, dilations, gridded, networks)

    def context(self, days: Days, box: Box, device: Device = CPU) -> Array:
        """The usual layers, and the share of dry days."""
        dry = device.put(self.dry[:, None, *box])[days.month - 1]
        return device.xp.concatenate([super().context(days, box, device), dry], 1)

    def forward(self, z: Tensor, context: Tensor, original: Tensor | None, reverse: bool = False) -> Tensor:
        """From the historical run's domain into the reference's, or with `reverse` the other way."""
        return self.generator(z, with_transport_move(context, z, original), REFERENCE if reverse else HISTORICAL)


def with_transport_move(context: Tensor, z: Tensor, original: Tensor | None) -> Tensor:
    """The context, and how far the transport has moved each normal score, if it has."""
    move = torch.zeros_like(z) if original is None else 2 * (z - original)
    return torch.cat([context, move], 1)
