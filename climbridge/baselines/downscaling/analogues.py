"""Constructed analogues."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from climbridge.baselines.downscaling.disaggregation import disaggregated, steady_climatology
from climbridge.baselines.downscaling.local_analogues import LocalAnalogues
from climbridge.core.settings import Count, Positive, settings
from climbridge.data import chunking
from climbridge.data.scratch import lazy_if_stored, workspace
from climbridge.methods.downscaling.downscaler import Downscaler
from climbridge.methods.downscaling.record import CoarseDays, Record
from climbridge.methods.grouping import distance_round

_LEAST_KNOWN = 0.25  # of its coarse cells, for a day to be an analogue


@settings
class ConstructedAnalogues(Downscaler):
    """Analogues are the reference's days whose coarse fields are most like the day's own.

    By default they are `local`. Each coarse cell finds the cells and days whose 3 x 3 coarse neighbourhoods are most
    like its own, with a preference for places nearby and for the same season. A member draws one of them at random,
    and puts its detail on the cell's own interpolated field. Neighbours draw apart, so the cells' edges show.

    Otherwise one field is constructed for the whole region:

        w = argmin        w = argmin |x - sum(w_i c_i)|^2 + r |w|^2,  with sum(w_i) = 1
        y = sum(w_i f_i)

    f_i and c_i are the fine and the coarse field of an analogue, and each variable has analogues of its own. What they
    leave of x is interpolated and added. A temperature is first freed of its mean over the region, and rain is divided
    by it, so that a warmer or wetter day has the same analogues. The fitted model holds all the training days, and its
    result is the same for every member. Gaps in those days are filled as `BCSD` would.
    """

    conserve: bool = False
    local: bool = True
    """Choose an analogue for each coarse cell alone, which gives an ensemble."""
    analogues: Count = 30
    """The number of analogues: of each coarse cell, or of the whole region."""
    window: Count = 91
    """With local=false, the days of the year, about the day's own, among which they are sought."""
    ridge: Positive = 0.5
    """With local=false, the penalty on the weights, as a multiple of the analogues' mean squared distance from the
    day."""

    @property
    def is_random(self) -> bool:  # type: ignore[override]
        """Whether its members differ."""
        return self.local

    def _read(self, folder: Path) -> None:
        super()._read(folder)
        if self.local:
            grids = self._grids
            self._library = LocalAnalogues(self.state, grids.variables, grids.nesting, grids.coarse.grid.shape)

    def _fit_detail(self, record: Record) -> xr.Dataset:
        if self.local:
            self._library = LocalAnalogues.fitted(record)
            return self._library.state
        nesting, climatology = record.nesting, steady_climatology(record)
        library, library_coarse = workspace(record.fine.shape), workspace(record.coarse.shape)
        for batch in record.batches():
            fine, coarse = record.fine[batch], record.coarse[batch]
            if np.isnan(fine[..., nesting.valid]).any():
                of_month = climatology[record.days.month[batch] - 1]
                usual = nesting.coarsened(np.where(np.isnan(fine), np.nan, of_month))  # over the same cells as `coarse`
                stand_in = disaggregated(coarse, usual, of_month, record.variables, nesting)
                fine = np.where(np.isnan(fine), stand_in, fine)
            fine = np.where(nesting.valid, fine, 0)
            library[batch] = fine
            is_known_enough = np.isfinite(coarse[..., nesting.used]).mean(-1, keepdims=True) >= _LEAST_KNOWN
            library_coarse[batch] = np.where(is_known_enough, nesting.means(fine), np.nan)
        return xr.Dataset(
            {
                "fine": (("day", "variable", *record.grid.dims), lazy_if_stored(library)),
                "coarse": (("day", "variable", "cell"), lazy_if_stored(library_coarse)),
                "day_of_year": ("day", record.days.day_of_year),
            }
        )

    def _add_detail(self, coarse: CoarseDays, seed: tuple[int, int]) -> np.ndarray:
        if self.local:
            return self._library.sample(coarse, self.analogues, seed)
        nesting, library_days = self._grids.nesting, self.state.day_of_year.values
        fine = np.zeros((*coarse.values.shape[:2], *nesting.valid.shape), np.float32)
        for channel, variable in enumerate(self._grids.variables):
            library = self.state.coarse.variable[:, channel].values[:, nesting.used]
            x = coarse.values[:, channel, nesting.used]
            for alike in _with_the_same_candidates(coarse.days.day_of_year, np.isfinite(x)):
                distances = distance_round(365, library_days, coarse.days.day_of_year[alike[0]])
                in_season, known = np.flatnonzero(distances <= self.window // 2), np.isfinite(x[alike[0]])
                fine[alike, channel] = self._constructed(
                    x[alike][:, known], library[in_season][:, known], in_season, channel, variable.ratio
                )
        return fine + nesting.interpolated(coarse.values - nesting.means(fine))

    def _constructed(
        self, x: np.ndarray, candidates: np.ndarray, days: np.ndarray, channel: int, is_ratio: bool
    ) -> np.ndarray:
        """Fine fields, from their (day, cell) coarse ones and the coarse fields of the library's `days`."""
        x, candidates = x.astype(float), candidates.astype(float)
        level, levels = x.mean(1), candidates.mean(1)
        usable = np.isfinite(levels) & (levels > 0 if is_ratio else True)
        if not usable.any():
            return level[:, None, None]
        days, levels = days[usable], levels[usable]

        def pattern(fields: np.ndarray, means: np.ndarray) -> np.ndarray:
            return fields / np.where(means > 0, means, 1) - 1 if is_ratio else fields - means

        best, weights = self._analogues(pattern(x, level[:, None]), pattern(candidates[usable], levels[:, None]))
        if is_ratio:
            return self._weighted_sums(days[best], channel, level[:, None] * weights / levels[best])
        shifts = level - (weights * levels[best]).sum(1)
        return shifts[:, None, None] + self._weighted_sums(days[best], channel, weights)

    def _analogues(self, targets: np.ndarray, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(day, analogue): which of the patterns are nearest to each target, and their weights."""
        count = min(self.analogues, len(patterns))
        distances = cdist(targets, patterns, "sqeuclidean")
        best = np.sort(np.argpartition(distances, count - 1)[:, :count])

        # The weights add up to one, so that the detail which all days share is kept in full.
        centres = patterns[best].mean(1, keepdims=True)
        deviations = patterns[best] - centres
        penalties = self.ridge * np.maximum(np.take_along_axis(distances, best, 1).mean(1), 1e-12)
        gram = deviations @ deviations.swapaxes(1, 2) + penalties[:, None, None] * np.eye(count)
        moments = deviations @ (targets[:, None] - centres).swapaxes(1, 2)
        return best, 1 / count + np.linalg.solve(gram, moments)[..., 0]

    def _weighted_sums(self, days: np.ndarray, channel: int, weights: np.ndarray) -> np.ndarray:
        library = self.state.variables["fine"]
        # A large library stays on the disk, and only these days are read.
        fields = library.values if chunking.is_small(library.nbytes) else library
        sums = [
            np.einsum("d,dyx->yx", own_weights, np.asarray(fields[own_days, channel]))
            for own_days, own_weights in zip(days, weights.astype(np.float32))
        ]
        return np.array(sums)


def _with_the_same_candidates(day_of_year: np.ndarray, known: np.ndarray) -> list[list[int]]:
    """Groups of the days that have one date and the same gaps. A day without any value is in none."""
    groups = defaultdict(list)
    for day in np.flatnonzero(known.any(1)).tolist():
        groups[day_of_year[day], known[day].tobytes()].append(day)
    return list(groups.values())
