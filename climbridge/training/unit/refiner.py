"""A transport refined by a one-way network, with no adversary."""

import xarray as xr
from torch import Tensor

from climbridge.core.settings import settings
from climbridge.models.unit.variograms import as_ranks
from climbridge.training.task import Batch, Plan
from climbridge.training.unit.refined_transport import TOLERANCE, RefinedTransport
from climbridge.training.unit.score_task import ScoreTask, TrainingData
from climbridge.training.unit.translators import OneWayTranslator, Translator
from climbridge.training.unit.unpaired import picture_grids


@settings
class Refiner(RefinedTransport):
    """`GaussianTransport`, then a residual network that learns to match the reference's variograms.

    Its loss is the variogram loss plus `anchor` times the distance from the model's weather. It has no latent space,
    no discriminator and no way back. Format 1 saved this model under the name UNIT.
    """

    def _build(self, state: xr.Dataset) -> OneWayTranslator:
        return OneWayTranslator(state, self.width, self.dilations)

    def _task(self, state: xr.Dataset, data: TrainingData) -> "RefinerTask":
        return RefinerTask(self._build(state), data, self)

    @property
    def _plan(self) -> Plan:
        return Plan(self.steps, self.learning_rate, self.seed, averaging=0.97, tolerance=TOLERANCE)


class RefinerTask(ScoreTask):
    def __init__(self, network: OneWayTranslator, data: TrainingData, options: Refiner) -> None:
        super().__init__(network, data, options.batch_size, options.tile)
        self.anchor = options.anchor

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        translated = self.network(batch["model_scores"], batch["model_context"], batch["model_original"])
        variogram, anchor = self.variogram_loss(batch, "model", translated), self.anchor_loss(batch, translated)
        return {"loss": variogram + self.anchor * anchor, "variogram": variogram, "anchor": anchor}

    def pictures(self, network: Translator) -> dict[str, Tensor]:
        batch = self.picture_batch(network)
        original, transported = batch["model_original"], batch["model_scores"]
        stages = (original, transported, network(transported, batch["model_context"], original))
        rows = [as_ranks(scores, batch["model_dry"]) for scores in stages]
        return picture_grids("input_transport_translation", self.layout.names, rows, batch["model_valid"][:1])
