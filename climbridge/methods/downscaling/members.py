"""Drawing one member's fine fields for a coarse run, with the detail suited to a model's rougher fields."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.data import chunking
from climbridge.data.calendars import DAY, Days, seconds
from climbridge.data.channels import pack
from climbridge.methods.downscaling.consistency import consistent
from climbridge.methods.downscaling.levelling import levelling_days, levelling_factors
from climbridge.methods.downscaling.record import CoarseDays, Record
from climbridge.methods.downscaling.smoothing import restored, smoothed, smoothing_shares
from climbridge.methods.downscaling.two_grids import TwoGrids

Seed = tuple[int, int]  # the user's, and the member's number
_LEVELLING_MEMBER = 2**20  # whose noise no prediction shares


class Adaptation(NamedTuple):
    """What suits the detail to a model's rougher fields. The modules of these names say how."""

    smoothing: np.ndarray  # (variable,)
    levelling: np.ndarray  # (variable, y, x)


@dataclass(frozen=True)
class Sampler:
    """A downscaler's `_add_detail`, and what is done before and after it."""

    add_detail: Callable[[CoarseDays, Seed], np.ndarray]
    grids: TwoGrids
    conserve: bool
    corrected: bool  # whether the runs are a model's
    adaptation: Adaptation | None = None

    def member(self, run: xr.Dataset, seed: Seed) -> da.Array:
        """(day, variable, y, x), for a run that is `ready`."""
        days, numbers = Days.of(run), seconds(run) // DAY
        variables, nesting = self.grids.variables, self.grids.nesting
        shape = (len(days), len(variables), *nesting.valid.shape)
        # The work on a chunk holds many arrays of its size.
        steps = max(1, chunking.days_per_chunk(shape, np.dtype(np.float32)) // 8)
        coarse = da.asarray(pack(run, list(self.grids.coarse.units))).rechunk((steps, -1, -1, -1))

        def downscaled(block: np.ndarray, block_info: dict) -> np.ndarray:
            cut = slice(*block_info[0]["array-location"][0])
            values = np.where(nesting.used, block.reshape(*block.shape[:2], -1), np.nan)
            fine = self._detail(CoarseDays(values, days[cut], numbers[cut], self.corrected), seed)
            return consistent(fine, values, variables, nesting, self.conserve).astype(np.float32, copy=False)

        chunks = (coarse.chunks[0], *shape[1:])
        meta = np.empty((0, 0, 0, 0), np.float32)
        return coarse.map_blocks(downscaled, chunks=chunks, meta=meta, name=chunking.task_name("detail"))

    def _detail(self, coarse: CoarseDays, seed: Seed) -> np.ndarray:
        if self.adaptation is None:
            return self.add_detail(coarse, seed)
        seen = smoothed(coarse.values, self.adaptation.smoothing, self.grids.nesting)
        fine = self.add_detail(coarse._replace(values=seen), seed) * self.adaptation.levelling
        return restored(fine, coarse.values, seen, self.adaptation.smoothing, self.grids.nesting)

    def adapted_to(self, corrected: xr.Dataset, record: Record, seed: int, is_random: bool) -> Adaptation:
        """The adaptation that suits the `corrected` historical run."""
        run = self.grids.ready(corrected.isel(time=levelling_days(Days.of(corrected), record.days)))
        shares = np.zeros(len(record.variables), np.float32)
        if is_random:  # the others draw no showers
            shares = smoothing_shares(record, pack(run, list(self.grids.coarse.units)))

        def chain_mean(factors: np.ndarray, step: int) -> np.ndarray:
            trial = replace(self, adaptation=Adaptation(shares, factors))
            return da.nan_to_num(trial.member(run, (seed, _LEVELLING_MEMBER + step))).mean(0).compute()

        return Adaptation(shares, levelling_factors(record, chain_mean))
