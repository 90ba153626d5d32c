"""Training a network on tiles of normal scores: its batches, the statistics that it aims for, and its validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from climbridge.baselines.multivariate.normal_scores import reorder
from climbridge.baselines.multivariate.records import Layout, Scores
from climbridge.core.resources import progress
from climbridge.data.calendars import Days
from climbridge.data.streaming import Readable, Store, workspace
from climbridge.data.tiles import Window, day_batches, tiles, window_about
from climbridge.models.unit import variograms
from climbridge.training.task import Batch, Task, tensor_for
from climbridge.training.unit.translators import Translator
from climbridge.training.unit.unpaired import Referee

_MOMENT_SCALE, _LARGEST_SCALE = 0.3, 0.5  # the errors in a moment, and in a long-range variogram, that count as 1
_STATISTICS_BATCH = 2**17  # values; the statistics take some twenty times as much room
_PICTURE_DAYS = 6


@dataclass(frozen=True)
class Record:
    """The dates of the reference or of the historical run, and which of them are held back."""

    days: Days
    held: np.ndarray

    @classmethod
    def from_table(cls, table: Readable) -> Self:
        year, month, day, thirty_day_months, held = table[...]
        return cls(Days(year, month, day, bool(thirty_day_months[0])), held > 0)


@dataclass(frozen=True)
class TrainingData:
    """The arrays that `RefinedTransport` prepares, and its rule for which days may trade values."""

    layout: Layout
    arrays: dict[str, Readable]
    groups: Callable[[Days], np.ndarray]


def rain_channel(layout: Layout) -> int | None:
    return layout.names.index("pr") if "pr" in layout.names else None


def dry_channels(dry: np.ndarray, days: Days, layout: Layout, window: Window) -> np.ndarray:
    """(day, channel, y, x): the share of dry days in each day's month, which is zero but for rain."""
    is_rain = np.array([name == "pr" for name in layout.names], np.float32)
    return dry[days.month - 1, None, *window] * is_rain[:, None, None]


def mean_statistics(scores: Scores, used: np.ndarray, dry: np.ndarray, layout: Layout) -> Store:
    """(season, statistic, y, x): `variograms.statistics` averaged over the `used` days."""
    means = None
    for tile in tiles(scores.fields.shape[2:], variograms.REACH):
        for season in progress(range(4), desc="statistics"):
            days = np.flatnonzero(used & (scores.days.season == season))
            total, count = torch.zeros(()), torch.zeros(())
            for batch in day_batches(len(days), len(layout.names) * dry[0][tile.seen].size, _STATISTICS_BATCH):
                fields = torch.from_numpy(scores.fields[days[batch], :, *tile.seen])
                thresholds = torch.from_numpy(dry_channels(dry, scores.days[days[batch]], layout, tile.seen))
                values, known = variograms.statistics(
                    fields.nan_to_num(), thresholds, fields.isfinite().float(), rain_channel(layout), layout.gridded
                )
                total, count = total + (values * known).sum(0), count + known.sum(0)
            if len(days):
                means = workspace((4, len(total), *dry.shape[1:])) if means is None else means
                means[season, :, *tile.own] = (total / count).numpy()[:, *tile.inner]
    assert means is not None
    return means


class ScoreTask(Task):
    """Each batch is one tile on some days of one season: the model's, and as many unrelated days of the reference."""

    network: Translator

    def __init__(self, network: Translator, data: TrainingData, batch_size: int, tile: int) -> None:
        super().__init__()
        self.network, self.data, self.batch_size = network, data, batch_size
        self.layout, self.arrays = data.layout, data.arrays
        self.rain = rain_channel(data.layout)
        self.modelled = Record.from_table(self.arrays["model_days"])
        self.observed = Record.from_table(self.arrays["reference_days"])
        self.seasons = np.intersect1d(*(r.days.season[~r.held] for r in (self.modelled, self.observed)))
        self.dry = self.arrays["dry"][...]
        self.cells = np.argwhere(network.surface[1])
        self.tile = tuple(min(tile if self.layout.gridded else tile**2, n) for n in self.dry.shape[1:])
        self.referee = None
        if self.modelled.held.any():
            mapped, observed = self.arrays["validation_mapped"][...], self.arrays["validation_reference"][...]
            self.referee = Referee(self.layout.names, mapped, observed, self.layout.gridded)

    def draw(self, rng: np.random.Generator) -> Batch:
        season = rng.choice(self.seasons)
        window = window_about(self.cells[rng.integers(len(self.cells))], self.tile, self.dry.shape[1:])
        batch = self._goal(season, window)
        for side, record, arrays in (
            ("model", self.modelled, {"scores": "transported", "original": "original"}),
            ("reference", self.observed, {"scores": "reference"}),
        ):
            chosen = rng.choice(np.flatnonzero((record.days.season == season) & ~record.held), self.batch_size)
            fields = {key: self.arrays[name][chosen, :, *window] for key, name in arrays.items()}
            batch |= {f"{side}_{key}": np.nan_to_num(values) for key, values in fields.items()}
            batch[f"{side}_valid"] = np.isfinite(fields["original" if side == "model" else "scores"])
            batch[f"{side}_dry"] = dry_channels(self.dry, record.days[chosen], self.layout, window)
            batch[f"{side}_context"] = self.network.context(record.days[chosen], window)
        return batch

    def _goal(self, season: int, window: Window) -> Batch:
        """The change wanted in each statistic, and its weight: variograms are matched in relative terms."""
        reference = self.arrays["reference_statistics"][season, :, *window]
        corrected = self.arrays["corrected_statistics"][season, :, *window]
        scale = ((reference + corrected) / 2 + 1e-3).clip(max=_LARGEST_SCALE)
        scale[: 2 * len(self.layout.names)] = _MOMENT_SCALE
        gap = reference - corrected
        return {"gap": np.nan_to_num(gap), "weight": np.where(np.isfinite(gap), scale**-2, 0)}

    def variogram_loss(self, batch: Batch, side: str, translated: Tensor) -> Tensor:
        """How far the translation of one side's scores is from closing the gap to the other side's statistics."""
        others = (batch[f"{side}_dry"], batch[f"{side}_valid"], self.rain, self.layout.gridded)
        before, known = variograms.statistics(batch[f"{side}_scores"], *others)
        after, _ = variograms.statistics(translated, *others)
        gap = batch["gap"] if side == "model" else -batch["gap"]
        return variograms.variogram_loss(after, before, known, gap, batch["weight"])

    def anchor_loss(self, batch: Batch, translated: Tensor) -> Tensor:
        """How far the translation of the model's scores is from the model's weather."""
        return variograms.anchor_loss(
            translated, batch["model_scores"], batch["model_original"], batch["model_valid"], self.rain
        )

    def validate(self, network: Translator) -> dict[str, float]:
        if self.referee is None:
            return {}
        (top, bottom), (left, right) = self.arrays["validation_window"][...]
        key = (np.flatnonzero(self.modelled.held), slice(None), slice(top, bottom), slice(left, right))
        days = self.modelled.days[self.modelled.held]
        scores = Scores(self.arrays["transported"][key], days)
        translated = network.translate(scores, self.arrays["original"][key], (top, left))
        return self.referee.score(reorder(self.referee.mapped, translated[...], self.data.groups(days)))

    def picture_batch(self, network: Translator) -> dict[str, Tensor]:
        """The same few days at every validation."""
        batch = self.draw(np.random.default_rng(0))
        return {key: tensor_for(network, values[:_PICTURE_DAYS]) for key, values in batch.items()}
