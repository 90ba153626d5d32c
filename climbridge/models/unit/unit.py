"""UNIT on tiles of normal scores: it sets the order of each cell's values, and quantile delta mapping the values."""

import torch
import xarray as xr
from torch import Tensor, nn

from climbridge.baselines.cellwise.rank_based import RankBased, make_swappable, swapped
from climbridge.baselines.multivariate.records import NormalScores
from climbridge.baselines.multivariate.reordering import Transport
from climbridge.core.fitted import Fitted, unfitted_copy
from climbridge.core.settings import Count, NonNegative, Positive, settings
from climbridge.methods.corrector import Corrector
from climbridge.methods.device import Fields
from climbridge.models.unit.base import TOLERANCE, BatchSize, OrderingNetwork
from climbridge.models.unit.domains import HISTORICAL, REFERENCE, other
from climbridge.models.unit.losses import (
    AdversarialLosses,
    adversarial_losses,
    distance,
    for_both_players,
    kl_divergence,
)
from climbridge.models.unit.networks.texture import TextureDiscriminator, texture
from climbridge.models.unit.networks.translators import TwoWayTranslator, with_transport_move
from climbridge.models.unit.task import DomainBatch, NormalScoreTask, TrainingData
from climbridge.models.unit.variograms import drift_loss
from climbridge.training.networks import OwnModules
from climbridge.training.own_modules import OwnLosses
from climbridge.training.task import Batch, Plan


@settings
class UNIT(OwnModules, OrderingNetwork):
    """Unsupervised image-to-image translation (UNIT) between the model's fields and the reference's.

    `marginals` sets each cell's values and their change signal. Their normal scores go through the fixed transport
    of `GaussianTransport` to become z, and then through two autoencoders that share a latent space. With the encoder
    E and the decoder G of each domain, the order of the values within each month is that of

        z' = G_O(E_H(z)).

    The loss is the weighted sum, in both directions, of UNIT's four terms: `reconstruction` |G_H(E_H(z)) - z|, `cycle`
    |G_H(E_O(z')) - z|, `kl` E_H(z)^2 + E_O(z')^2, and `adversarial` (D_O(z') - 1)^2, where D is a discriminator. Five
    more terms are this project's own: `variogram`, `gradients`, `extremes`, `drift` and `anchor`.

    Source: Fulton and Clarke, section 2.1, after Liu et al. (2017). docs/explanation/corrections.md gives each step.
    """

    dilations: tuple[Count, ...] = (1, 2, 4)
    reconstruction: NonNegative = 0.05
    """The weight of the reconstruction loss."""
    kl: NonNegative = 0.001
    """The weight of the latent code's divergence from its prior."""
    cycle: NonNegative = 0.05
    """The weight of the cycle loss."""
    adversarial: NonNegative = 2.5
    """The weight of the adversarial loss."""
    variogram: NonNegative = 1.0
    """The weight of matching the other domain's variograms and its links between variables."""
    gradients: NonNegative = 1.0
    """The weight of matching the skewness of the differences between neighbours, for all variables but rain."""
    extremes: NonNegative = 2.0
    """The weight of matching how often rain's extremes strike cells together."""
    drift: NonNegative = 0.5
    """The weight of not shifting all the weather one way."""
    anchor: NonNegative = 0.25
    rain_anchor: NonNegative = 10.0
    """How many times as much `anchor` weighs for rain, which the adversary would otherwise move about."""
    discriminator_rate: Positive = 0.5
    """The learning rate of the discriminators, as a multiple of `learning_rate`."""
    latent_noise: NonNegative = 0.05
    """The standard deviation of the latent code in training."""
    steps: Count = 1500
    tile: Count = 24
    batch_size: BatchSize = 16

    _aims = frozenset({"dependence", "higher order"})
    _roles = ("encoder", "decoder", "discriminator")
    _two_way = True
    _reverse_marginals = None  # from the reference to the model

    def _build(self, state: xr.Dataset) -> TwoWayTranslator:
        return TwoWayTranslator(state, self.width, self.dilations, self.networks)

    def _task(self, state: xr.Dataset, data: TrainingData) -> "UnitTask":
        return UnitTask(self._build(state), data, self)

    @property
    def _plan(self) -> Plan:
        return Plan(
            self.steps,
            self.learning_rate,
            self.seed,
            betas=(0.5, 0.99),
            discriminator_rate=self.discriminator_rate,
            averaging=0.99,
            tolerance=TOLERANCE,
        )

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        self._reverse_marginals = None
        return super()._fit(reference, historical)

    def _marginals_in_reverse(self) -> Corrector:
        """Marginals that hold both records' samples serve both ways. Any others need a second fit."""
        if self._reverse_marginals is None:
            marginals = self.marginals
            self._reverse_marginals = (
                swapped(marginals) if isinstance(marginals, RankBased) else unfitted_copy(marginals)
            )
        return self._reverse_marginals

    def _parts(self) -> dict[str, Fitted]:
        if isinstance(self.marginals, RankBased):
            return super()._parts()
        return super()._parts() | {"reverse_marginals": self._marginals_in_reverse()}

    def _fit_marginals(self, reference: xr.Dataset, historical: xr.Dataset) -> None:
        if isinstance(self.marginals, RankBased):
            make_swappable(self.marginals)
        super()._fit_marginals(reference, historical)
        if not isinstance(self.marginals, RankBased):
            self._marginals_in_reverse().fit(historical, reference)

    def _apply_in_reverse(self, reference: xr.Dataset) -> xr.Dataset:
        transport = Transport(self, self._two_way, self._device)

        def translate(z: NormalScores) -> Fields:
            """The network leads to the transported model, and the transport back to the model itself."""
            translated = self._network.translate(z, None, reverse=True, device=transport.device)
            return transport.move(NormalScores(translated, z.days), self.state, source="reference")

        return transport.reordered(reference, self.state, translate, self._marginals_in_reverse())


class UnitTask(NormalScoreTask):
    """UNIT's loss. The generators and one discriminator for each domain all take a step together."""

    network: TwoWayTranslator
    domains = (HISTORICAL, REFERENCE)

    def __init__(self, network: TwoWayTranslator, data: TrainingData, options: UNIT) -> None:
        super().__init__(network, data, options.batch_size, options.tile)
        self.latent_noise = options.latent_noise
        self.rain_anchor = options.rain_anchor
        terms = (
            "reconstruction",
            "kl",
            "cycle",
            "adversarial",
            "variogram",
            "gradients",
            "extremes",
            "drift",
            "anchor",
        )
        self.own_losses = OwnLosses(options.losses, taken=terms)
        self.weights = {name: getattr(options, name) for name in terms} | self.own_losses.weights
        sizes = len(self.layout.names), network.CONTEXT_LAYERS, options.width
        self.discriminators = nn.ModuleList(
            TextureDiscriminator(*sizes, self.layout.gridded, options.networks) for _ in self.domains
        )

    def discriminator_parameters(self) -> list[nn.Parameter]:
        """Those of both domains' discriminators."""
        return list(self.discriminators.parameters())

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The weighted sum of the losses, and each of them, over both directions."""
        there, contest_there = self.losses_from(batch, HISTORICAL)
        back, contest_back = self.losses_from(batch, REFERENCE)
        terms = {name: loss + back.get(name, 0) for name, loss in there.items()}
        return for_both_players(terms, self.weights, [contest_there, contest_back])

    def losses_from(self, batch: Batch, source: int) -> tuple[dict[str, Tensor], AdversarialLosses]:
        """The unweighted losses that start from the days of the domain `source`."""
        generator, target = self.network.generator, other(source)
        days = DomainBatch.of(batch, source)

        code = generator.encode(source, days.z, with_transport_move(days.context, days.z, days.original))
        reconstructed = generator.decode(source, self.with_noise(code), days.z)
        translated = generator.decode(target, self.with_noise(code), days.z) * days.valid

        code_again = generator.encode(target, translated, with_transport_move(days.context, translated, None))
        cycled = generator.decode(source, self.with_noise(code_again), translated)

        real = DomainBatch.of(batch, target)
        losses = {
            "reconstruction": distance(reconstructed, days.z, days.valid),
            "kl": kl_divergence(code) + kl_divergence(code_again),
            "cycle": distance(cycled, days.z, days.valid),
            "variogram": self.variogram_loss(batch, source, translated),
            **self.higher_losses(batch, source, translated),
            **self.own_losses(translated, real.z, days.valid * real.valid),
        }
        if self.layout.gridded:
            losses["drift"] = drift_loss(translated, days.z, days.valid)
        if source == HISTORICAL:
            losses["anchor"] = self.anchor_loss(days, translated, self.rain_anchor)
        return losses, self.adversarial_losses(batch, target, translated)

    def with_noise(self, code: Tensor) -> Tensor:
        """A draw of the latent code about its mean."""
        noise = torch.randn(code.permute(0, 2, 3, 1).shape, device=code.device)  # in memory's order, for speed
        return code + self.latent_noise * noise.permute(0, 3, 1, 2)

    def adversarial_losses(self, batch: Batch, target: int, translated: Tensor) -> AdversarialLosses:
        """Of the days that have been translated into the domain `target`, against its own."""
        real, fake = DomainBatch.of(batch, target), DomainBatch.of(batch, other(target))
        valid = real.valid * fake.valid  # both get the gaps of both, or else the gaps would tell them apart
        real_texture = texture(real.z, real.dry, valid, self.layout.gridded)
        fake_texture = texture(translated, fake.dry, valid, self.layout.gridded)
        return adversarial_losses(self.discriminators[target], real_texture, fake_texture, real.context, fake.context)
