"""Every score for every method, with intervals from resampling whole years."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import in_threads, progress
from climbridge.data.calendars import Days, select_days
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE, Comparison, weighted_mean
from climbridge.evaluation.resampling import Replicates
from climbridge.evaluation.scores import catalogue, change, day_by_day, dependence, marginals, regional, spatial
from climbridge.evaluation.scores.definition import About, ByCell, Regional
from climbridge.evaluation.series import Series
from climbridge.methods.dependence import CellSample

_BOOTSTRAP_VALUES = 150_000  # of each variable; intervals come from a scatter of cells, which share their years anyway
_FEWEST_YEARS = 3  # to resample


@dataclass
class Scorecard:
    """`values`, `errors` (bootstrap standard errors), `replicates` and `maps` are by score and then by method."""

    comparison: Comparison
    resamples: int = 50
    whole_library: bool = False  # whether SSIM searches all the reference's days, and not only some test days
    about: dict[str, About] = field(default_factory=dict)
    values: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    errors: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    replicates: dict[str, dict[str, Replicates]] = field(default_factory=lambda: defaultdict(dict))
    maps: dict[str, dict[str, np.ndarray]] = field(default_factory=lambda: defaultdict(dict))
    similarities: dict[str, np.ndarray] = field(default_factory=dict)  # each day's SSIM, by method
    trend_centuries: dict[str, float] = field(default_factory=dict)  # the length of each method's trend
    change_years: dict[str, int] = field(default_factory=dict)  # of the shorter of the two periods of each change

    def __post_init__(self) -> None:
        comparison = self.comparison
        self.units = {name: comparison.reference[name].attrs.get("units", "") for name in comparison.variables}
        self.shown = "pr" if "pr" in self.units else comparison.variables[0]  # in maps, and for SSIM
        self.sample = CellSample.of(comparison.valid, comparison.grid.has_cells)
        self._score_cells()
        self._score_region()
        self._score_similarity()
        self._bootstrap()
        self.values = {key: row for key, row in self.values.items() if np.isfinite(list(row.values())).any()}

    def interval(self, key: str, name: str) -> tuple[float, float] | None:
        """95%, as the estimate plus and minus 1.96 standard errors: resampling biases an absolute error upwards."""
        error = self.errors[key].get(name, np.nan)
        if not np.isfinite(error):
            return None
        return self.values[key][name] - 1.96 * error, self.values[key][name] + 1.96 * error

    @cached_property
    def sampled(self) -> dict[str, Series]:
        """The reference and each candidate, on the cells that pairwise scores and plots use."""
        return self._read(self.sample.cells)

    def _read(self, cells: np.ndarray) -> dict[str, Series]:
        datasets = {REFERENCE: self.comparison.reference, **self.comparison.candidates}
        return {name: Series.of(data, cells, list(self.units)) for name, data in datasets.items()}

    def _describe(self, key: str, about: About) -> None:
        if self.about.get(key, about).family != about.family:
            raise ClimbridgeError(f"Your score {key} has the name of one of the report's own. Rename its function.")
        self.about[key] = about

    def _score_cells(self) -> None:
        """The scores that each cell has, as maps and as their area means."""
        for cells in progress(list(self.comparison.bands()), desc="scoring"):
            series = self._read(cells)
            for name, score in itertools.chain(
                self._against_reference(series), self._daily(series), self._signal(cells)
            ):
                self._describe(score.key, score.about)
                whole_map = self.maps[score.key].setdefault(name, np.full(self.comparison.grid.size, np.nan))
                whole_map[cells] = score.values
        for key, maps in self.maps.items():
            self.values[key] = {name: weighted_mean(values, self.comparison.weights) for name, values in maps.items()}

    def _against_reference(self, series: dict[str, Series]) -> Iterator[tuple[str, ByCell]]:
        return catalogue.against_reference(self.units, series[REFERENCE], _candidates(series))

    def _daily(self, series: dict[str, Series]) -> Iterator[tuple[str, ByCell]]:
        for name in self.comparison.methods:
            for score in day_by_day.against_raw(self.units, series[name], series[RAW]) if RAW in series else ():
                yield name, score
            if self.comparison.paired:
                for score in day_by_day.against_paired_reference(self.units, series[name], series[REFERENCE]):
                    yield name, score

    def _signal(self, cells: np.ndarray) -> Iterator[tuple[str, ByCell]]:
        """The change signal is measured up to the future if there is one, and otherwise up to the test period."""
        has_future = any(method.future is not None for method in self.comparison.methods.values())
        for name, method in self.comparison.methods.items():
            later = method.future if has_future else method.test
            if later is None:
                continue
            after = Series.of(later, cells, list(self.units))
            before = None if method.train is None else Series.of(method.train, cells, list(self.units))
            if len(after.whole_years) >= change.FEWEST_YEARS:
                self.trend_centuries[name] = len(after.whole_years) / 100
            if before:
                self.change_years[name] = min(len(before.whole_years), len(after.whole_years))
            for score in change.signal_scores(self.units, before, after, "future" if has_future else "test period"):
                yield name, score

    def _regional(self, series: dict[str, Series], sample: CellSample) -> Iterator[tuple[str, Regional]]:
        area = self.comparison.weights[sample.cells]
        yield from dependence.pairwise_scores(series[REFERENCE], _candidates(series), sample, area)
        yield from regional.scores(self.units, series[REFERENCE], _candidates(series), sample, area)

    def _score_region(self) -> None:
        for name, score in self._regional(self.sampled, self.sample):
            self._describe(score.key, score.about)
            self.values[score.key][name] = score.value

    def _score_similarity(self) -> None:
        comparison, variable = self.comparison, self.shown
        if not spatial.has_room(comparison.valid):
            return
        self._describe("ssim", About("Dependence", f"best-match SSIM of {variable}; a blur raises it too", best=1))
        candidates = comparison.candidates
        if self.whole_library:  # which holds the days of the sampling noise
            library = [comparison.reference, *([candidates.pop(NOISE)] if NOISE in candidates else [])]
        else:
            library = [comparison.reference.isel(time=spatial.some_days(comparison.reference, variable))]

        # The raw model chooses the days, so that no method gains by drying those that it would score badly on.
        share = spatial.lively_share(comparison.reference, variable, comparison.valid)
        raw_days = np.empty(0)
        if RAW in candidates:
            raw_days = spatial.liveliest_days(candidates[RAW], variable, comparison.valid, share)
        for name, data in candidates.items():
            days = Days.of(data)
            has_raw_days = name != NOISE and np.isin(raw_days, days.stamp).sum() > 0.9 * len(raw_days)
            dates = raw_days if has_raw_days else spatial.liveliest_days(data, variable, comparison.valid, share)
            if not (scored := np.isin(days.stamp, dates)).any():
                continue
            found = spatial.similarities(variable, select_days(data, scored), library, comparison.valid)
            self.similarities[name] = found[np.isfinite(found)]
            self.values["ssim"][name] = float(found.mean())
            years = days.climate_year[scored]
            if self.resamples and len(np.unique(years)) >= _FEWEST_YEARS:
                self._keep("ssim", name, _resampled_mean(found, years, self.resamples))

    def _keep(self, key: str, name: str, replicates: Replicates) -> None:
        self.replicates[key][name] = replicates
        self.errors[key][name] = marginals.spread(replicates.values[:, None]).item()

    def _bootstrap(self) -> None:
        """The standard errors of the scores against the reference."""
        comparison = self.comparison
        if not self.resamples or any(len(series.years) < _FEWEST_YEARS for series in self.sampled.values()):
            return
        days = max(len(series.days) for series in self.sampled.values())
        sample = CellSample.of(comparison.valid, comparison.grid.has_cells, max(40, _BOOTSTRAP_VALUES // days))
        area = comparison.weights[sample.cells]
        series = self._read(sample.cells)
        for each, variable in itertools.product(series.values(), self.units):
            each.ranks(variable)  # found once, and then resampled with the values

        def replicate(number: int) -> dict[tuple[str, str], float]:
            drawn = {}
            for name, each in series.items():
                drawn[name] = each.resampled(np.random.default_rng([number, self._draw_of(name)]))
            found = {}
            for name, by_cell in self._against_reference(drawn):
                found[by_cell.key, name] = weighted_mean(by_cell.values, area)
            for name, score in self._regional(drawn, sample):
                found[score.key, name] = score.value
            return found

        replicates = in_threads(replicate, range(self.resamples))
        for key, name in replicates[0]:
            values = np.array([found[key, name] for found in replicates])
            self._keep(key, name, Replicates(values, min(len(series[name].years), len(series[REFERENCE].years))))

    def _draw_of(self, name: str) -> int:
        """Methods share their draw of years, as they share their weather. Others have their own, unless paired."""
        return 0 if name in self.comparison.methods or self.comparison.paired else len(name)


def _candidates(series: dict[str, Series]) -> dict[str, Series]:
    return {name: each for name, each in series.items() if name != REFERENCE}


def _resampled_mean(values: np.ndarray, years: np.ndarray, resamples: int) -> Replicates:
    _, year_of_value, counts = np.unique(years, return_inverse=True, return_counts=True)
    sums = np.bincount(year_of_value, values)
    drawn = np.random.default_rng(0).integers(len(counts), size=(resamples, len(counts)))
    return Replicates(sums[drawn].sum(1) / counts[drawn].sum(1), len(counts))
