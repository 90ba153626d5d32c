"""Pictures of translated fields, for TensorBoard."""

import torch
from torch import Tensor

PICTURE_DAYS = 6


def picture_grids(title: str, names: list[str], rows: list[Tensor], valid: Tensor) -> dict[str, Tensor]:
    """For each variable, a few days side by side: one row for each stage."""
    from torchvision.utils import make_grid

    stacked = (torch.cat(rows) * valid).flip(2).float().cpu()  # north up
    zoom = max(1, 96 // max(stacked.shape[2:]))
    stacked = stacked.repeat_interleave(zoom, 2).repeat_interleave(zoom, 3)
    return {
        f"{title}/{name}": make_grid(stacked[:, [k]], len(rows[0]), normalize=True, pad_value=1)
        for k, name in enumerate(names)
    }
