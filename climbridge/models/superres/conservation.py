"""The steps of `data.spatial.conservation` on tiles and with gradients, so that the network allows for them."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

_TINY = 1e-12


@dataclass(frozen=True)
class TileCells:
    """The coarse cells of each tile of a batch. Fields are (..., tile, y, x), and coarse ones (..., tile, cell)."""

    parents: Tensor  # (tile, y, x), numbered within the tile
    weights: Tensor
    cells: int  # the most that any tile has

    def means(self, fine: Tensor) -> Tensor:
        """Weighted sums, which are means for the coarse cells that lie wholly in the tile."""
        terms = (fine * self.weights).flatten(-2)
        index = self.parents.flatten(-2).expand_as(terms)
        return terms.new_zeros(*terms.shape[:-1], self.cells).scatter_add(-1, index, terms)

    def spread(self, coarse: Tensor) -> Tensor:
        """Each valid fine cell gets its parent's value."""
        index = self.parents.flatten(-2).expand(*coarse.shape[:-1], -1)
        return coarse.gather(-1, index).unflatten(-1, self.parents.shape[-2:]) * (self.weights > 0)


@dataclass(frozen=True)
class TileNesting(TileCells):
    """A `Nesting` for each tile of a batch."""

    boxes: tuple[Tensor, Tensor]  # the weights of the running means down the columns and along the rows
    smooth_steps: int
    largest_log_factor: float

    def interpolated(self, coarse: Tensor) -> Tensor:
        """Bilinear interpolation among the valid cells."""
        return self._blurred(self.spread(coarse)) / self._blurred((self.weights > 0).float()).clamp(min=_TINY)

    def _blurred(self, fine: Tensor) -> Tensor:
        # As two products with banded matrices, which is far quicker than a convolution of one channel.
        down, along = (_banded(box, size) for box, size in zip(self.boxes, fine.shape[-2:]))
        return down @ fine @ along

    def shifted_to(self, fine: Tensor, truth: Tensor, known: Tensor) -> Tensor:
        """`fine`, with something added so that it has the coarse means of `truth`, over the `known` cells."""
        cover = self.means(known).clamp(min=_TINY)
        for step in range(self.smooth_steps + 1):
            error = self.means((truth - fine) * known) / cover
            fine = fine + (self.interpolated(error) if step < self.smooth_steps else self.spread(error))
        return fine

    def scaled_to(self, fine: Tensor, truth: Tensor, known: Tensor) -> Tensor:
        """The same by a factor."""
        amounts = self.means(truth * known)
        is_wet = amounts > 0
        for step in range(self.smooth_steps + 1):
            log_factor = ((amounts + _TINY).log() - (self.means(fine * known) + _TINY).log()) * is_wet
            if step < self.smooth_steps:
                fine = (
                    fine * self.interpolated(log_factor.clamp(-self.largest_log_factor, self.largest_log_factor)).exp()
                )
            else:
                fine = fine * self.spread(log_factor).exp()
        return fine


def _banded(box: Tensor, size: int) -> Tensor:
    """The matrix of a centred running mean."""
    cells = torch.arange(size, device=box.device)
    place_in_box = (cells[:, None] - cells + len(box) // 2 + 1).clamp(0, len(box) + 1)
    return functional.pad(box, (1, 1))[place_in_box]
