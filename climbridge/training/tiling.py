"""Running a network over a region and a period of any size, in bounded memory."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from climbridge.data.spatial.tiles import Tile, day_batches, tile_batches
from climbridge.training.task import device_of

# Cells times days in one pass. A CPU is fastest while the hidden layers fit in its cache, and a GPU when it is full.
_CPU_PASS, _GPU_PASS = 2**16, 2**21
# torch uses every core, or the one GPU, for each pass. So threads take turns at it, and read and write meanwhile.
_turn = threading.Lock()


@torch.no_grad()
def run_in_tiles(
    network: nn.Module, work: Callable[..., Tensor], inputs: Sequence[Any], out: Any, tiling: list[Tile]
) -> None:
    """Fill `out`, which starts at zero, with `work(days, box, *inputs)` for each tile and a few days at a time.

    All arrays are (day, channel, y, x), in a `Store` or on the network's device. `work` gets the inputs on the slice
    `days` and in the `box` that the tile sees, and gives its result there. Of that, the tile's own cells are kept, or
    added with its weights.
    """
    most = _CPU_PASS if device_of(network).type == "cpu" else _GPU_PASS
    for tile in tiling:
        for batch in tile_batches(out, tile):  # the disk is read for more days at once than the network can take
            seen = [fields[batch, :, *tile.seen] for fields in inputs]
            with _turn:
                results = []
                for part in day_batches(len(seen[0]), math.prod(seen[0].shape[2:]), most):
                    days = slice(batch.start + part.start, batch.start + part.stop)
                    results.append(work(days, tile.seen, *(fields[part] for fields in seen))[..., *tile.inner])
                joined = torch.cat(results)
                result = joined if isinstance(out, Tensor) else joined.cpu().numpy()
            if tile.weight is not None:
                result = out[batch, :, *tile.own] + tile.weight * result
            out[batch, :, *tile.own] = result
