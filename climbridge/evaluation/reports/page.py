"""One self-contained HTML page, with the same numbers as JSON and CSV and the figures as PNG."""

import base64
import dataclasses
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from climbridge import __version__
from climbridge.core.cautions import Caution
from climbridge.core.files import atomic, write_json, write_text
from climbridge.data.io.writing.csv_files import write_table
from climbridge.evaluation.resampling import Replicates, is_clear

FORMAT_VERSION = 1
INPUTS = "the inputs"  # stands in the place of a method, for the cautions that are about the data


@dataclass(frozen=True)
class Value:
    """One method's score, with its 95% interval if it has one."""

    value: float
    interval: tuple[float, float] | None = None
    replicates: Replicates | None = None
    best: bool = False
    optimised: bool = False  # whether the method was fitted to do well on it
    decimals: int | None = None  # by default they follow the size

    @property
    def text(self) -> str:
        """The score as the page shows it."""
        if self.decimals is None or not np.isfinite(self.value):
            return number(self.value)
        return f"{self.value:.{self.decimals}f}"

    @property
    def margin(self) -> str:
        """Half the interval's width, as the page shows it."""
        if self.interval is None:
            return ""
        low, high = self.interval
        return f"±{number((high - low) / 2)}"


def number(value: float) -> str:
    """A number with as many digits as a reader can use."""
    if not np.isfinite(value):
        return "-"
    if 1e-7 < abs(value) < 1e-3:
        return f"{value:.2e}"
    return f"{value:.3f}" if abs(value) < 100 else f"{value:.1f}"


@dataclass(frozen=True)
class Row:
    """One score, by method."""

    key: str
    values: dict[str, Value]
    description: str = ""
    units: str = ""


@dataclass(frozen=True)
class Table:
    """Scores under one title."""

    title: str
    rows: list[Row]
    caption: str = ""
    has_scores: bool = True  # if not, it is left out of the scores in metrics.json and metrics.csv
    heading: str = "score"  # of the first column

    @property
    def columns(self) -> list[str]:
        """Every method that has a score here."""
        return list(dict.fromkeys(name for row in self.rows for name in row.values))

    def scores_of(self, name: str) -> dict[str, float]:
        """One method's column."""
        return {row.key: float(row.values[name].value) for row in self.rows if name in row.values}

    def text(self, with_margins: bool = False) -> str:
        """The table for a terminal."""
        cells = [
            {name: f"{value.text} {value.margin}" if with_margins else value.text for name, value in row.values.items()}
            for row in self.rows
        ]
        return pd.DataFrame(cells, [row.key for row in self.rows], self.columns).fillna("-").to_string()


def is_clearly_better(first: Value, second: Value, ideal: float, least: float = 0.0) -> bool:
    """Whether `first` is nearer to `ideal` than `second`, by more than the choice of years can explain.

    The lead must also be the share `least` of the second's distance, since a sure lead can be too small to matter.
    """
    if first.replicates is None or second.replicates is None:
        return False
    lead = abs(second.value - ideal) - abs(first.value - ideal)
    leads = np.abs(second.replicates.values - ideal) - np.abs(first.replicates.values - ideal)
    if lead < least * abs(second.value - ideal):
        return False
    return is_clear(lead, leads, min(first.replicates.years, second.replicates.years))


def ranked(values: dict[str, Value], ideal: float, among: list[str], least: float = 0.0) -> dict[str, Value]:
    """The values, with one `among` the rivals marked as best if it is clearly better than each of the others."""
    rivals = {name: values[name] for name in among if name in values and np.isfinite(values[name].value)}
    if len(rivals) < 2:
        return values
    leader = min(rivals, key=lambda name: abs(rivals[name].value - ideal))
    others = [value for name, value in rivals.items() if name != leader]
    best = all(is_clearly_better(rivals[leader], other, ideal, least) for other in others)
    return values | {leader: dataclasses.replace(values[leader], best=best)}


@dataclass(frozen=True)
class Plot:
    """A rendered figure."""

    name: str
    caption: str
    png: bytes

    @classmethod
    def of(cls, name: str, figure: Figure, caption: str) -> "Plot":
        """Render a figure. `name` becomes that of its file."""
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=120)
        return cls(name, caption, stream.getvalue())

    @property
    def address(self) -> str:
        """The picture as a data address, so that the page needs no other file."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass
class Report:
    """All that a page shows."""

    title: str
    facts: dict[str, str]
    headline: Table
    warnings: dict[str, list[Caution]]
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    verdict: list[str] = field(default_factory=list)  # a few sentences
    tests: list[dict[str, str | float]] = field(default_factory=list)  # of significance, one for each pair of methods
    seeds: Table | None = None  # every score's mean and standard deviation, for each group of seeds

    def add_seeds(self, groups: Mapping[str, Sequence[str]]) -> None:
        """Each of the `groups` names the methods that differ in their seed alone."""
        rows = []
        for row in self._rows():
            values = {}
            for group, names in groups.items():
                if all(name in row.values for name in names):
                    scores = [row.values[name].value for name in names]
                    mean, deviation = float(np.mean(scores)), float(np.std(scores, ddof=1))
                    values[group] = Value(mean, (mean - deviation, mean + deviation))
            rows += [Row(row.key, values, row.description, row.units)] if values else []
        counts = "; ".join(f"{group} has {len(names)}" for group, names in groups.items())
        caption = f"The mean and the standard deviation over runs that differ in their seed alone: {counts}."
        self.seeds = Table("Over seeds", rows, caption, has_scores=False) if rows else None

    def add_input_cautions(self, texts: Sequence[str]) -> None:
        """Those of reading the data, which hold for every method."""
        known = self.warnings.get(INPUTS, [])
        if new := [Caution(text) for text in texts if text not in known]:
            self.warnings[INPUTS] = [*known, *new]
            self.verdict.append(
                f"The inputs have warnings: {', '.join(dict.fromkeys(text.kind.lower() for text in new))}."
            )

    def summary(self) -> str:
        """The verdict, the first table and the warnings, for a terminal."""
        notes = [f"WARNING {name}: {text}" for name, texts in self.warnings.items() for text in texts]
        tables = [self.headline.text()]
        if self.seeds:
            keys = {row.key for row in self.headline.rows}
            of_headline = dataclasses.replace(self.seeds, rows=[row for row in self.seeds.rows if row.key in keys])
            tables += [self.seeds.caption, of_headline.text(with_margins=True)]
        return "\n".join([*self.verdict, *tables, *notes])

    def html(self, has_metrics: bool = False) -> str:
        """The page, which needs no other file."""
        template = resources.files("climbridge.evaluation.reports").joinpath("page.html").read_text(encoding="utf-8")
        page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
        return page.render(report=self, version=__version__, has_metrics=has_metrics)

    def write(self, folder: Path | str) -> None:
        """Write report.html, metrics.json, metrics.csv and figures/."""
        folder = Path(folder)
        for plot in self.plots:
            with atomic(folder / "figures" / f"{plot.name}.png") as draft:
                draft.write_bytes(plot.png)
        write_table([self._frame()], folder / "metrics.csv")
        write_text(folder / "report.html", self.html(has_metrics=True))
        write_json(folder / "metrics.json", self._metrics())

    def _rows(self) -> list[Row]:
        """Each score once."""
        rows = {row.key: row for table in (self.headline, *self.tables) if table.has_scores for row in table.rows}
        return list(rows.values())

    def _entries(self) -> Iterator[tuple[Row, str, Value]]:
        """Each score once, for each method."""
        for row in self._rows():
            for method, value in row.values.items():
                yield row, method, value

    def _frame(self) -> pd.DataFrame:
        records = []
        for row, method, each in self._entries():
            lower, upper = each.interval or (np.nan, np.nan)
            records.append((method, row.key, each.value, lower, upper, row.units, row.description))
        return pd.DataFrame(records, columns=["method", "score", "value", "lower", "upper", "units", "description"])

    def _metrics(self) -> dict[str, object]:
        scores: dict[str, dict[str, float]] = {}
        intervals: dict[str, dict[str, list[float]]] = {}
        best: dict[str, str] = {}
        optimised: dict[str, list[str]] = {}
        for row, method, each in self._entries():
            if each.best:
                best[row.key] = method
            if each.optimised:
                optimised.setdefault(method, []).append(row.key)
            scores.setdefault(method, {})[row.key] = float(each.value)
            if each.interval:
                intervals.setdefault(method, {})[row.key] = list(map(float, each.interval))
        seeds: dict[str, dict[str, dict[str, float]]] = {}
        for row in self.seeds.rows if self.seeds else ():
            for group, each in row.values.items():
                assert each.interval
                seeds.setdefault(group, {})[row.key] = {"mean": each.value, "deviation": each.interval[1] - each.value}
        return {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "facts": self.facts,
            "scores": scores,
            "intervals": intervals,
            "warnings": self.warnings,
            "verdict": self.verdict,
            "best": best,
            "optimised": optimised,
            "tests": self.tests,
            "seeds": seeds,
        }
