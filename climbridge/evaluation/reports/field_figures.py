"""Figures of corrected fields. The maps of trends follow Grillakis et al., and most others Fulton and Clarke."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from climbridge.data.calendars import Days, iso
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE
from climbridge.evaluation.reports.drawing import labelled, legend, lines, maps, panels, styles
from climbridge.evaluation.reports.page import Plot
from climbridge.evaluation.scorecard import Scorecard
from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.indices import daytime_temperature
from climbridge.evaluation.series import Series
from climbridge.methods.dependence import without_drizzle


def field_figures(card: Scorecard) -> Iterator[Plot]:
    """The figures that the data allows."""
    has_cells = card.comparison.grid.has_cells
    if has_cells:
        yield _example_day(card)
        yield _means(card)
    if any(len(days) for days in card.similarities.values()):
        yield _similarity(card)
    temperatures = [name for name in ("tas", "tasmax", "tasmin") if name in card.units]
    if "pr" in card.units and temperatures:
        yield _joint_distribution(card, temperatures[0])
    if has_cells:
        for name in [name for name in card.units if name in ("pr", "tas", "tasmax")][:2]:
            yield _bias(card, name)


def trend_figures(card: Scorecard) -> Iterator[Plot]:
    """How far each method moves the model's trends, for the leading temperature."""
    name = daytime_temperature(card.units)
    for statistic, words in (("mean", "mean"), ("p10", "10th percentile"), ("p90", "90th percentile")):
        key = f"{name}_{statistic}_trend"
        if key not in card.values or RAW not in card.maps[key] or card.comparison.grid.size < 2:
            continue
        raw = card.maps[key][RAW]
        fields = {RAW: raw} | {
            f"{label} less raw": trend - raw for label, trend in card.maps[key].items() if label != RAW
        }
        figure = maps(fields, card.comparison.grid, card.about[key].units, "RdBu_r", centred=True)
        caption = f"The model's trend in each year's {words} of {name}, and what each method adds to it."
        yield Plot.of(f"trend_{statistic}", figure, caption)


def _colours(name: str) -> str:
    return "YlGnBu" if name == "pr" else "viridis"


def _shown_as(card: Scorecard, name: str) -> str:
    return "fourth root of pr (mm/day)" if name == "pr" else labelled(name, card.units[name])


def _example_day(card: Scorecard) -> Plot:
    comparison, name = card.comparison, card.shown

    def lively_day(series: Series) -> int:
        area_means = np.nan_to_num(marginals.mean(series[name].T))
        return int(np.argsort(area_means)[int(0.85 * len(area_means))])

    raw, reference = card.sampled[RAW], card.sampled[REFERENCE]
    stamp = raw.days.stamp[lively_day(raw)]
    fields = {}
    for label, method in comparison.methods.items():
        for day in np.flatnonzero(Days.of(method.test).stamp == stamp):
            fields[label] = method.test[name][day].values
    same_day = np.flatnonzero(reference.days.stamp == stamp)
    if comparison.paired and len(same_day):
        fields[REFERENCE] = comparison.reference[name][same_day[0]].values
    else:
        fields["reference (another day)"] = comparison.reference[name][lively_day(reference)].values

    power = 0.25 if name == "pr" else 1
    for label, values in fields.items():
        fields[label] = np.where(comparison.valid, without_drizzle(name, values) ** power, np.nan)
    figure = maps(fields, comparison.grid, _shown_as(card, name), _colours(name))
    caption = f"The model's {iso(stamp)} and its corrections. It is the day at the 85th percentile of the area mean."
    return Plot.of("example_day", figure, caption)


def _means(card: Scorecard) -> Plot:
    comparison, name = card.comparison, card.shown
    reference = np.where(comparison.valid, comparison.reference[name].mean("time").values, np.nan)
    fields = {REFERENCE: reference}
    for label, bias in card.maps[f"{name}_bias"].items():
        if label != NOISE:
            fields[label] = reference + bias.reshape(reference.shape)
    figure = maps(fields, comparison.grid, labelled(f"mean {name}", card.units[name]), _colours(name))
    return Plot.of("mean", figure, f"Mean {name} over the test period.")


def _bias(card: Scorecard, name: str) -> Plot:
    label = labelled(f"{name} bias", card.units[name])
    colours = "BrBG" if name == "pr" else "RdBu_r"
    figure = maps(card.maps[f"{name}_bias"], card.comparison.grid, label, colours, centred=True)
    return Plot.of(f"bias_{name}", figure, f"Bias of mean {name} over the test period.")


def _similarity(card: Scorecard) -> Plot:
    similarities = {label: days for label, days in card.similarities.items() if len(days)}
    edges = np.linspace(min(days.min() for days in similarities.values()) - 0.02, 1, 61)
    curves = {}
    for label, days in similarities.items():
        density, _ = np.histogram(days.clip(max=1), edges, density=True)
        curves[label] = (_middles(edges), ndimage.gaussian_filter1d(density, 2))
    figure, (axes,) = panels(1, size=(5.5, 2.9))
    xlabel = f"best-match SSIM of {card.shown}"
    lines(axes, curves, styles(card.sampled), xlabel=xlabel, ylabel="probability density", ylim=(0, None))
    caption = "How closely each day resembles its best match among "
    if card.whole_library:
        caption += "all the reference's days."
    else:
        caption += "the reference's test days. The grey curve is what real days score."
    return Plot.of("ssim", legend(figure), caption)


def _joint_distribution(card: Scorecard, temperature: str) -> Plot:
    cell = int(np.nanargmax(marginals.wet_days(card.sampled[REFERENCE]["pr"])))
    points = {}  # (2, day): temperature, and the fourth root of rain
    for label, series in card.sampled.items():
        if label != NOISE:
            days = np.stack([series[temperature][:, cell], series["pr"][:, cell] ** 0.25])
            points[label] = days[:, np.isfinite(days).all(0)]
    x_edges, y_edges = (_edges_about(values) for values in np.hstack(list(points.values())))

    figure, all_axes = panels(len(points), 4, (2.5, 2.3), sharex=True, sharey=True)
    style = styles(card.sampled)
    for axes, (label, (heat, rain)) in zip(all_axes, points.items()):
        some = slice(None, None, 1 + len(rain) // 1500)
        axes.plot(heat[some], rain[some], ".", color=style[label]["color"], markersize=2, alpha=0.35)
        counts, _, _ = np.histogram2d(heat[rain > 0], rain[rain > 0], [x_edges, y_edges])
        density = ndimage.gaussian_filter(counts, 2.8).T
        if density.any():
            x, y = _middles(x_edges), _middles(y_edges)
            axes.contour(x, y, density / density.max(), [0.15, 0.45, 0.8], colors="black", linewidths=0.7)
        axes.set_title(label)
    figure.supxlabel(labelled(temperature, card.units[temperature]), fontsize=9)
    figure.supylabel(_shown_as(card, "pr"), fontsize=9)

    place, grid = "", card.comparison.grid
    if grid.located:
        lat, lon = (axis.ravel()[card.sample.cells[cell]] for axis in grid.positions)
        place = f" (latitude {lat:.2f}, longitude {lon:.2f})"
    caption = (
        f"Temperature and rain where it rains most often{place}. "
        "Contours are at 15, 45 and 80% of the wet days' peak density."
    )
    return Plot.of("joint_distribution", figure, caption)


def _edges_about(values: np.ndarray) -> np.ndarray:
    room = 0.05 * np.ptp(values)
    return np.linspace(values.min() - room - 1e-3, values.max() + room + 1e-3, 51)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2
