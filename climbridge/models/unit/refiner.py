"""A transport refined by a one-way network, with no adversary."""

import xarray as xr
from torch import Tensor

from climbridge.core.settings import settings
from climbridge.models.unit.base import TOLERANCE, OrderingNetwork
from climbridge.models.unit.domains import HISTORICAL
from climbridge.models.unit.networks.translators import OneWayTranslator
from climbridge.models.unit.task import DomainBatch, NormalScoreTask, TrainingData
from climbridge.training.task import Batch, Plan


@settings
class Refiner(OrderingNetwork):
    """`GaussianTransport`, and then one residual network R that learns to match the reference's variograms.

        z'' = z' + R(z', z)
        loss = variogram loss + anchor * distance from the model's weather

    z and z' are the normal scores before and after the transport, and z'' sets the order of days. There is no latent
    space, no discriminator and no way back.

    Source: the method is this project's own. docs/explanation/corrections.md gives each step.
    """

    def _build(self, state: xr.Dataset) -> OneWayTranslator:
        return OneWayTranslator(state, self.width, self.dilations)

    def _task(self, state: xr.Dataset, data: TrainingData) -> "RefinerTask":
        return RefinerTask(self._build(state), data, self)

    @property
    def _plan(self) -> Plan:
        return Plan(self.steps, self.learning_rate, self.seed, averaging=0.97, tolerance=TOLERANCE)


class RefinerTask(NormalScoreTask):
    """It needs only the reference's statistics, and none of its days."""

    domains = (HISTORICAL,)

    def __init__(self, network: OneWayTranslator, data: TrainingData, options: Refiner) -> None:
        super().__init__(network, data, options.batch_size, options.tile)
        self.anchor = options.anchor

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The loss and its two terms."""
        historical = DomainBatch.of(batch, HISTORICAL)
        translated = self.network(historical.z, historical.context, historical.original)
        variogram = self.variogram_loss(batch, HISTORICAL, translated)
        anchor = self.anchor_loss(historical, translated)
        return {"loss": variogram + self.anchor * anchor, "variogram": variogram, "anchor": anchor}
