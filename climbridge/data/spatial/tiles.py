"""Working through (day, channel, y, x) arrays in pieces whose size does not depend on the region."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from climbridge.core.resources import in_threads
from climbridge.data.chunking import cell_chunks
from climbridge.data.disk_array import STRIP
from climbridge.data.scratch import Store

Shape = tuple[int, ...]
Box = tuple[slice, slice]  # rows and columns
TILE_SIDE = STRIP  # margins add a fifth to a tile of this side; it changes the memory needed, and not the result
BATCH_VALUES = 8_000_000  # of the days of one tile that are worked on together


@dataclass(frozen=True)
class Tile:
    """The cells that a piece of work gives (`own`), and those that it needs for that (`seen`)."""

    own: Box
    seen: Box
    weight: np.ndarray | None = None  # of its result in each cell, where tiles overlap

    @property
    def inner(self) -> Box:
        """Where the tile's own cells are among those it sees."""
        return relative(self.own, self.seen)


def relative(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    rows, columns = (slice(cut.start - edge.start, cut.stop - edge.start) for cut, edge in zip(box, outer))
    return rows, columns


def tiles(shape: Shape, margin: int = 0, side: int | None = None) -> list[Tile]:
    """Tiles that cover a grid once, each seeing `margin` cells beyond its own."""
    step = side or TILE_SIDE

    def cuts(length: int) -> Iterator[tuple[slice, slice]]:
        for start in range(0, length, step):
            stop = min(start + step, length)
            yield slice(start, stop), slice(max(start - margin, 0), min(stop + margin, length))

    return [
        Tile((rows, columns), (seen_rows, seen_columns))
        for (rows, seen_rows), (columns, seen_columns) in product(*map(cuts, shape))
    ]


def overlapping_boxes(shape: Shape, size: Shape) -> list[Box]:
    """Evenly spread boxes of one size that cover a grid, and overlap by a third or more."""

    def cuts(length: int, side: int) -> list[slice]:
        count = int(np.ceil((length - side) / max(0.65 * side, 1))) + 1
        starts = np.linspace(0, length - side, count).round().astype(int)
        return [slice(int(start), int(start) + side) for start in starts]

    return list(product(cuts(shape[0], size[0]), cuts(shape[1], size[1])))


def blending_weights(shape: Shape, boxes: list[Box], power: int = 2) -> list[np.ndarray]:
    """For each box, weights that fall towards its edges. Over all boxes they add up to one in every cell."""
    sides = [cut.stop - cut.start for cut in boxes[0]]
    ramps = [np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) ** power for side in sides]
    tent = np.outer(*ramps)
    total = np.zeros(shape)
    for box in boxes:
        total[box] += tent
    return [(tent / total[box]).astype(np.float32) for box in boxes]


def blended_tiles(shape: Shape, boxes: list[Box], power: int = 2) -> list[Tile]:
    """Overlapping boxes as tiles, whose weighted results add up without seams."""
    return [Tile(box, box, weight) for box, weight in zip(boxes, blending_weights(shape, boxes, power))]


def box_about(centre: Shape, size: Shape, shape: Shape) -> Box:
    """The box of `size` that is most nearly centred on a cell and lies within the grid."""
    top, left = (int(np.clip(cell - side // 2, 0, length - side)) for cell, side, length in zip(centre, size, shape))
    return slice(top, top + size[0]), slice(left, left + size[1])


def day_batches(days: int, values_per_day: int, most: int | None = None) -> list[slice]:
    """Runs of days that hold about `most` values."""
    step = max(1, (most or BATCH_VALUES) // max(values_per_day, 1))
    return [slice(start, min(start + step, days)) for start in range(0, days, step)]


def tile_batches(fields: Store, tile: Tile) -> list[slice]:
    """`day_batches` for what one tile sees of `fields`."""
    rows, columns = (cut.stop - cut.start for cut in tile.seen)
    return day_batches(len(fields), fields.shape[1] * rows * columns)


def for_cell_bands(work: Callable[[Box], None], fields: Store, threads: int | None = None) -> None:
    """Call `work`, in threads, on boxes so small that their whole series fit in memory."""
    days, channels, *shape = fields.shape
    height, width = cell_chunks(tuple(shape), days * channels)
    if STRIP < width < shape[1]:
        width -= width % STRIP  # whole strips of a scratch array
    corners = product(range(0, shape[0], height), range(0, shape[1], width))
    in_threads(work, [(slice(top, top + height), slice(left, left + width)) for top, left in corners], threads)


def copy_into(target: Any, source: Any, threads: int | None = None) -> None:
    """target[...] = source, a piece at a time. Each is a `Store`, or like one."""

    def copy(job: tuple[Tile, slice]) -> None:
        tile, days = job
        target[days, :, *tile.own] = source[days, :, *tile.own]

    in_threads(copy, [(tile, days) for tile in tiles(source.shape[2:]) for days in tile_batches(source, tile)], threads)


def ever_valid(fields: Store) -> np.ndarray:
    """(channel, y, x): whether any day has a value."""
    valid = np.zeros(fields.shape[1:], bool)
    for batch in day_batches(len(fields), valid.size):
        valid |= np.isfinite(fields[batch]).any(0)
    return valid
