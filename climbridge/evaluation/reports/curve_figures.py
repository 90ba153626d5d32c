"""Figures of corrections with one panel a variable and one line a dataset."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

from climbridge.data.calendars import MONTHS, Days
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE
from climbridge.evaluation.reports.drawing import Curve, legend, lines, panels, pretty, styles
from climbridge.evaluation.reports.page import Plot
from climbridge.evaluation.scorecard import Scorecard
from climbridge.evaluation.scores import change, marginals, seasons, spatial
from climbridge.evaluation.scores.dependence import autocorrelation
from climbridge.evaluation.series import Series
from climbridge.methods.dependence import dependence_statistics, standardised
from climbridge.methods.higher_order import joint_exceedance

_LOG_LOG = {"xscale": "log", "yscale": "log"}


def curve_figures(card: Scorecard) -> Iterator[Plot]:
    """The figures that the data allows."""
    yield _quantiles(card)
    yield _seasonal_cycle(card)
    if card.comparison.grid.located and len(card.sample.cells) > 5:
        yield _correlogram(card)
        yield _joint_exceedance(card)
    if card.sample.neighbours.size:
        yield _gradients(card)
    if spatial.has_room(card.comparison.valid):
        yield _spatial_spectrum(card)
    yield _autocorrelation(card)
    yield from _slow_variations(card)


def _by_variable(card: Scorecard, curve: Callable[[str, str], Curve], datasets: Iterable[str], **labels: str) -> Figure:
    """Draw `curve(dataset, variable)` for each. The axes' labels may hold {units}."""
    figure, all_axes = panels(len(card.units))
    for axes, (name, units) in zip(all_axes, card.units.items()):
        curves = {dataset: curve(dataset, name) for dataset in datasets}
        texts = {key: text.format(units=pretty(units)) for key, text in labels.items()}
        lines(axes, curves, styles(card.sampled), title=name, **texts)
    return legend(figure)


def _area_mean(card: Scorecard, values: np.ndarray) -> np.ndarray:
    """Over the last axis, which is the sampled cells."""
    return marginals.area_mean(values, card.comparison.weights[card.sample.cells])


def _quantiles(card: Scorecard) -> Plot:
    levels = np.concatenate([[0.002, 0.005], marginals.PERCENTILES, [0.995, 0.998]])

    @cache
    def quantiles(dataset: str, name: str) -> np.ndarray:
        return _area_mean(card, marginals.quantiles(card.sampled[dataset][name], levels))

    def errors(dataset: str, name: str) -> Curve:
        return quantiles(REFERENCE, name), quantiles(dataset, name) - quantiles(REFERENCE, name)

    figure = _by_variable(
        card, errors, card.sampled, ylabel="error ({units})", xlabel="the reference's quantile ({units})"
    )
    return Plot.of("quantiles", figure, "Error of each quantile from 0.2% to 99.8%, averaged over the area.")


def _seasonal_cycle(card: Scorecard) -> Plot:
    def cycle(dataset: str, name: str) -> Curve:
        return np.arange(1, 13), _area_mean(card, seasons.monthly_means(card.sampled[dataset], name))

    figure = _by_variable(card, cycle, card.sampled, ylabel="mean ({units})", xlabel="month")
    for axes in figure.axes:
        axes.set_xticks(range(1, 13), [month[0] for month in MONTHS])
        for line in axes.lines:  # a month without neighbours, such as the December of winters, would not show
            line.set(marker="o", markersize=2.5)
    return Plot.of("seasonal_cycle", figure, "The area mean of each calendar month in the test period.")


def _correlogram(card: Scorecard) -> Plot:
    def correlogram(dataset: str, name: str) -> Curve:
        statistics = dependence_statistics({name: card.sampled[dataset].ranks(name)}, neighbours=np.empty(0))
        return spatial.correlogram(statistics[f"{name}_spatial_corr"], card.comparison.grid, card.sample.cells)

    figure = _by_variable(card, correlogram, card.sampled, ylabel="rank correlation", xlabel="distance (km)")
    return Plot.of("correlogram", figure, "Rank correlation between cells.")


def _joint_exceedance(card: Scorecard) -> Plot:
    def by_distance(dataset: str, name: str) -> Curve:
        chances = joint_exceedance(card.sampled[dataset].ranks(name))
        return spatial.correlogram(chances, card.comparison.grid, card.sample.cells)

    figure = _by_variable(card, by_distance, card.sampled, ylabel="chance", xlabel="distance (km)")
    return Plot.of("joint_exceedance", figure, "The chance that a cell is in its highest 5% when another is.")


def _gradients(card: Scorecard) -> Plot:
    edges = np.linspace(-8, 8, 41)
    first, second = card.sample.neighbours

    def density(dataset: str, name: str) -> Curve:
        series = card.sampled[dataset][name]
        differences = series[:, second] - series[:, first]
        counts, _ = np.histogram(standardised(differences)[np.isfinite(differences)], edges)
        return (edges[1:] + edges[:-1]) / 2, np.where(counts > 0, counts, np.nan) / max(counts.sum(), 1)

    labels = {"ylabel": "share of days", "xlabel": "difference (standard deviations)", "yscale": "log"}
    figure = _by_variable(card, density, card.sampled, **labels)
    caption = "The difference from a cell to the next in its row or column. Fronts give one side a longer tail."
    return Plot.of("gradients", figure, caption)


def _spatial_spectrum(card: Scorecard) -> Plot:
    comparison = card.comparison

    @cache
    def spectrum(dataset: str, name: str) -> Curve:
        fields, _ = spatial.some_fields(comparison.candidates.get(dataset, comparison.reference), name)
        return spatial.spectrum(fields, comparison.valid)

    def relative_spectrum(dataset: str, name: str) -> Curve:
        wavelengths, power = spectrum(dataset, name)
        _, reference_power = spectrum(REFERENCE, name)
        return wavelengths, power / np.where(reference_power > 0, reference_power, np.nan)

    figure = _by_variable(
        card, relative_spectrum, card.sampled, ylabel="power / the reference's", xlabel="wavelength (cells)", **_LOG_LOG
    )
    caption = "Spatial spectra of daily anomalies (for rain, of its fourth root). Low on the left is a blur."
    return Plot.of("spatial_spectrum", figure, caption)


def _autocorrelation(card: Scorecard) -> Plot:
    lags = range(1, 9)

    def by_lag(dataset: str, name: str) -> Curve:
        correlations = np.array([autocorrelation(card.sampled[dataset], name, lag) for lag in lags])
        return np.array(lags), _area_mean(card, correlations)

    figure = _by_variable(card, by_lag, card.sampled, ylabel="rank correlation", xlabel="lag (days)")
    return Plot.of("autocorrelation", figure, "Rank autocorrelation in time.")


def _slow_variations(card: Scorecard) -> Iterator[Plot]:
    period, series = _latest_series(card)
    area = card.comparison.weights[card.sample.cells]

    def by_year(statistic: Callable[[np.ndarray], np.ndarray], dataset: str, name: str) -> Curve:
        each = series[dataset]
        years = each.days.climate_year[[days[0] for days in each.whole_years]]
        return years, _area_mean(card, np.array([statistic(each[name][days]) for days in each.whole_years]))

    def spectrum(dataset: str, name: str) -> Curve:
        return change.power_spectrum(series[dataset], name, area)

    def variability(dataset: str, name: str) -> Curve:
        return change.variability(series[dataset], name, area)

    if len(series[RAW].whole_years) > 2:
        figure = _by_variable(card, partial(by_year, marginals.mean), series, ylabel="mean ({units})", xlabel="year")
        yield Plot.of("annual_means", figure, f"Annual area means in the {period}.")
        labels = {"ylabel": "standard deviation ({units})", "xlabel": "year"}
        figure = _by_variable(card, partial(by_year, marginals.spread), series, **labels)
        yield Plot.of(
            "annual_spread", figure, f"The spread of each year's days in the {period}, averaged over the area."
        )
    if series[RAW].follows.sum() > 30:
        labels = {"ylabel": "power [({units})² day]", "xlabel": "frequency (cycles a day)"}
        figure = _by_variable(card, spectrum, series, **labels, **_LOG_LOG)
        yield Plot.of("time_spectrum", figure, f"Power spectra in time, in the {period}.")
        labels = {"ylabel": "standard deviation ({units})", "xlabel": "averaging length (days)"}
        figure = _by_variable(card, variability, series, **labels, **_LOG_LOG)
        yield Plot.of("variability", figure, f"Variability by averaging length, in the {period}.")


def _latest_series(card: Scorecard) -> tuple[str, dict[str, Series]]:
    """The name of the latest period, and the datasets that cover it."""
    future = card.comparison.methods[RAW].future
    if future is None:
        return "test period", {name: series for name, series in card.sampled.items() if name != NOISE}
    series = {}
    for name, method in card.comparison.methods.items():
        if method.future is not None and np.array_equal(Days.of(method.future).year, Days.of(future).year):
            series[name] = Series.of(method.future, card.sample.cells, list(card.units))
    return "future", series
