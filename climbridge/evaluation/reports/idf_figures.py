"""The figure of intensity-duration-frequency curves."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.reports.drawing import (
    house_style,
    labelled,
    legend,
    lines,
    maps,
    panels,
    place_title,
    styles,
)
from climbridge.evaluation.reports.page import Plot
from climbridge.methods.extremes.flags import Flag

_MOST_PANELS = 6


def idf_plot(curves: xr.Dataset, names: np.ndarray | None = None) -> Plot:
    """The curves of up to six places, which may have `names`. For more, maps of the longest return period."""
    prefix = "overall_" if "overall_intensity" in curves else ""
    intensities = {end: curves.get(f"{prefix}intensity{end}") for end in ("", "_lower", "_upper")}
    shown = xr.Dataset({f"intensity{end}": array for end, array in intensities.items() if array is not None})
    first = shown.intensity.isel(duration=0, return_period=0, drop=True)
    grid = Grid.within(first, first.dims, first.shape)
    with house_style():
        if grid.size > _MOST_PANELS and (grid.located or len(grid.dims) == 2):
            own = (curves["flags"] & Flag.BORROWED_FROM_NEAREST_PLACE) == 0  # not the sea
            own = own.all([dim for dim in own.dims if dim not in grid.dims])
            intensity = shown.intensity.where(own) if own.any() else shown.intensity
            figure = _maps(intensity, grid)
            if doubts := [text.partition(":")[0] for text in _doubts(curves["flags"].where(own, 0))]:
                figure.suptitle(f"Some places are flagged: {'; '.join(doubts)}")
            return Plot.of("idf", figure, "The depth of rain over each duration.")
        return Plot.of(
            "idf", _curves(shown.assign(flags=curves["flags"]), grid, names), "Intensity-duration-frequency curves."
        )


def _maps(intensity: xr.DataArray, grid: Grid) -> Figure:
    """Depths differ less between durations than intensities do, so they can share a colour scale."""
    period = float(intensity.return_period.max())
    depths = (intensity * intensity.duration).sel(return_period=period).transpose("duration", *grid.dims)
    fields = {f"{hours} h": depth for hours, depth in zip(depths.duration.values, depths.values)}
    units = intensity.units.removesuffix("h-1").strip()
    return maps(fields, grid, labelled(f"{period:g}-year depth", units), "viridis")


def _curves(shown: xr.Dataset, grid: Grid, names: np.ndarray | None) -> Figure:
    figure, all_axes = panels(min(grid.size, _MOST_PANELS), size=(4.0, 3.2))
    for number, axes in enumerate(all_axes):
        place = shown.isel(dict(zip(grid.dims, np.unravel_index(number, grid.shape) if grid.dims else ())))
        title = place_title(place, number) if names is None else str(names[number])
        _draw(axes, place, "\n".join([title, *_doubts(place["flags"])]))
    if grid.size > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {grid.size} places")
    return legend(figure)


def _doubts(flags: xr.DataArray) -> list[str]:
    """Each flag in words, with the durations that have it."""
    lines = []
    for flag in Flag:
        flagged = ((flags & flag) > 0).any([dim for dim in flags.dims if dim != "duration"])
        if flagged.any():
            lines.append(f"{flag.word.replace('_', ' ')}: {', '.join(map(str, flags.duration.values[flagged]))} h")
    return lines


def _draw(axes: Axes, place: xr.Dataset, title: str) -> None:
    hours = place.duration.values
    by_period = {f"{period:g} years": place.sel(return_period=period) for period in place.return_period.values}
    style = styles(by_period)
    axes.set(xscale="log", yscale="log")
    curves = {name: (hours, each.intensity.values) for name, each in by_period.items()}
    if "intensity_upper" in place:  # one band, since several would hide each other
        name = f"{place.return_period.max().item():g} years"
        ends = (by_period[name].intensity_lower.clip(min=place.intensity.min() / 2), by_period[name].intensity_upper)
        axes.fill_between(hours, *ends, color=style[name]["color"], alpha=0.15, label=f" 90% interval, {name}")
    marked = {name: own | {"marker": "o", "markersize": 3} for name, own in style.items()}
    lines(axes, curves, marked, title=title, xlabel="duration (h)", ylabel=labelled("intensity", place.intensity.units))
    axes.set_xticks(hours, [f"{h:g}" for h in hours])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3, which="both")
