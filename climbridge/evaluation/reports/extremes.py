"""The report on models of block maxima."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from climbridge.core.cautions import Caution
from climbridge.evaluation.extremes import POOLED, TRUTH, FuturePredictions, Predictions
from climbridge.evaluation.reports.drawing import house_style
from climbridge.evaluation.reports.extremes_figures import extremes_figures
from climbridge.evaluation.reports.page import Plot, Report, Row, Table, Value, ranked
from climbridge.evaluation.reports.verdict import leaders, warned
from climbridge.evaluation.scores.maxima import PERCENTS, Outcomes
from climbridge.methods.extremes import flags
from climbridge.methods.extremes.flags import Flag

_CAPTION = (
    "Area-weighted means over maxima, with 95% intervals from resampling whole years. A method is marked as best only "
    "if resampling the same years separates it from every other."
)


def extremes_report(
    present: Predictions,
    period: float,
    resamples: int,
    future: FuturePredictions | None = None,
    cautions: Mapping[str, list[Caution]] | None = None,
) -> Report:
    """Score every method on every split. `period` is that of the maps, and `cautions` are each fit's own."""
    rows = {split: _rows(split, outcomes, present.units, resamples) for split, outcomes in present.outcomes.items()}
    last = present.last_split
    headline = [of_split.get("tail_crps", of_split["crps"]) for of_split in rows.values()]
    headline += [rows[last][key] for key in ("difference", "skill", "log_score", "quantile_score_95", "above_95")]
    if TRUTH in present.methods:
        headline.append(_level_errors(present, period))
    if future:
        headline += _robustness(future, resamples)
    tables = [Table(f"All scores: {split}", list(of_split.values())) for split, of_split in rows.items()]

    counts = [f"{len(outcomes[POOLED].y)} {split}" for split, outcomes in present.outcomes.items()]
    facts = present.notes | {"Maxima": ", ".join(counts)}
    fitted = [name for name in present.methods if name not in (POOLED, TRUTH)]
    warnings = {}
    for name in fitted:
        own = (cautions or {}).get(name, [])
        warnings[name] = list(
            map(Caution, [*_cautions(rows[last], name, last), *own, *_wild_shapes(present.methods[name], own)])
        )
    with house_style():
        plots = list(extremes_figures(present, period))
    verdict = [*leaders([row for row in headline if row.key.startswith((last, "future"))]), *warned(warnings)]
    title = "Comparison of models of extremes"
    return Report(title, facts, Table("Scorecard", headline, _CAPTION), warnings, tables, plots, verdict)


def of_durations(reports: Mapping[int, Report]) -> Report:
    """One page for all durations, from a report on each. Keys, figures and warnings begin with their hours."""

    def rows(hours: int, table: Table) -> list[Row]:
        return [dataclasses.replace(row, key=f"{hours}h_{row.key}") for row in table.rows]

    headline, tables, plots, verdict = [], [], [], []
    warnings: dict[str, list[Caution]] = {}
    for hours, report in reports.items():
        headline += rows(hours, report.headline)
        tables += [Table(f"{table.title}, {hours} h", rows(hours, table)) for table in report.tables]
        plots += [Plot(f"{hours}h_{plot.name}", f"{hours} h. {plot.caption}", plot.png) for plot in report.plots]
        verdict.append(" ".join([f"{hours} h:", *report.verdict]))
        for name, texts in report.warnings.items():
            warnings.setdefault(name, []).extend(Caution(f"{hours} h: {text}") for text in texts)
    first, *_ = reports.values()
    return Report(first.title, first.facts, Table("Scorecard", headline, _CAPTION), warnings, tables, plots, verdict)


def _rows(split: str, outcomes: dict[str, Outcomes], units: str, resamples: int) -> dict[str, Row]:
    scores = {name: each.scores() for name, each in outcomes.items()}
    rivals = [name for name in outcomes if name != TRUTH]
    rows = {}

    def add(key: str, description: str, unit: str, ideal: float) -> None:
        values = {name: Value(*each.mean(scores[name][key], resamples)) for name, each in outcomes.items()}
        rows[key] = Row(f"{split}_{key}", ranked(values, ideal, rivals), description, unit)

    add("crps", "continuous ranked probability score", units, ideal=0)
    main = outcomes[POOLED].main_score
    if main == "tail_crps":
        add("tail_crps", "the CRPS above the threshold under which light maxima are censored", units, ideal=0)
    add("log_score", "minus the log density", "", ideal=-1e6)  # the lower the better
    add("impossible", "maxima outside the predicted support", "%", ideal=0)
    for percent in PERCENTS:
        add(f"quantile_score_{percent}", f"pinball loss of the {percent}% quantile", units, ideal=0)
        add(f"above_{percent}", f"maxima above the {percent}% quantile; {100 - percent} is right", "%", 100 - percent)

    shapes = {name: Value(float(np.mean(each.shape))) for name, each in outcomes.items()}
    rows["shape"] = Row(f"{split}_shape", shapes, "mean GEV shape; positive is heavy-tailed")
    pooled_crps = scores[POOLED][main]
    skill = {}
    for name, each in outcomes.items():
        saved = pooled_crps - scores[name][main]
        skill[name] = Value(*each.mean(100 * saved, resamples, over=pooled_crps))
    rows["skill"] = Row(f"{split}_skill", ranked(skill, 100, rivals), "CRPS saved over one GEV for all places", "%")
    first = next((name for name in rivals if name != POOLED), POOLED)
    differences = {}
    for name, each in outcomes.items():
        with np.errstate(invalid="ignore"):  # both may be infinite
            value, interval, _ = each.mean(scores[name][main] - scores[first][main], resamples)
        differences[name] = Value(value, interval)
    rows["difference"] = Row(
        f"{split}_{main}_difference", differences, f"less that of {first}, on the same years", units
    )
    return rows


def _cautions(rows: dict[str, Row], name: str, split: str) -> Iterator[str]:
    above, skill, impossible = (rows[key].values[name] for key in ("above_95", "skill", "impossible"))
    low, high = above.interval or (above.value, above.value)
    if above.value > 8 and low > 5:
        yield f"Tail too thin: {above.value:.1f}% of {split} maxima exceed the 95% quantile."
    if above.value < 3 and high < 5:
        yield f"Tail too heavy: only {above.value:.1f}% of {split} maxima exceed the 95% quantile."
    if skill.value < -0.1:
        yield f"No skill: its {split} CRPS is {-skill.value:.1f}% worse than that of one GEV for all places."
    if impossible.value > 0.1:
        yield f"Impossible maxima: it rules out {impossible.value:.2f}% of the {split} maxima."


def _wild_shapes(parameters: xr.Dataset, cautions: list[Caution]) -> Iterator[str]:
    """For any method, also another tool's, unless its own cautions say so already."""
    bits = Flag.IMPLAUSIBLE_SHAPE * flags.is_implausible(parameters["shape"].values)
    for text in flags.described(bits, "predictions"):
        if not any(caution.kind == Caution(text).kind for caution in cautions):
            yield text


def _level_errors(present: Predictions, period: float) -> Row:
    p = 1 - 1 / (period * present.blocks_per_year)
    levels = {name: each.quantile(p) for name, each in present.outcomes[present.last_split].items()}
    true_level = levels.pop(TRUTH)
    values = {name: Value(100 * float(np.median(np.abs(level / true_level - 1)))) for name, level in levels.items()}
    description = f"median error of the {period:g}-year level against the known truth"
    return Row(f"{present.last_split}_return_level_error", values, description, "%")


def _robustness(future: FuturePredictions, resamples: int) -> list[Row]:
    """The extra error in a future climate that comes from having been trained in the present one."""
    carried, retrained = future
    again = {f"{name} again": parameters for name, parameters in retrained.methods.items()}
    both = Predictions(carried.maxima, carried.split, carried.methods | again)  # so that all have the same maxima
    outcomes = both.outcomes[both.last_split]
    crps = {name: each.scores()[each.main_score] for name, each in outcomes.items()}
    errors, gaps = {}, {}
    for name in carried.methods:
        errors[name] = Value(*outcomes[name].mean(crps[name], resamples))
        gaps[name] = Value(*outcomes[name].mean(crps[name] - crps[f"{name} again"], resamples))
    rivals = [name for name in errors if name != TRUTH]
    return [
        Row("future_crps", ranked(errors, 0, rivals), "CRPS on the future's held-out maxima", carried.units),
        Row("robustness_gap", gaps, "that CRPS, less that of the same model trained on the future", carried.units),
    ]
