"""Constructed analogues."""

import numpy as np
import xarray as xr

from climbridge.baselines.downscaling.downscaler import Downscaler
from climbridge.baselines.downscaling.record import CoarseDays, Record
from climbridge.baselines.grouping import distance_round
from climbridge.core.settings import Count, Positive, settings
from climbridge.data import chunking
from climbridge.data.scratch import lazy_if_stored, workspace


@settings
class ConstructedAnalogues(Downscaler):
    """Constructed analogues build each day from the reference's days whose coarse fields are most like it.

        w = argmin |x - sum(w_i c_i)|^2 + r |w|^2,  with sum(w_i) = 1
        y = sum(w_i f_i)

    f_i and c_i are the fine and the coarse field of an analogue, and each variable has analogues of its own. What they
    leave of x is interpolated and added. A temperature is first freed of its mean over the region, and rain is divided
    by it, so that a warmer or wetter day has the same analogues. The fitted model holds all the training days, and its
    result is the same for every member.
    """

    conserve: bool = False
    analogues: Count = 30
    """The days from which each day is built."""
    window: Count = 91
    """The days of the year, about the day's own, among which they are sought."""
    ridge: Positive = 0.5
    """The penalty on the weights, as a multiple of the analogues' mean squared distance from the day."""

    def _fit_detail(self, record: Record) -> xr.Dataset:
        library = workspace(record.fine.shape)
        for batch in record.batches():  # a gap gets its coarse cell's value
            fine, stand_in = record.fine[batch], record.nesting.spread(np.nan_to_num(record.coarse[batch]))
            library[batch] = np.where(np.isnan(fine), stand_in, fine)
        return xr.Dataset(
            {
                "fine": (("day", "variable", *record.grid.dims), lazy_if_stored(library)),
                "coarse": (("day", "variable", "cell"), lazy_if_stored(record.coarse)),
                "day_of_year": ("day", record.days.day_of_year),
            }
        )

    def _add_detail(self, coarse: CoarseDays, seed: tuple[int, int]) -> np.ndarray:
        nesting, library_days = self._nesting, self.state.day_of_year.values
        fine = np.zeros((*coarse.values.shape[:2], *nesting.valid.shape), np.float32)
        for channel, variable in enumerate(self._variables):
            library = self.state.coarse.variable[:, channel].values[:, nesting.used]
            for day, day_of_year in enumerate(coarse.days.day_of_year):
                in_season = np.flatnonzero(distance_round(365, library_days, day_of_year) <= self.window // 2)
                x = coarse.values[day, channel, nesting.used]
                if np.isfinite(x).any():
                    fine[day, channel] = self._constructed(x, library[in_season], in_season, channel, variable.ratio)
        return fine + nesting.interpolated(coarse.values - nesting.means(fine))

    def _constructed(
        self, x: np.ndarray, candidates: np.ndarray, days: np.ndarray, channel: int, is_ratio: bool
    ) -> np.ndarray | float:
        """One fine field, from its coarse one and the coarse fields of the library's `days`."""
        known = np.isfinite(x)
        x, candidates = x[known].astype(float), candidates[:, known].astype(float)
        level, levels = x.mean(), candidates.mean(1)
        usable = np.isfinite(levels) & (levels > 0 if is_ratio else True)
        if not usable.any() or (is_ratio and level <= 0):
            return level
        days, levels = days[usable], levels[usable]

        def pattern(fields: np.ndarray, means: np.ndarray) -> np.ndarray:
            return fields / means - 1 if is_ratio else fields - means

        target, patterns = pattern(x, level), pattern(candidates[usable], levels[:, None])
        distances = ((patterns - target) ** 2).sum(1)
        best = np.sort(np.argsort(distances, kind="stable")[: self.analogues])

        # The weights add up to one, so that the detail which all days share is kept in full.
        centre = patterns[best].mean(0)
        deviations = patterns[best] - centre
        penalty = self.ridge * max(distances[best].mean(), 1e-12) * np.eye(len(best))
        weights = 1 / len(best) + np.linalg.solve(deviations @ deviations.T + penalty, deviations @ (target - centre))

        if is_ratio:
            return level * self._weighted_sum(days[best], channel, weights / levels[best])
        return level - weights @ levels[best] + self._weighted_sum(days[best], channel, weights)

    def _weighted_sum(self, days: np.ndarray, channel: int, weights: np.ndarray) -> np.ndarray:
        library = self.state.variables["fine"]
        # A large library stays on the disk, and only these days are read.
        fields = library.values[days, channel] if chunking.is_small(library.nbytes) else library[days, channel].values
        return np.einsum("d,dyx->yx", weights.astype(np.float32), fields)
