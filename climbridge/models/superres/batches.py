"""Batches of tiles of two successive days."""

import math

import numpy as np

from climbridge.data.scratch import Store
from climbridge.data.spatial.tiles import Box, box_about
from climbridge.methods.downscaling.record import Record
from climbridge.models.superres.first_guess import FirstGuess
from climbridge.models.superres.generator import Layout
from climbridge.models.superres.noise import level_shapes
from climbridge.training.task import Batch

MEMBERS = DAYS = 2
# These are (day, tile, ...), the noise is (day, member, tile, ...), and the rest (tile, ...).
_DAILY = ("truth", "guess")


class Batches:
    """`guesses` holds the first guess for each day of the record. The sides of a tile are multiples of the stride."""

    def __init__(
        self,
        record: Record,
        guess: FirstGuess,
        guesses: Store,
        layout: Layout,
        shape: tuple[int, int],
        batch_size: int,
    ) -> None:
        self.record, self.guess, self.guesses = record, guess, guesses
        self.layout, self.shape, self.batch_size = layout, shape, batch_size
        self.valid_cells = np.argwhere(record.nesting.valid)
        self.chances = _chances(record)
        # Both days of a tile are in one month, so that they share their climatology.
        self.has_next = np.append(record.days.follows[1:] & (np.diff(record.days.month) == 0), False)

    def draw(self, rng: np.random.Generator, days: np.ndarray) -> Batch:
        """One batch from among these days, with its noise."""
        firsts = rng.choice(days, self.batch_size, p=self.chances[days] / self.chances[days].sum())
        follows = self.has_next[firsts] & np.isin(firsts + 1, days)
        tiles = [self._tile(np.array([first, first + step]), self._box(rng)) for first, step in zip(firsts, follows)]
        if self.guess.is_short:
            tiles = [self._turned(tile, rng) for tile in tiles]
        batch: Batch = {key: np.stack([tile[key] for tile in tiles], int(key in _DAILY)) for key in tiles[0]}
        for level, shape in enumerate(level_shapes(self.shape, self.layout.levels, self.layout.noise_channels)):
            batch[f"noise{level}"] = rng.standard_normal((DAYS, MEMBERS, len(tiles), *shape), np.float32)
        return batch | {"follows": follows, "cells": int(batch["parents"].max()) + 1}

    def _turned(self, tile: dict[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """One of the tile's eight mirror images, which are too many to learn by heart."""
        widths, sides = self.record.nesting.widths, self.shape
        down, across, transposed = rng.integers(2, size=3)
        tile = {key: array[..., :: 1 - 2 * down, :: 1 - 2 * across] for key, array in tile.items()}
        if transposed and widths[0] == widths[1] and sides[0] == sides[1]:
            tile = {key: array.swapaxes(-1, -2) for key, array in tile.items()}
        return tile

    def _box(self, rng: np.random.Generator) -> Box:
        """About a valid cell. It starts on the pyramid's lattice, as the tiles of a prediction do."""
        stride, shape = self.layout.stride, self.record.nesting.valid.shape
        centre = self.valid_cells[rng.integers(len(self.valid_cells))]
        tile_steps = tuple(side // stride for side in self.shape)
        box = box_about(tuple(centre // stride), tile_steps, tuple(math.ceil(length / stride) for length in shape))
        rows, columns = (slice(cut.start * stride, min(cut.stop * stride, n)) for cut, n in zip(box, shape))
        return rows, columns

    def _tile(self, days: np.ndarray, box: Box) -> dict[str, np.ndarray]:
        nesting, dates = self.record.nesting, self.record.days
        truth, guess = self.record.fine[days, :, *box], self.guesses[days, :, *box]
        distinct = len(set(days))
        known = np.isfinite(truth + guess)[:distinct]
        left_out = np.where(known, truth[:distinct], 0).sum(0), np.where(known, guess[:distinct], 0).sum(0)
        arrays = {
            "truth": truth,
            "guess": guess,
            "statics": self.guess.statics(dates.month[days[0]], box, left_out),
            "spread": self.guess.output_spread(box),
            "parents": nesting.parents_within(box),
            "weights": nesting.weights[box],
        }
        return {key: padded(array, self.shape, np.nan if key in _DAILY else 0) for key, array in arrays.items()}


def padded(array: np.ndarray, shape: tuple[int, ...], value: float) -> np.ndarray:
    """With rows and columns added at the far edges, up to this shape."""
    if array.shape[-2:] == shape:
        return array
    out = np.full((*array.shape[:-2], *shape), value, np.float32)
    out[..., : array.shape[-2], : array.shape[-1]] = array
    return out


def _chances(record: Record) -> np.ndarray:
    """How often each day is drawn. If there is only rain, a dry day has little to teach."""
    if not all(variable.has_dry_days for variable in record.variables):
        return np.ones(len(record.days))
    amounts = np.concatenate([np.nansum(record.coarse[batch], axis=(1, 2), dtype=float) for batch in record.batches()])
    return 0.1 + np.sqrt(amounts / max(amounts.mean(), 1e-12))
