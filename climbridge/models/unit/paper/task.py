"""The network of `PaperUNIT` with its scaling and masks, and its training task."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
import xarray as xr
from torch import Tensor, nn

from climbridge.data.scratch import Store
from climbridge.data.spatial.tiles import Box, blended_tiles, box_about, overlapping_boxes
from climbridge.models.unit.domains import DIRECTIONS, HISTORICAL, REFERENCE, other
from climbridge.models.unit.losses import (
    AdversarialLosses,
    adversarial_losses,
    distance,
    for_both_players,
    kl_divergence,
)
from climbridge.models.unit.paper.generator import PaperGenerator
from climbridge.models.unit.paper.scaling import PaperScaling
from climbridge.models.unit.validation import DependenceScorer
from climbridge.training.pictures import PICTURE_DAYS, Picture
from climbridge.training.task import Batch, Task, tensor_for
from climbridge.training.tiling import run_in_tiles


class PaperTranslator(nn.Module):
    """From physical (day, channel, y, x) fields of one domain to those of the other."""

    land: Tensor
    valid: Tensor

    def __init__(self, state: xr.Dataset, scaling: PaperScaling, generator: PaperGenerator, tile: int | None) -> None:
        super().__init__()
        self.names = [str(name) for name in state.channel.values]
        self.scaling = scaling
        self.generator = generator
        self.register_buffer("land", torch.tensor(state.land.values)[None, None], persistent=False)
        self.register_buffer("valid", torch.tensor(state.valid.values, dtype=torch.float32), persistent=False)
        self.tile = tuple(min(tile or length, length) for length in state.land.shape)

    def prepare(self, fields: Tensor, known: Tensor, box: Box) -> tuple[Tensor, Tensor]:
        """The network's channels in a box, with gaps as zeros, and the land mask for each day."""
        land = self.land[..., *box].expand(len(fields), -1, -1, -1)
        return self.scaling(fields) * known * self.valid[:, *box], land

    def translate(self, fields: np.ndarray, source: int = HISTORICAL) -> np.ndarray:
        """From the domain `source` into the other, on blended boxes of the size that it was trained on."""

        def work(days: slice, box: Box, part: np.ndarray) -> Tensor:
            known = tensor_for(self, np.isfinite(part))
            channels, land = self.prepare(tensor_for(self, part), known, box)
            result = self.scaling.inverse(self.generator(channels, land, source))
            return result.where(known * self.valid[:, *box] > 0, torch.nan)

        out, shape = np.zeros_like(fields), fields.shape[2:]
        run_in_tiles(self, work, [fields], out, blended_tiles(shape, overlapping_boxes(shape, self.tile)))
        return out


def translation_losses(
    generator: PaperGenerator,
    discriminators: nn.ModuleList,
    historical: Tensor,
    reference: Tensor,
    land: Tensor,
    valid: Tensor,
) -> tuple[dict[str, Tensor], list[AdversarialLosses]]:
    """The unweighted terms of both directions, and the contest in each, from unpaired (day, channel, y, x) fields.

    One pass of the generators serves both players.
    """

    def decode(domain: int, latent: Tensor) -> Tensor:
        return generator.decode(domain, latent + torch.randn_like(latent), land.shape)

    # Both codes are decoded into both domains: into its own to reconstruct, and into the other to translate.
    codes = [generator.encode(HISTORICAL, historical, land), generator.encode(REFERENCE, reference, land)]
    historical_again, as_historical = (part * valid for part in decode(HISTORICAL, torch.cat(codes)).chunk(2))
    as_reference, reference_again = (part * valid for part in decode(REFERENCE, torch.cat(codes)).chunk(2))

    # The cycle takes each translation back.
    as_historical_code = generator.encode(HISTORICAL, as_historical, land)
    as_reference_code = generator.encode(REFERENCE, as_reference, land)
    historical_cycled = decode(HISTORICAL, as_reference_code)
    reference_cycled = decode(REFERENCE, as_historical_code)

    in_historical = adversarial_losses(discriminators[HISTORICAL], historical, as_historical, land, land)
    in_reference = adversarial_losses(discriminators[REFERENCE], reference, as_reference, land, land)
    terms = {
        "reconstruction": distance(historical_again, historical, valid) + distance(reference_again, reference, valid),
        "cycle": distance(historical_cycled, historical, valid) + distance(reference_cycled, reference, valid),
        "kl": torch.stack([kl_divergence(code) for code in (*codes, as_historical_code, as_reference_code)]).sum(),
    }
    return terms, [in_historical, in_reference]


class PaperValidation(NamedTuple):
    """The historical run's held-back fields, and what scores their translation."""

    fields: np.ndarray
    scorer: DependenceScorer


class PaperTask(Task[PaperTranslator]):
    """Each batch is one box on unrelated days of both domains."""

    def __init__(
        self,
        network: PaperTranslator,
        discriminators: nn.ModuleList,
        fields: Mapping[int, Store],
        weights: dict[str, float],
        batch_size: int,
    ) -> None:
        super().__init__()
        self.network = network
        self.discriminators = discriminators
        self.fields = fields  # by domain
        self.weights = weights  # by loss
        self.batch_size = batch_size
        self.validation: PaperValidation | None = None
        self.cells = np.argwhere(network.valid.any(0).numpy())

    def _box_about(self, cell: int) -> Box:
        return box_about(self.cells[cell], self.network.tile, self.fields[HISTORICAL].shape[2:])

    def draw(self, rng: np.random.Generator) -> Batch:
        """Fields of both domains, and the cells that both have."""
        historical_days = rng.integers(len(self.fields[HISTORICAL]), size=self.batch_size)
        reference_days = rng.integers(len(self.fields[REFERENCE]), size=self.batch_size)
        box = self._box_about(int(rng.integers(len(self.cells))))
        historical = self.fields[HISTORICAL][historical_days, :, *box]
        reference = self.fields[REFERENCE][reference_days, :, *box]
        return {
            "historical": np.nan_to_num(historical),
            "reference": np.nan_to_num(reference),
            "known": np.isfinite(historical + reference),
            "box": box,
        }

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The weighted sum of the generators' and the discriminators' losses, and each of them."""
        known, box = batch["known"], batch["box"]
        historical, land = self.network.prepare(batch["historical"], known, box)
        reference, _ = self.network.prepare(batch["reference"], known, box)
        valid = known * self.network.valid[:, *box]
        generator = self.network.generator
        terms, contests = translation_losses(generator, self.discriminators, historical, reference, land, valid)
        return for_both_players(terms, self.weights, contests)

    def examples(self, batch: Batch) -> int:
        """Of both domains."""
        return 2 * self.batch_size

    def validate(self, network: PaperTranslator) -> dict[str, float]:
        """The errors of dependence on the held-back days, if there are any."""
        if self.validation is None:
            return {}
        return self.validation.scorer.score(network.translate(self.validation.fields))

    def pictures(self, network: PaperTranslator) -> dict[str, Picture]:
        """A few days of each domain, their translation, and the way back. The model's are held back, if any are."""
        box = self._box_about(len(self.cells) // 2)
        valid = network.valid[:, *box]
        records = dict(self.fields) | ({HISTORICAL: self.validation.fields} if self.validation else {})
        pictures = {}
        for source, direction in DIRECTIONS.items():
            days = np.linspace(0, len(records[source]) - 1, PICTURE_DAYS).astype(int)
            values = records[source][days, :, *box]
            known = tensor_for(network, np.isfinite(values))
            fields, land = network.prepare(tensor_for(network, values), known, box)
            translated = network.generator(fields, land, source) * valid
            cycled = network.generator(translated, land, other(source))
            before, after, again = (
                network.scaling.inverse(each).where(known * valid > 0, torch.nan)
                for each in (fields, translated, cycled)
            )
            kind = "held-back" if self.validation and source == HISTORICAL else "training"
            for k, name in enumerate(network.names):
                pictures[f"{direction}/{name}"] = Picture(
                    f"{name} on {kind} days",
                    [f"day {day + 1}" for day in days],
                    {"input": before[:, k], "translated": after[:, k], "translated back": again[:, k]},
                    {"translated minus input": after[:, k] - before[:, k]},
                    is_rain=name == "pr",
                )
        return pictures
