"""Training the generator on tiles of two successive days, with two members of each."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from climbridge.baselines.downscaling.record import Record
from climbridge.data.scratch import Readable
from climbridge.data.spatial import conservation
from climbridge.data.spatial.nesting import box_weights
from climbridge.data.spatial.tiles import Box, box_about
from climbridge.models.superres import losses
from climbridge.models.superres.conservation import TileNesting
from climbridge.models.superres.generator import Generator
from climbridge.training.superres.first_guess import FirstGuess
from climbridge.training.superres.noise import SLOW_CORRELATION, level_shapes
from climbridge.training.task import Batch, Task
from climbridge.training.unit.pictures import PICTURE_DAYS, picture_grids

MEMBERS = DAYS = 2
_VALIDATION_BATCHES = 16
_SPECTRUM_WEIGHT = 0.1  # more costs skill, and less leaves errors of 1.5 dB
_IMBALANCE_WEIGHT = 0.1  # more gives speckle, and less gives dry holes with wet rims
_WHOLE = 0.9  # a coarse cell is scored if the tile holds this much of it
_SMALL_ROOT = 1e-4  # is added under a root, whose slope at zero is infinite


@dataclass(frozen=True)
class Sampling:
    """What a batch is drawn from, and the weights of the loss's terms beside the CRPS of the values."""

    training_days: np.ndarray
    validation_days: np.ndarray
    tile: tuple[int, int]  # multiples of the pyramid's stride
    batch_size: int
    texture: float
    persistence: float


class DetailTask(Task[Generator]):
    """The tensors of a batch are (day, tile, ...) if they change with the day, and else (tile, ...)."""

    down: Tensor  # the weights of the running means
    along: Tensor
    rings: Tensor

    def __init__(
        self, network: Generator, record: Record, guess: FirstGuess, guesses: Readable, sampling: Sampling
    ) -> None:
        super().__init__()
        self.network = network
        self.record, self.guess, self.guesses, self.sampling = record, guess, guesses, sampling
        self.valid_cells = np.argwhere(record.nesting.valid)
        self.chances = _chances(record)
        self.has_next = np.append(record.days.follows[1:] & (np.diff(record.days.month) == 0), False)
        self.register_buffer(
            "down", torch.tensor(box_weights(record.nesting.widths[0]), dtype=torch.float32), persistent=False
        )
        self.register_buffer(
            "along", torch.tensor(box_weights(record.nesting.widths[1]), dtype=torch.float32), persistent=False
        )
        self.register_buffer("rings", losses.rings_of(sampling.tile), persistent=False)

    def draw(self, rng: np.random.Generator) -> Batch:
        """A batch of the training days."""
        return self._batch(rng, self.sampling.training_days)

    def _batch(self, rng: np.random.Generator, days: np.ndarray) -> Batch:
        firsts = rng.choice(days, self.sampling.batch_size, p=self.chances[days] / self.chances[days].sum())
        follows = self.has_next[firsts] & np.isin(firsts + 1, days)
        tiles = [self._tile(np.array([first, first + step]), self._box(rng)) for first, step in zip(firsts, follows)]
        if self.guess.is_short:
            tiles = [self._turned(tile, rng) for tile in tiles]
        batch: Batch = {
            key: np.stack([tile[key] for tile in tiles], int(key in ("truth", "guess"))) for key in tiles[0]
        }
        layout = self.network.layout
        for level, shape in enumerate(level_shapes(self.sampling.tile, layout.levels, layout.noise_channels)):
            batch[f"noise{level}"] = rng.standard_normal((DAYS, MEMBERS, len(tiles), *shape), np.float32)
        return batch | {"follows": follows, "cells": int(batch["parents"].max()) + 1}

    def _turned(self, tile: dict[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """One of the tile's eight mirror images, which are too many to learn by heart."""
        widths, sides = self.record.nesting.widths, self.sampling.tile
        down, across, transposed = rng.integers(2, size=3)
        tile = {key: array[..., :: 1 - 2 * down, :: 1 - 2 * across] for key, array in tile.items()}
        if transposed and widths[0] == widths[1] and sides[0] == sides[1]:
            tile = {key: array.swapaxes(-1, -2) for key, array in tile.items()}
        return tile

    def _box(self, rng: np.random.Generator) -> Box:
        """About a valid cell. It starts on the pyramid's lattice, as the tiles of a prediction do."""
        stride, shape = self.network.pyramid.stride, self.record.nesting.valid.shape
        centre = self.valid_cells[rng.integers(len(self.valid_cells))]
        tile_steps = tuple(side // stride for side in self.sampling.tile)
        box = box_about(tuple(centre // stride), tile_steps, tuple(math.ceil(length / stride) for length in shape))
        rows, columns = (slice(cut.start * stride, min(cut.stop * stride, n)) for cut, n in zip(box, shape))
        return rows, columns

    def _tile(self, days: np.ndarray, box: Box) -> dict[str, np.ndarray]:
        nesting, dates = self.record.nesting, self.record.days
        truth, guess = self.record.fine[days, :, *box], self.guesses[days, :, *box]
        distinct = len(set(days))
        known = np.isfinite(truth + guess)[:distinct]
        left_out = np.where(known, truth[:distinct], 0).sum(0), np.where(known, guess[:distinct], 0).sum(0)
        _, parents = np.unique(nesting.parents[:, *box], return_inverse=True)
        arrays = {
            "truth": truth,
            "guess": guess,
            "statics": self.guess.statics(dates.month[days[0]], dates.day_of_year[days[0]], box, left_out),
            "spread": self.guess.output_spread(box),
            "parents": parents.reshape(nesting.parents[:, *box].shape),
            "shares": nesting.shares[:, *box],
            "weights": nesting.weights[:, *box],
        }
        return {
            key: padded(array, self.sampling.tile, np.nan if key in ("truth", "guess") else 0)
            for key, array in arrays.items()
        }

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The loss, and its terms."""
        return self._losses(self.network, batch)

    def _sampled(self, network: Generator, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """The two members with their coarse means, and the truth, stacked; which cells are scored; and the imbalance."""
        has_guess = batch["guess"].isfinite().float()
        known = has_guess * batch["truth"].isfinite()
        guess, truth = batch["guess"].nan_to_num(), batch["truth"].nan_to_num() * known
        noise = []
        for level, slow_share in enumerate(network.slow_shares):
            correlation = (SLOW_CORRELATION * slow_share)[:, None, None]
            today, fresh = batch[f"noise{level}"]
            noise.append(torch.cat([today, correlation * today + (1 - correlation**2).sqrt() * fresh], dim=1))
        spread, statics = (batch[key].repeat(DAYS, 1, 1, 1) for key in ("spread", "statics"))
        members = network(guess.flatten(0, 1), has_guess.flatten(0, 1), spread, statics, noise).unflatten(1, (DAYS, -1))

        with in_float32(members):
            nesting = TileNesting(
                batch["parents"].long(), batch["shares"], batch["weights"], batch["cells"], (self.down, self.along),
                conservation.SMOOTH_STEPS, conservation.LARGEST_LOG_FACTOR,
            )  # fmt: skip
            conserved, scored, imbalances = [], [], []
            for k, is_ratio in enumerate(network.layout.is_ratio):
                to_means = nesting.scaled_to if is_ratio else nesting.shifted_to
                conserved.append(to_means(members[:, :, :, k], truth[:, :, k], known[:, :, k]))
                is_whole = nesting.means(known[:, :, k]) > _WHOLE
                scored.append(known[:, :, k] * (nesting.spread(is_whole.float()) > 0.5))
                if is_ratio:
                    own, wanted = (
                        nesting.means(x[..., k, :, :] * known[:, :, k]) / network.scales[k] for x in (members, truth)
                    )
                    imbalances.append(losses.imbalance(own, wanted, is_whole))
        imbalance = torch.stack(imbalances).mean() if imbalances else members.new_zeros(())
        return torch.cat([torch.stack(conserved, dim=3), truth[None]]), torch.stack(scored, dim=2), imbalance

    def _losses(self, network: Generator, batch: Batch) -> dict[str, Tensor]:
        fields, scored, imbalance = self._sampled(network, batch)
        scales = network.scales[:, None, None]
        fields, guess = fields / scales, batch["guess"].nan_to_num() / scales
        # Roots keep the heaviest rain from deciding the texture alone.
        textures, details = [], []
        for k, variable in enumerate(self.record.variables):
            own, own_guess = fields[:, :, :, k], guess[:, :, k]
            if variable.has_dry_days:
                own, own_guess = (own.clamp(min=0) + _SMALL_ROOT).sqrt(), (own_guess + _SMALL_ROOT).sqrt()
            details.append(own - own_guess)
            textures.append(own if variable.has_dry_days else own - own_guess)
        detail = torch.stack(details, dim=3)
        terms = {
            "crps": losses.fair_crps(fields, scored),
            "texture": losses.texture_crps(torch.stack(textures, dim=3), scored),
            "persistence": losses.persistence_crps(detail, scored, batch["follows"]),
        }
        loss = (
            terms["crps"] + self.sampling.texture * terms["texture"] + self.sampling.persistence * terms["persistence"]
        )
        terms["imbalance"] = imbalance
        with in_float32(fields):
            terms["spectrum"] = losses.spectrum_crps(fields - guess, scored, self.rings)
        loss = loss + _SPECTRUM_WEIGHT * terms["spectrum"] + _IMBALANCE_WEIGHT * imbalance
        if len(details) > 1:
            terms["joint"] = losses.joint_crps(detail, scored)
            loss = loss + self.sampling.persistence * terms["joint"]
        return {"loss": loss, **terms}

    def _validation_batch(self, network: Generator, number: int, days: np.ndarray) -> Batch:
        batch = self._batch(np.random.default_rng(number), days)
        device = network.scales.device
        return {
            k: torch.as_tensor(v, dtype=torch.float32, device=device) if isinstance(v, np.ndarray) else v
            for k, v in batch.items()
        }

    def validate(self, network: Generator) -> dict[str, float]:
        """The loss on the same tiles of the held-back days, with the same noise, each time."""
        days = self.sampling.validation_days
        if not len(days):
            return {}
        terms = [self._losses(network, self._validation_batch(network, k, days)) for k in range(_VALIDATION_BATCHES)]
        scores = {name: torch.stack([each[name] for each in terms]).mean().item() for name in terms[0]}
        # The spectrum of a few tiles is too noisy to choose a checkpoint by.
        return {"score": scores["crps"] + scores["texture"], **scores}

    def pictures(self, network: Generator) -> dict[str, Tensor]:
        """The first guess, two members and the truth."""
        days = self.sampling.validation_days if len(self.sampling.validation_days) else self.sampling.training_days
        batch = self._validation_batch(network, 0, days)
        fields, _, _ = self._sampled(network, batch)
        guess = batch["guess"][0, :PICTURE_DAYS]
        rows = [guess.nan_to_num(), *fields[:, 0, :PICTURE_DAYS]]
        names = [variable.name for variable in self.record.variables]
        return picture_grids("guess, members and truth", names, rows, guess.isfinite().repeat(len(rows), 1, 1, 1))


def in_float32(tensor: Tensor) -> AbstractContextManager[object]:
    """Means cannot be conserved in half precision."""
    return nullcontext() if tensor.is_meta else torch.autocast(tensor.device.type, enabled=False)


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
