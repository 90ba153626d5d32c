"""Training the default network on tiles of normal scores."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from climbridge.baselines.transport import Scores, reorder
from climbridge.data.calendars import Days
from climbridge.models.unit import variograms
from climbridge.models.unit.residual import ResidualGenerator
from climbridge.training.task import Batch, Task, tensor_for
from climbridge.training.unpaired import Referee, picture_grids

if TYPE_CHECKING:
    from climbridge.training.unit import UNIT

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))
_TILE = 256  # in prediction; it changes the memory needed and not the result
_MOMENT_SCALE, _LARGEST_SCALE = 0.3, 0.5  # the errors in a moment, and in a long-range variogram, that count as 1


def window_about(centre: Any, sizes: list[int], shape: tuple[int, ...]) -> Window:
    top, left = (int(np.clip(c - size // 2, 0, n - size)) for c, size, n in zip(centre, sizes, shape))
    return slice(top, top + sizes[0]), slice(left, left + sizes[1])


class Translator(nn.Module):
    """The generator, with its context: the scores before transport, the time of year, the land and the valid cells."""

    surface: Tensor

    def __init__(self, surface: np.ndarray, channels: int, gridded: bool, options: "UNIT") -> None:
        super().__init__()
        self.register_buffer("surface", torch.tensor(surface, dtype=torch.float32), persistent=False)
        self.generator = ResidualGenerator(channels, channels + 4, options.width, options.dilations, gridded)

    def context(self, original: Tensor, phase: Tensor, window: Window) -> Tensor:
        waves = torch.stack([phase.sin(), phase.cos()], 1)[..., None, None].expand(-1, -1, *original.shape[2:])
        return torch.cat([original, waves, self.surface[:, *window].expand(len(phase), -1, -1, -1)], 1)

    @torch.no_grad()
    def translate(self, scores: np.ndarray, original: np.ndarray, days: Days, window: Window = WHOLE) -> np.ndarray:
        out = np.empty_like(scores)
        step = max(1, _TILE**2 // scores[0, 0].size)
        for start in range(0, len(scores), step):
            part = slice(start, start + step)
            context = self.context(tensor_for(self, original[part]), tensor_for(self, _phase(days[part])), window)
            out[part] = self.generator.in_tiles(tensor_for(self, scores[part]), context, _TILE).cpu().numpy()
        return out


def _phase(days: Days) -> np.ndarray:
    return days.day_of_year * (2 * np.pi / 365)


@dataclass(frozen=True)
class Inputs(Scores):
    """The model's transported scores, with those from before the transport."""

    original: Any


@dataclass
class Validation:
    """The held-back days of one window, transported and ready for the network."""

    inputs: Inputs
    blocks: list[np.ndarray]
    window: Window
    referee: Referee


class UnitTask(Task):
    """Each batch is one tile on days of one season, and is set against the reference's days of that season."""

    network: Translator

    def __init__(
        self,
        network: Translator,
        options: "UNIT",
        names: list[str],
        modelled: Inputs,
        observed: Scores,
        dry: np.ndarray,
        validation: Validation | None,
    ) -> None:
        """`dry` is the reference's dry fraction, (season, channel, y, x)."""
        super().__init__()
        self.network, self.options, self.names = network, options, names
        self.modelled, self.dry, self.validation = modelled, dry, validation
        self.rain = names.index("pr") if "pr" in names else None
        self.gridded = network.generator.reach > 0
        self.cells = np.argwhere(network.surface[1].numpy())
        self.tile = [min(options.tile, n) if self.gridded else n for n in dry.shape[2:]]
        self.seasons = np.intersect1d(modelled.days.season, observed.days.season)
        self.goals = {season: self._goal(season, observed) for season in self.seasons}

    def _goal(self, season: int, observed: Scores) -> tuple[np.ndarray, np.ndarray]:
        """The change wanted in each statistic, and its weight: variograms are matched in relative terms."""
        means, dry = [], torch.tensor(self.dry[[season]])
        for side in (self.modelled, observed):
            days, total, count = np.flatnonzero(side.days.season == season), torch.zeros(()), torch.zeros(())
            for part in np.array_split(days, min(len(days), 1 + len(days) * dry.numel() // 2**17)):
                scores = torch.tensor(side.values[part], dtype=torch.float32)
                values, known = variograms.statistics(
                    scores.nan_to_num(), dry, scores.isfinite().float(), self.rain, self.gridded
                )
                total, count = total + (values * known).sum(0), count + known.sum(0)
            means.append((total / count).numpy())
        scale = ((means[0] + means[1]) / 2 + 1e-3).clip(max=_LARGEST_SCALE)
        scale[: 2 * len(self.names)] = _MOMENT_SCALE
        gap = means[1] - means[0]
        return np.nan_to_num(gap), np.where(np.isfinite(gap), scale**-2, 0)

    def draw(self, rng: np.random.Generator) -> Batch:
        season = rng.choice(self.seasons)
        days = rng.choice(np.flatnonzero(self.modelled.days.season == season), self.options.batch_size)
        window = window_about(self.cells[rng.integers(len(self.cells))], self.tile, self.dry.shape[2:])
        scores, original = (values[days, :, *window] for values in (self.modelled.values, self.modelled.original))
        gap, weight = (table[:, *window] for table in self.goals[season])
        return {
            "scores": np.nan_to_num(scores), "original": np.nan_to_num(original), "valid": np.isfinite(scores),
            "dry": self.dry[season, None, :, *window], "phase": _phase(self.modelled.days[days]), "gap": gap,
            "weight": weight, "window": window,
        }  # fmt: skip

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        scores, valid = batch["scores"], batch["valid"]
        translated = self.network.generator(
            scores, self.network.context(batch["original"], batch["phase"], batch["window"])
        )
        (before, known), (after, _) = (
            variograms.statistics(x, batch["dry"], valid, self.rain, self.gridded) for x in (scores, translated)
        )
        variogram = variograms.variogram_loss(after, before, known, batch["gap"], batch["weight"])
        anchor = variograms.anchor_loss(translated, scores, batch["original"], valid, self.rain)
        return {"loss": variogram + self.options.anchor * anchor, "variogram": variogram, "anchor": anchor}

    def validate(self, network: Translator) -> dict[str, float]:
        if self.validation is None:
            return {}
        inputs, referee = self.validation.inputs, self.validation.referee
        fields = network.translate(inputs.values, inputs.original, inputs.days, self.validation.window)
        for block in self.validation.blocks:
            fields[block] = reorder(referee.mapped[block], fields[block])
        return referee.score(fields)

    def pictures(self, network: Translator) -> dict[str, Tensor]:
        batch = self.draw(np.random.default_rng(0))
        scores, original, valid, dry, phase = (
            tensor_for(network, batch[key][:6]) for key in ("scores", "original", "valid", "dry", "phase")
        )
        stages = (original, scores, network.generator(scores, network.context(original, phase, batch["window"])))
        return picture_grids(
            "input_transport_translation", self.names, [variograms.as_ranks(x, dry) for x in stages], valid[:1]
        )
