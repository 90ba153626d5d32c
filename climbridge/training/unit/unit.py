"""UNIT on tiles of normal scores: it sets the order of each cell's values, and quantile delta mapping the values."""

import torch
import xarray as xr
from torch import Tensor, nn

from climbridge.baselines.cellwise import RankBased
from climbridge.baselines.corrector import Corrector
from climbridge.baselines.multivariate.records import Scores
from climbridge.core.fitted import Fitted
from climbridge.core.settings import Count, NonNegative, Positive, settings
from climbridge.data.streaming import Store
from climbridge.models.unit.losses import contest
from climbridge.models.unit.texture import TextureDiscriminator, texture
from climbridge.models.unit.two_way import MODEL, REFERENCE
from climbridge.models.unit.variograms import as_ranks
from climbridge.training.task import Batch, Plan
from climbridge.training.unit.refined_transport import TOLERANCE, BatchSize, RefinedTransport
from climbridge.training.unit.score_task import ScoreTask, TrainingData
from climbridge.training.unit.translators import TwoWayTranslator, with_transport_move
from climbridge.training.unit.unpaired import picture_grids

_SIDES = {MODEL: "model", REFERENCE: "reference"}


@settings
class UNIT(RefinedTransport):
    """Two VAE-GANs with a shared latent space (Liu et al., 2017), between the model's and the reference's fields.

    `marginals` sets each cell's values and their change signal. Their normal scores go through a fixed Gaussian
    transport and then through the network, and the result sets the order of the values within each month.

    The loss is the sum of UNIT's four terms in both directions, weighted by `reconstruction`, `kl`, `cycle` and
    `adversarial`, and of two more: `variogram` asks for the other domain's variograms and links between variables,
    and `anchor` for the model's own weather. `latent_noise` is the standard deviation of the latent code in training.
    """

    dilations: tuple[Count, ...] = (1, 2, 4)
    reconstruction: NonNegative = 0.05
    kl: NonNegative = 0.001
    cycle: NonNegative = 0.05
    adversarial: NonNegative = 0.1
    variogram: NonNegative = 1.0
    anchor: NonNegative = 0.5
    latent_noise: NonNegative = 0.05
    steps: Count = 1000
    batch_size: BatchSize = 24
    learning_rate: Positive = 4e-3

    _two_way = True
    _reverse_marginals = None  # a second fit, with the records swapped
    _swapped_marginals = None  # or the same without fitting, made when it is first needed

    def _build(self, state: xr.Dataset) -> TwoWayTranslator:
        return TwoWayTranslator(state, self.width, self.dilations)

    def _task(self, state: xr.Dataset, data: TrainingData) -> "UnitTask":
        return UnitTask(self._build(state), data, self)

    @property
    def _plan(self) -> Plan:
        return Plan(self.steps, self.learning_rate, self.seed, betas=(0.5, 0.99), averaging=0.99, tolerance=TOLERANCE)

    def _parts(self) -> dict[str, Fitted]:
        """Marginals that hold both records' samples serve both ways. Any others need a second fit."""
        if isinstance(self.marginals, RankBased):
            return super()._parts()
        self._reverse_marginals = self._reverse_marginals or self.marginals._unfitted()
        return super()._parts() | {"reverse_marginals": self._reverse_marginals}

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        self._swapped_marginals = None
        return super()._fit(reference, historical)

    def _fit_marginals(self, reference: xr.Dataset, historical: xr.Dataset) -> None:
        super()._fit_marginals(reference, historical)
        if isinstance(reverse := self._parts().get("reverse_marginals"), Corrector):
            reverse.fit(historical, reference)

    def _apply_in_reverse(self, data: xr.Dataset) -> xr.Dataset:
        if isinstance(self.marginals, RankBased) and self._swapped_marginals is None:
            self._swapped_marginals = self.marginals._swapped()
        marginals = self._swapped_marginals or self._reverse_marginals
        assert marginals is not None
        return self._reordered(marginals, data, self._translate_in_reverse)

    @property
    def _capped(self) -> int:
        """Of the marginals that are not among the saved parts."""
        return self._swapped_marginals.capped if self._swapped_marginals else 0

    def _translate_in_reverse(self, scores: Scores) -> Store:
        """The network leads to the transported model, and the transport back to the model itself."""
        translated = self._network.translate(scores, None, reverse=True)
        return self._transport(Scores(translated, scores.days), self.state, source="reference")


class UnitTask(ScoreTask):
    network: TwoWayTranslator

    def __init__(self, network: TwoWayTranslator, data: TrainingData, options: UNIT) -> None:
        super().__init__(network, data, options.batch_size, options.tile)
        self.latent_noise = options.latent_noise
        terms = ("reconstruction", "kl", "cycle", "adversarial", "variogram", "anchor")
        self.weights = {name: getattr(options, name) for name in terms} | {"discriminator": options.adversarial}
        sizes = (len(self.layout.names), network.CONTEXT_LAYERS, options.width, self.layout.gridded)
        self.discriminators = nn.ModuleList(TextureDiscriminator(*sizes) for _ in _SIDES)

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        there, back = self._direction(batch, MODEL), self._direction(batch, REFERENCE)
        losses = {name: loss + back.get(name, 0) for name, loss in there.items()}
        total = torch.stack([self.weights[name] * loss for name, loss in losses.items()]).sum()
        return {"loss": total, **losses}

    def _direction(self, batch: Batch, source: int) -> dict[str, Tensor]:
        """The unweighted losses that start from the days of the domain `source`."""
        generator, target, side = self.network.generator, 1 - source, _SIDES[source]
        fields, context, valid = (batch[f"{side}_{key}"] for key in ("scores", "context", "valid"))

        def distance(other: Tensor) -> Tensor:
            return ((other - fields).abs() * valid).sum() / valid.sum().clamp(min=1)

        def sample(mean: Tensor) -> Tensor:
            noise = torch.randn(mean.permute(0, 2, 3, 1).shape, device=mean.device)  # in memory's order, for speed
            return mean + self.latent_noise * noise.permute(0, 3, 1, 2)

        latent = generator.encode(source, fields, with_transport_move(context, fields, batch.get(f"{side}_original")))
        reconstructed = generator.decode(source, sample(latent), fields)
        translated = generator.decode(target, sample(latent), fields) * valid
        latent_again = generator.encode(target, translated, with_transport_move(context, translated, None))
        cycled = generator.decode(source, sample(latent_again), translated)
        adversarial, discriminator = self._contest(batch, target, translated)
        losses = {
            "reconstruction": distance(reconstructed),
            # The code's variance is fixed, so its KL divergence is its mean square, but for constants.
            "kl": latent.float().square().mean() + latent_again.float().square().mean(),
            "cycle": distance(cycled),
            "adversarial": adversarial,
            "discriminator": discriminator,
            "variogram": self.variogram_loss(batch, side, translated),
        }
        return losses | ({"anchor": self.anchor_loss(batch, translated)} if source == MODEL else {})

    def _contest(self, batch: Batch, target: int, translated: Tensor) -> tuple[Tensor, Tensor]:
        """The generator's loss and the discriminator's, in the domain `target`."""
        real, fake = _SIDES[target], _SIDES[1 - target]
        # Both get the gaps of both, or else the gaps would tell them apart.
        valid = batch["model_valid"] * batch["reference_valid"]
        real_texture = texture(batch[f"{real}_scores"], batch[f"{real}_dry"], valid, self.layout.gridded)
        fake_texture = texture(translated, batch[f"{fake}_dry"], valid, self.layout.gridded)
        contexts = (batch[f"{real}_context"], batch[f"{fake}_context"])
        return contest(self.discriminators[target], real_texture, fake_texture, *contexts)

    def pictures(self, network: TwoWayTranslator) -> dict[str, Tensor]:
        batch = self.picture_batch(network)
        grids: dict[str, Tensor] = {}
        for source, side in _SIDES.items():
            fields, context, valid = (batch[f"{side}_{key}"] for key in ("scores", "context", "valid"))
            translated = network(fields, context, batch.get(f"{side}_original"), reverse=source == REFERENCE) * valid
            cycled = network(translated, context, None, reverse=source == MODEL)
            rows = [as_ranks(scores, batch[f"{side}_dry"]) for scores in (fields, translated, cycled)]
            title = f"input_translation_cycle/{side}_to_{_SIDES[1 - source]}"
            grids |= picture_grids(title, self.layout.names, rows, valid[:1])
        return grids
