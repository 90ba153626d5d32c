"""A multivariate correction: marginals from one corrector, dependence from optimal transport of normal scores."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from climbridge.baselines.cellwise import RankBased
from climbridge.baselines.corrector import Corrector
from climbridge.baselines.grouping import Grouping, moving_windows
from climbridge.baselines.multivariate.normal_scores import rank_scores, reorder, smooth_scores, with_trend_of
from climbridge.baselines.multivariate.patches import Device
from climbridge.baselines.multivariate.records import Layout, Scores, Values, by_parts, changed_by_parts
from climbridge.baselines.multivariate.season_map import MapOptions, Sample, SeasonMap
from climbridge.baselines.qdm import QuantileDeltaMapping
from climbridge.core.resources import progress
from climbridge.core.settings import Count, Positive, settings
from climbridge.data.calendars import Days, year_blocks
from climbridge.data.streaming import Store
from climbridge.data.tiles import Window, for_cell_bands

_TREND_YEARS = 3  # the fewest in which a trend is more than one year's difference from another


@settings
class GaussianTransport(Corrector):
    """Correct each cell with `marginals`, then reorder its days so that cells and variables go together as observed.

    The new order is that of the normal scores after a persistence filter and a Gaussian optimal transport, one for
    each season. Values only trade places within one calendar month of a block of years, so each block's seasonal cycle
    and distributions are exactly those of `marginals`. A block is about `block_years` long, or shorter where
    `marginals` works in moving windows.

    With `dependence="changing"`, one map from the historical run serves every input, so that changes in the model's
    dependence pass through. With "observed", each block gets a map of its own to the reference's covariance, which
    also removes real variation between blocks. `scores="ranks"` and `trade_within="season"` are what models saved in
    format 1 did.
    """

    marginals: Corrector = dataclasses.field(default_factory=lambda: QuantileDeltaMapping(keep_mean=True))
    dependence: Literal["observed", "changing"] = "changing"
    block_years: Count = 30
    trade_within: Literal["month", "season"] = "month"
    scores: Literal["smooth", "ranks"] = "smooth"
    ridge: Positive = 0.01
    persistence: bool = True

    _needs_every_variable = True

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        layout = Layout.of(reference)
        self.marginals.fit(reference, historical)
        observed = self._all_scores(Values.of(reference, layout), layout)
        modelled = self._all_scores(Values.of(historical, layout, self.marginals), layout)
        return self._fit_maps(observed, modelled, layout)

    def _fit_maps(self, reference: Scores, historical: Scores, layout: Layout, two_way: bool = False) -> xr.Dataset:
        """The state, from the normal scores of both records."""
        seasons = Grouping("season").shared(reference.days, historical.days)
        state = xr.Dataset(coords={"season": seasons}, attrs={"gridded": int(layout.gridded)})
        for season in progress(seasons, desc="fitting the transport"):
            observed, modelled = (_sample(record, season) for record in (reference, historical))
            state.update(SeasonMap.fit(observed, modelled, layout.gridded, self._map_options, two_way).as_state(season))
        return state

    @property
    def _map_options(self) -> MapOptions:
        return MapOptions(self.ridge, self.persistence, refits=self.dependence == "observed")

    def _apply(self, data: xr.Dataset) -> xr.Dataset:
        return self._reordered(self.marginals, data, self._translate)

    def _translate(self, scores: Scores) -> Store:
        """The scores that set the new order of one season of one block."""
        return self._transport(scores, self.state)

    def _transport(self, scores: Scores, state: xr.Dataset, source: str = "historical") -> Store:
        season_map = SeasonMap.from_state(state, scores.days.season[0], self._map_options)
        return season_map.move(Sample(scores.fields, scores.days.follows), self._device, source)

    @property
    def _device(self) -> Device:
        return Device()

    def _reordered(self, marginals: Corrector, data: xr.Dataset, translate: Callable[[Scores], Store]) -> xr.Dataset:
        """The values that `marginals` gives, in the order of their translated scores."""
        Grouping("season").require_trained(Days.of(data), self.state.season.values)
        layout = Layout.of(data)

        def change(values: Values) -> None:
            scores = self._scores(values, layout)
            self._put_in_order(values, scores, translate(Scores(scores, values.days)))

        return changed_by_parts(change, data, marginals, self._parts_of)

    def _scores(self, values: Values, layout: Layout) -> Store:
        groups = self._groups(values.days)
        if self.scores == "ranks":
            return rank_scores(values.mapped, layout.names, groups)
        return smooth_scores(values.raw, values.mapped, layout.names, groups, layout.gridded)

    def _all_scores(self, values: Values, layout: Layout) -> Scores:
        return by_parts(lambda part: self._scores(part, layout), values, self._parts_of(values.days), "normal scores")

    def _put_in_order(self, values: Values, scores: Store, translated: Store) -> None:
        """Give the mapped values of one season of one block the order of `translated`, with the trend of `scores`."""
        groups, years = self._groups(values.days), values.days.year
        keeps_trend = self.trade_within == "month" and len(np.unique(years)) >= _TREND_YEARS  # format 1 did not

        def reorder_band(band: Window) -> None:
            order = translated[:, :, *band]
            if keeps_trend:
                order = with_trend_of(scores[:, :, *band], order, years)
            values.mapped[:, :, *band] = reorder(values.mapped[:, :, *band], order, groups)

        for_cell_bands(reorder_band, scores)

    def _groups(self, days: Days) -> np.ndarray:
        return Grouping(self.trade_within).labels(days)

    def _parts_of(self, days: Days) -> list[np.ndarray]:
        """A mask for each season of each block of years.

        A block stays within the years that one of the marginals' moving windows corrects. Across windows the raw
        order is not the corrected one, and following it would scale the warming by the ratio of the spreads.
        """
        window_years = (
            self.marginals.years if isinstance(self.marginals, RankBased) and self.scores == "smooth" else None
        )
        masks = []
        for _, corrected_together in moving_windows(days, window_years):
            for block in year_blocks(days, self.block_years, corrected_together):
                masks += [block & (days.season == season) for season in range(4)]
        return [mask for mask in masks if mask.any()]

    def _read(self, folder: Path) -> None:
        super()._read(folder)
        if "observed_season" in self.state:
            self._state = self._maps_from_format_1(self.state)

    def _maps_from_format_1(self, saved: xr.Dataset) -> xr.Dataset:
        """Format 1 held the normal scores of the training days, and fitted its maps anew for each input."""
        gridded = min(saved.observed.shape[2:]) > 1
        state = saved.drop_dims(["observed_day", "modelled_day"]).assign_attrs(gridded=int(gridded))
        for season in saved.season.values:
            observed, modelled = (_format_1_sample(saved, side, season) for side in ("observed", "modelled"))
            state.update(SeasonMap.fit(observed, modelled, gridded, self._map_options, two_way=False).as_state(season))
        return state


def _sample(record: Scores, season: int) -> Sample:
    part = record.take(record.days.season == season)
    return Sample(part.fields, part.days.follows)


def _format_1_sample(saved: xr.Dataset, side: str, season: int) -> Sample:
    days = saved[f"{side}_season"].values == season
    return Sample(saved[side][days].values.astype(np.float32), saved[f"{side}_follows"].values[days] > 0)
