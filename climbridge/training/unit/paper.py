"""UNIT exactly as Fulton and Clarke used it: physical fields in, physical fields out."""

from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import pydantic
import torch
import xarray as xr
from torch import Tensor, nn

from climbridge.baselines import Corrector, QuantileMapping
from climbridge.baselines.grouping import Grouping
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, Natural, NonNegative, Positive, settings
from climbridge.data.calendars import Days, select_days
from climbridge.data.channels import pack, unpack
from climbridge.data.streaming import materialised
from climbridge.data.tiles import Window, blending_weights, day_batches, ever_valid, overlapping_windows, window_about
from climbridge.data.variables import describe
from climbridge.models.unit.discriminator import Discriminator
from climbridge.models.unit.losses import translation_losses
from climbridge.models.unit.paper import PaperGenerator
from climbridge.models.unit.scaling import PaperScaling
from climbridge.models.unit.two_way import MODEL, REFERENCE
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, recorded
from climbridge.training.task import Batch, Plan, Task, seeded, tensor_for
from climbridge.training.unit import unpaired
from climbridge.training.unit.unpaired import Referee

_BATCH_CELLS = 2**15  # cells times days of one pass in prediction


@settings
class PaperUNIT(HoldsNetwork, Corrector):
    """Two VAE-GANs with a shared latent space, trained on whole domains or on squares of `tile` cells.

    It is here to reproduce the paper. It cannot see warming and it thins the upper tail: use `UNIT` on projections.
    Its instance norm depends on all the cells that it is shown, so a network trained on tiles also predicts on tiles,
    which overlap and are blended.
    """

    width: Count = 64
    downsamplings: Natural = 2
    blocks: Natural = 4
    shared_blocks: Natural = 0
    discriminator_layers: Count = 4
    discriminator_scales: Count = 3
    fourth_root: tuple[str, ...] = ("pr",)
    land_mask: str | None = None
    reconstruction: NonNegative = 10.0
    cycle: NonNegative = 10.0
    kl: NonNegative = 0.01
    adversarial: NonNegative = 16.0
    steps: Count = 200_000
    batch_size: Count = 1
    tile: Count | None = None
    learning_rate: Positive = 1e-4
    weight_decay: NonNegative = 1e-4
    halve_every: Count = 100_000
    validation_fraction: Annotated[float, pydantic.Field(ge=0, lt=1)] = 0.0
    seed: Natural = 0

    _needs_every_variable = True

    @pydantic.model_validator(mode="after")
    def _shared_blocks_exist(self) -> Self:
        if self.shared_blocks > self.blocks:
            raise ClimbridgeError(f"model.shared_blocks={self.shared_blocks} exceeds model.blocks={self.blocks}.")
        return self

    def _build(self, state: xr.Dataset) -> "PaperTranslator":
        return PaperTranslator(state, self)

    def _describe(self, reference: xr.Dataset, historical: xr.Dataset) -> tuple[xr.Dataset, tuple[Any, Any]]:
        """The state from which the network is built, and the model's and the reference's fields."""
        names = list(map(str, reference))
        if reference[names[0]].ndim != 3:
            raise ClimbridgeError("unit_paper needs a grid, and these are stations. Use model=unit or model=qdm.")
        sides = (materialised(pack(historical, names)), materialised(pack(reference, names)))
        observed = ever_valid(sides[1])
        valid = observed & ever_valid(sides[0])
        unpaired.require_common_cells(valid)
        state = xr.Dataset(
            {
                "valid": (("channel", "row", "column"), valid.astype("i1")),
                "land": (("row", "column"), unpaired.land_mask(self.land_mask, reference, observed)),
                "means": ("channel", [float(reference[name].mean()) for name in names]),
                "deviations": ("channel", [float(reference[name].std()) for name in names]),
            },
            {"channel": names, "month": Grouping("month").shared(Days.of(reference), Days.of(historical))},
        )
        return state, sides

    @property
    def _plan(self) -> Plan:
        return Plan(
            self.steps, self.learning_rate, self.seed, betas=(0.5, 0.999), weight_decay=self.weight_decay,
            decoupled_decay=False, halve_every=self.halve_every,
        )  # fmt: skip

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        spared = unpaired.held_back(Days.of(historical), Days.of(reference), self.validation_fraction)
        seen = [select_days(data, ~mask) for data, mask in zip((historical, reference), spared)]
        state, sides = self._describe(seen[1], seen[0])
        validation = None
        if spared[0].any():
            raw, truth = (select_days(data, mask) for data, mask in zip((historical, reference), spared))
            names = list(map(str, reference))
            mapped = QuantileMapping().fit(seen[1], seen[0]).apply(raw)
            referee = Referee(names, np.asarray(pack(mapped, names)), np.asarray(pack(truth, names)), gridded=True)
            validation = (np.asarray(pack(raw, names)), referee)
        with seeded(self.seed):
            task = PaperTask(self._build(state), self, sides, validation)
        outcome = train(task, self._plan)
        if self.validation_fraction:
            unpaired.report_verdict(outcome.best, outcome.best_step)
        self._network = task.network
        return recorded(state, outcome)

    def _apply(self, data: xr.Dataset) -> xr.Dataset:
        return self._translated(data, MODEL)

    def _apply_in_reverse(self, data: xr.Dataset) -> xr.Dataset:
        return self._translated(data, REFERENCE)

    def _translated(self, data: xr.Dataset, source: int) -> xr.Dataset:
        Grouping("month").require_trained(Days.of(data), self.state.month.values)
        fields, translate = pack(data, self.variables), partial(self._network.translate, source=source)
        name = f"translate-{np.random.default_rng().integers(2**63)}"
        moved = (
            translate(fields)
            if isinstance(fields, np.ndarray)
            else fields.map_blocks(translate, meta=fields._meta, name=name)
        )
        out = unpack(moved, self.variables, data)
        return out.assign({n: describe(n).within_bounds(out[n]) for n in self.variables})


class PaperTranslator(nn.Module):
    land: Tensor
    valid: Tensor

    def __init__(self, state: xr.Dataset, options: PaperUNIT) -> None:
        super().__init__()
        self.names = [str(name) for name in state.channel.values]
        self.scaling = PaperScaling(
            self.names, state.means.values.tolist(), state.deviations.values.tolist(), options.fourth_root
        )
        self.register_buffer("land", torch.tensor(state.land.values)[None, None], persistent=False)
        self.register_buffer("valid", torch.tensor(state.valid.values, dtype=torch.float32), persistent=False)
        sizes = (options.width, options.downsamplings, options.blocks, options.shared_blocks)
        self.generator = PaperGenerator(self.scaling.positive, 1, *sizes)
        self.tile = tuple(min(options.tile or length, length) for length in state.land.shape)

    def prepare(self, fields: Tensor, known: Tensor, window: Window) -> tuple[Tensor, Tensor]:
        """The network's channels in a window, with gaps as zeros, and the land mask for each day."""
        land = self.land[..., *window].expand(len(fields), -1, -1, -1)
        return self.scaling(fields) * known * self.valid[:, *window], land

    @torch.no_grad()
    def translate(self, fields: np.ndarray, source: int = MODEL) -> np.ndarray:
        """From the domain `source` into the other."""
        out = np.zeros_like(fields)
        windows = overlapping_windows(fields.shape[2:], self.tile)
        for window, weight in zip(windows, blending_weights(fields.shape[2:], windows)):
            for days in day_batches(len(fields), weight.size, _BATCH_CELLS):
                part = fields[days, :, *window]
                known = tensor_for(self, np.isfinite(part))
                channels, land = self.prepare(tensor_for(self, part), known, window)
                result = self.scaling.inverse(self.generator(channels, land, source))
                result = result.where(known * self.valid[:, *window] > 0, torch.nan)
                out[days, :, *window] += weight * result.cpu().numpy()
        return out


class PaperTask(Task):
    network: PaperTranslator

    def __init__(
        self,
        network: PaperTranslator,
        options: PaperUNIT,
        sides: tuple[Any, Any],
        validation: tuple[np.ndarray, Referee] | None,
    ) -> None:
        super().__init__()
        self.network, self.options, self.sides, self.validation = network, options, sides, validation
        self.cells = np.argwhere(network.valid.any(0).numpy())
        inputs, side = len(network.names) + 1, min(network.tile)
        sizes = (options.width, options.discriminator_layers, options.discriminator_scales)
        self.discriminators = nn.ModuleList(Discriminator(inputs, side, *sizes) for _ in range(2))

    def draw(self, rng: np.random.Generator) -> Batch:
        days = [rng.integers(len(side), size=self.options.batch_size) for side in self.sides]
        window = window_about(self.cells[rng.integers(len(self.cells))], self.network.tile, self.sides[0].shape[2:])
        a, b = (side[chosen, :, *window] for side, chosen in zip(self.sides, days))
        known = np.isfinite(a + b)
        return {"modelled": np.nan_to_num(a), "observed": np.nan_to_num(b), "known": known, "window": window}

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        known, window = batch["known"], batch["window"]
        a, land = self.network.prepare(batch["modelled"], known, window)
        b, _ = self.network.prepare(batch["observed"], known, window)
        valid = known * self.network.valid[:, *window]
        losses = translation_losses(self.network.generator, self.discriminators, (a, b), land, valid)
        weighted = [getattr(self.options, name) * losses[name] for name in ("reconstruction", "cycle", "kl")]
        contest = self.options.adversarial * (losses["adversarial"] + losses["discriminator"])
        return {"loss": sum(weighted) + contest, **losses}

    def validate(self, network: PaperTranslator) -> dict[str, float]:
        return self.validation[1].score(network.translate(self.validation[0])) if self.validation else {}

    def pictures(self, network: PaperTranslator) -> dict[str, Tensor]:
        window = window_about(self.cells[len(self.cells) // 2], network.tile, self.sides[0].shape[2:])
        valid = network.valid[:, *window]
        grids: dict[str, Tensor] = {}
        for source, title in ((MODEL, "input_translation_cycle"), (REFERENCE, "input_translation_cycle_in_reverse")):
            record = self.sides[source]
            days = record[np.linspace(0, len(record) - 1, 6).astype(int), :, *window]
            fields, land = network.prepare(tensor_for(network, days), tensor_for(network, np.isfinite(days)), window)
            there = network.generator(fields, land, source) * valid
            back = network.generator(there, land, 1 - source)
            grids |= unpaired.picture_grids(title, network.names, [fields, there, back], valid)
        return grids
