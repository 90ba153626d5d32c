"""The figures of a comparison of models of maxima."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from climbridge.baselines import return_levels
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.evaluation.comparison import REFERENCE
from climbridge.evaluation.extremes import POOLED, Predictions
from climbridge.evaluation.reports.drawing import Style, labelled, legend, lines, maps, panels, styles
from climbridge.evaluation.reports.page import Plot
from climbridge.evaluation.scores.maxima import Outcomes, on_maxima


def extremes_figures(present: Predictions, period: float) -> Iterator[Plot]:
    """Maps where the places allow them, and the calibration."""
    grid = present.grid
    if grid.size > 1 and (grid.located or len(grid.dims) == 2):
        methods = {name: parameters for name, parameters in present.methods.items() if name != POOLED}
        yield from _level_maps(present, methods, period)
        yield from _parameter_maps(present, methods)
    yield _calibration(present)


def _as_map(array: xr.DataArray, present: Predictions) -> np.ndarray:
    return on_maxima(array.mean("time") if "time" in array.dims else array, present.maxima[0])


def _level_maps(present: Predictions, methods: dict[str, xr.Dataset], period: float) -> Iterator[Plot]:
    levels, widths = {}, {}
    for name, parameters in methods.items():
        over = "time" if "time" in parameters.dims else None
        found = return_levels(parameters, [period], blocks_per_year=present.blocks_per_year, over=over)
        found = found.isel(return_period=0)
        levels[name] = _as_map(found.return_level, present)
        if "return_level_upper" in found:
            widths[name] = _as_map(found.return_level_upper - found.return_level_lower, present)
    figure = maps(levels, present.grid, labelled(f"{period:g}-year return level", present.units), "viridis")
    yield Plot.of("return_level", figure, f"The level exceeded once in {period:g} years on average.")
    if widths:
        figure = maps(widths, present.grid, labelled("width of the 90% interval", present.units), "cividis")
        caption = "Uncertainty of the return level, from refits to resampled years."
        yield Plot.of("return_level_interval", figure, caption)


def _parameter_maps(present: Predictions, methods: dict[str, xr.Dataset]) -> Iterator[Plot]:
    for parameter in PARAMETERS:
        fields = {name: _as_map(parameters[parameter], present) for name, parameters in methods.items()}
        varies = any(np.nanstd(field) > 1e-4 * np.abs(np.nanmean(field)) for field in fields.values())
        if varies:
            label = labelled(parameter, "" if parameter == "shape" else present.units)
            figure = maps(fields, present.grid, label, "viridis")
            yield Plot.of(parameter, figure, f"The GEV {parameter} parameter, averaged over blocks.")


def _calibration(present: Predictions) -> Plot:
    split = present.last_split
    outcomes = present.outcomes[split]
    style = styles([REFERENCE, *present.methods])
    figure, (pit_axes, qq_axes, density_axes) = panels(3, size=(3.3, 2.9))
    _pit_histogram(pit_axes, outcomes, style)
    _qq_plot(qq_axes, outcomes, style)
    _pooled_density(density_axes, outcomes, style, present.units)
    caption = f"Calibration on the {split} maxima. A sound model has a flat histogram and follows the diagonal."
    if outcomes[POOLED].main_score == "tail_crps":
        caption += " Light maxima are censored, so only the right-hand part of each panel says anything."
    return Plot.of("calibration", legend(figure), caption)


def _pit_histogram(axes: Axes, outcomes: dict[str, Outcomes], style: dict[str, Style]) -> None:
    edges = np.linspace(0, 1, 11)
    steps = {}
    for name, each in outcomes.items():
        density, _ = np.histogram(each.pit, edges, density=True)
        steps[name] = (edges.repeat(2)[1:-1], density.repeat(2))
    axes.axhline(1, color="black", linewidth=0.8)
    xlabel = "predicted probability of the maximum"
    lines(axes, steps, style, title="PIT histogram", xlabel=xlabel, ylabel="density", ylim=(0, None))


def _qq_plot(axes: Axes, outcomes: dict[str, Outcomes], style: dict[str, Style]) -> None:
    def on_gumbel_scale(p: np.ndarray) -> np.ndarray:
        return -np.log(-np.log(p))

    count = len(outcomes[POOLED].y)
    lowest, highest = on_gumbel_scale(np.array([max(1 / (count + 1), 1e-3), 1 - max(2 / count, 1e-4)]))
    expected = np.linspace(lowest, highest, 80)
    curves = {}
    for name, each in outcomes.items():
        pit_quantiles = np.quantile(each.pit, np.exp(-np.exp(-expected)))
        curves[name] = (expected, on_gumbel_scale(pit_quantiles.clip(1e-9, 1 - 1e-9)))
    axes.plot([lowest, highest], [lowest, highest], color="black", linewidth=0.8)
    lines(axes, curves, style, title="QQ plot", xlabel="expected (Gumbel scale)", ylabel="observed (Gumbel scale)")


def _pooled_density(axes: Axes, outcomes: dict[str, Outcomes], style: dict[str, Style], units: str) -> None:
    y = outcomes[POOLED].y
    x = np.linspace(y.min(), np.quantile(y, 0.995), 100)
    bins = 25
    weights = np.full(len(y), bins / len(y) / (np.ptp(x) or 1))  # a density that counts the maxima beyond x too
    axes.hist(y, bins, range=(x[0], x[-1]), weights=weights, color="#dddddd", label="maxima")
    some = slice(None, None, 1 + len(y) // 3000)
    curves = {}
    for name, each in outcomes.items():
        densities = np.exp(gev.log_density(x[:, None], each.loc[some], each.scale[some], each.shape[some]))
        curves[name] = (x, densities.mean(1))
    lines(axes, curves, style, title="Pooled distribution", xlabel=labelled("maximum", units), ylabel="density")
