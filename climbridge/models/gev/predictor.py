"""A GEV network with its head, and how it predicts a region of any size."""

import math
from itertools import product
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from climbridge.data.spatial.tiles import Box, Shape, Tile, blended_tiles, tiles
from climbridge.models.gev import GEV
from climbridge.models.gev.head import Head
from climbridge.training.task import tensor_for
from climbridge.training.tiling import run_in_tiles

PREDICTION_TILE = 384  # cells along a side; it changes the memory needed, and not the result


class Predictor(nn.Module):
    """With a `box`, the body sees overlapping squares of that side, as it did in training."""

    def __init__(self, body: nn.Module, head: Head, box: int | None) -> None:
        super().__init__()
        self.body = body
        self.head = head
        self.box = box

    def forward(self, maps: Tensor) -> GEV:
        """The distribution in each cell of (sample, y, x, predictor) maps."""
        return self.head(self.body(maps))

    def predict(self, maps: np.ndarray) -> np.ndarray:
        """Loc, scale and shape as (3, block, y, x). They are NaN where a predictor is."""
        fields, shape = np.moveaxis(maps, -1, 1), maps.shape[1:3]

        def run_body(blocks: slice, box: Box, predictors: np.ndarray) -> Tensor:
            return self.body(tensor_for(self, np.moveaxis(predictors, 1, -1))).movedim(-1, 1)

        def run_head(blocks: slice, box: Box, outputs: np.ndarray) -> Tensor:
            law = self.head(tensor_for(self, np.moveaxis(outputs, 1, -1)))
            return torch.stack([law.loc, law.scale, law.shape], 1)

        # Overlapping boxes are blended before the head, so that every cell gets a valid GEV.
        outputs, parameters = (np.zeros((len(maps), count, *shape), np.float32) for count in (self.head.outputs, 3))
        run_in_tiles(self, run_body, [fields], outputs, self._tiling(shape))
        run_in_tiles(self, run_head, [outputs], parameters, tiles(shape, side=_side(shape)))
        return np.where(np.isfinite(maps).all(-1), parameters.swapaxes(0, 1), np.nan)

    def _tiling(self, shape: Shape) -> list[Tile]:
        if self.box is not None:
            boxes = product(*(_half_overlapping(length, min(self.box, length)) for length in shape))
            return blended_tiles(shape, cast(list[Box], list(boxes)), power=1)
        # A body that pools cells has a `stride`. Without a `reach`, one that sees maps must get the whole region.
        stride, reach = getattr(self.body, "stride", 1), getattr(self.body, "reach", None if shape[0] > 1 else 0)
        if reach is None:
            return tiles(shape, side=max(shape))
        reach = math.ceil(reach / stride) * stride
        return tiles(shape, reach, math.ceil(_side(shape) / stride) * stride)


def _side(shape: Shape) -> int:
    return PREDICTION_TILE if shape[0] > 1 else PREDICTION_TILE**2  # places without a grid are one row


def _half_overlapping(length: int, side: int) -> list[slice]:
    starts = [*range(0, length - side, max(side // 2, 1)), length - side]
    return [slice(start, start + side) for start in starts]
