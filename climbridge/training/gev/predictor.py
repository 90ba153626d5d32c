"""A GEV network with its head, and how it predicts a region of any size."""

from itertools import product

import numpy as np
import torch
from torch import Tensor, nn

from climbridge.models.gev import GEV
from climbridge.models.gev.head import Head
from climbridge.training.task import tensor_for

_CELLS_AT_ONCE = 2**17  # cells times blocks in one pass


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

    @torch.no_grad()
    def predict(self, maps: np.ndarray) -> np.ndarray:
        """Loc, scale and shape as (3, block, y, x). They are NaN where a predictor is."""
        out = np.empty((3, *maps.shape[:3]), np.float32)
        step = max(1, _CELLS_AT_ONCE // maps[0, ..., 0].size)
        for start in range(0, len(maps), step):
            blocks = slice(start, start + step)
            law = self.head(self._outputs(tensor_for(self, maps[blocks])))
            out[:, blocks] = torch.stack([law.loc, law.scale, law.shape]).cpu().numpy()
        return np.where(np.isfinite(maps).all(-1), out, np.nan)

    def _outputs(self, maps: Tensor) -> Tensor:
        if self.box is None:
            return self.body(maps)
        blocks, rows, columns, _ = maps.shape
        height, width = min(self.box, rows), min(self.box, columns)
        # A box counts less towards its edges, so that none leaves a seam.
        tent = torch.outer(_ramp(height, maps.device), _ramp(width, maps.device))[..., None]
        total = maps.new_zeros(blocks, rows, columns, self.head.outputs)
        weight = maps.new_zeros(rows, columns, 1)
        for box in product(_half_overlapping(rows, height), _half_overlapping(columns, width)):
            total[:, *box] += tent * self.body(maps[:, *box])
            weight[box] += tent
        return total / weight


def _ramp(length: int, device: torch.device) -> Tensor:
    """1, 2, ..., 2, 1."""
    rising = torch.arange(1, length + 1, device=device)
    return torch.minimum(rising, rising.flip(0))


def _half_overlapping(length: int, side: int) -> list[slice]:
    starts = [*range(0, length - side, max(side // 2, 1)), length - side]
    return [slice(start, start + side) for start in starts]
