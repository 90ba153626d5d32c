"""The rows of the scorecard for held-out days."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from climbridge.data.spatial.nesting import Nesting
from climbridge.data.variables import describe
from climbridge.evaluation.comparison import REFERENCE
from climbridge.evaluation.downscaling import HeldOut
from climbridge.evaluation.reports.page import Row, Value, ranked
from climbridge.evaluation.resampling import Replicates
from climbridge.evaluation.scores import detail

_FEWEST_BLOCKS = 3
_FEWEST_YEARS = 3  # for a return level
_WHOLE_YEAR = 0.9


class VariableScores:
    """Of one variable. Whatever does not need an ensemble is scored on its first member."""

    def __init__(self, held_out: HeldOut, name: str, resamples: int) -> None:
        self.held_out, self.name, self.resamples = held_out, name, resamples
        self.units = held_out.truth[name].attrs["units"]
        self.sampled = {method: by_variable[name] for method, by_variable in held_out.methods.items()}
        self.fields = {REFERENCE: held_out.truth[name].values} | {m: each.first for m, each in self.sampled.items()}
        self.weights = held_out.weights(name)

    @property
    def nesting(self) -> Nesting:
        """All but the first three rows need it."""
        assert self.held_out.nesting is not None
        return self.held_out.nesting

    @cached_property
    def coarse(self) -> np.ndarray:
        """The truth's coarse means."""
        return self.nesting.coarsened(self.fields[REFERENCE])

    @cached_property
    def spectra(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Of each dataset's departures from the interpolated coarse field, which a coast does not disturb."""
        smooth = self.nesting.interpolated(self.coarse)
        return {label: detail.spectrum(fields - smooth) for label, fields in self.fields.items()}

    def rows(self) -> Iterator[Row]:
        """Errors come first, and then statistics that should equal the reference's."""
        yield self._crps()
        rmse = {m: np.sqrt(each.squared_error.sum() / self.weights.sum()) for m, each in self.sampled.items()}
        yield self._row("ensemble_rmse", rmse, "root mean square error of the ensemble's mean", self.units)
        ratios = {
            m: np.sqrt(each.variance.sum() / max(each.squared_error.sum(), 1e-300)) for m, each in self.sampled.items()
        }
        yield self._row("spread_skill", ratios, "the ensemble's spread over that error; 1 is right")
        if self.held_out.nesting is None:
            return
        width = min(self.nesting.widths)
        errors = {m: detail.spectrum_error(self.spectra[m], self.spectra[REFERENCE], width) for m in self.sampled}
        yield self._row("spectrum", errors, "error of the power in waves that the coarse grid cannot hold", "dB")
        leaks = {m: np.nanmean(np.abs(self.nesting.coarsened(self.fields[m]) - self.coarse)) for m in self.sampled}
        yield self._row("leak", leaks, "mean absolute error of the coarse cells' means", self.units)

        days, steps = self.held_out.days, self.nesting.spread(np.nan_to_num(self.coarse))
        yield self._statistic("q999", lambda x: np.nanquantile(x, 0.999), "the 99.9th percentile", self.units)
        yield self._statistic(
            "detail_lag1", lambda x: detail.lag1(x - steps, days), "correlation of the detail with the next day's"
        )
        if not describe(self.name).has_dry_days:
            yield self._statistic("q001", lambda x: np.nanquantile(x, 0.001), "the 0.1th percentile", self.units)
        if self.name == "pr":
            yield from self._extremes()
            known = np.isfinite(self.fields[REFERENCE])
            yield self._statistic(
                "wet_area", lambda x: 100 * (x[known] >= detail.WET).mean(), "cells with 1 mm or more", "%"
            )
            yield self._statistic(
                "mean_wet_spell",
                lambda x: detail.mean_spell(x >= detail.WET, known, days),
                "mean length of wet spells",
                "days",
            )
            yield self._statistic(
                "mean_dry_spell",
                lambda x: detail.mean_spell(x < detail.WET, known, days),
                "mean length of dry spells",
                "days",
            )

    @cached_property
    def maxima(self) -> dict[str, np.ndarray]:
        """Each dataset's (member, year, y, x) maxima. The reference comes last, with one member."""
        years, year_of_day = np.unique(self.held_out.days.climate_year, return_inverse=True)
        true = np.full((1, len(years), *self.fields[REFERENCE].shape[1:]), np.nan, np.float32)
        detail.add_to_maxima(true, self.fields[REFERENCE][None], year_of_day)
        return {method: each.maxima for method, each in self.sampled.items()} | {REFERENCE: true}

    @cached_property
    def whole_years(self) -> np.ndarray:
        """(year,): those that have nearly as many days as any. There are none if only some days are scored."""
        dates = self.held_out.days
        _, days = np.unique(dates.climate_year, return_counts=True)
        has_whole_months = len(dates) >= _WHOLE_YEAR * 28 * len(np.unique(dates.stamp // 100))
        return (days >= _WHOLE_YEAR * days.max()) & has_whole_months & (len(dates) == self.held_out.all_days)

    def _extremes(self) -> Iterator[Row]:
        def row(score: str, of: Callable[[np.ndarray], float], description: str) -> Row:
            medians = {label: float(np.median([of(own) for own in maxima])) for label, maxima in self.maxima.items()}
            return self._row(score, medians, f"{description}; the members' median", self.units)

        yield row("record", np.nanmax, "the wettest day of any cell")
        if self.whole_years.sum() >= _FEWEST_YEARS:
            yield row(
                "level20", lambda own: detail.regional_level(own[self.whole_years], 20), "the cells' mean 20-year level"
            )

    def _row(self, score: str, values: dict[str, float], description: str, units: str = "") -> Row:
        return Row(
            f"{self.name}_{score}", {label: Value(float(value)) for label, value in values.items()}, description, units
        )

    def _statistic(self, score: str, of: Callable[[np.ndarray], float], description: str, units: str = "") -> Row:
        labels = [*self.sampled, REFERENCE]
        return self._row(score, {label: of(self.fields[label]) for label in labels}, description, units)

    def _crps(self) -> Row:
        """With intervals from resampling whole years, or whole months if there are too few years."""
        days = self.held_out.days
        blocks = days.climate_year if len(np.unique(days.climate_year)) >= 2 * _FEWEST_BLOCKS else days.stamp // 100
        _, block_of_day = np.unique(blocks, return_inverse=True)
        count = int(block_of_day.max()) + 1
        draws = np.random.default_rng(0).integers(count, size=(self.resamples, count))
        weights = np.bincount(block_of_day, self.weights)
        values = {}
        for method, each in self.sampled.items():
            totals = np.bincount(block_of_day, each.crps)
            value = float(totals.sum() / weights.sum())
            values[method] = Value(value)
            if self.resamples > 1 and count >= _FEWEST_BLOCKS:
                replicates = totals[draws].sum(1) / np.maximum(weights[draws].sum(1), 1e-300)
                low, high = np.quantile(replicates, [0.025, 0.975])
                values[method] = Value(value, (low, high), Replicates(replicates, count))
        description = "continuous ranked probability score; for a method without randomness, its mean absolute error"
        return Row(f"{self.name}_crps", ranked(values, 0, list(values)), description, self.units)
