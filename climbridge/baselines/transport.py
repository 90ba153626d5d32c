"""A multivariate correction: marginals from one corrector, dependence from optimal transport of normal scores."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr
from scipy.special import ndtri

from climbridge.baselines.corrector import Corrector
from climbridge.baselines.dependence import column_ranks
from climbridge.baselines.gaussian_maps import transport
from climbridge.baselines.grouping import Grouping
from climbridge.baselines.persistence import autocorrelations, blend_days, matching_weights
from climbridge.baselines.qdm import QuantileDeltaMapping
from climbridge.core.resources import progress, require_memory
from climbridge.core.settings import Count, Positive, settings
from climbridge.data.cache import MappedArray
from climbridge.data.calendars import Days, year_blocks
from climbridge.data.channels import pack, unpack

_PRIOR_DAYS = 30  # a short run cannot tell its own covariance, and leans on the historical one
_MOST_DAYS = 1500  # of each season are kept to estimate a covariance


@settings
class GaussianTransport(Corrector):
    """Correct each cell with `marginals`, then reorder its days so that cells and variables go together as observed.

    The new order is that of the normal scores after Gaussian optimal transport, by season. Values only trade places
    within one season of a block of `block_years`, so the marginals and their change signal are exactly those
    of `marginals`. With `dependence="observed"` each block is given the reference's covariance; with "changing", one
    map from the historical run serves all blocks, so that changes of the model's dependence pass through.
    """

    marginals: Corrector = dataclasses.field(
        default_factory=lambda: QuantileDeltaMapping(keep_mean=True, rain_months=3)
    )
    dependence: Literal["observed", "changing"] = "observed"
    block_years: Count = 2
    ridge: Positive = 0.003
    persistence: bool = True

    _needs_every_variable = True

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        mapped = self.marginals.fit(reference, historical).apply(historical)
        return climatology(*(Scores.of(data) for data in (reference, mapped)))

    def _apply(self, data: xr.Dataset) -> xr.Dataset:
        Grouping("season").require_trained(Days.of(data), self.state.season.values)
        mapped = self.marginals.apply(data)
        names = self.variables

        def correct(fields: np.ndarray, days: Days) -> np.ndarray:
            scores = normal_scores(fields, names)
            return reorder(fields, self._refine(self._transport(scores, days, self.state), scores, days))

        days = Days.of(mapped)
        return unpack(map_days(correct, pack(mapped, names), days, self._blocks(days)), names, mapped)

    def _refine(self, transported: np.ndarray, original: np.ndarray, days: Days) -> np.ndarray:
        return transported

    def _blocks(self, days: Days) -> list[np.ndarray]:
        return [block & (days.season == season) for block in year_blocks(days, self.block_years) for season in range(4)]

    def _transport(self, scores: np.ndarray, days: Days, climate: xr.Dataset) -> np.ndarray:
        """Move the normal scores of one season of one block."""
        own = {side: climate[f"{side}_season"].values == days.season[0] for side in ("observed", "modelled")}
        size = 4 * sum(int(mask.sum()) for mask in own.values()) * scores[0].nbytes
        require_memory(size, "One season of the training data", "Choose a smaller region.")
        target, prior = (climate[side][mask].values for side, mask in own.items())
        trust = len(days) / (len(days) + _PRIOR_DAYS) if self.dependence == "observed" else 0.0
        if self.persistence:
            wanted, usual = (
                autocorrelations(sample, climate[f"{side}_follows"].values[own[side]] > 0)
                for side, sample in zip(own, (target, prior))
            )
            present = trust * autocorrelations(scores, days.follows) + (1 - trust) * usual
            scores = blend_days(scores, days.follows, matching_weights(present, wanted[0]))
        return transport(scores, target, prior, trust, self.ridge)


@dataclasses.dataclass(frozen=True)
class Scores:
    """Normal scores as (day, channel, y, x), with their dates."""

    values: Any
    days: Days

    @classmethod
    def of(cls, data: xr.Dataset) -> "Scores":
        names, days = list(map(str, data)), Days.of(data)
        seasons = [days.season == season for season in range(4)]
        return cls(map_days(lambda fields, _: normal_scores(fields, names), pack(data, names), days, seasons), days)

    def __getitem__(self, which: np.ndarray) -> "Scores":
        return Scores(self.values[which], self.days[which])

    def lazily(self) -> "Scores":
        """The same, such that selecting days reads nothing from the disk yet."""
        return Scores(self.values.lazy(), self.days) if isinstance(self.values, MappedArray) else self


def climatology(observed: Scores, modelled: Scores) -> xr.Dataset:
    """The days from which covariances are estimated, which take less room than those would."""
    seasons = Grouping("season").shared(observed.days, modelled.days)
    state = xr.Dataset(coords={"season": seasons})
    for side, scores in (("observed", observed), ("modelled", modelled)):
        kept = np.concatenate([np.flatnonzero(scores.days.season == season)[-_MOST_DAYS:] for season in seasons])
        state[side] = ((f"{side}_day", "channel", "row", "column"), scores.values[kept])
        state[f"{side}_season"] = (f"{side}_day", scores.days.season[kept])
        state[f"{side}_follows"] = (f"{side}_day", scores.days[kept].follows.astype("i1"))
    return state


def map_days(work: Callable[[np.ndarray, Days], np.ndarray], fields: Any, days: Days, parts: list[np.ndarray]) -> Any:
    """Call `work` on the whole fields of each set of days, lazily if they are lazy. The sets cover every day once."""
    indices = [np.flatnonzero(part) for part in parts if part.any()]
    size = max(map(len, indices)) * fields[0].nbytes
    require_memory(12 * size, "Correcting one block of days", "Choose a smaller region, or fewer model.block_years.")
    if isinstance(fields, np.ndarray):
        out = np.empty_like(fields)
        for index in progress(indices, desc="blocks"):
            out[index] = work(fields[index], days[index])
        return out
    order = np.concatenate(indices)
    gathered = fields[order].rechunk((tuple(map(len, indices)), -1, -1, -1))
    name = f"days-{np.random.default_rng().integers(2**63)}"

    def run(block: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        return work(block, days[indices[block_id[0]]]).astype(block.dtype, copy=False)

    return da.map_blocks(run, gathered, meta=gathered._meta, name=name)[np.argsort(order)]


def normal_scores(fields: np.ndarray, names: list[str]) -> np.ndarray:
    """The standard normal quantile of each value's mid-rank among its cell's days."""
    scores = np.empty_like(fields)
    for channel, name in enumerate(names):
        scores[:, channel] = ndtri(column_ranks(name, fields[:, channel].reshape(len(fields), -1))).reshape(
            -1, *fields.shape[2:]
        )
    return scores


def reorder(fields: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Give each cell's values the order of its scores. Gaps stay where they are."""
    order = np.argsort(np.where(np.isnan(fields), np.inf, np.nan_to_num(scores)), axis=0)
    out = np.empty_like(fields)
    np.put_along_axis(out, order, np.sort(fields, axis=0), axis=0)
    return out
