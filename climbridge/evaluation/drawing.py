"""The house style of figures: colours that colour-blind readers can tell apart, maps with their coast, plain text."""

import textwrap
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from climbridge.data.grids import Grid
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE

# Okabe and Ito's palette, with line styles as a second cue.
_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#882255", "#999933")
_DASHES = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)))
_FIXED: dict[str, dict[str, Any]] = {
    REFERENCE: {"color": "black", "linewidth": 2.2},
    RAW: {"color": "#D55E00", "linestyle": ":", "linewidth": 2},
    NOISE: {"color": "#888888", "linestyle": "--"},
}
_UNITS = {"degC": "°C", "mm d-1": "mm/day", "mm h-1": "mm/h"}


def house_style() -> AbstractContextManager[Any]:
    """A run's name is text, even if it has dollar signs."""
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
    return f"{text} ({pretty(units)})" if units not in ("", "1") else text


def pretty(units: str) -> str:
    return _UNITS.get(units, units or "1")


def styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    others = zip(cycle(_COLOURS), cycle(_DASHES))
    return {name: _FIXED.get(name) or dict(zip(("color", "linestyle"), next(others))) for name in names}


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.2, 2.6), **options: Any
) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    columns = -(-count // rows)
    figure = Figure((max(size[0] * columns + 0.9, 5), size[1] * rows + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def lines(
    axes: Axes, curves: Mapping[str, tuple[Any, Any]], style: Mapping[str, dict[str, Any]], **labels: Any
) -> None:
    for name, curve in curves.items():
        axes.plot(*curve, label=f" {name}", **style[name])  # the space keeps a name that starts with _ in the legend
    axes.set(**labels)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
            few = max(low, high) / min(low, high) < 30
            axis.set_minor_formatter(
                FuncFormatter(lambda v, _, few=few: f"{v:g}" if few and f"{v:e}"[0] in "25" else "")
            )


def _tick(value: float) -> str:
    if 1e-4 <= value < 1e4:
        return f"{value:g}"
    return "10" + f"{np.log10(value):.0f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def legend(figure: Figure) -> Figure:
    found = {label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels())}
    column_inches = 0.75 + 0.07 * max(map(len, found))
    columns = int(np.clip(figure.get_figwidth() / column_inches, 1, len(found)))
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(found) - 1) // columns))
    figure.legend(found.values(), found.keys(), loc="outside lower center", ncols=columns)
    return figure


def maps(fields: Mapping[str, np.ndarray], grid: Grid, label: str, colours: str, centred: bool = False) -> Figure:
    """One panel a field, on one colour scale. Missing cells are grey, and the edge of the data is drawn."""
    known = np.concatenate([field[np.isfinite(field)] for field in fields.values()])
    low, high = np.quantile(known, [0.005, 0.995]) if len(known) else (0, 1)
    low, high = (-max(-low, high), max(-low, high)) if centred else (low, high)
    scale: dict[str, Any] = {"cmap": colours, "vmin": low, "vmax": max(high, low + 1e-9)}
    y, x = grid.positions if grid.located else np.indices(np.atleast_2d(grid.field(0)).shape)
    x = x if grid.regular or np.nanmax(x) - np.nanmin(x) < 180 or not grid.located else x % 360
    stretch = 1 / np.cos(np.radians(np.nanmean(y))) if grid.located else 1
    height = float(
        np.clip(2.7 * stretch * (np.nanmax(y) - np.nanmin(y) + 1e-9) / (np.nanmax(x) - np.nanmin(x) + 1e-9), 1.4, 3.2)
    )
    figure, axes = panels(
        len(fields), 4 if len(fields) in (4, 7, 8) else 3, (2.9, height + 0.45), sharex=True, sharey=True
    )
    for own, (name, field) in zip(axes, fields.items()):
        field = field.reshape(x.shape)
        if len(grid.dims) == 2:
            own.set_facecolor("#dddddd")
            shown: Any = own.pcolormesh(x, y, field, shading="nearest", **scale)
            own.add_collection(_coast(np.asarray(shown.get_coordinates()), np.isfinite(field)))
        else:
            shown = own.scatter(x, y, c=field, s=36, edgecolors="black", linewidths=0.4, **scale)
        own.set(title=textwrap.fill(name, 36), aspect=stretch if len(grid.dims) == 2 or x.size > 5 else "auto")
        for axis, ends in ((own.xaxis, "EW"), (own.yaxis, "NS")):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            if grid.located:
                axis.set_major_formatter(FuncFormatter(lambda v, _, ends=ends: _degrees(v, ends)))
    figure.colorbar(shown, ax=axes, label=label, shrink=0.85, extend="max" if low == 0 else "both")
    return figure


def _coast(corners: np.ndarray, known: np.ndarray) -> LineCollection:
    """The sides that cells with values share with cells without."""
    across = np.stack([corners[1:-1, :-1], corners[1:-1, 1:]], 2)[known[1:] != known[:-1]]
    along = np.stack([corners[:-1, 1:-1], corners[1:, 1:-1]], 2)[known[:, 1:] != known[:, :-1]]
    return LineCollection([*across, *along], colors="black", linewidths=0.7, capstyle="projecting")


def _degrees(value: float, ends: str) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):.4g}°{ends[int(value < 0)] if abs(value) > 1e-9 else ''}"
