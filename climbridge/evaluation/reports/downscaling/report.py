"""The page: the detail on held-out days first, and then the climate of the whole chain."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from climbridge.core.cautions import Caution
from climbridge.evaluation.comparison import REFERENCE, Comparison
from climbridge.evaluation.downscaling import MEMBERS, HeldOut
from climbridge.evaluation.reports.correction import MISMATCH, correction_report
from climbridge.evaluation.reports.downscaling.figures import detail_figures
from climbridge.evaluation.reports.downscaling.scores import VariableScores
from climbridge.evaluation.reports.drawing import house_style
from climbridge.evaluation.reports.page import INPUTS, Report, Row, Table
from climbridge.evaluation.reports.verdict import leaders, warned

_CAPTION = (
    f"Held-out days of the reference were coarsened and downscaled again, with {MEMBERS} members where one of our "
    "methods is random. Intervals are 95%, from resampling whole years, or whole months in a test of under six years. "
    "Where there is a column for the reference, a method should equal it."
)
_HEADLINE = ("crps", "spread_skill", "spectrum", "q999", "record", "level20", "wet_area", "detail_lag1")
_SPREAD = (0.8, 1.25)  # of the spread over the error
_DECIBELS = 3.0  # a factor of two in power
_SHARE = 0.15  # of rain's tail and of its wet area
_CORRELATION = 0.15


def downscaling_report(
    held_out: HeldOut, chain: Comparison | None, resamples: int, mismatches: Sequence[str] = ()
) -> Report:
    """Score every method on the held-out days, and with a `chain` as a correction on the fine grid too."""
    scores = [VariableScores(held_out, str(name), resamples) for name in held_out.truth]
    tables = [Table(f"Detail: {each.name}", list(each.rows())) for each in scores]
    rows = {row.key: row for table in tables for row in table.rows}
    keys = [f"{each.name}_{score}" for score in _HEADLINE for each in scores]
    headline = Table("Detail on held-out days", [rows[key] for key in keys if key in rows], _CAPTION)
    warnings = {method: list(held_out.cautions.get(method, [])) for method in held_out.methods}
    for method, each in itertools.product(held_out.methods, scores):
        warnings[method] += map(Caution, _cautions(method, each.name, rows))
    rows_and_columns = " x ".join(map(str, scores[0].nesting.widths))
    facts = {
        "Held-out days": f"{len(held_out.days):,} of {held_out.all_days:,}, {held_out.days.text()}",
        "Coarse cells": f"{scores[0].nesting.used.sum():,}, of about {rows_and_columns} fine ones",
    }
    with house_style():
        plots = list(detail_figures(held_out, scores))
    verdict = list(leaders(headline.rows))

    if chain is not None:
        climate = correction_report(chain, resamples, mismatches=mismatches)
        tables += [
            dataclasses.replace(table, title=f"Whole chain: {table.title}")
            for table in (climate.headline, *climate.tables)
        ]
        plots += climate.plots
        facts |= climate.facts
        for name, texts in climate.warnings.items():
            warnings[name] = list(dict.fromkeys([*warnings.get(name, []), *texts]))
        verdict += [f"Whole chain: {sentence}" for sentence in leaders(climate.headline.rows)]
    verdict += warned({name: texts for name, texts in warnings.items() if name != INPUTS})
    if mismatches:
        verdict.insert(0, MISMATCH)
        warnings[INPUTS] = list(map(Caution, mismatches))
    return Report("Comparison of downscaling methods", facts, headline, warnings, tables, plots, verdict)


def _cautions(method: str, name: str, rows: dict[str, Row]) -> Iterator[str]:
    def score(key: str, label: str = method) -> float:
        return rows[f"{name}_{key}"].values[label].value

    if (spread := score("spread_skill")) and not _SPREAD[0] <= spread <= _SPREAD[1]:
        yield f"Wrong spread: that of {name} is {spread:.2f} times its error."
    if (error := score("spectrum")) > _DECIBELS:
        yield f"Wrong texture: the fine-scale power of {name} is off by {error:.1f} dB."
    if abs((lag1 := score("detail_lag1")) - (true_lag1 := score("detail_lag1", REFERENCE))) > _CORRELATION:
        yield f"Wrong persistence: the detail of {name} has a lag-1 correlation of {lag1:.2f}, and not {true_lag1:.2f}."
    titles = {
        "q999": "Wrong tail: the 99.9th percentile",
        "level20": "Wrong tail: the 20-year level",
        "wet_area": "Wrong wet area: that",
    }
    for key, title in titles.items():
        if (
            name == "pr"
            and f"pr_{key}" in rows
            and (true := score(key, REFERENCE)) > 0
            and abs(score(key) / true - 1) > _SHARE
        ):
            yield f"{title} of pr is {score(key) / true:.2f} times the reference's."
