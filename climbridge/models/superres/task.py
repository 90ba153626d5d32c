"""Training the generator: two members for each tile and day, held to the truth's coarse means, and scored."""

from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from climbridge.data.spatial.conservation import LARGEST_LOG_FACTOR, SMOOTH_STEPS
from climbridge.data.spatial.nesting import box_weights
from climbridge.models.superres import losses
from climbridge.models.superres.batches import DAYS, Batches
from climbridge.models.superres.conservation import TileCells, TileNesting
from climbridge.models.superres.generator import Generator
from climbridge.models.superres.noise import SLOW_CORRELATION
from climbridge.training.own_modules import Choices, OwnLosses, weighted_sum
from climbridge.training.pictures import PICTURE_DAYS, Picture
from climbridge.training.task import Batch, Task, device_of

_VALIDATION_BATCHES = 16
_SPECTRUM_WEIGHT = 0.2  # more costs skill, and without it the spectrum is off by 1.5 dB
_IMBALANCE_WEIGHT = 0.1  # more gives speckle, and without it there are dry holes with wet rims
_WHOLE = 0.9  # a coarse cell is scored if the tile holds this much of it
_SMALL_ROOT = 1e-4  # is added under a root, whose slope at zero is infinite


class Split(NamedTuple):
    """The numbers of the days that train, and of those that choose the checkpoint."""

    training: np.ndarray
    validation: np.ndarray


class _Sample(NamedTuple):
    fields: Tensor  # (3, day, tile, variable, y, x): two members with their coarse means, and the truth
    scored: Tensor  # (day, tile, variable, y, x)
    imbalance: Tensor


class DetailTask(Task[Generator]):
    """`texture` and `persistence` are the weights of those terms, beside the CRPS of the values."""

    down: Tensor  # the weights of the running means
    along: Tensor
    rings: Tensor

    def __init__(
        self,
        network: Generator,
        batches: Batches,
        split: Split,
        texture: float,
        persistence: float,
        own_losses: Choices,
    ) -> None:
        super().__init__()
        self.network, self.batches, self.split = network, batches, split
        self.variables = batches.record.variables
        self.weights = {
            "crps": 1.0,
            "texture": texture,
            "persistence": persistence,
            "spectrum": _SPECTRUM_WEIGHT,
            "imbalance": _IMBALANCE_WEIGHT,
            "joint": persistence,
        }
        self.own_losses = OwnLosses(own_losses, taken=self.weights)
        self.weights |= self.own_losses.weights
        for name, width in zip(("down", "along"), network.layout.widths):
            self.register_buffer(name, torch.tensor(box_weights(width), dtype=torch.float32), persistent=False)
        self.register_buffer("rings", losses.rings_of(batches.shape), persistent=False)

    def draw(self, rng: np.random.Generator) -> Batch:
        """A batch of the training days."""
        return self.batches.draw(rng, self.split.training)

    def examples(self, batch: Batch) -> int:
        """Each tile's days count."""
        return DAYS * batch["guess"].shape[1]

    def spared_from_decay(self) -> list[nn.Parameter]:
        """Decay would limit how long the detail can last."""
        return [self.network.slow_logits, self.network.log_downpours]

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The loss, and its terms."""
        return self._losses(self.network, batch)

    def _members(self, network: Generator, batch: Batch) -> Tensor:
        """(member, day, tile, variable, y, x). The second day's noise follows the first's, as in a prediction."""
        noise = []
        for level, slow_share in enumerate(network.slow_shares):
            correlation = (SLOW_CORRELATION * slow_share)[:, None, None]
            today, fresh = batch[f"noise{level}"]
            noise.append(torch.cat([today, correlation * today + (1 - correlation**2).sqrt() * fresh], dim=1))
        guess = batch["guess"].flatten(0, 1)
        spread, statics = (batch[key].repeat(DAYS, 1, 1, 1) for key in ("spread", "statics"))
        cells = TileCells(
            batch["parents"].long().repeat(DAYS, 1, 1), batch["weights"].repeat(DAYS, 1, 1), batch["cells"]
        )
        members = network(guess.nan_to_num(), guess.isfinite().float(), spread, statics, noise, cells)
        return members.unflatten(1, (DAYS, -1))

    def _sample(self, network: Generator, batch: Batch) -> _Sample:
        members = self._members(network, batch)
        all_known = (batch["guess"] + batch["truth"]).isfinite().float()
        all_truth = batch["truth"].nan_to_num() * all_known
        parents, boxes = batch["parents"].long(), (self.down, self.along)
        nesting = TileNesting(parents, batch["weights"], batch["cells"], boxes, SMOOTH_STEPS, LARGEST_LOG_FACTOR)
        conserved, scored, imbalances = [], [], []
        with _in_float32(members):
            for k, variable in enumerate(self.variables):
                own, truth, known = (tensor.select(-3, k) for tensor in (members, all_truth, all_known))
                to_means = nesting.scaled_to if variable.ratio else nesting.shifted_to
                conserved.append(to_means(own, truth, known))
                is_whole = nesting.means(known) > _WHOLE
                scored.append(known * (nesting.spread(is_whole.float()) > 0.5))
                if variable.ratio:
                    means, wanted = (nesting.means(fields * known) / network.scales[k] for fields in (own, truth))
                    imbalances.append(losses.imbalance(means, wanted, is_whole))
        imbalance = torch.stack(imbalances).mean() if imbalances else members.new_zeros(())
        return _Sample(torch.cat([torch.stack(conserved, -3), all_truth[None]]), torch.stack(scored, -3), imbalance)

    def _losses(self, network: Generator, batch: Batch) -> dict[str, Tensor]:
        fields, scored, imbalance = self._sample(network, batch)
        scales = network.scales[:, None, None]
        fields, guess = fields / scales, batch["guess"].nan_to_num() / scales
        textures, details = [], []
        for k, variable in enumerate(self.variables):
            own, own_guess = fields.select(-3, k), guess.select(-3, k)
            if variable.has_dry_days:  # roots keep the heaviest rain from deciding the texture alone
                own, own_guess = (own.clamp(min=0) + _SMALL_ROOT).sqrt(), (own_guess + _SMALL_ROOT).sqrt()
            details.append(own - own_guess)
            textures.append(own if variable.has_dry_days else own - own_guess)
        detail = torch.stack(details, -3)
        with _in_float32(fields):
            terms = {
                "crps": losses.fair_crps(fields, scored),
                "texture": losses.texture_crps(torch.stack(textures, -3), scored),
                "persistence": losses.persistence_crps(detail, scored, batch["follows"]),
                "spectrum": losses.spectrum_crps(fields - guess, scored, self.rings),
                "imbalance": imbalance,
            }
        if len(details) > 1:
            terms["joint"] = losses.joint_crps(detail, scored)
        members, truth = fields[:-1].flatten(1, 2), fields[-1].flatten(0, 1)
        terms |= self.own_losses(members, truth, scored.flatten(0, 1))
        return {"loss": weighted_sum(terms, self.weights), **terms}

    def _fixed_batch(self, network: Generator, number: int, days: np.ndarray) -> Batch:
        batch = self.batches.draw(np.random.default_rng(number), days)
        arrays = {key: value for key, value in batch.items() if isinstance(value, np.ndarray)}
        device = device_of(network)
        return batch | {key: torch.as_tensor(a, dtype=torch.float32, device=device) for key, a in arrays.items()}

    def validate(self, network: Generator) -> dict[str, float]:
        """The loss on the same tiles of the held-back days, with the same noise, each time."""
        days = self.split.validation
        if not len(days):
            return {}
        terms = [self._losses(network, self._fixed_batch(network, k, days)) for k in range(_VALIDATION_BATCHES)]
        scores = {name: torch.stack([each[name] for each in terms]).mean().item() for name in terms[0]}
        # The spectrum of a few tiles is too noisy to choose a checkpoint by.
        return {"score": scores["crps"] + scores["texture"], **scores}

    def pictures(self, network: Generator) -> dict[str, Picture]:
        """The first guess, two members and the truth, on the same few tiles each time."""
        is_held_back = len(self.split.validation) > 0
        batch = self._fixed_batch(network, 0, self.split.validation if is_held_back else self.split.training)
        guess = batch["guess"][0, :PICTURE_DAYS]
        fields = self._sample(network, batch).fields[:, 0, :PICTURE_DAYS].where(guess.isfinite(), torch.nan)
        rows = dict(zip(("first guess", "member 1", "member 2", "truth"), (guess, *fields)))
        return {
            f"members/{variable.name}": Picture(
                f"{variable.name} ({variable.units}) on {'held-back' if is_held_back else 'training'} days",
                [f"tile {number + 1}" for number in range(len(guess))],
                {caption: maps[:, k] for caption, maps in rows.items()},
                {"member 1 minus truth": rows["member 1"][:, k] - rows["truth"][:, k]},
                is_rain=variable.has_dry_days,
            )
            for k, variable in enumerate(self.variables)
        }


def _in_float32(tensor: Tensor) -> AbstractContextManager[object]:
    """Means cannot be conserved in half precision."""
    return nullcontext() if tensor.is_meta else torch.autocast(tensor.device.type, enabled=False)
