"""Training a network on tiles of normal scores: its batches, the statistics that it aims for, and its validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from climbridge.baselines.multivariate.normal_scores import reorder
from climbridge.baselines.multivariate.records import Layout, NormalScores
from climbridge.core.resources import progress
from climbridge.data.calendars import Days, iso
from climbridge.data.scratch import Store, workspace
from climbridge.data.spatial.tiles import Box, box_about, day_batches, tiles
from climbridge.models.unit import variograms
from climbridge.models.unit.domains import DIRECTIONS, HISTORICAL, REFERENCE, other
from climbridge.models.unit.higher_moments import HigherMoments
from climbridge.models.unit.networks.translators import Translator
from climbridge.models.unit.preparation import TrainingArrays
from climbridge.models.unit.validation import DependenceScorer
from climbridge.training.pictures import PICTURE_DAYS, Picture
from climbridge.training.task import Batch, Task, tensor_for

_NAMES = {HISTORICAL: "historical", REFERENCE: "reference"}  # with which the keys of a batch begin
_MOMENT_SCALE, _LARGEST_SCALE = 0.3, 0.5  # the errors in a moment, and in a long-range variogram, that count as 1
_STATISTICS_BATCH = 2**17  # values; the statistics take some twenty times as much room
_PICTURE_SAMPLE = 60  # days among which those of the pictures are chosen


@dataclass(frozen=True)
class TrainingDays:
    """The dates of the reference or of the historical run, and which of them are held back."""

    days: Days
    held: np.ndarray

    def as_array(self) -> np.ndarray:
        """A form that can be saved with the prepared arrays."""
        days = self.days
        return np.stack([days.year, days.month, days.day, np.full(len(days), days.thirty_day_months), self.held])

    @classmethod
    def from_array(cls, array: Store) -> Self:
        """The way back."""
        year, month, day, thirty_day_months, held = array[...]
        return cls(Days(year, month, day, bool(thirty_day_months[0])), held > 0)


@dataclass(frozen=True)
class TrainingData:
    """What `OrderingNetwork` prepares."""

    layout: Layout
    arrays: TrainingArrays
    dry: np.ndarray  # (month, y, x): the reference's share of dry days
    groups: Callable[[Days], np.ndarray]  # labels the days that may trade values


class DomainBatch(NamedTuple):
    """One domain's part of a batch, each as (day, channel, y, x)."""

    z: Tensor  # normal scores; the historical run's have been transported
    original: Tensor | None  # the historical run's from before the transport
    valid: Tensor
    dry: Tensor
    context: Tensor

    @classmethod
    def of(cls, batch: Batch, domain: int) -> Self:
        """From the flat batch that the training loop moves to the device."""
        name = _NAMES[domain]
        original = batch.get(f"{name}_original")
        return cls(batch[f"{name}_z"], original, batch[f"{name}_valid"], batch[f"{name}_dry"], batch[f"{name}_context"])


def mean_statistics(z: NormalScores, used: np.ndarray, dry: np.ndarray, layout: Layout) -> Store:
    """(season, statistic, y, x): `variograms.statistics` and then the `HigherMoments`, over the `used` days."""
    means, higher = None, _higher_moments(layout)
    for tile in tiles(z.fields.shape[2:], variograms.REACH):
        values_per_day = len(layout.names) * dry[0][tile.seen].size
        for season in progress(range(4), desc="statistics"):
            days = np.flatnonzero(used & (z.days.season == season))
            total, count = torch.zeros(()), torch.zeros(())
            for batch in day_batches(len(days), values_per_day, _STATISTICS_BATCH):
                fields = torch.from_numpy(z.fields[days[batch], :, *tile.seen])
                dry_shares = torch.from_numpy(_dry_channels(dry, z.days[days[batch]], layout, tile.seen))
                valid, fields = fields.isfinite().float(), fields.nan_to_num()
                second_order = variograms.statistics(fields, dry_shares, valid, higher.rain, layout.gridded)
                values, known = (torch.cat(parts, 1) for parts in zip(second_order, higher.maps(fields, valid)))
                total = total + (values * known).sum(0)
                count = count + known.sum(0)
            if len(days):
                means = workspace((4, len(total), *dry.shape[1:])) if means is None else means
                means[season, :, *tile.own] = (total / count).numpy()[:, *tile.inner]
    assert means is not None
    return means


def _higher_moments(layout: Layout) -> HigherMoments:
    rain = layout.names.index("pr") if "pr" in layout.names else None
    return HigherMoments(len(layout.names), rain, layout.gridded)


def _dry_channels(dry: np.ndarray, days: Days, layout: Layout, box: Box) -> np.ndarray:
    """(day, channel, y, x): the share of dry days in each day's month, which is zero but for rain."""
    is_rain = np.array([name == "pr" for name in layout.names], np.float32)
    return dry[days.month - 1, None, *box] * is_rain[:, None, None]


class NormalScoreTask(Task[Translator]):
    """Each batch is one tile on some days of one season. The days of the two domains are unrelated."""

    domains: ClassVar[tuple[int, ...]]  # those whose days a batch holds

    def __init__(self, network: Translator, data: TrainingData, batch_size: int, tile: int) -> None:
        super().__init__()
        self.network = network
        self.data = data
        self.batch_size = batch_size
        self.layout = data.layout
        self.arrays = data.arrays
        self.higher = _higher_moments(data.layout)
        self.rain = self.higher.rain
        self.days = {
            HISTORICAL: TrainingDays.from_array(self.arrays.historical_days),
            REFERENCE: TrainingDays.from_array(self.arrays.reference_days),
        }
        self.seasons = np.intersect1d(*(each.days.season[~each.held] for each in self.days.values()))
        _, has_values = network.surface
        self.cells = np.argwhere(has_values)
        side = tile if self.layout.gridded else tile**2  # stations are one row
        self.tile = tuple(min(side, length) for length in has_values.shape)
        self.scorer = None
        if self.days[HISTORICAL].held.any():
            mapped, reference = self.arrays.validation_mapped[...], self.arrays.validation_reference[...]
            self.scorer = DependenceScorer(self.layout.names, mapped, reference, self.layout.gridded)

    def draw(self, rng: np.random.Generator) -> Batch:
        """The fields of each domain's `DomainBatch`, and what the tile's statistics lack in that season."""
        season = rng.choice(self.seasons)
        box = box_about(self.cells[rng.integers(len(self.cells))], self.tile, self.data.dry.shape[1:])
        batch = self._gaps(season, box)
        for domain in self.domains:
            each = self.days[domain]
            chosen = rng.choice(np.flatnonzero((each.days.season == season) & ~each.held), self.batch_size)
            batch |= {f"{_NAMES[domain]}_{key}": array for key, array in self._cut(domain, chosen, box).items()}
        return batch

    def examples(self, batch: Batch) -> int:
        """Of all domains."""
        return len(self.domains) * self.batch_size

    def _cut(self, domain: int, chosen: np.ndarray, box: Box) -> dict[str, np.ndarray]:
        days = self.days[domain].days[chosen]
        z = (self.arrays.historical if domain == HISTORICAL else self.arrays.reference)[chosen, :, *box]
        z = z.astype(np.float32)
        fields = {
            "z": np.nan_to_num(z),
            "valid": np.isfinite(z),
            "dry": _dry_channels(self.data.dry, days, self.layout, box),
            "context": self.network.context(days, box),
        }
        if domain == HISTORICAL:  # the transport fills gaps, so only the original shows them
            original = self.arrays.original[chosen, :, *box].astype(np.float32)
            fields |= {"original": np.nan_to_num(original), "valid": np.isfinite(original)}
        return fields

    def _gaps(self, season: int, box: Box) -> Batch:
        """The change that each statistic needs, and its weight: variograms are matched in relative terms."""
        tables = (self.arrays.reference_statistics, self.arrays.historical_statistics)
        first_higher = tables[0].shape[1] - len(self.higher.terms)
        (reference, reference_higher), (historical, historical_higher) = (
            np.split(table[season, :, *box], [first_higher]) for table in tables
        )
        scale = ((reference + historical) / 2 + 1e-3).clip(max=_LARGEST_SCALE)
        scale[: 2 * len(self.layout.names)] = _MOMENT_SCALE  # each variable's two moments come first
        gap = reference - historical

        # The higher moments are means over the tile's cells that both records have.
        known = np.isfinite(reference_higher + historical_higher)
        reference_mean, historical_mean = (
            np.where(known, each, 0).sum((1, 2)) / np.maximum(known.sum((1, 2)), 1)
            for each in (reference_higher, historical_higher)
        )
        return {
            "gap": np.nan_to_num(gap),
            "weight": np.where(np.isfinite(gap), scale**-2, 0),
            "reference_higher": reference_mean,
            "historical_higher": historical_mean,
        }

    def variogram_loss(self, batch: Batch, source: int, translated: Tensor) -> Tensor:
        """How far the translation of the domain `source` is from closing the gap to the other's statistics."""
        days = DomainBatch.of(batch, source)
        before, known = variograms.statistics(days.z, days.dry, days.valid, self.rain, self.layout.gridded)
        after, _ = variograms.statistics(translated, days.dry, days.valid, self.rain, self.layout.gridded)
        gap = batch["gap"] if source == HISTORICAL else -batch["gap"]
        return variograms.squared_mean(after - before - gap, known, batch["weight"])

    def higher_losses(self, batch: Batch, source: int, translated: Tensor) -> dict[str, Tensor]:
        """The same for the `HigherMoments`, by term."""
        days = DomainBatch.of(batch, source)
        of_source, of_target = (batch[f"{_NAMES[domain]}_higher"] for domain in (source, other(source)))
        return self.higher.losses(days.z, translated, days.valid, of_source, of_target)

    def anchor_loss(self, historical: DomainBatch, translated: Tensor, rain_weight: float = 1.0) -> Tensor:
        """How far the translation of the historical run is from the model's weather."""
        assert historical.original is not None
        return variograms.anchor_loss(
            translated, historical.z, historical.original, historical.valid, self.rain, rain_weight
        )

    def validate(self, network: Translator) -> dict[str, float]:
        """The errors of dependence of the held-back days, once their values are in the network's order."""
        if self.scorer is None:
            return {}
        rows, columns = self._validation_box
        historical = self.days[HISTORICAL]
        key = (np.flatnonzero(historical.held), slice(None), rows, columns)
        transported, original = (z[key].astype(np.float32) for z in (self.arrays.historical, self.arrays.original))
        z = NormalScores(transported, historical.days[historical.held])
        translated = network.translate(z, original, corner=(rows.start, columns.start))
        return self.scorer.score(reorder(self.scorer.mapped, translated[...], self.data.groups(z.days)))

    def pictures(self, network: Translator) -> dict[str, Picture]:
        """For each domain and variable, the same few held-back days before and after the network."""
        pictures = {}
        for source in self.domains if self.layout.gridded else ():
            each, chosen = self.days[source], self._picture_days(source)
            arrays = self._cut(source, chosen, self._validation_box)
            days = DomainBatch.of({f"{_NAMES[source]}_{k}": tensor_for(network, a) for k, a in arrays.items()}, source)
            translated = network(days.z, days.context, days.original, reverse=source == REFERENCE)
            stages = {"the model": days.original} if days.original is not None else {}
            stages |= {"the transported model" if stages else "the reference": days.z, "after the network": translated}
            # Rain is shown from where it begins, so that dry cells look alike.
            begins = variograms.wet_threshold(days.dry) * (days.dry > 0)
            shown = {
                stage: (variograms.above_dry(z, days.dry) - begins).where(days.valid > 0, torch.nan)
                for stage, z in stages.items()
            }
            kind = "held-back" if each.held.any() else "training"
            *_, before, after = shown.values()
            for k, name in enumerate(self.layout.names):
                pictures[f"{DIRECTIONS[source]}/{name}"] = Picture(
                    f"Normal scores of {name} on {kind} days" + ", where 0 is dry" * (k == self.rain),
                    [iso(stamp) for stamp in each.days.stamp[chosen]],
                    {stage: z[:, k] for stage, z in shown.items()},
                    {"after the network minus before it": after[:, k] - before[:, k]},
                    is_rain=k == self.rain,
                )
        return pictures

    def _picture_days(self, domain: int) -> np.ndarray:
        """Held-back days if there are any, from the wetter half of a sample of them."""
        held = self.days[domain].held
        days = np.flatnonzero(held if held.any() else ~held)
        days = days[np.linspace(0, len(days) - 1, _PICTURE_SAMPLE).astype(int)]
        z = (self.arrays.original if domain == HISTORICAL else self.arrays.reference)[days, :, *self._validation_box]
        wettest_first = np.argsort(-np.nan_to_num(z[:, self.rain or 0]).mean((1, 2), np.float32), kind="stable")
        return days[wettest_first[np.linspace(0, _PICTURE_SAMPLE // 2, PICTURE_DAYS).astype(int)]]

    @property
    def _validation_box(self) -> Box:
        rows, columns = (slice(int(start), int(stop)) for start, stop in self.arrays.validation_box[...])
        return rows, columns
