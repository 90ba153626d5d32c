"""Training a GEV network on patches of maxima. A place is a patch of one cell."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from climbridge.models.gev import GEV
from climbridge.models.gev.head import Head
from climbridge.training.task import Batch, Task, tensor_for


@dataclass(frozen=True)
class Sampling:
    maxima: int  # in a batch, about
    patch: int = 1
    alignment: int = 1  # patches start at multiples of this
    window: int | None = None  # predict on overlapping windows of this size, and not on the whole grid


@dataclass(frozen=True)
class Maps:
    predictors: np.ndarray  # (block or 1, y, x, predictor)
    maxima: np.ndarray  # (block, y, x), NaN where not to be used


class Predictor(nn.Module):
    def __init__(self, body: nn.Module, head: Head, window: int | None) -> None:
        super().__init__()
        self.body, self.head, self.window = body, head, window

    def forward(self, maps: Tensor) -> GEV:
        return self.head(self.body(maps))

    @torch.no_grad()
    def predict(self, maps: np.ndarray) -> np.ndarray:
        """(3, block, y, x); NaN where a predictor is."""
        out = np.empty((3, *maps.shape[:3]), np.float32)
        step = max(1, 2**17 // maps[0, ..., 0].size)
        for start in range(0, len(maps), step):
            law = self.head(self._blended(tensor_for(self, maps[start : start + step])))
            out[:, start : start + step] = torch.stack([law.loc, law.scale, law.shape]).cpu().numpy()
        return np.where(np.isfinite(maps).all(-1), out, np.nan)

    def _blended(self, maps: Tensor) -> Tensor:
        if self.window is None:
            return self.body(maps)
        sizes = [min(self.window, n) for n in maps.shape[1:3]]
        starts = [{*range(0, n - size, max(size // 2, 1)), n - size} for n, size in zip(maps.shape[1:3], sizes)]
        ramps = [torch.arange(1, size + 1, device=maps.device) for size in sizes]
        tent = torch.outer(*(torch.minimum(ramp, ramp.flip(0)) for ramp in ramps))[..., None]
        total, weight = maps.new_zeros(*maps.shape[:3], self.head.outputs), maps.new_zeros(*maps.shape[1:3], 1)
        for top, left in product(*map(sorted, starts)):
            window = (slice(top, top + sizes[0]), slice(left, left + sizes[1]))
            total[:, *window] += tent * self.body(maps[:, *window])
            weight[window] += tent
        return total / weight


class GEVTask(Task):
    network: Predictor

    def __init__(
        self,
        network: Predictor,
        train: Maps,
        held: Maps | None,
        sampling: Sampling,
        loss: str,
        samples: int,
        unit: float,
        jitter: float,
    ) -> None:
        super().__init__()
        self.network, self.data, self.held, self.sampling = network, train, held, sampling
        self.loss, self.samples, self.unit, self.jitter = loss, samples, unit, jitter
        self.static = len(train.predictors) == 1
        known = np.isfinite(train.maxima)
        # Where the predictors do not change, one pass through the network serves all the blocks.
        self.blocks = np.flatnonzero(known.any((1, 2)))
        self.anchors = np.argwhere(known.any(0, keepdims=True) if self.static else known)
        self.sizes = [min(sampling.patch, n) for n in known.shape[1:]]
        per_patch = self.sizes[0] * self.sizes[1] * (len(self.blocks) if self.static else 1)
        self.patches = max(2, sampling.maxima // per_patch)

    def draw(self, rng: np.random.Generator) -> Batch:
        block, *centres = self.anchors[rng.integers(len(self.anchors), size=self.patches)].T
        step = self.sampling.alignment
        rows, columns = (
            np.clip((centre - rng.integers(size, size=len(centre)) + step - 1), 0, n - size)[:, None] // step * step
            + np.arange(size)
            for centre, size, n in zip(centres, self.sizes, self.data.maxima.shape[1:])
        )
        where = (block[:, None, None], rows[:, :, None], columns[:, None])
        maxima = self.data.maxima[(self.blocks[:, None, None, None] if self.static else where[0][None], *where[1:])]
        known = np.isfinite(maxima)
        predictors = np.nan_to_num(self.data.predictors[where])
        # One draw a patch: noise in each cell would only teach the network to blur its input.
        predictors += self.jitter * rng.standard_normal((self.patches, 1, 1, predictors.shape[-1]))
        return {"predictors": predictors, "maxima": np.nan_to_num(maxima), "known": known}

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        law = self.network(batch["predictors"])
        if self.loss == "likelihood":
            losses = law.nll(batch["maxima"])
        else:
            losses = law.crps(batch["maxima"], self.samples if self.loss == "sampled_crps" else None)
        # Not divided by the count of known maxima: then the mean over processes is the loss of their joint batch.
        return {"loss": (losses * batch["known"]).mean()}

    def validate(self, network: Predictor) -> dict[str, float]:
        if self.held is None:
            return {}
        known = np.isfinite(self.held.maxima)
        blocks = known.any((1, 2))
        predicted = network.predict(
            self.held.predictors if len(self.held.predictors) == 1 else self.held.predictors[blocks]
        )
        known = known[blocks]
        loc, scale, shape = (torch.tensor(np.broadcast_to(p, known.shape)[known]) for p in predicted)
        law = GEV(loc, scale, shape, validate_args=False)
        y = torch.tensor(self.held.maxima[blocks][known])
        crps = self.unit * law.crps(y).mean().item()
        return {"score": crps, "above_95": (y > law.icdf(0.95)).float().mean().item(), "shape": law.shape.mean().item()}

    def pictures(self, network: Any) -> dict[str, Tensor]:
        if self.data.maxima.shape[1] == 1:
            return {}
        loc, scale, _ = np.nan_to_num(network.predict(self.data.predictors[:1]))[:, :, ::-1]
        return {name: torch.tensor((m - m.min()) / (np.ptp(m) + 1e-9)) for name, m in (("loc", loc), ("scale", scale))}
