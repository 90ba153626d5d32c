"""UNIT exactly as Fulton and Clarke used it: physical fields in, physical fields out."""

from functools import partial
from typing import Annotated, Self

import numpy as np
import pydantic
import torch
import xarray as xr
from dask.array.utils import meta_from_array
from torch import nn

from climbridge.baselines.cellwise.quantile_mapping import QuantileMapping
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, Natural, NonNegative, Positive, settings
from climbridge.data.calendars import Days, select_days
from climbridge.data.channels import pack, unpack
from climbridge.data.chunking import task_name
from climbridge.data.scratch import materialised
from climbridge.data.spatial.tiles import ever_valid
from climbridge.data.variables import describe
from climbridge.methods.corrector import Corrector
from climbridge.methods.grouping import Grouping
from climbridge.models.unit.domains import HISTORICAL, REFERENCE
from climbridge.models.unit.paper.discriminator import Discriminator
from climbridge.models.unit.paper.generator import PaperGenerator
from climbridge.models.unit.paper.scaling import PaperScaling
from climbridge.models.unit.paper.task import PaperTask, PaperTranslator, PaperValidation
from climbridge.models.unit.surface import land_mask, require_common_cells
from climbridge.models.unit.validation import DependenceScorer, HeldBack, hold_back, log_choice
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, recorded
from climbridge.training.task import Plan, seeded


@settings
class PaperUNIT(HoldsNetwork[PaperTranslator], Corrector):
    """The UNIT of Fulton and Clarke: two VAE-GANs with a shared latent space, which translate the values themselves.

    With the encoder E and the decoder G of each domain, a day x of the model becomes

        y = G_O(E_H(x)).

    The loss is the weighted sum, in both directions, of `reconstruction` |G_H(E_H(x)) - x|, `cycle`
    |G_H(E_O(y)) - x|, `kl` E_H(x)^2 + E_O(y)^2, and `adversarial` (D_O(y) - 1)^2, where D is a discriminator.

    It is here to reproduce the paper. It cannot see warming and it thins the upper tail: use `UNIT` on projections.

    Source: Fulton and Clarke, section 2.1 and appendices A and B, after Liu et al. (2017).
    """

    width: Count = 64
    """The channels of the first layer."""
    downsamplings: Natural = 2
    """The halvings of the grid in each encoder."""
    blocks: Natural = 4
    """The residual blocks of each encoder and decoder."""
    shared_blocks: Natural = 0
    """How many of those both domains share. Liu et al. share 1."""
    discriminator_layers: Count = 4
    """The most layers of a discriminator. Small grids get fewer."""
    discriminator_scales: Count = 3
    """The most scales at which a discriminator looks. Small grids get fewer."""
    fourth_root: tuple[str, ...] = ("pr",)
    """The variables that the network sees by their fourth root. All others but temperatures are standardised."""
    land_mask: str | None = None
    """A file with the land fraction. By default, land is where the reference has values."""
    reconstruction: NonNegative = 10.0
    """The weight of the reconstruction loss."""
    cycle: NonNegative = 10.0
    """The weight of the cycle loss."""
    kl: NonNegative = 0.01
    """The weight of the latent code's divergence from its prior."""
    adversarial: NonNegative = 16.0
    """The weight of the adversarial loss."""
    steps: Count = 200_000
    """The steps of training. The paper gives no number."""
    batch_size: Count = 1
    """The days of each domain in a batch."""
    tile: Count | None = None
    """The cells along each side of the squares that it trains on; by default it sees the whole domain. Its instance
    norm depends on all that it sees, so it then also predicts on such squares, which overlap and are blended."""
    learning_rate: Positive = 1e-4
    """The learning rate of Adam."""
    weight_decay: NonNegative = 1e-4
    """The weight decay of Adam."""
    halve_every: Count = 100_000
    """The steps between halvings of the learning rate."""
    validation_fraction: Annotated[float, pydantic.Field(ge=0, lt=1)] = 0.0
    """The share of the training years that choose the checkpoint. With 0, the last one is kept."""
    seed: Natural = 0
    """The seed of the weights, the batches and the noise."""

    _needs_every_variable = True

    @pydantic.model_validator(mode="after")
    def _shared_blocks_exist(self) -> Self:
        if self.shared_blocks > self.blocks:
            raise ClimbridgeError(f"model.shared_blocks={self.shared_blocks} exceeds model.blocks={self.blocks}.")
        return self

    def _build(self, state: xr.Dataset) -> PaperTranslator:
        names = [str(name) for name in state.channel.values]
        scaling = PaperScaling(names, state.means.values.tolist(), state.deviations.values.tolist(), self.fourth_root)
        context = 1  # the land mask
        generator = PaperGenerator(
            scaling.positive, context, self.width, self.downsamplings, self.blocks, self.shared_blocks
        )
        return PaperTranslator(state, scaling, generator, self.tile)

    @property
    def _plan(self) -> Plan:
        return Plan(
            self.steps,
            self.learning_rate,
            self.seed,
            betas=(0.5, 0.999),
            weight_decay=self.weight_decay,
            optimiser=torch.optim.Adam,
            halve_every=self.halve_every,
        )

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        if next(iter(reference.values())).ndim != 3:
            raise ClimbridgeError("unit_paper needs a grid, and these are stations. Use model=unit or model=qdm.")
        held = hold_back(Days.of(reference), Days.of(historical), self.validation_fraction)
        state, task = self._task(select_days(reference, ~held.reference), select_days(historical, ~held.historical))
        if held.historical.any():
            task.validation = _validation(reference, historical, held)
        outcome = train(task, self._plan)
        if self.validation_fraction:
            log_choice(outcome.best, outcome.best_step)
        self._network = task.network
        return recorded(state, outcome)

    def _task(self, reference: xr.Dataset, historical: xr.Dataset) -> tuple[xr.Dataset, PaperTask]:
        """The state from which the network is built, and a new network with its training data."""
        names = list(map(str, reference))
        fields = {HISTORICAL: materialised(pack(historical, names)), REFERENCE: materialised(pack(reference, names))}
        has_reference = ever_valid(fields[REFERENCE])
        valid = has_reference & ever_valid(fields[HISTORICAL])
        require_common_cells(valid)
        state = xr.Dataset(
            {
                "valid": (("channel", "row", "column"), valid.astype("i1")),
                "land": (("row", "column"), land_mask(self.land_mask, reference, has_reference)),
                "means": ("channel", [float(reference[name].mean()) for name in names]),
                "deviations": ("channel", [float(reference[name].std()) for name in names]),
            },
            {"channel": names, "month": Grouping("month").shared(Days.of(reference), Days.of(historical))},
        )
        with seeded(self.seed):
            network = self._build(state)
            inputs = len(names) + 1  # with the land mask
            sizes = (min(network.tile), self.width, self.discriminator_layers, self.discriminator_scales)
            discriminators = nn.ModuleList(Discriminator(inputs, *sizes) for _ in fields)
        weights = {name: getattr(self, name) for name in ("reconstruction", "cycle", "kl", "adversarial")}
        return state, PaperTask(network, discriminators, fields, weights, self.batch_size)

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        return self._translated(run, HISTORICAL)

    def _apply_in_reverse(self, reference: xr.Dataset) -> xr.Dataset:
        return self._translated(reference, REFERENCE)

    def _translated(self, data: xr.Dataset, source: int) -> xr.Dataset:
        Grouping("month").require_trained(Days.of(data), self.state.month.values)
        fields = pack(data, self.variables)
        translate = partial(self._network.translate, source=source)
        if isinstance(fields, np.ndarray):
            fields = translate(fields)
        else:
            fields = fields.map_blocks(translate, meta=meta_from_array(fields), name=task_name("translate"))
        out = unpack(fields, self.variables, data)
        return out.copy(data={name: self._tally.clipped(describe(str(name)), out[name].data) for name in out})


def _validation(reference: xr.Dataset, historical: xr.Dataset, held: HeldBack) -> PaperValidation:
    """The held-back days, to be scored against a quantile mapping that has not seen them either."""
    names = list(map(str, reference))
    mapping = QuantileMapping().fit(select_days(reference, ~held.reference), select_days(historical, ~held.historical))
    raw = select_days(historical, held.historical)

    def fields(data: xr.Dataset) -> np.ndarray:
        return np.asarray(pack(data, names))

    scorer = DependenceScorer(names, fields(mapping.apply(raw)), fields(select_days(reference, held.reference)), True)
    return PaperValidation(fields(raw), scorer)
