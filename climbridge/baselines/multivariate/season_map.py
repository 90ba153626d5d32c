"""What the transport learns about one season, and how it moves that season's normal scores."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from climbridge.baselines.multivariate.neighbours import filter_neighbours, neighbour_weights
from climbridge.baselines.multivariate.patches import PatchTable, Prior
from climbridge.baselines.multivariate.persistence import autocorrelations, blend_days, matching_weights
from climbridge.baselines.multivariate.pyramid import Pyramid
from climbridge.baselines.multivariate.shrinkage import Years
from climbridge.data.scratch import lazy_if_stored
from climbridge.data.spatial.tiles import Box, ever_valid, for_cell_bands
from climbridge.methods.device import CPU, Device, Fields

MOST_FEATURES = 1200  # of one dense map, whose cost grows with their cube
# A fixed map meets years that it has not seen. There, patches do better than a large dense map, which also learns the
# sampling noise between distant cells.
MOST_FEATURES_OF_FIXED_MAP = 400
_PRIOR_DAYS = 30  # a short run cannot tell its own covariance, and leans on the training data's
_OTHER = {"historical": "reference", "reference": "historical"}


@dataclass(frozen=True)
class MapOptions:
    """The settings of `GaussianTransport` that a season's map needs."""

    ridge: float
    persistence: bool | np.ndarray  # for all channels, or as (channel, 1, 1)
    shrink: bool
    match_neighbours: bool
    refits: bool  # to each input, where the default is one fixed map


def pyramid_of(used: np.ndarray, gridded: bool, refits: bool) -> Pyramid:
    """The levels for the features that `used` marks."""
    return Pyramid(used, gridded, MOST_FEATURES_OF_FIXED_MAP if gridded and not refits else MOST_FEATURES)


@dataclass(frozen=True)
class Sample:
    """Normal scores as (day, channel, y, x), and whether each day follows the one before it."""

    fields: Fields
    follows: np.ndarray
    years: np.ndarray  # labels the days whose weather is independent of the others'

    def autocorrelations(self) -> np.ndarray:
        """(lag, channel, y, x), at lags 1 to 3."""
        found = np.empty((3, *self.fields.shape[1:]), np.float32)

        def measure(band: Box) -> None:
            found[..., *band] = autocorrelations(self.fields[:, :, *band], self.follows)

        for_cell_bands(measure, self.fields)
        return found

    def blended(self, weights: np.ndarray, device: Device = CPU) -> Fields:
        """The normal scores after the persistence filter."""
        if not weights.any():
            return self.fields
        out = device.workspace(self.fields.shape)

        def blend(band: Box) -> None:
            z = device.contiguous(self.fields[:, :, *band])
            for channel in np.flatnonzero(weights.any((1, 2))).tolist():
                z[:, channel] = blend_days(z[:, channel], self.follows, weights[channel, *band], device)
            out[:, :, *band] = z

        for_cell_bands(blend, self.fields, device.threads)
        return out


@dataclass(frozen=True)
class SeasonMap:
    """A persistence filter, a Gaussian transport, and a filter of neighbours.

    `tables` has an entry for each side that can be moved to the other, "historical" or "reference": the fixed map from
    that side. With `refits` it holds both sides' moments instead, and each input gets a map of its own.
    """

    pyramid: Pyramid
    lags: dict[str, np.ndarray]  # the autocorrelations of the "reference" and of the "historical" run
    tables: dict[str, list[PatchTable]]
    neighbours: dict[str, np.ndarray]  # the weights of `filter_neighbours`, for each side that has them
    options: MapOptions

    @classmethod
    def fit(cls, reference: Sample, historical: Sample, gridded: bool, options: MapOptions, two_way: bool) -> Self:
        """With `two_way`, the way back is fitted too. Inverting blended maps would magnify their small errors."""
        pyramid = pyramid_of(ever_valid(reference.fields) & ever_valid(historical.fields), gridded, options.refits)
        samples = {"historical": historical, "reference": reference}
        lags = {side: sample.autocorrelations() for side, sample in samples.items()}
        if options.refits:
            moments = {side: pyramid.moments(sample.fields) for side, sample in samples.items()}
            return cls(pyramid, lags, moments, {}, options)
        maps, neighbours = {}, {}
        for side in ("historical", "reference") if two_way else ("historical",):
            source, target = samples[side], samples[_OTHER[side]]
            blended = source.blended(options.persistence * matching_weights(lags[side], lags[_OTHER[side]]))
            if options.shrink:
                years = Years(source.years, target.years)
                maps[side] = pyramid.fit_shrunk(blended, target.fields, years, options.ridge)
            else:
                maps[side] = pyramid.fit(blended, pyramid.moments(target.fields), options.ridge)
            if options.match_neighbours and gridded:
                moved = pyramid.move(blended, maps[side], CPU)
                neighbours[side] = neighbour_weights(moved, blended, target.fields, pyramid.used)
        return cls(pyramid, lags, maps, neighbours, options)

    def move(self, run: Sample, device: Device, source: str = "historical") -> Fields:
        """Give normal scores that are like those of `source` the dependence of the other side."""
        target, lags = _OTHER[source], self.lags[source]
        prior_weight = _PRIOR_DAYS / (len(run.fields) + _PRIOR_DAYS)
        if self.options.refits:
            on_host = replace(run, fields=device.on_host(run.fields))
            lags = prior_weight * lags + (1 - prior_weight) * on_host.autocorrelations()
        blended = run.blended(self.options.persistence * matching_weights(lags, self.lags[target]), device)
        maps = self.tables[source]
        if self.options.refits:
            priors = [Prior(moments, prior_weight) for moments in self.tables[source]]
            maps = self.pyramid.fit(device.on_host(blended), self.tables[target], self.options.ridge, priors)
        moved = self.pyramid.move(blended, maps, device)
        if source in self.neighbours:
            filter_neighbours(moved, self.neighbours[source], device)
        return moved

    def as_state(self, season: int) -> xr.Dataset:
        """The map as variables of its own, since seasons may differ in their gaps and so in their tables' sizes."""
        cells = ("channel", "row", "column")
        state = xr.Dataset({f"season{season}.used": (cells, self.pyramid.used.astype("i1"))})
        for side, lags in self.lags.items():
            state[f"season{season}.lags.{side}"] = (("lag", *cells), lags)
        for side, weights in self.neighbours.items():
            state[f"season{season}.neighbours.{side}"] = (("axis", *cells), weights)
        kind = "moments" if self.options.refits else "map"
        for side, levels in self.tables.items():
            for level, table in enumerate(levels):
                axes = ("patch", "row", "feature") if self.options.refits else ("patch", "number")
                dims = [f"season{season}.level{level}.{axis}" for axis in axes]
                assert not isinstance(table, xr.Variable)
                state[f"season{season}.{side}.{kind}.level{level}"] = (dims, lazy_if_stored(table))
        return state

    @classmethod
    def from_state(cls, state: xr.Dataset, season: int, options: MapOptions) -> Self:
        """What `as_state` saved. Large tables stay on the disk."""
        pyramid = pyramid_of(state[f"season{season}.used"].values > 0, bool(state.attrs["gridded"]), options.refits)
        lags = {side: state[f"season{season}.lags.{side}"].values for side in ("reference", "historical")}
        tables: dict[str, list[PatchTable]] = {}
        for name in sorted(map(str, state)):
            if name.startswith(f"season{season}.") and ".level" in name:
                _, side, *_ = name.split(".")
                tables.setdefault(side, []).append(state[name].variable)
        names = {side: f"season{season}.neighbours.{side}" for side in _OTHER}
        neighbours = {side: state[name].values for side, name in names.items() if name in state}
        return cls(pyramid, lags, tables, neighbours, options)
