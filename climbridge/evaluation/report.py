"""One self-contained HTML page, with the same numbers as JSON and CSV and the figures as PNG."""

import base64
import io
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from climbridge import __version__
from climbridge.core.files import atomic, write_json, write_text
from climbridge.data.csv_tables import write_table

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Value:
    value: float
    interval: tuple[float, float] | None = None
    best: bool = False

    @property
    def text(self) -> str:
        return number(self.value)

    @property
    def margin(self) -> str:
        return f"±{number((self.interval[1] - self.interval[0]) / 2)}" if self.interval else ""


def number(value: float) -> str:
    if not np.isfinite(value):
        return "-"
    return f"{value:.2e}" if 1e-7 < abs(value) < 1e-3 else f"{value:.{3 if abs(value) < 100 else 1}f}"


@dataclass(frozen=True)
class Row:
    key: str
    values: dict[str, Value]
    description: str = ""
    units: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[Row]
    caption: str = ""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row.values))

    def text(self) -> str:
        cells = [{name: value.text for name, value in row.values.items()} for row in self.rows]
        return pd.DataFrame(cells, [row.key for row in self.rows], self.columns).fillna("-").to_string()


def ranked(values: dict[str, Value], ideal: float, among: list[str]) -> dict[str, Value]:
    """Mark the value nearest to `ideal`."""
    distances = {
        name: abs(values[name].value - ideal) for name in among if name in values and np.isfinite(values[name].value)
    }
    least = min(distances.values(), default=0)
    return {n: Value(v.value, v.interval, len(distances) > 1 and distances.get(n) == least) for n, v in values.items()}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    png: bytes

    @classmethod
    def of(cls, name: str, figure: Figure, caption: str) -> "Plot":
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=120)
        return cls(name, caption, stream.getvalue())

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass
class Report:
    title: str
    facts: dict[str, str]
    headline: Table
    warnings: dict[str, list[str]]
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    def summary(self) -> str:
        notes = [f"WARNING {name}: {text}" for name, texts in self.warnings.items() for text in texts]
        return "\n".join([self.headline.text(), *notes])

    def write(self, folder: Path) -> None:
        rows = {row.key: row for table in (self.headline, *self.tables) for row in table.rows}.values()
        metrics: dict[str, Any] = {"format_version": FORMAT_VERSION, "facts": self.facts, "scores": {}, "intervals": {}}
        records = []
        for row in rows:
            for name, cell in row.values.items():
                metrics["scores"].setdefault(name, {})[row.key] = float(cell.value)
                if cell.interval:
                    metrics["intervals"].setdefault(name, {})[row.key] = list(map(float, cell.interval))
                records.append(
                    (name, row.key, cell.value, *(cell.interval or (np.nan, np.nan)), row.units, row.description)
                )
        for plot in self.plots:
            with atomic(folder / "figures" / f"{plot.name}.png") as draft:
                draft.write_bytes(plot.png)
        columns = ["method", "score", "value", "lower", "upper", "units", "description"]
        write_table([pd.DataFrame(records, columns=columns)], folder / "metrics.csv")
        template = resources.files("climbridge.evaluation").joinpath("report.html").read_text(encoding="utf-8")
        page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
        write_text(folder / "report.html", page.render(report=self, version=__version__))
        write_json(folder / "metrics.json", metrics | {"warnings": self.warnings})
