"""The report on corrections of daily fields."""

from collections.abc import Iterator, Sequence
from typing import get_args

from climbridge.core.cautions import Caution, collected
from climbridge.data.calendars import Days
from climbridge.evaluation.comparison import NOISE, RAW, Comparison
from climbridge.evaluation.reports.cautions import SCRAMBLED, cautions
from climbridge.evaluation.reports.curve_figures import curve_figures
from climbridge.evaluation.reports.drawing import house_style
from climbridge.evaluation.reports.field_figures import field_figures, trend_figures
from climbridge.evaluation.reports.page import INPUTS, Report, Row, Table, Value, is_clearly_better, ranked
from climbridge.evaluation.reports.verdict import alike, leaders, listed, warned
from climbridge.evaluation.scorecard import Scorecard
from climbridge.evaluation.scores.definition import Family

MISMATCH = "DO NOT USE THESE RESULTS until you have checked the inputs: their climates do not match."
_LEAST_LEAD = 0.1  # of the next method's error
_CAPTION = (
    "Area-weighted means over cells, with 95% intervals from resampling whole years. A method is marked as best only "
    "if resampling the same years separates it from every other. † marks a score that the method was fitted to, on the "
    "training years. Sampling noise is the reference's training years scored against its test years: errors of that "
    "size cannot be told from chance. A change or trend should equal the raw model's."
)


def correction_report(
    comparison: Comparison, resamples: int, whole_library: bool = False, mismatches: Sequence[str] = ()
) -> Report:
    """Score every method, and lay out the verdict, tables, warnings and figures. `mismatches` are of the inputs."""
    with collected() as of_months:
        comparison = comparison.in_shared_months()
    card = Scorecard(comparison, resamples, whole_library)
    warnings = cautions(card)
    # Random fields can be given any climate, so a method that has lost the model's weather wins nothing.
    scrambled = [name for name, texts in warnings.items() if any(text.kind == SCRAMBLED for text in texts)]
    parts = [name for name, method in comparison.methods.items() if method.part_of]
    rows = {key: _row(card, key, barred=[NOISE, *scrambled, *parts]) for key in card.values}
    headline = Table("Scorecard", [rows[key] for key in _headline_keys(card) if key in rows], _CAPTION)
    tables = []
    for family in get_args(Family):
        if of_family := [row for key, row in rows.items() if card.about[key].family == family]:
            tables.append(Table(family, of_family))
    facts = comparison.notes | {
        "Test period": Days.of(comparison.reference).text(),
        "Scored": f"{comparison.valid.sum()} of {comparison.grid.size} places; {', '.join(comparison.variables)}",
    }
    with house_style():
        plots = [*field_figures(card), *curve_figures(card), *trend_figures(card)]
    verdict = [
        *leaders(headline.rows),
        *_of_network(card, list(rows.values())),
        *_harm(card, headline.rows),
        *warned(warnings),
    ]
    if mismatches:
        verdict.insert(0, MISMATCH)
        warnings = {INPUTS: list(map(Caution, mismatches))} | warnings
    report = Report("Comparison of bias corrections", facts, headline, warnings, tables, plots, verdict)
    report.add_input_cautions(of_months.cautions)
    return report


def _row(card: Scorecard, key: str, barred: list[str]) -> Row:
    about, methods = card.about[key], card.comparison.methods
    values = {}
    for name, value in card.values[key].items():
        optimised = name in methods and about.aim in methods[name].aims
        values[name] = Value(value, card.interval(key, name), card.replicates[key].get(name), optimised=optimised)
    if about.best is not None:
        values = ranked(values, about.best, [name for name in values if name not in barred], _LEAST_LEAD)
    return Row(key, values, about.description, about.units)


def _harm(card: Scorecard, rows: list[Row]) -> Iterator[str]:
    """Where a correction is clearly worse than none."""
    worse = {}
    for name, method in card.comparison.methods.items():
        worse[name] = [] if method.part_of else _clear_leads(card, rows, RAW, name)
    for names, keys in alike(worse):
        yield f"The raw model is clearly better than {listed(names)} on {listed(keys)}."


def _of_network(card: Scorecard, rows: list[Row]) -> Iterator[str]:
    """What a network adds to the steps before it, and what it costs."""
    for part, method in card.comparison.methods.items():
        if (name := method.part_of) and any(card.replicates.values()):
            gains, losses = _clear_leads(card, rows, name, part), _clear_leads(card, rows, part, name)
            yield f"The network of {name} clearly improves {listed(gains) if gains else 'no score'}."
            if losses:
                yield f"It clearly worsens {listed(losses)}."


def _clear_leads(card: Scorecard, rows: list[Row], first: str, second: str) -> list[str]:
    """The scores on which the method `first` is clearly better than `second`."""
    leads = []
    for row in rows:
        ideal = card.about[row.key].best
        if ideal is not None and {first, second} <= set(row.values):
            leads += [row.key] * is_clearly_better(row.values[first], row.values[second], ideal, _LEAST_LEAD)
    return leads


def _headline_keys(card: Scorecard) -> list[str]:
    """The scores of the first table, for the two variables that matter most."""
    preferred: list[str] = [name for name in ("pr", "tas", "tasmax", "tasmin") if name in card.units]
    leading = (preferred or list(card.units))[:2]

    def of_each(*scores: str) -> list[str]:
        return [f"{name}_{score}" for score in scores for name in leading]

    return [
        "ssim",
        *(f"{name}_quantiles" for name in dict.fromkeys([*leading, *card.units])),
        *of_each("seasonal_cycle", "spatial_corr", "roughness", "gradient_skew"),
        "_".join([*leading, "corr"]),
        "wet_days",
        "rx1day",
        "txx",
        "rx5day",
        "warm_spell",
        "pr_area_rx1day",
        "pr_clustering",
        *of_each("joint_exceedance", "between_years", "lag1", "weather_kept", "mean_change"),
        *of_each("wettest_day_change", "return_level_change", "hottest_day_change"),
        *(key for key, about in card.about.items() if about.family == "Your own"),
    ]
