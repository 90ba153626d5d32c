"""The figures of design values."""

from typing import cast

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.figure import Figure

from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.reports.drawing import Style, labelled, legend, lines, map_coordinates, maps, panels, styles

_NOW: Style = {"color": "black", "linestyle": "--"}
_MARKS = {0: ("///", "x"), 1: ("xxx", "+")}  # by class of agreement: the hatching of cells, and a station's mark


def change_name(design: xr.Dataset) -> str:
    """Rain has a factor, and temperature a difference."""
    return "change_factor" if "change_factor" in design else "change"


def against_period(places: dict[str, dict[str, xr.Dataset]]) -> Figure:
    """A panel for each place, with the levels of the present and of each future."""
    figure, all_axes = panels(len(places), size=(4.2, 3.2))
    for axes, (title, futures) in zip(all_axes, places.items()):
        first, style = next(iter(futures.values())), styles(futures) | {"present": _NOW}
        periods, last = first.return_period.values, list(futures)[-1]
        curves = {"present": (periods, first.present_level.values)}
        curves |= {name: (periods, each.return_level.values) for name, each in futures.items()}
        for name, level, each in (("present", "present_level", first), (last, "return_level", futures[last])):
            ends = each[f"{level}_lower"], each[f"{level}_upper"]
            axes.fill_between(periods, *ends, color=style[name]["color"], alpha=0.13, linewidth=0)
        axes.set_xscale("log")
        level = labelled("return level", first.return_level.units)
        lines(axes, curves, style, title=title, xlabel="return period (years)", ylabel=level)
        axes.grid(alpha=0.3, which="both")
    return legend(figure)


def against_duration(places: dict[str, xr.Dataset]) -> Figure:
    """A panel for each place, with solid curves for the future and dashed ones for the present."""
    figure, all_axes = panels(len(places), size=(4.2, 3.2))
    for axes, (title, place) in zip(all_axes, places.items()):
        hours = place.duration.values
        by_period = {f"{period:g} years": place.sel(return_period=period) for period in place.return_period.values}
        axes.set(xscale="log", yscale="log")
        curves, style = {}, {}
        for (name, each), own in zip(by_period.items(), styles(by_period).values()):
            for when, key, dashes in (("present", "present_intensity", "--"), ("future", "intensity", "-")):
                curves[f"{name}, {when}"] = hours, each[key].values
                style[f"{name}, {when}"] = own | {"linestyle": dashes, "marker": "o", "markersize": 3}
        axes.fill_between(hours, each.intensity_lower, each.intensity_upper, color=own["color"], alpha=0.13)
        intensity = labelled("intensity", place.intensity.units)
        lines(axes, curves, style, title=title, xlabel="duration (h)", ylabel=intensity)
        axes.set_xticks(hours, [f"{each:.3g}" for each in hours])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3, which="both")
    return legend(figure)


def by_model(design: xr.Dataset) -> Figure:
    """Each model's change at one place and return period, before the band of all together."""
    name = change_name(design)
    own = design[f"{name}_by_model"].dropna("model")
    own = own.sortby(own)
    figure, (axes,) = panels(1, size=(5.0, 1.0 + 0.2 * len(own)))
    axes.axvspan(float(design[f"{name}_lower"]), float(design[f"{name}_upper"]), color="#0072B2", alpha=0.13)
    axes.axvline(float(design[name]), color="#0072B2")
    axes.axvline(int(name == "change_factor"), **_NOW)
    axes.plot(own.values, np.arange(len(own)), "o", color="black")
    axes.set_yticks(np.arange(len(own)), own.model.values)
    axes.set(xlabel=labelled(name.replace("_", " "), design[name].units), ylim=(-0.7, len(own) - 0.3))
    return figure


def level_maps(futures: dict[str, xr.Dataset], grid: Grid) -> Figure:
    """The present, and each future."""
    first = next(iter(futures.values()))
    fields = {"present": first.present_level.values} | {
        name: each.return_level.values for name, each in futures.items()
    }
    return maps(fields, grid, labelled("return level", first.return_level.units), "viridis")


def change_maps(futures: dict[str, xr.Dataset], grid: Grid) -> Figure:
    """Marked where the change is not robust."""
    first = next(iter(futures.values()))
    name, has_level = change_name(first), first.present_level.notnull()
    changes = {title: each[name].where(has_level).values for title, each in futures.items()}
    if name == "change_factor":
        percent = {title: 100 * (values - 1) for title, values in changes.items()}
        figure = maps(percent, grid, "change (%)", "BrBG", centred=True)
    else:
        figure = maps(changes, grid, "change (K)", "RdBu_r", centred=True)
    x, y, _ = map_coordinates(grid)
    for axes, each in zip(figure.axes, futures.values()):
        for agreement, (hatch, marker) in _MARKS.items():
            marked = ((each.agreement == agreement) & has_level).values.reshape(x.shape)
            if len(grid.dims) == 2 and marked.any():
                corners = np.asarray(cast(QuadMesh, axes.collections[0]).get_coordinates())
                cells = np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], 2)[marked]
                look: Style = {"facecolor": "none", "edgecolor": "#333333", "linewidth": 0, "hatch": hatch}
                axes.add_collection(PolyCollection(list(cells), **look))
            elif marked.any():
                axes.scatter(x[marked], y[marked], marker=marker, color="black", s=16, linewidths=0.8)
    return figure
