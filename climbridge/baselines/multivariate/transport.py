"""A multivariate correction: marginals from one corrector, dependence from optimal transport of normal scores."""

import dataclasses
import logging
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.qdm import QuantileDeltaMapping
from climbridge.baselines.cellwise.rank_based import RankBased
from climbridge.baselines.corrector import Corrector
from climbridge.baselines.grouping import FEWEST_YEARS, MOST_DAYS, Grouping, can_be_ranked, moving_windows
from climbridge.baselines.multivariate.climates import Climate, cycle_of
from climbridge.baselines.multivariate.normal_scores import (
    rain_of,
    rank_normal_scores,
    reorder,
    smooth_normal_scores,
    with_trend_of,
)
from climbridge.baselines.multivariate.patches import Device
from climbridge.baselines.multivariate.rain_scores import least_wet_amounts
from climbridge.baselines.multivariate.records import (
    Layout,
    NormalScores,
    Values,
    by_parts,
    changed_by_parts,
    maps_by_month,
)
from climbridge.baselines.multivariate.season_map import MapOptions, Sample, SeasonMap
from climbridge.core.resources import progress
from climbridge.core.settings import Count, Positive, settings
from climbridge.data.calendars import Days, year_spans
from climbridge.data.scratch import Store
from climbridge.data.spatial.tiles import Box, for_cell_bands

log = logging.getLogger(__name__)
_TREND_YEARS = 3  # the fewest in which a trend is more than one year's difference from another


@settings
class GaussianTransport(Corrector):
    """Correct each cell alone, then reorder its days so that cells and variables go together as in the reference.

    The new order is that of the normal scores z after a persistence filter and a Gaussian optimal transport:

        z' = m_O + T (z - m_H),    T = A^-1/2 (A^1/2 B A^1/2)^1/2 A^-1/2.

    m and A or B are the mean and the covariance of H or O, over all cells and variables, in one season. T is the linear
    map that turns A into B while moving the normal scores least. Values only trade places within one calendar month
    of a span of years, so each span's seasonal cycle and distributions are exactly those of `marginals`. The
    course of the seasons within a month is taken out of z, and the reference's is added to z'.

    Source: the method is this project's own. docs/methods.md gives each step.
    """

    marginals: Corrector = dataclasses.field(default_factory=lambda: QuantileDeltaMapping(keep_mean=True))
    """The correction that gives each cell its values."""
    dependence: Literal["observed", "changing"] = "changing"
    """With `changing`, one map from the historical run serves every input, so that changes in the model's dependence
    pass through. With `observed`, each span of years gets a map of its own to the reference, which also removes
    real variation between spans."""
    block_years: Count = 30
    """The length of the spans of years within which values trade places. A span is shorter where `marginals` works
    in moving windows."""
    trade_within: Literal["month", "season"] = "month"
    """Values trade places within each calendar `month`, or within each `season` as in format 1, which spoils the
    seasonal cycle."""
    scores: Literal["smooth", "ranks"] = "smooth"
    """The kind of normal scores. `smooth` standardises temperatures and grades dry days by the rain nearby. `ranks`
    are plain, as in format 1."""
    ridge: Positive = 0.01
    """What is added to the diagonals of the covariances, which are about 1."""
    persistence: bool = True
    """Also match the reference's correlation from one day to the next."""
    smooth_cycle: bool = True
    """Give each month the reference's course of the seasons, so that values do not step at its start."""

    _needs_every_variable = True
    _two_way: ClassVar[bool] = False
    _follows_the_sun = True
    _aims = frozenset({"dependence"})

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        layout = Layout.of(reference)
        self.marginals.fit(reference, historical)
        reference_values, historical_values = self._training_values(reference, historical, layout)
        reference_z = self._all_normal_scores(reference_values, layout)
        historical_z = self._all_normal_scores(historical_values, layout)
        return self._fit_maps(reference_z, historical_z, layout).merge(self._climates_as_state(historical_values))

    def _training_values(self, reference: xr.Dataset, historical: xr.Dataset, layout: Layout) -> tuple[Values, Values]:
        """Working copies of both records, with their climates. The marginals must have been fitted."""
        reference_values = Values.of(reference, layout)
        historical_values = Values.of(historical, layout, self.marginals)
        target, source = (self._climate_of(values, layout) for values in (reference_values, historical_values))
        return (
            dataclasses.replace(reference_values, source=target, target=target),
            dataclasses.replace(historical_values, source=source, target=target),
        )

    def _climate_of(self, values: Values, layout: Layout) -> Climate:
        climate = Climate()
        if self.trade_within != "month" or not maps_by_month(self.marginals):
            return climate
        channels = [channel for channel, name in enumerate(layout.names) if not self._variable(name).rainlike]
        if self.smooth_cycle and channels:
            climate = dataclasses.replace(climate, cycle=cycle_of(values.raw, values.days, channels))
        if self.scores == "smooth" and "pr" in layout.names:
            least_wet = least_wet_amounts(values.raw, values.mapped, layout.names.index("pr"), values.days)
            climate = dataclasses.replace(climate, least_wet=least_wet)
            rain = rain_of(dataclasses.replace(values, source=climate), layout)
            climate = dataclasses.replace(climate, rain_scale=rain.scale())
        return climate

    def _climates_as_state(self, historical: Values) -> xr.Dataset:
        """The reference's rain is scored again only by a model that works in reverse."""
        of_reference = historical.target if self._two_way else Climate(cycle=historical.target.cycle)
        return historical.source.as_state("historical").merge(of_reference.as_state("reference"))

    def _fit_maps(
        self, reference: NormalScores, historical: NormalScores, layout: Layout, two_way: bool = False
    ) -> xr.Dataset:
        """The state, from the normal scores of both records."""
        seasons = Grouping("season").shared(reference.days, historical.days)
        state = xr.Dataset(coords={"season": seasons}, attrs={"gridded": int(layout.gridded)})
        for season in progress(seasons, desc="fitting the transport"):
            samples = _sample(reference, season), _sample(historical, season)
            state.update(SeasonMap.fit(*samples, layout.gridded, self._map_options, two_way).as_state(season))
        return state

    @property
    def _map_options(self) -> MapOptions:
        return MapOptions(self.ridge, self.persistence, refits=self.dependence == "observed")

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        return self._reordered(self.marginals, run, self._translate)

    def _translate(self, z: NormalScores) -> Store:
        """From one season of one span, the normal scores that set its new order."""
        return self._transport(z, self.state, Device())

    def _transport(self, z: NormalScores, state: xr.Dataset, device: Device, source: str = "historical") -> Store:
        season_map = SeasonMap.from_state(state, z.days.season[0], self._map_options)
        return season_map.move(Sample(z.fields, z.days.follows), device, source)

    def _reordered(
        self, marginals: Corrector, run: xr.Dataset, translate: Callable[[NormalScores], Store], reverse: bool = False
    ) -> xr.Dataset:
        """The values that `marginals` gives, in the order of their translated normal scores."""
        Grouping("season").require_trained(Days.of(run), self.state.season.values)
        layout = Layout.of(run)
        source = Climate.from_state(self.state, "reference" if reverse else "historical")
        target = Climate.from_state(self.state, "historical" if reverse else "reference")
        kept_in_order = self._too_short(Days.of(run))
        if len(kept_in_order):
            log.warning(
                "The input is too short to reorder on %d days, so each cell is corrected alone.", len(kept_in_order)
            )

        def change(values: Values) -> None:
            if np.isin(values.days.stamp, kept_in_order).all():
                return
            values = dataclasses.replace(values, source=source, target=target)
            z = self._normal_scores(values, layout)
            self._put_in_order(values, z, translate(NormalScores(z, values.days)))

        return changed_by_parts(change, run, marginals, self._parts_of)

    def _too_short(self, days: Days) -> np.ndarray:
        """The dates of each season in which no month has enough days for a rank to say how rare a value is."""
        fewest_years = self.marginals.fewest_years if isinstance(self.marginals, RankBased) else FEWEST_YEARS

        def has_enough(month: int) -> bool:
            years = days.climate_year[days.month == month]
            return can_be_ranked(len(years), len(np.unique(years)), fewest_years)

        ranked_months = list(filter(has_enough, np.unique(days.month)))
        if np.isin(days.month, ranked_months).mean() < MOST_DAYS:
            return days.stamp
        return days.stamp[~np.isin(days.season, days.season[np.isin(days.month, ranked_months)])]

    def _normal_scores(self, values: Values, layout: Layout) -> Store:
        groups = self._groups(values.days)
        if self.scores == "ranks":
            z = rank_normal_scores(values.mapped, layout.names, groups)
        else:
            z = smooth_normal_scores(values, layout, groups)

        def remove_course(band: Box) -> None:
            z[:, :, *band] -= values.source.course(values.days, band)

        if values.source.cycle is not None:
            for_cell_bands(remove_course, z)
        return z

    def _all_normal_scores(self, values: Values, layout: Layout) -> NormalScores:
        return by_parts(
            lambda part: self._normal_scores(part, layout), values, self._parts_of(values.days), "normal scores"
        )

    def _put_in_order(self, values: Values, z: Store, translated: Store) -> None:
        """Give the mapped values of one season of one span the order of `translated`, with the trend of `z`."""
        groups, years = self._groups(values.days), values.days.year
        keeps_trend = self.trade_within == "month" and len(np.unique(years)) >= _TREND_YEARS  # format 1 did not

        def reorder_band(band: Box) -> None:
            order = translated[:, :, *band]
            if keeps_trend:
                order = with_trend_of(z[:, :, *band], order, years)
            order = order + values.target.course(values.days, band)
            values.mapped[:, :, *band] = reorder(values.mapped[:, :, *band], order, groups)

        for_cell_bands(reorder_band, z)

    def _groups(self, days: Days) -> np.ndarray:
        return Grouping(self.trade_within).labels(days)

    def _parts_of(self, days: Days) -> list[np.ndarray]:
        """A mask for each season of each span of years.

        A span stays within the years that one of the marginals' moving windows corrects. Across windows the raw
        order is not the corrected one, and following it would scale the warming by the ratio of the spreads.
        """
        window_years = None
        if isinstance(self.marginals, RankBased) and self.scores == "smooth":
            window_years = self.marginals.years
        masks = []
        for window in moving_windows(days, window_years):
            for span in year_spans(days, self.block_years, window.corrected, by_calendar=self.scores == "smooth"):
                masks += [span & (days.season == season) for season in range(4)]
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
            samples = _format_1_sample(saved, "observed", season), _format_1_sample(saved, "modelled", season)
            state.update(SeasonMap.fit(*samples, gridded, self._map_options, two_way=False).as_state(season))
        return state


def _sample(record: NormalScores, season: int) -> Sample:
    part = record.take(record.days.season == season)
    return Sample(part.fields, part.days.follows)


def _format_1_sample(saved: xr.Dataset, side: str, season: int) -> Sample:
    days = saved[f"{side}_season"].values == season
    return Sample(saved[side][days].values.astype(np.float32), saved[f"{side}_follows"].values[days] > 0)
