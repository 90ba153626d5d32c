"""The transport as a part of a corrector: from values to normal scores, their maps, and the new order of days."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.qdm import QuantileDeltaMapping
from climbridge.baselines.cellwise.rank_based import RankBased
from climbridge.baselines.multivariate.climates import Climate, cycle_of
from climbridge.baselines.multivariate.normal_scores import (
    rain_of,
    rank_normal_scores,
    reorder,
    smooth_normal_scores,
    with_trend_of,
)
from climbridge.baselines.multivariate.rain_scores import least_wet_amounts
from climbridge.baselines.multivariate.records import (
    Layout,
    NormalScores,
    Values,
    by_parts,
    changed_by_parts,
    maps_by_month,
)
from climbridge.baselines.multivariate.season_map import MapOptions, Sample, SeasonMap, pyramid_of
from climbridge.core.cautions import warn
from climbridge.core.resources import progress
from climbridge.core.settings import Count, Positive, settings
from climbridge.data.calendars import Days, year_spans
from climbridge.data.scratch import Store
from climbridge.data.spatial.tiles import Box, for_cell_bands
from climbridge.methods.corrector import Corrector, footprint, variable_of, windows_apart
from climbridge.methods.device import CPU, Device, Fields
from climbridge.methods.footprints import Footprint
from climbridge.methods.grouping import FEWEST_YEARS, MOST_DAYS, Grouping, YearWindow, can_be_ranked, moving_windows

_TREND_YEARS = 3  # the fewest in which a trend is more than one year's difference from another

_SCATTER_YEARS = 3  # the fewest whose scatter can be measured; with fewer, months stand in for them
SampleArrays = tuple[Store, np.ndarray, np.ndarray]


@settings
class TransportSettings:
    """The settings of a corrector that has marginals and a transport."""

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
    """Values trade places within each calendar `month`, or within each `season`, which spoils the seasonal cycle."""
    scores: Literal["smooth", "ranks"] = "smooth"
    """The kind of normal scores. `smooth` standardises temperatures and grades dry days by the rain nearby. `ranks`
    are plain."""
    ridge: Positive = 0.01
    """What is added to the diagonals of the covariances, which are about 1."""
    shrink: bool = True
    """Close only as much of the gap between the covariances as stands out from the scatter between years. It applies to
    dependence=changing."""
    match_neighbours: bool = True
    """Give each pair of neighbouring cells the reference's variogram, so that the maps' patches leave no stripes. It
    applies to dependence=changing."""
    persistence: bool | Literal["rain"] = "rain"
    """Also match the reference's correlation from one day to the next: for `rain` and snowfall, or with true for every
    variable, which tends to make warm spells too long."""
    smooth_cycle: bool = True
    """Give each month the reference's course of the seasons, so that values do not step at its start."""


@dataclasses.dataclass(frozen=True)
class Transport:
    """The steps of `GaussianTransport`. What they learn is in the state of the corrector that has it."""

    options: TransportSettings
    two_way: bool = False  # whether the way back is fitted too
    device: Device = CPU  # on which a run's days are scored, moved and reordered; fitting is on the CPU

    def training_values(self, reference: xr.Dataset, historical: xr.Dataset, layout: Layout) -> tuple[Values, Values]:
        """Working copies of both records, with their climates. The marginals must have been fitted."""
        reference_values = Values.of(reference, layout)
        historical_values = Values.of(historical, layout, self.options.marginals)
        target, source = (self._climate_of(values, layout) for values in (reference_values, historical_values))
        if source.cycle is not None and target.cycle is not None:  # courses differ with the months that they rest on
            unshared = np.isnan(source.cycle + target.cycle)
            source.cycle[unshared] = target.cycle[unshared] = np.nan
        return (
            dataclasses.replace(reference_values, source=target, target=target),
            dataclasses.replace(historical_values, source=source, target=target),
        )

    def _climate_of(self, values: Values, layout: Layout) -> Climate:
        climate = Climate()
        if self.options.trade_within != "month" or not maps_by_month(self.options.marginals):
            return climate
        channels = [
            channel
            for channel, name in enumerate(layout.names)
            if not variable_of(self.options.marginals, name).rainlike
        ]
        if self.options.smooth_cycle and channels:
            climate = dataclasses.replace(climate, cycle=cycle_of(values.raw, values.days, channels))
        if self.options.scores == "smooth" and "pr" in layout.names:
            least_wet = least_wet_amounts(values.raw, values.mapped, layout.names.index("pr"), values.days)
            climate = dataclasses.replace(climate, least_wet=least_wet)
            rain = rain_of(dataclasses.replace(values, source=climate), layout)
            climate = dataclasses.replace(climate, rain_scale=rain.scale())
        return climate

    def fit(self, reference: NormalScores, historical: NormalScores, values: Values, layout: Layout) -> xr.Dataset:
        """The state, from the normal scores of both records and the historical run's `values`."""
        # The reference's rain is scored again only by a model that works in reverse.
        of_reference = values.target if self.two_way else Climate(cycle=values.target.cycle)
        climates = values.source.as_state("historical").merge(of_reference.as_state("reference"))
        return self.fit_maps(reference, historical, layout).merge(climates)

    def fit_maps(self, reference: NormalScores, historical: NormalScores, layout: Layout) -> xr.Dataset:
        """The part of the state that `move` needs."""
        seasons = Grouping("season").shared(reference.days, historical.days)
        state = xr.Dataset(coords={"season": seasons}, attrs={"gridded": int(layout.gridded)})
        for season in progress(seasons, desc="fitting the transport"):
            parts = (record.take(record.days.season == season) for record in (reference, historical))
            of_reference, of_historical = (_sample(part) for part in parts)
            state.update(self.fit_season(season, of_reference, of_historical, layout.gridded))
        return state

    def fit_season(self, season: int, reference: SampleArrays, historical: SampleArrays, gridded: bool) -> xr.Dataset:
        """One season's map, from the arrays of each record's `Sample`."""
        samples = Sample(*reference), Sample(*historical)
        return SeasonMap.fit(*samples, gridded, self._map_options, self.two_way).as_state(season)

    @property
    def _map_options(self) -> MapOptions:
        options, refits = self.options, self.options.dependence == "observed"
        persistence = options.persistence
        if isinstance(persistence, bool):
            return MapOptions(options.ridge, persistence, options.shrink, options.match_neighbours, refits)
        is_rain = np.array([variable_of(options.marginals, name).rainlike for name in options.marginals.variables])
        return MapOptions(options.ridge, is_rain[:, None, None], options.shrink, options.match_neighbours, refits)

    def move(self, z: NormalScores, state: xr.Dataset, source: str = "historical") -> Fields:
        """Give one season's normal scores, which are like those of `source`, the dependence of the other side."""
        season_map = SeasonMap.from_state(state, z.days.season[0], self._map_options)
        return season_map.move(Sample(*_sample(z)), self.device, source)

    def reordered(
        self,
        run: xr.Dataset,
        state: xr.Dataset,
        translate: Callable[[NormalScores], Fields],
        reverse: Corrector | None = None,
    ) -> xr.Dataset:
        """The values that the marginals give, in the order of their translated normal scores.

        `translate` gets one season of one span. `reverse` are the marginals of the way back, if that is wanted.
        """
        Grouping("season").require_trained(Days.of(run), state.season.values)
        layout = Layout.of(run)
        source = Climate.from_state(state, "reference" if reverse else "historical")
        target = Climate.from_state(state, "historical" if reverse else "reference")
        kept_in_order = self._too_short(Days.of(run))
        if len(kept_in_order):
            warn(f"Short input: it is too short to reorder on {len(kept_in_order)} days, so cells are corrected alone.")

        def change(values: Values) -> None:
            if np.isin(values.days.stamp, kept_in_order).all():
                return
            loaded = dataclasses.replace(values, source=source, target=target).on(self.device)
            z = self._normal_scores(loaded, layout)
            loaded = dataclasses.replace(loaded, raw=None)  # which leaves its room to the transport
            self.put_in_order(loaded, z, translate(NormalScores(z, values.days)), self.device.view(values.mapped))

        return changed_by_parts(change, run, reverse or self.options.marginals, self.parts_of)

    def _too_short(self, days: Days) -> np.ndarray:
        """The dates of each season in which no month has enough days for a rank to say how rare a value is."""
        fewest_years = (
            self.options.marginals.fewest_years if isinstance(self.options.marginals, RankBased) else FEWEST_YEARS
        )

        def has_enough(month: int) -> bool:
            years = days.climate_year[days.month == month]
            return can_be_ranked(len(years), len(np.unique(years)), fewest_years)

        ranked_months = list(filter(has_enough, np.unique(days.month)))
        if np.isin(days.month, ranked_months).mean() < MOST_DAYS:
            return days.stamp
        return days.stamp[~np.isin(days.season, days.season[np.isin(days.month, ranked_months)])]

    def _normal_scores(self, values: Values, layout: Layout) -> Fields:
        """Without the course of the seasons."""
        score = rank_normal_scores if self.options.scores == "ranks" else smooth_normal_scores
        return score(values, layout, self.groups(values.days))

    def all_normal_scores(self, values: Values, layout: Layout) -> NormalScores:
        """Those of a whole record, with each season of each span scored alone."""
        return by_parts(
            lambda part: self._normal_scores(part, layout), values, self.parts_of(values.days), "normal scores"
        )

    def put_in_order(self, values: Values, z: Fields, translated: Fields, out: Fields) -> None:
        """Write the mapped values of one season of one span, in the order of `translated` with the trend of `z`."""
        groups, years, device = self.groups(values.days), values.days.year, values.device
        keeps_trend = self.options.trade_within == "month" and len(np.unique(years)) >= _TREND_YEARS

        def reorder_band(band: Box) -> None:
            order = translated[:, :, *band]
            if keeps_trend:
                order = with_trend_of(z[:, :, *band], order, years, device)
            order = order + values.target.course(values.days, band, device)
            out[:, :, *band] = reorder(values.mapped[:, :, *band], order, groups, device)

        for_cell_bands(reorder_band, z, device.threads)

    def groups(self, days: Days) -> np.ndarray:
        """A label for each day. Days with the same label may trade values."""
        return Grouping(self.options.trade_within).labels(days)

    def windows_apart(self, days: Days) -> list[YearWindow]:
        """The marginals' moving windows, if the spans keep within those."""
        marginals = self.options.marginals
        has_windows = isinstance(marginals, RankBased) and self.options.scores == "smooth"
        return windows_apart(marginals, days) if has_windows else moving_windows(days, None)

    def footprint(self, reference: xr.Dataset, historical: xr.Dataset) -> Footprint:
        """That of the marginals and the maps, if every cell has values."""
        layout, space = Layout.of(reference), next(iter(reference.values())).shape[1:]
        used = np.ones((len(layout.names), *(1, 1, *space)[-2:]), bool)
        seasons = len(Grouping("season").shared(Days.of(reference), Days.of(historical)))
        # Two tables of moments in single precision are eight times one of maps.
        tables = 8 if self.options.dependence == "observed" else 1 + self.two_way
        maps = seasons * tables * pyramid_of(used, layout.gridded, self.options.dependence == "observed").maps_bytes
        marginals = footprint(self.options.marginals, reference, historical)
        fit = marginals.fit + maps
        # Each record and its normal scores, and the historical run's mapped values.
        return Footprint(fit, scratch=fit + 2 * reference.nbytes + 3 * historical.nbytes)

    def parts_of(self, days: Days) -> list[np.ndarray]:
        """A mask for each season of each span of years.

        A span stays within the years that one of the marginals' moving windows corrects. Across windows the raw
        order is not the corrected one, and following it would scale the warming by the ratio of the spreads.
        """
        masks = []
        for window in self.windows_apart(days):
            for span in year_spans(
                days, self.options.block_years, window.corrected, by_calendar=self.options.scores == "smooth"
            ):
                masks += [span & (days.season == season) for season in range(4)]
        return [mask for mask in masks if mask.any()]


def _sample(z: NormalScores) -> SampleArrays:
    years = z.days.climate_year
    if len(np.unique(years)) < _SCATTER_YEARS:
        years = 12 * z.days.year + z.days.month
    return z.fields, z.days.follows, years
