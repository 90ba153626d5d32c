"""Networks that predict GEV parameters, trained by CRPS or likelihood."""

import logging
from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
import pydantic
import xarray as xr
from torch import nn

from climbridge.baselines.gev.model import Cases, ExtremesModel, as_parameters, pooled_fit
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, Natural, NonNegative, Positive, Probability, settings
from climbridge.models.gev import networks
from climbridge.models.gev.head import Head, ShapeMode
from climbridge.models.gev.networks import Activation
from climbridge.training.gev_task import GEVTask, Maps, Predictor, Sampling
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, recorded
from climbridge.training.task import Plan, seeded

log = logging.getLogger(__name__)
_FARTHEST = 6  # predictors are clipped at this many standard deviations, beyond which a network only guesses


@settings
class GEVNetwork(HoldsNetwork, ExtremesModel):
    """The network gives the two quantiles at `levels`, or with None the location and scale themselves.

    The `shape` is fixed at the pooled estimate, or learned within `shape_bounds`: one global value, or a local one.
    Training stops after `patience` validations without a lower CRPS, and the best checkpoint is kept.
    """

    loss: Literal["crps", "sampled_crps", "likelihood"] = "crps"
    samples: Count = 32
    levels: tuple[Probability, Probability] | None = (0.5, 0.75)
    shape: ShapeMode = "global"
    shape_bounds: tuple[float, float] = (-0.4, 0.7)
    width: Count = 32
    depth: Natural = 2
    activation: Activation = "silu"
    steps: Count = 1500
    learning_rate: Positive = 3e-3
    weight_decay: NonNegative = 0.1
    jitter: NonNegative | None = 0.0
    patience: Count = 8
    seed: Natural = 0

    _needs_grid: ClassVar[bool] = True

    @pydantic.model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.levels and self.levels[0] >= self.levels[1]:
            raise ClimbridgeError(f"model.levels={list(self.levels)} must rise, as in [0.5,0.75].")
        if not -1 < self.shape_bounds[0] < self.shape_bounds[1] < 1:
            raise ClimbridgeError(f"model.shape_bounds={list(self.shape_bounds)} must rise, and lie between -1 and 1.")
        if self.samples < 2:
            raise ClimbridgeError("model.samples must be at least 2, to measure a spread.")
        return self

    @abstractmethod
    def _body(self, inputs: int, outputs: int) -> nn.Module: ...

    @property
    @abstractmethod
    def _sampling(self) -> Sampling: ...

    def _build(self, state: xr.Dataset) -> Predictor:
        head = Head(self.levels, self.shape, state.attrs["shape"], self.shape_bounds)
        return Predictor(self._body(state.sizes["predictor"], head.outputs), head, self._sampling.window)

    def _maps(self, features: np.ndarray, state: xr.Dataset) -> np.ndarray:
        """Standardised (block, y, x, predictor). Without a grid, all places make one row."""
        x = ((features - state.means.values) / state.deviations.values).clip(-_FARTHEST, _FARTHEST).astype(np.float32)
        return x.reshape(-1, *x.shape[-3:]) if self._needs_grid else x.reshape(len(x), 1, -1, x.shape[-1])

    def _fit(self, train_cases: Cases, validation: Cases | None) -> xr.Dataset:
        if not train_cases.names:
            raise ClimbridgeError("A network needs predictors. Name some in data.predictors, or use model=gev_glm.")
        if self._needs_grid and train_cases.maxima.ndim != 3:
            raise ClimbridgeError(f"{type(self).__name__} needs maxima on a grid. For stations, use model=gev_mlp.")
        y, features, _ = train_cases.rows()
        centre, spread, shape = pooled_fit(y)
        deviations = features.std(0)
        state = xr.Dataset(
            {
                "means": ("predictor", features.mean(0)),
                "deviations": ("predictor", np.where(deviations > 0, deviations, np.inf)),
            },
            attrs={"centre": centre, "spread": spread, "shape": shape},
        )

        def maps(cases: Cases) -> Maps:
            x = self._maps(cases.features(), state)
            maxima = np.where(cases.usable(), (cases.maxima.values.astype(float) - centre) / spread, np.nan)
            return Maps(x, maxima.reshape(len(maxima), *x.shape[1:3]).astype(np.float32))

        with seeded(self.seed):
            network = self._build(state)
        # Few distinct places need much smoothing, and many need next to none.
        jitter = len(np.unique(features, axis=0)) ** (-1 / 3) if self.jitter is None else self.jitter
        held = maps(validation) if validation else None
        task = GEVTask(network, maps(train_cases), held, self._sampling, self.loss, self.samples, spread, jitter)
        plan = Plan(
            self.steps, self.learning_rate, self.seed, weight_decay=self.weight_decay, averaging=0.97,
            validations=30, patience=self.patience,
        )  # fmt: skip
        outcome = train(task, plan)
        if outcome.best and not outcome.best_step:
            log.warning("The network never beat one GEV for all places on the validation maxima, so it is that GEV.")
        self._network = task.network
        return recorded(state, outcome)

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        features, like = self._features(predictors)
        if self._needs_grid and not set(self._layout["space"]) <= set(like.dims):
            raise ClimbridgeError(f"{type(self).__name__} needs a grid on {self._layout['space']}, as in training.")
        loc, scale, shape = self._network.predict(self._maps(features[None], self.state)).astype(float)
        centre, spread = self.state.attrs["centre"], self.state.attrs["spread"]
        return as_parameters(like, centre + spread * loc, spread * scale, shape)


@settings
class GEVMLP(GEVNetwork):
    """Each place from its own predictors. With depth=0 it is linear."""

    activation: Activation = "tanh"
    jitter: NonNegative | None = None
    batch_size: Count = 4096

    _needs_grid = False

    def _body(self, inputs: int, outputs: int) -> nn.Module:
        return networks.MLP(inputs, outputs, self.width, self.depth, self.activation)

    @property
    def _sampling(self) -> Sampling:
        return Sampling(self.batch_size)


@settings
class GEVUNet(GEVNetwork):
    """A U-Net with `depth` halvings, trained on patches. architecture="report" is the report's table 4 instead."""

    architecture: Literal["unet", "report"] = "unet"
    width: Count = 12
    patch: Count = 24
    batch_size: Count = 16384
    steps: Count = 900

    def _body(self, inputs: int, outputs: int) -> nn.Module:
        if self.architecture == "report":
            return networks.ReportNet(inputs, outputs, self.width)
        return networks.UNet(inputs, outputs, self.width, self.depth, self.activation)

    @property
    def _sampling(self) -> Sampling:
        return Sampling(self.batch_size, self.patch, alignment=12 if self.architecture == "report" else 1)


@settings
class GEVTransformer(GEVNetwork):
    """An encoder with 2-D sinusoidal positions over squares of `token` cells, run on overlapping patches."""

    heads: Count = 4
    token: Count = 6
    patch: Count = 36
    batch_size: Count = 16384
    steps: Count = 900

    def _body(self, inputs: int, outputs: int) -> nn.Module:
        if self.width % 4 or self.width % self.heads:
            raise ClimbridgeError(f"model.width={self.width} must be a multiple of 4 and of model.heads={self.heads}.")
        return networks.Transformer(inputs, outputs, self.width, self.depth, self.activation, self.heads, self.token)

    @property
    def _sampling(self) -> Sampling:
        return Sampling(self.batch_size, self.patch, window=self.patch)
