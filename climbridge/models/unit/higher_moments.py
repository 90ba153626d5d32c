"""Statistics of normal scores beyond second order: the shape of gradients, and the size of rain's extremes.

They are too noisy to match in each cell, so they are matched as means over a tile. Arrays are as in variograms.py.
"""

from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from climbridge.models.unit.variograms import NEIGHBOURS, shifted, squared_mean

_EXTREME = 1.8  # a normal score; 4% of the days are above it
_SOFTNESS = 0.15  # of the step to being extreme, which needs a gradient
_OFFSETS = (*NEIGHBOURS, (0, 3), (3, 0))
_SKEW_SCALE = 4.0  # the error in a skewness that counts as 1
# On ten new years, reordering each cell alone adds a tenth to the variance of a smooth field's steps, and nothing to
# their cubes. That takes this share from their skewness, so the network aims higher by as much.
_BLUNTING = 0.15
_TINY = 1e-4
Maps = list[tuple[Tensor, Tensor]]  # each statistic as (day, 1, y, x), and where it can be measured


@dataclass(frozen=True)
class HigherMoments:
    """The statistics of `channels` variables, of which one may be `rain`. Stations have none."""

    channels: int
    rain: int | None
    gridded: bool

    @property
    def terms(self) -> list[str]:
        """The term of the loss that each statistic belongs to."""
        steps = (self.channels - (self.rain is not None)) * len(NEIGHBOURS)
        exceedances = (1 + len(_OFFSETS)) * (self.rain is not None)
        return ["gradients"] * 2 * steps + ["extremes"] * exceedances if self.gridded else []

    def maps(self, z: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        """The statistics as (day, statistic, y, x), and where each can be measured."""
        if not self.gridded:
            return z[:, :0], valid[:, :0]
        values, known = zip(*self._gradients(z, valid), *self._exceedances(z, valid))
        return torch.cat(values, 1), torch.cat(known, 1)

    def _gradients(self, z: Tensor, valid: Tensor) -> Maps:
        """The square and the cube of each step between neighbours. Together they fix its skewness."""
        maps = []
        for channel, offset in product(range(self.channels), NEIGHBOURS):
            if channel != self.rain:
                field, known = z[:, channel, None], valid[:, channel, None]
                step, both_known = field - shifted(field, *offset), known * shifted(known, *offset)
                maps += [(step**2, both_known), (step**3, both_known)]
        return maps

    def _exceedances(self, z: Tensor, valid: Tensor) -> Maps:
        """How often rain is extreme, and how often in only one of two cells. Together they fix its joint exceedance."""
        if self.rain is None:
            return []
        extreme, known = torch.sigmoid((z[:, self.rain, None] - _EXTREME) / _SOFTNESS), valid[:, self.rain, None]
        apart = [((extreme - shifted(extreme, *offset)) ** 2, known * shifted(known, *offset)) for offset in _OFFSETS]
        return [(extreme**2, known), *apart]

    def losses(self, before: Tensor, after: Tensor, valid: Tensor, source: Tensor, target: Tensor) -> dict[str, Tensor]:
        """By term, how far the change from `before` to `after` is from the gap between the two domains.

        `source` and `target` are those domains' means of each statistic over all days, or zero where there are none.
        """
        (of_before, known), (of_after, _) = self.maps(before, valid), self.maps(after, valid)
        cells = known.sum((2, 3))
        change = ((of_after - of_before) * known).sum((2, 3)) / cells.clamp(min=1)  # (day, statistic)
        misses = change - (target - source)
        is_measured = ((cells > 0) & (target != 0)).float()
        usual = (source + target) / 2 + _TINY
        relative = {}
        if end := self.terms.count("gradients"):
            squares, cubes = slice(0, end, 2), slice(1, end, 2)
            # Ranking undoes a stretch of the normal scores, so a miss that one would explain does not count.
            by_stretch = 1.5 * target[cubes] / (target[squares] + _TINY) * misses[:, squares]
            allowance = _BLUNTING * target[cubes]
            of_skew = (misses[:, cubes] - by_stretch - allowance) / (_SKEW_SCALE * usual[squares] ** 1.5)
            both = torch.stack([misses[:, squares] / usual[squares], of_skew], 2).flatten(1)
            relative["gradients"] = both, is_measured[:, :end]
        if "extremes" in self.terms:
            by_stretch = target[end + 1 :] / (target[end] + _TINY) * misses[:, end, None]
            both = torch.cat([misses[:, end, None], misses[:, end + 1 :] - by_stretch], 1) / usual[end:]
            relative["extremes"] = both, is_measured[:, end:]
        return {term: squared_mean(*parts) for term, parts in relative.items()}
