"""Every score for every method, with intervals from a block bootstrap by year."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from climbridge.baselines.multivariate.dependence import CellSample, dependence_statistics, weather_kept
from climbridge.core.resources import in_threads, progress
from climbridge.data.calendars import Days
from climbridge.data.variables import describe
from climbridge.evaluation import change, marginals, spatial
from climbridge.evaluation.comparison import RAW, REFERENCE, Comparison, Series, weighted_mean
from climbridge.evaluation.scores import About, about_dependence, cell_scores

_BOOTSTRAP_VALUES = 150_000  # of each variable; intervals come from a scatter of cells, which share their years anyway


@dataclass
class Scorecard:
    """`values`, `errors` (bootstrap standard errors) and `maps` are by score and then by method."""

    comparison: Comparison
    resamples: int = 50
    about: dict[str, About] = field(default_factory=dict)
    values: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    errors: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    maps: dict[str, dict[str, np.ndarray]] = field(default_factory=lambda: defaultdict(dict))
    similarities: dict[str, np.ndarray] = field(default_factory=dict)
    trend_centuries: float = 0.0  # the length of the period within which trends are measured

    def __post_init__(self) -> None:
        comparison = self.comparison
        self.units = {name: comparison.reference[name].attrs.get("units", "") for name in comparison.variables}
        self.shown = "pr" if "pr" in self.units else comparison.variables[0]
        self.sample = CellSample.of(comparison.valid, comparison.grid.has_cells)
        for cells in progress(list(comparison.bands()), desc="scoring"):
            self._score_band(cells)
        for key, maps in self.maps.items():
            self.values[key] = {name: weighted_mean(values, comparison.weights) for name, values in maps.items()}
        for key, name, value in self._dependence(self.sampled, self.sample):
            self.about[key], self.values[key][name] = about_dependence(key), value
        self._similarity()
        self._bootstrap()
        self.values = {key: row for key, row in self.values.items() if np.isfinite(list(row.values())).any()}

    def interval(self, key: str, name: str) -> tuple[float, float] | None:
        """95%, as the estimate plus and minus 1.96 standard errors: resampling biases an absolute error upwards."""
        error = self.errors[key].get(name, np.nan)
        return (
            (self.values[key][name] - 1.96 * error, self.values[key][name] + 1.96 * error)
            if np.isfinite(error)
            else None
        )

    def _read(self, cells: np.ndarray) -> dict[str, Series]:
        datasets = {REFERENCE: self.comparison.reference, **self.comparison.candidates}
        return {name: Series.of(data, cells, list(self.units)) for name, data in datasets.items()}

    @cached_property
    def sampled(self) -> dict[str, Series]:
        """The reference and each candidate, on the cells that pairwise scores and plots use."""
        return self._read(self.sample.cells)

    def _score_band(self, cells: np.ndarray) -> None:
        series = self._read(cells)
        for key, about, name, values in (
            *self._against_reference(series),
            *self._day_by_day(series),
            *self._signal(cells),
        ):
            self.about[key] = about
            self.maps[key].setdefault(name, np.full(self.comparison.grid.size, np.nan))[cells] = values

    def _against_reference(self, series: dict[str, Series]) -> Iterator[tuple[str, About, str, np.ndarray]]:
        for scores in cell_scores(self.units, series[REFERENCE]):
            wanted = scores.statistic(series[REFERENCE])
            for name in self.comparison.candidates:
                for (key, about), values in zip(
                    scores.about.items(), scores.compare(scores.statistic(series[name]), wanted)
                ):
                    yield key, about, name, values

    def _day_by_day(self, series: dict[str, Series]) -> Iterator[tuple[str, About, str, np.ndarray]]:
        kept = About("Dependence", "correlation in time with the raw model", best=1)
        for name in self.comparison.methods:
            for other in (RAW, REFERENCE) if self.comparison.paired else (RAW,):
                _, own, theirs = np.intersect1d(series[name].days.stamp, series[other].days.stamp, return_indices=True)
                for variable, units in self.units.items() if len(own) > 2 else ():
                    a, b = series[name][variable][own], series[other][variable][theirs]
                    if other == RAW:
                        days = series[name].days[own]
                        yield f"{variable}_weather_kept", kept, name, weather_kept(a, b)
                        anomalies = weather_kept(_anomalies(a, days), _anomalies(b, days))
                        yield (
                            f"{variable}_anomalies_kept",
                            About(kept.family, "the same, without monthly means", best=1),
                            name,
                            anomalies,
                        )
                    else:
                        yield (
                            f"{variable}_rmse",
                            About("Marginals", "RMSE of paired days", units),
                            name,
                            np.sqrt(marginals.mean((a - b) ** 2)),
                        )
                        yield (
                            f"{variable}_mae",
                            About("Marginals", "MAE of paired days", units),
                            name,
                            marginals.mean(np.abs(a - b)),
                        )

    def _signal(self, cells: np.ndarray) -> Iterator[tuple[str, About, str, np.ndarray]]:
        """Changes from the training period to the future, or else to the test period, and trends in the latter."""
        ahead = self.comparison.methods[RAW].future is not None
        period = "future" if ahead else "test period"
        for name, method in self.comparison.methods.items():
            later = method.future if ahead else method.test
            if later is None:
                continue
            after = Series.of(later, cells, list(self.units))
            before = Series.of(method.train, cells, list(self.units)) if method.train is not None else None
            for variable in self.units:
                units = "%" if describe(variable).ratio else self.units[variable].replace("degC", "K")
                found = {}
                if before:
                    changes = change.change(variable, change.summary(before[variable]), change.summary(after[variable]))
                    found["change"] = (changes, f"from the training period to the {period}", units)
                if len(after.whole_years) >= change.FEWEST_YEARS:
                    self.trend_centuries = len(after.whole_years) / 100
                    found["trend"] = (
                        change.trend(variable, *change.annual(after, variable)),
                        f"within the {period}",
                        f"{units} a century",
                    )
                for kind, (values, when, unit) in found.items():
                    for statistic, row in zip(change.STATISTICS, values):
                        if not (describe(variable).ratio and statistic == "p10"):
                            about = About("Change", f"{kind} of the {statistic} {when}", unit, None)
                            yield f"{variable}_{statistic}_{kind}", about, name, row

    def _dependence(self, series: dict[str, Series], sample: CellSample) -> Iterator[tuple[str, str, float]]:
        area = self.comparison.weights[sample.cells]
        weights = {"spatial_corr": np.outer(area, area), "roughness": area[sample.neighbours].sum(0)}
        statistics = {
            name: dependence_statistics({v: own.ranks(v) for v in self.units}, sample.neighbours)
            for name, own in series.items()
        }
        for key, wanted in statistics.pop(REFERENCE).items():
            weight = next((w for ending, w in weights.items() if key.endswith(ending)), area)
            for name, got in statistics.items():
                yield key, name, weighted_mean(np.abs(got[key] - wanted), weight)
                if key.endswith("roughness"):
                    yield key.replace("roughness", "sharpness"), name, weighted_mean(got[key] - wanted, weight)

    def _similarity(self) -> None:
        if not spatial.has_room(self.comparison.valid):
            return
        self.about["ssim"] = About("Dependence", f"best-match SSIM of {self.shown}; a blur raises it too", best=1)
        library, _ = spatial.some_fields(self.comparison.reference, self.shown)
        for name, data in self.comparison.candidates.items():
            fields, days = spatial.some_fields(data, self.shown)
            scores = spatial.similarities(self.shown, fields, library, self.comparison.valid)
            years = days.climate_year[np.isfinite(scores)]
            scores = self.similarities[name] = scores[np.isfinite(scores)]
            self.values["ssim"][name] = float(scores.mean()) if len(scores) else np.nan
            _, year, counts = np.unique(years, return_inverse=True, return_counts=True)
            if len(counts) > 2 and self.resamples:
                drawn = np.random.default_rng(0).integers(len(counts), size=(self.resamples, len(counts)))
                self.errors["ssim"][name] = float(
                    (np.bincount(year, scores)[drawn].sum(1) / counts[drawn].sum(1)).std()
                )

    def _bootstrap(self) -> None:
        if not self.resamples or any(len(series.years) < 3 for series in self.sampled.values()):
            return
        days = max(len(series.days) for series in self.sampled.values())
        sample = CellSample.of(
            self.comparison.valid, self.comparison.grid.has_cells, max(40, _BOOTSTRAP_VALUES // days)
        )
        series, area = self._read(sample.cells), self.comparison.weights[sample.cells]
        for own in series.values():
            for variable in self.units:
                own.ranks(variable)

        def replicate(number: int) -> dict[tuple[str, str], float]:
            # Methods share their draw, as they share their weather; the reference has its own unless days are paired.
            streams = {name: name not in self.comparison.methods and not self.comparison.paired for name in series}
            drawn = {n: s.resampled(np.random.default_rng([number, streams[n] * len(n)])) for n, s in series.items()}
            found = {
                (key, name): weighted_mean(values, area) for key, _, name, values in self._against_reference(drawn)
            }
            return found | {(key, name): value for key, name, value in self._dependence(drawn, sample)}

        replicates = in_threads(replicate, range(self.resamples))
        for key, name in replicates[0]:
            self.errors[key][name] = float(marginals.spread(np.array([[r[key, name]] for r in replicates]))[0])


def _anomalies(values: np.ndarray, days: Days) -> np.ndarray:
    """The seasonal cycle alone would make any two years of temperature correlate."""
    months, month = np.unique(days.month, return_inverse=True)
    return values - np.array([marginals.mean(values[days.month == m]) for m in months], np.float32)[month]
