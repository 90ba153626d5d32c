"""The downscaler with a generative network."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pydantic
import torch
import xarray as xr
from torch import Tensor

from climbridge.core.settings import Count, NonNegative, Positive, settings
from climbridge.data.calendars import Days
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.spatial.tiles import Box, tiles
from climbridge.methods.downscaling.downscaler import Downscaler
from climbridge.methods.downscaling.record import CoarseDays, Record
from climbridge.models.superres.batches import DAYS, Batches, padded
from climbridge.models.superres.conservation import TileCells
from climbridge.models.superres.drift import drift_factors
from climbridge.models.superres.first_guess import FirstGuess
from climbridge.models.superres.generator import Generator, Layout
from climbridge.models.superres.muon import Muon
from climbridge.models.superres.noise import daily_noise
from climbridge.models.superres.task import DetailTask, Split
from climbridge.training.loop import train
from climbridge.training.networks import HoldsNetwork, OwnModules, recorded
from climbridge.training.task import Plan, seeded, tensor_for
from climbridge.training.tiling import run_in_tiles

PREDICTION_TILE = 512  # cells along a side; it changes the memory needed, and not the result
_STEP_CELLS = 2**15  # of the days of one batch, unless its size is given
_COARSE_CELLS_PER_TILE = 6  # along a side
_VALIDATION_STRETCH = 4  # successive days that are held back together
_DECAY = {"muon": 1.5, "adam": 0.3}  # without it, ten years of a small region are learned by heart
_MIRRORED_DECAY = {"muon": 0.1, "adam": 0.03}  # the mirror images of a short record prevent that already
_DRIZZLE = 0.02  # of its coarse cell's mean; the network cannot give exactly zero, so less than this is dry


@settings
class SuperResolution(OwnModules, HoldsNetwork[Generator], Downscaler):
    """A generative network adds random detail to a first guess, in one pass a member.

    The guess is the interpolated coarse field. For an additive variable it also has each cell's climatology and a
    regression on the coarse cells nearby. The network sees how the guess varies, the terrain, the mask, the season and
    the climatology, and makes all variables together. Its output is given the coarse cells' means, in training too.

    It is trained by the fair CRPS of two members: of the values, of their differences between cells, between days and
    between variables, and of their spectra. Its noise lasts from day to day, and it learns for how long.
    """

    width: Count = 16
    """The channels at the finest level. Coarser levels have two and three times as many."""
    texture: NonNegative = 1.0
    """The weight of the differences between cells in the loss."""
    persistence: NonNegative = 0.5
    """The weight of the differences between days, and of those between variables."""
    heavy_rain: Positive = 1.0
    """Rain of over about 2.5 times this, as a multiple of the reference's typical intensity, all looks alike to the
    network. A larger value suits the detail to the heaviest days, and a smaller one keeps their change exactly."""
    widen: bool = True
    """Widen the members' spread by as much as the reference's detail drifts from its first years to its last. It does
    not apply to a corrected run, which stands for a climate and not for true days."""
    steps: Count = 1500
    """The steps of training."""
    batch_size: Count | None = None
    """The tiles of a batch, each with two days. By default they hold about 32,000 cells in all."""
    tile: Count | None = None
    """The fine cells along each side of a training tile. By default it spans six coarse cells, and at least 32."""
    learning_rate: Positive = 4e-3
    """The learning rate."""
    optimiser: Literal["muon", "adam"] = "muon"
    """`muon` gives the convolutions orthogonal updates, with which they learn faster than with `adam`."""
    weight_decay: NonNegative | None = None
    """The decay of the weights, as in AdamW. By default it is 1.5, or 0.1 for a record of under 700 days; with
    `adam`, 0.3 or 0.03."""
    validation_fraction: Annotated[float, pydantic.Field(ge=0, lt=1)] = 0.05
    """The share of the training days that choose the checkpoint. With 0, the last one is kept."""

    is_random = True
    _corrects_patterns = True

    def _layout(self, nesting: Nesting) -> Layout:
        variables = self._grids.variables
        names = [variable.name for variable in variables]
        extremes = (names.index("tasmin"), names.index("tasmax")) if {"tasmin", "tasmax"} <= set(names) else None
        is_ratio = tuple(variable.ratio for variable in variables)
        has_dry_days = tuple(variable.has_dry_days for variable in variables)
        return Layout(is_ratio, has_dry_days, extremes, nesting.widths, self.width, self.heavy_rain)

    def _build(self, state: xr.Dataset) -> Generator:
        return Generator(self._layout(self._grids.nesting), self.networks)

    def _read(self, folder: Path) -> None:
        super()._read(folder)
        self._guess = FirstGuess.saved_in(self.state, self._grids.nesting)

    def _fit_detail(self, record: Record) -> xr.Dataset:
        self._guess, guesses = FirstGuess.fitted(record)
        with seeded(self.seed):
            network = Generator(self._layout(record.nesting), self.networks)
        network.scales.copy_(torch.from_numpy(self._guess.scales))
        network.intensities.copy_(torch.from_numpy(self._guess.intensities))
        batches = Batches(record, self._guess, guesses, network.layout, *self._tiles(record, network.layout))
        with seeded(self.seed):
            task = DetailTask(
                network, batches, self._split(len(record.days)), self.texture, self.persistence, self.losses
            )
        decay = self.weight_decay
        if decay is None:
            decay = (_MIRRORED_DECAY if self._guess.is_short else _DECAY)[self.optimiser]
        optimiser = Muon if self.optimiser == "muon" else torch.optim.AdamW
        # The score is noisy, so a later checkpoint is kept unless it is clearly worse.
        plan = Plan(
            self.steps,
            self.learning_rate,
            self.seed,
            weight_decay=decay,
            optimiser=optimiser,
            averaging=0.99,
            tolerance=0.01,
        )
        outcome = train(task, plan)
        self._network = task.network
        state = self._guess.as_dataset(record.grid.dims)
        if self.widen:
            state["widening"] = ("variable", drift_factors(record))
        return recorded(state, outcome)

    def _tiles(self, record: Record, layout: Layout) -> tuple[tuple[int, int], int]:
        """Their shape, and how many make a batch."""
        side = self.tile or max(32, _COARSE_CELLS_PER_TILE * max(layout.widths))
        rows, columns = (_rounded_up(min(side, length), layout.stride) for length in record.grid.shape)
        return (rows, columns), self.batch_size or int(np.clip(_STEP_CELLS / (DAYS * rows * columns), 2, 64))

    def _split(self, days: int) -> Split:
        """Short stretches are held back, evenly spread so that they have every season."""
        stretch_of_day = np.arange(days) // _VALIDATION_STRETCH
        held_so_far = np.floor(self.validation_fraction * np.arange(stretch_of_day[-1] + 2) + 0.5)
        held_back = np.diff(held_so_far)[stretch_of_day] > 0
        held_back &= not held_back.all()
        return Split(np.flatnonzero(~held_back), np.flatnonzero(held_back))

    def _add_detail(self, coarse: CoarseDays, seed: tuple[int, int]) -> np.ndarray:
        network, shape = self._network, self._grids.nesting.valid.shape
        stride = network.layout.stride
        guess = self._guess(coarse.values, coarse.days)
        whole_shape = tuple(_rounded_up(length, stride) for length in shape)
        noise = daily_noise(seed, coarse.numbers, whole_shape, network.slow_shares.cpu().numpy())
        fine = np.zeros((*guess.shape[:2], *whole_shape), np.float32)

        # A corrected run has the reference's climate already, to which more spread would add variance a second time.
        widening = self.state.widening.values if self.widen and not coarse.are_corrected else np.ones(guess.shape[1])

        def work(days: slice, box: Box, own_guess: np.ndarray) -> Tensor:
            return self._sampled(own_guess, coarse.days[days], [level[days] for level in noise], widening, box)

        tiling = tiles(whole_shape, network.reach, _rounded_up(PREDICTION_TILE, stride))
        run_in_tiles(network, work, [padded(guess, whole_shape, np.nan)], fine, tiling)
        fine = fine[..., : shape[0], : shape[1]]
        for channel in np.flatnonzero(network.layout.has_dry_days):
            rain = fine[:, channel]
            rain *= rain >= _DRIZZLE * self._grids.nesting.spread(self._grids.nesting.means(rain))
        return fine

    def _sampled(
        self, guess: np.ndarray, days: Days, noise: list[np.ndarray], widening: np.ndarray, box: Box
    ) -> Tensor:
        """One member for the `box` that a tile sees."""
        network, shape = self._network, guess.shape[2:]
        months, month_of_day = np.unique(days.month, return_inverse=True)
        statics = np.array([self._guess.statics(month, box) for month in months])[month_of_day]
        inputs = [
            guess,
            np.isfinite(guess),
            padded(widening[:, None, None] * self._guess.output_spread(box), shape, 0),
            padded(statics, shape, 0),
        ]
        seen_noise = [
            values[None, ..., *(slice(cut.start >> level, cut.stop >> level) for cut in box)]
            for level, values in enumerate(noise)
        ]
        parents = padded(self._grids.nesting.parents_within(box), shape, 0)
        weights = padded(self._grids.nesting.weights[box], shape, 0)
        tensors = [tensor_for(network, array) for array in inputs]
        cells = TileCells(tensor_for(network, parents).long(), tensor_for(network, weights), int(parents.max()) + 1)
        return network(*tensors, [tensor_for(network, level) for level in seen_noise], cells)[0]


def _rounded_up(length: int, stride: int) -> int:
    return -(-length // stride) * stride
