"""What the networks that predict GEV parameters have in common: their head, their loss and their training."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
import pydantic
import xarray as xr
from torch import nn

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, Natural, NonNegative, Positive, Probability, settings
from climbridge.data.datasets.short_blocks import blocks_per_year
from climbridge.methods.extremes.model import CensoredModel, as_parameters
from climbridge.methods.extremes.sample import MaximaRows, MaximaSample
from climbridge.models.gev.head import Head, ShapeMode
from climbridge.models.gev.networks import Activation, OwnBackbone
from climbridge.models.gev.predictor import Predictor
from climbridge.models.gev.refinement import NO_ANCHOR, Anchor, anchored, can_refine, linear_start
from climbridge.models.gev.task import GEVTask, Maps, Objective, Sampling
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, OwnModules, recorded
from climbridge.training.task import Plan, seeded

_FARTHEST = 6  # predictors are clipped at this many standard deviations, beyond which a network only guesses


@settings
class GEVNetwork(OwnModules, HoldsNetwork[Predictor], CensoredModel):
    """A network that sees each place alone. A subclass gives the torch module, in `_body`."""

    loss: Literal["auto", "crps", "sampled_crps", "likelihood"] = "auto"
    """What training lowers: the `crps` in closed form, the `sampled_crps`, or minus the log `likelihood`. `auto` is the
    CRPS, unless over a tenth of the maxima are censored: the CRPS of so few makes the tail too thin."""
    samples: Count = 32
    """The draws from which `sampled_crps` is estimated."""
    levels: tuple[Probability, Probability] | None = (0.5, 0.75)
    """The levels of the two quantiles that the network gives. With null it gives the location and the scale."""
    shape: ShapeMode = "global"
    """The GEV's shape is `fixed` at the pooled estimate, or learned: one `global` value, or a `local` one."""
    shape_bounds: tuple[float, float] = (-0.4, 0.7)
    """The range within which the shape stays."""
    refine: bool = True
    """Where the coarse `loc` and `scale` are predictors, learn only how a place differs from that GEV. Heavier coarse
    maxima then give levels that are heavier by as much."""
    width: Count = 32
    """The channels of the hidden layers, or of a U-Net's first layer."""
    depth: Natural = 2
    """The number of hidden layers, of a U-Net's halvings, or of a transformer's layers."""
    activation: Activation = "silu"
    """`silu`, `relu`, `sigmoid`, `tanh` or `gelu`."""
    steps: Count = 1500
    """The most steps of training."""
    learning_rate: Positive = 3e-3
    """The learning rate of AdamW."""
    weight_decay: NonNegative = 0.1
    """The weight decay of AdamW."""
    jitter: NonNegative | None = 0.0
    """The noise on the standardised predictors in training, which smooths the fit. With null it is n^(-1/3), for n
    distinct sets of predictors."""
    patience: Count = 8
    """Training stops after this many validations without a lower CRPS, and the best checkpoint is kept."""
    seed: Natural = 0
    """The seed of the weights and the batches."""
    batch_size: Count = 4096
    """About how many maxima are in a batch."""

    _needs_grid: ClassVar[bool] = False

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
    def _body(self, inputs: int, outputs: int) -> nn.Module:
        """A module from (sample, y, x, inputs) to (sample, y, x, outputs), whose outputs start at zero."""

    @property
    def _sampling(self) -> Sampling:
        return Sampling(self.batch_size)

    def _build(self, state: xr.Dataset) -> Predictor:
        head = self._head(state)
        sizes = state.sizes["predictor"], head.outputs
        body = OwnBackbone(self.networks, *sizes, self._needs_grid) if self.networks else self._body(*sizes)
        return Predictor(body, head, self._sampling.box)

    def _head(self, state: xr.Dataset) -> Head:
        return Head(self._levels(state), self.shape, state.attrs["shape"], self.shape_bounds)

    def _levels(self, state: xr.Dataset) -> tuple[float, float] | None:
        """The levels in a block's own GEV. A week's median is censored, so there they are those of a year's maximum."""
        if self.levels is None:
            return None
        low, high = (p ** (1 / state.attrs.get("censored_blocks", 1)) for p in self.levels)
        return low, high

    def _fit(self, sample: MaximaSample, validation: MaximaSample | None) -> xr.Dataset:
        if not sample.names:
            raise ClimbridgeError("A network needs predictors. Name some in data.predictors, or use model=gev_glm.")
        if self._needs_grid and sample.maxima.ndim != 3:
            raise ClimbridgeError(f"{type(self).__name__} needs maxima on a grid. For stations, use model=gev_mlp.")
        rows = sample.rows()
        start = linear_start(rows, sample.names) if self._refines(sample.names) else xr.Dataset()
        features, anchor = _anchored(rows.features, sample.names, start)
        state = _standardisation(anchor.applied(rows, features)).assign(start)
        state.attrs["unit"] = float(anchor.unit.mean())
        if not rows.exact.all():
            state.attrs["censored_blocks"] = blocks_per_year(sample.maxima)
        with seeded(self.seed):
            network = self._build(state)

        # Few distinct places need much smoothing, and many need next to none.
        jitter = len(np.unique(rows.features, axis=0)) ** (-1 / 3) if self.jitter is None else self.jitter
        automatic = "likelihood" if rows.exact.mean() < 0.9 else "crps"
        objective = Objective(
            automatic if self.loss == "auto" else self.loss,
            self.samples,
            jitter,
            unit=state.attrs["spread"] * state.attrs["unit"],
        )
        held_back = self._maps(validation, state) if validation else None
        with seeded(self.seed):
            task = GEVTask(network, self._maps(sample, state), held_back, self._sampling, objective, self.losses)
        plan = Plan(
            self.steps,
            self.learning_rate,
            self.seed,
            weight_decay=self.weight_decay,
            averaging=0.97,
            validations=30,
            patience=self.patience,
        )
        outcome = train(task, plan)
        self._network = task.network
        return recorded(state, outcome)

    def _review(self, train: MaximaSample) -> Iterator[str]:
        if "score" in self.validation and not self.validation["step"]:
            start = "a linear refinement of the coarse GEV" if self._refines(train.names) else "one GEV for all places"
            yield f"Nothing learned: the network never beat {start} on the validation maxima, so it is that GEV."
        yield from super()._review(train)

    def _refines(self, names: list[str]) -> bool:
        return self.refine and can_refine(names)

    def _predict(self, predictors: xr.Dataset) -> xr.Dataset:
        features, like = self._features(predictors)
        if self._needs_grid and not set(self._layout["space"]) <= set(like.dims):
            raise ClimbridgeError(f"{type(self).__name__} needs a grid on {self._layout['space']}, as in training.")
        features, (origin, unit) = _anchored(features, self.predictors, self.state)
        parameters = self._network.predict(self._standardised(features[None], self.state))
        loc, scale, shape = parameters.astype(float).reshape(3, *like.shape)
        centre, spread = self.state.attrs["centre"], self.state.attrs["spread"]
        return as_parameters(like, origin + unit * (centre + spread * loc), unit * spread * scale, shape)

    def _standardised(self, features: np.ndarray, state: xr.Dataset) -> np.ndarray:
        """(block, y, x, predictor). Without a grid, all places make one row."""
        x = (features - state.means.values) / state.deviations.values
        x = x.clip(-_FARTHEST, _FARTHEST).astype(np.float32)
        return x.reshape(-1, *x.shape[-3:]) if self._needs_grid else x.reshape(len(x), 1, -1, x.shape[-1])

    def _maps(self, sample: MaximaSample, state: xr.Dataset) -> Maps:
        features, (origin, unit) = _anchored(sample.features(), sample.names, state)
        x = self._standardised(features, state)
        usable = sample.usable()

        def as_maps(values: np.ndarray) -> np.ndarray:
            values = np.broadcast_to(values, np.broadcast_shapes(values.shape, features.shape[:-1]))
            return values.reshape(len(values), *x.shape[1:3]).astype(np.float32)

        def standard(amounts: np.ndarray | float) -> np.ndarray:
            return ((amounts - origin) / unit - state.attrs["centre"]) / state.attrs["spread"]

        y = np.where(usable, standard(sample.maxima.values.astype(float)), np.nan)
        thresholds = as_maps(standard(sample.thresholds)) if np.isfinite(sample.thresholds).any() else None
        return Maps(x, as_maps(y), as_maps(unit / state.attrs["unit"]), thresholds)


@settings
class GEVMapNetwork(GEVNetwork):
    """A network that sees maps of the predictors, and is trained on patches of them."""

    patch: Count = 24
    """The cells along each side of a patch."""
    batch_size: Count = 16384
    steps: Count = 900

    _needs_grid = True

    @property
    def _sampling(self) -> Sampling:
        return Sampling(self.batch_size, self.patch)


def _anchored(features: np.ndarray, names: list[str], state: xr.Dataset) -> tuple[np.ndarray, Anchor]:
    return anchored(features, names, state) if "start_weights" in state else (features, NO_ANCHOR)


def _standardisation(rows: MaximaRows) -> xr.Dataset:
    """Each predictor's mean and deviation, and the pooled GEV, in whose units the network works."""
    centre, spread, shape = rows.pooled_fit()
    deviations = rows.features.std(0)
    deviations = np.where(deviations > 0, deviations, np.inf)  # a constant predictor is always zero
    moments = {"means": ("predictor", rows.features.mean(0)), "deviations": ("predictor", deviations)}
    return xr.Dataset(moments, attrs={"centre": centre, "spread": spread, "shape": shape})
