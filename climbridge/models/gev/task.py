"""Training a GEV network on patches of maxima. A place is a patch of one cell."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from climbridge.models.gev import GEV
from climbridge.models.gev.predictor import Predictor
from climbridge.training.own_modules import Choices, OwnLosses, weighted_sum
from climbridge.training.pictures import Picture
from climbridge.training.task import Batch, Task

_MOST_BLOCKS = 64  # of one place in a batch; all its weeks would leave room for only a few places


@dataclass(frozen=True)
class Sampling:
    """How a network is shown its data."""

    maxima: int  # in a batch, about
    patch: int | None = 1  # cells along each side; None is the whole map
    box: int | None = None  # predict on overlapping boxes of this size, and not on the whole grid


@dataclass(frozen=True)
class Maps:
    """Standardised predictors and maxima."""

    predictors: np.ndarray  # (block, y, x, predictor), with one block only if none changes in time
    maxima: np.ndarray  # (block, y, x), NaN where not to be used
    units: np.ndarray  # laid out as one predictor: the size of each place's unit, relative to the usual one
    thresholds: np.ndarray | None  # laid out so too, if any maxima are censored

    @property
    def static(self) -> bool:
        """Whether all blocks have the same predictors, so that one pass through the network serves them all."""
        return len(self.predictors) == 1


@dataclass(frozen=True)
class Objective:
    """The settings of `GEVNetwork` that shape its loss."""

    loss: str
    samples: int
    jitter: float
    unit: float  # by which the maxima were divided


class GEVTask(Task[Predictor]):
    """Each batch is patches about maxima that are drawn at random."""

    example_name = "maxima"

    def __init__(
        self,
        network: Predictor,
        train: Maps,
        validation: Maps | None,
        sampling: Sampling,
        objective: Objective,
        own_losses: Choices,
    ) -> None:
        super().__init__()
        self.network = network
        self.data = train
        self.validation = validation
        self.objective = objective
        self.own_losses = OwnLosses(own_losses, taken=[objective.loss])

        known = np.isfinite(train.maxima)
        self.blocks = np.flatnonzero(known.any((1, 2)))
        self.known_cells = np.argwhere(known.any(0, keepdims=True) if train.static else known)  # block, row, column
        self.height, self.width = (min(sampling.patch or length, length) for length in known.shape[1:])
        maxima_per_patch = self.height * self.width * (min(len(self.blocks), _MOST_BLOCKS) if train.static else 1)
        self.patches = max(2, sampling.maxima // maxima_per_patch)
        if sampling.patch is None and train.static:
            self.patches = 1  # there is only one map

    def draw(self, rng: np.random.Generator) -> Batch:
        """Predictors as (patch, y, x, predictor), and maxima as (block, patch, y, x)."""
        block, row, column = self.known_cells[rng.integers(len(self.known_cells), size=self.patches)].T
        _, grid_rows, grid_columns = self.data.maxima.shape
        rows = self._cuts_about(row, self.height, grid_rows, rng)[:, :, None]
        columns = self._cuts_about(column, self.width, grid_columns, rng)[:, None, :]
        block = block[:, None, None]

        predictors = np.nan_to_num(self.data.predictors[block, rows, columns])
        # One draw a patch: noise in each cell would only teach the network to blur its input.
        predictors += self.objective.jitter * rng.standard_normal((self.patches, 1, 1, predictors.shape[-1]))

        blocks = self.blocks[:, None, None, None] if self.data.static else block[None]
        if len(blocks) > _MOST_BLOCKS:
            blocks = rng.choice(self.blocks, (_MOST_BLOCKS, self.patches, 1, 1))
        maxima = self.data.maxima[blocks, rows, columns]
        batch = {"predictors": predictors, "maxima": np.nan_to_num(maxima), "known": np.isfinite(maxima)}
        batch["units"] = np.nan_to_num(self.data.units[block, rows, columns])
        if self.data.thresholds is not None:
            batch["thresholds"] = np.fmax(self.data.thresholds[block, rows, columns], -np.inf)  # NaN is no threshold
        return batch

    def examples(self, batch: Batch) -> int:
        """With the gaps among them."""
        return batch["maxima"].numel()

    def _cuts_about(self, cells: np.ndarray, side: int, length: int, rng: np.random.Generator) -> np.ndarray:
        """(patch, side): positions along one axis, with each of `cells` at a random place among them."""
        starts = cells - rng.integers(side, size=len(cells))
        starts = np.clip(starts, 0, length - side)
        return starts[:, None] + np.arange(side)

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The mean CRPS or negative log-likelihood, above any thresholds."""
        law = self.network(batch["predictors"])
        thresholds = batch.get("thresholds")
        if self.objective.loss == "likelihood":
            losses = law.nll(batch["maxima"], above=thresholds)
        else:
            samples = self.objective.samples if self.objective.loss == "sampled_crps" else None
            losses = batch["units"] * law.crps(batch["maxima"], samples, above=thresholds)
        # Not divided by the count of known maxima: then the mean over processes is the loss of their joint batch.
        terms = {self.objective.loss: (losses * batch["known"]).mean()}
        terms |= self.own_losses(law, batch["maxima"], batch["known"])
        return {"loss": weighted_sum(terms, {self.objective.loss: 1.0} | self.own_losses.weights), **terms}

    def validate(self, network: Predictor) -> dict[str, float]:
        """The CRPS in the data's units, the share of maxima above the 95% quantile, and the mean shape."""
        if self.validation is None:
            return {}
        data = self.validation
        blocks = np.isfinite(data.maxima).any((1, 2))
        own_blocks = slice(None) if data.static else blocks
        known = np.isfinite(data.maxima[blocks])

        def flat(maps: np.ndarray) -> Tensor:
            return torch.tensor(np.broadcast_to(maps, known.shape)[known])

        loc, scale, shape = map(flat, network.predict(data.predictors[own_blocks]))
        law = GEV(loc, scale, shape, validate_args=False)
        y = flat(data.maxima[blocks])
        thresholds = None if data.thresholds is None else flat(data.thresholds[own_blocks])
        crps = flat(data.units[own_blocks]) * law.crps(y, above=thresholds)
        return {
            "score": self.objective.unit * crps.mean().item(),
            "above_95": (y > law.icdf(0.95)).float().mean().item(),
            "shape": law.shape.mean().item(),
        }

    def pictures(self, network: Predictor) -> dict[str, Picture]:
        """Maps of the first block's parameters, if there is a grid."""
        if self.data.maxima.shape[1] == 1:
            return {}
        parameters = torch.from_numpy(network.predict(self.data.predictors[:1]))
        return {
            f"parameters/{name}": Picture(f"The GEV's {name}", [""], {"in units of the pooled fit": maps})
            for name, maps in zip(("loc", "scale"), parameters)
        }
