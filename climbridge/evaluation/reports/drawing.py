"""The house style of figures: colours that colour-blind readers can tell apart, maps with their coast, plain text."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from climbridge.data.spatial.coordinates import place_names
from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE

Curve = tuple[np.ndarray, np.ndarray]  # x and y
Style = dict[str, Any]  # keyword arguments of matplotlib's `plot`
# Okabe and Ito's palette, with line styles as a second cue.
_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#882255", "#999933")
_DASHES = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)))
_FIXED: dict[str, Style] = {
    REFERENCE: {"color": "black", "linewidth": 2.2},
    RAW: {"color": "#D55E00", "linestyle": ":", "linewidth": 2},
    NOISE: {"color": "#888888", "linestyle": "--"},
}
_UNITS = {"degC": "°C", "mm d-1": "mm/day", "mm h-1": "mm/h"}


def house_style() -> AbstractContextManager[None]:
    """The settings inside which figures are drawn. A run's name is text, even if it has dollar signs."""
    return matplotlib.rc_context(
        {
            "font.size": 9,
            "axes.titlesize": 9.5,
            "text.parse_math": False,
            "legend.frameon": False,
            "axes.spines.top": False,
            "axes.spines.right": False,
        }
    )


def labelled(text: str, units: str) -> str:
    """An axis label with its units."""
    return f"{text} ({pretty(units)})" if units not in ("", "1") else text


def pretty(units: str) -> str:
    """Units as a reader expects to see them."""
    return _UNITS.get(units, units or "1")


def place_title(place: xr.Dataset, number: int) -> str:
    """Its name, its position, or else its number, which is given from 0."""
    if (name := place_names(place)) is not None:
        return name.item()
    if "lat" in place.coords and "lon" in place.coords:
        return f"latitude {place.lat.item():g}, longitude {place.lon.item():g}"
    return f"place {number + 1}"


def styles(names: Iterable[str]) -> dict[str, Style]:
    """A colour and a line style for each dataset."""
    others = zip(cycle(_COLOURS), cycle(_DASHES))
    return {name: _FIXED.get(name) or dict(zip(("color", "linestyle"), next(others))) for name in names}


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.2, 2.6), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes of `size` inches, in even rows. `options` go to matplotlib's `subplots`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width, height = size
    figure = Figure((max(width * columns + 0.9, 5), height * rows + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def lines(axes: Axes, curves: Mapping[str, Curve], style: Mapping[str, Style], **labels: object) -> None:
    """Draw one line a dataset. `labels` go to matplotlib's `Axes.set`."""
    for name, curve in curves.items():
        axes.plot(*curve, label=f" {name}", **style[name])  # the space keeps a name that starts with _ in the legend
    axes.set(**labels)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = sorted(axis.get_view_interval())
            axis.set_major_formatter(FuncFormatter(_major_tick))
            axis.set_minor_formatter(FuncFormatter(_minor_tick) if high / low < 30 else NullFormatter())


def _minor_tick(value: float, position: int) -> str:
    """A short logarithmic axis is labelled at 2 and 5 too."""
    return f"{value:g}" if f"{value:e}".startswith(("2", "5")) else ""


def _major_tick(value: float, position: int) -> str:
    if 1e-4 <= value < 1e4:
        return f"{value:g}"
    return "10" + f"{np.log10(value):.0f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def legend(figure: Figure) -> Figure:
    """The figure, with one legend for all its panels below them."""
    found = {label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels())}
    column_inches = 0.75 + 0.07 * max(map(len, found))
    columns = int(np.clip(figure.get_figwidth() / column_inches, 1, len(found)))
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(found) - 1) // columns))
    figure.legend(found.values(), found.keys(), loc="outside lower center", ncols=columns)
    return figure


def maps(fields: Mapping[str, np.ndarray], grid: Grid, label: str, colours: str, centred: bool = False) -> Figure:
    """One panel a field, on one colour scale. Missing cells are grey, and the edge of the data is drawn."""
    low, high = _colour_range(fields, centred)
    scale: Style = {"cmap": colours, "vmin": low, "vmax": max(high, low + 1e-9)}
    x, y, stretch = map_coordinates(grid)
    height = 2.7 * stretch * (np.nanmax(y) - np.nanmin(y) + 1e-9) / (np.nanmax(x) - np.nanmin(x) + 1e-9)
    size = (2.9, float(np.clip(height, 1.4, 3.2)) + 0.45)
    columns = 4 if len(fields) in (4, 7, 8) else 3
    figure, all_axes = panels(len(fields), columns, size, sharex=True, sharey=True)
    shown: Collection
    for axes, (name, field) in zip(all_axes, fields.items()):
        field = field.reshape(x.shape)
        if len(grid.dims) == 2:
            axes.set_facecolor("#dddddd")
            shown = mesh = axes.pcolormesh(x, y, field, shading="nearest", **scale)
            axes.add_collection(_coast(np.asarray(mesh.get_coordinates()), np.isfinite(field)))
        else:
            shown = axes.scatter(x, y, c=field, s=36, edgecolors="black", linewidths=0.4, **scale)
        axes.set(title=textwrap.fill(name, 36), aspect=stretch if len(grid.dims) == 2 or x.size > 5 else "auto")
        for axis, ends in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            if grid.located:
                axis.set_major_formatter(FuncFormatter(partial(_degrees, ends)))
    figure.colorbar(shown, ax=all_axes, label=label, shrink=0.85, extend="max" if low == 0 else "both")
    return figure


def _colour_range(fields: Mapping[str, np.ndarray], centred: bool) -> tuple[float, float]:
    """All but the outermost half percent at each end, so that one cell cannot set the scale."""
    known = np.concatenate([field[np.isfinite(field)] for field in fields.values()])
    low, high = np.quantile(known, [0.005, 0.995]) if len(known) else (0, 1)
    reach = max(-low, high)
    return (-reach, reach) if centred else (low, high)


def map_coordinates(grid: Grid) -> tuple[np.ndarray, np.ndarray, float]:
    """Each place's x and y, and how much longer a unit of y is than one of x."""
    if not grid.located:
        height, width = np.atleast_2d(grid.field(0)).shape
        columns, rows = np.meshgrid(np.arange(width), np.arange(height))
        return columns, rows, 1
    lat, lon = grid.positions
    if not grid.regular and np.nanmax(lon) - np.nanmin(lon) >= 180:  # across the date line
        lon = lon % 360
    return lon, lat, 1 / np.cos(np.radians(np.nanmean(lat)))


def _coast(corners: np.ndarray, known: np.ndarray) -> LineCollection:
    """The sides that cells with values share with cells without."""
    across = np.stack([corners[1:-1, :-1], corners[1:-1, 1:]], 2)[known[1:] != known[:-1]]
    along = np.stack([corners[:-1, 1:-1], corners[1:, 1:-1]], 2)[known[:, 1:] != known[:, :-1]]
    return LineCollection([*across, *along], colors="black", linewidths=0.7, capstyle="projecting")


def _degrees(ends: str, value: float, position: int) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):.4g}°{ends[int(value < 0)] if abs(value) > 1e-9 else ''}"
