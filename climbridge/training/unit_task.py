"""Training the default network on tiles of normal scores."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from climbridge.baselines.transport import Scores, reorder
from climbridge.data.calendars import Days
from climbridge.models.unit import variograms
from climbridge.models.unit.discriminator import Discriminator
from climbridge.models.unit.losses import translation_losses
from climbridge.models.unit.residual import ResidualGenerator
from climbridge.training.task import Batch, Task, tensor_for
from climbridge.training.unpaired import Referee, SeasonalPairs, picture_grids

if TYPE_CHECKING:
    from climbridge.training.unit import UNIT

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))
CONTEXT = 4  # land, valid cells and the time of year as two waves


class Translator(nn.Module):
    """The generator, and what it is told about each place and day."""

    surface: Tensor

    def __init__(self, surface: np.ndarray, channels: int, gridded: bool, options: "UNIT") -> None:
        super().__init__()
        self.register_buffer("surface", torch.tensor(surface, dtype=torch.float32), persistent=False)
        self.places = nn.Parameter(0.1 * torch.randn(options.embedding, *surface.shape[1:]))
        context = channels + CONTEXT + options.embedding + options.noise
        self.noise = options.noise
        self.generator = ResidualGenerator(channels, context, options.width, options.dilations, gridded)

    def context(self, original: Tensor, phase: Tensor, window: Window) -> Tensor:
        static = torch.cat([self.surface[:, *window], 5 * self.places[:, *window]])
        waves = torch.stack([phase.sin(), phase.cos()], 1)[..., None, None].expand(-1, -1, *static.shape[1:])
        return torch.cat([original, waves, static.expand(len(phase), -1, -1, -1), torch.randn(len(phase), self.noise, *static.shape[1:])], 1)

    @torch.no_grad()
    def translate(self, scores: np.ndarray, original: np.ndarray, days: Days, tile: int = 256, window: Window = WHOLE) -> np.ndarray:
        out = np.empty_like(scores)
        step = max(1, 2**16 // min(scores[0, 0].size, tile**2))
        for start in range(0, len(scores), step):
            part = slice(start, start + step)
            context = self.context(tensor_for(self, original[part]), tensor_for(self, _phase(days[part])), window)
            out[part] = self.generator.in_tiles(tensor_for(self, scores[part]), context, tile).cpu().numpy()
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

    scores: Inputs
    blocks: list[np.ndarray]
    window: Window
    referee: Referee


class UnitTask(Task):
    network: Translator

    def __init__(
        self,
        network: Translator,
        options: "UNIT",
        names: list[str],
        sides: tuple[Inputs, Scores],
        dry: np.ndarray,
        validation: Validation | None,
    ) -> None:
        """`sides` are the transported model and the reference; `dry` is the reference's dry fraction by season."""
        super().__init__()
        self.network, self.options, self.names = network, options, names
        self.sides, self.dry, self.validation = sides, dry, validation
        self.gridded = network.generator.reach > 0
        self.cells = np.argwhere(network.surface[1].numpy())
        self.shape = dry.shape[2:]
        self.tile = [min(options.tile, n) for n in self.shape] if self.gridded else list(self.shape)
        self.pairs = SeasonalPairs(sides[0].days, sides[1].days)
        self.discriminators = nn.ModuleList(
            Discriminator(len(names) + CONTEXT + options.embedding + options.noise, min(self.tile), options.width, 2, 1, spectral=True) for _ in range(2)
        )
        self.goals = {int(s): self._goal(s) for s in np.unique(sides[0].days.season[self.pairs.days])}

    def _statistics(self, scores: Tensor, dry: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        rain = self.names.index("pr") if "pr" in self.names else None
        return variograms.statistics(scores, dry, valid, rain, self.gridded)

    def _goal(self, season: int) -> tuple[np.ndarray, np.ndarray]:
        """The change wanted in each statistic, and its weight: variograms are matched in relative terms."""
        means = []
        for side in self.sides:
            days, total, count = np.flatnonzero(side.days.season == season), torch.zeros(()), torch.zeros(())
            for part in np.array_split(days, min(len(days), 1 + len(days) * self.dry[0].size // 2**17)):
                scores = torch.tensor(side.values[part], dtype=torch.float32)
                values, known = self._statistics(scores.nan_to_num(), torch.tensor(self.dry[[season]]), scores.isfinite().float())
                total, count = total + (values * known).sum(0), count + known.sum(0)
            means.append((total / count).numpy())
        scale = (means[0] + means[1]) / 2 + 1e-3
        scale[: 2 * len(self.names)] = self.options.moment_scale
        return np.nan_to_num(means[1] - means[0]), np.nan_to_num(scale.clip(max=self.options.scale_cap) ** -2)

    def draw(self, rng: np.random.Generator) -> Batch:
        own, other = self.pairs.draw(rng, self.options.batch_size)
        centre = self.cells[rng.integers(len(self.cells))]
        top, left = (int(np.clip(c - size // 2, 0, n - size)) for c, size, n in zip(centre, self.tile, self.shape))
        window = (slice(top, top + self.tile[0]), slice(left, left + self.tile[1]))
        a, b = self.sides[0].values[own, :, *window], self.sides[1].values[other, :, *window]
        days = self.sides[0].days[own]
        gap, weight = (table[:, *window] for table in self.goals[int(days.season[0])])
        return {
            "modelled": np.nan_to_num(a), "observed": np.nan_to_num(b), "valid": np.isfinite(a + b),
            "dry": self.dry[days.season[:1], :, *window], "phase": _phase(days), "gap": gap, "weight": weight,
            "original": np.nan_to_num(self.sides[0].original[own, :, *window]), "window": window,
        }  # fmt: skip

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        valid, options = batch["valid"], self.options
        context = self.network.context(batch["original"], batch["phase"], batch["window"])

        def view(scores: Tensor) -> Tensor:
            return variograms.as_ranks(scores, batch["dry"])

        fields = (batch["modelled"], batch["observed"])
        where = context[:, len(self.names):].detach()
        if options.cycle:
            losses, translated = translation_losses(
                self.network.generator, self.discriminators, fields, context, valid, 0.1, view
            )
        else:
            from climbridge.models.unit.losses import adversarial_losses
            translated = self.network.generator(fields[0], context)
            losses = adversarial_losses(self.discriminators[1], view(fields[1])*valid, view(translated)*valid, where) if options.adversarial else {}
        before, known = self._statistics(fields[0], batch["dry"], valid)
        after, _ = self._statistics(translated, batch["dry"], valid)
        losses["variogram"] = variograms.variogram_loss(after, before, known, batch["gap"], batch["weight"])
        losses["anchor"] = ((translated - batch["original"]).square() * valid * torch.maximum(translated.detach(), batch["original"]).relu()**options.power).sum() / valid.sum().clamp(min=1)
        total = sum(getattr(options, name, 1.0) * value for name, value in losses.items())
        return {"loss": total, **losses}

    def validate(self, network: Translator) -> dict[str, float]:
        if self.validation is None:
            return {}
        scores, referee = self.validation.scores, self.validation.referee
        refined = network.translate(scores.values, scores.original, scores.days, window=self.validation.window)
        fields = np.empty_like(refined)
        for block in self.validation.blocks:
            fields[block] = reorder(referee.mapped[block], refined[block])
        return referee.score(fields)

    def pictures(self, network: Any) -> dict[str, Tensor]:
        batch = self.draw(np.random.default_rng(0))
        fields, original, valid, dry, phase = (tensor_for(network, batch[k][:6]) for k in ("modelled", "original", "valid", "dry", "phase"))
        context = network.context(original, phase, batch["window"])
        there = network.generator(fields, context)
        back = network.generator.decode(0, network.generator.encode(1, there, context), there)
        return picture_grids(self.names, [variograms.as_ranks(x, dry) for x in (fields, there, back)], valid[:1])
