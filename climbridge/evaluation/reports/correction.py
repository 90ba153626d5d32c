"""The report on corrections of daily fields."""

from typing import get_args

from climbridge.data.calendars import Days
from climbridge.evaluation.comparison import NOISE, RAW, Comparison
from climbridge.evaluation.reports.cautions import cautions
from climbridge.evaluation.reports.curve_figures import curve_figures
from climbridge.evaluation.reports.drawing import house_style
from climbridge.evaluation.reports.field_figures import field_figures
from climbridge.evaluation.reports.page import Report, Row, Table, Value, ranked
from climbridge.evaluation.scorecard import Scorecard
from climbridge.evaluation.scores.definition import Family

_CAPTION = (
    "Area-weighted means over cells, with 95% intervals from resampling whole years. The best method is marked. "
    "Sampling noise is the reference's training years scored against its test years: errors of that size "
    "cannot be told from chance. A change or trend should equal the raw model's."
)


def correction_report(comparison: Comparison, resamples: int) -> Report:
    """Score every method, and lay out the tables, warnings and figures."""
    card = Scorecard(comparison, resamples)
    headline = Table("Scorecard", [_row(card, key) for key in _headline_keys(card) if key in card.values], _CAPTION)
    tables = []
    for family in get_args(Family):
        if rows := [_row(card, key) for key in card.values if card.about[key].family == family]:
            tables.append(Table(family, rows))
    facts = comparison.notes | {
        "Test period": Days.of(comparison.reference).text(),
        "Scored": f"{comparison.valid.sum()} of {comparison.grid.size} places; {', '.join(comparison.variables)}",
    }
    with house_style():
        plots = [*field_figures(card), *curve_figures(card)]
    return Report("Comparison of bias corrections", facts, headline, cautions(card), tables, plots)


def _row(card: Scorecard, key: str) -> Row:
    about = card.about[key]
    values = {name: Value(value, card.interval(key, name)) for name, value in card.values[key].items()}
    ideal = card.values[key][RAW] if about.best is None else about.best
    # The raw model keeps its own weather and signal by definition.
    barred = (NOISE, RAW) if about.best is None or key.endswith("kept") else (NOISE,)
    rivals = [name for name in values if name not in barred]
    return Row(key, ranked(values, ideal, rivals), about.description, about.units)


def _headline_keys(card: Scorecard) -> list[str]:
    """The scores of the first table, for the two variables that matter most."""
    preferred: list[str] = [name for name in ("pr", "tas", "tasmax", "tasmin") if name in card.units]
    leading = (preferred or list(card.units))[:2]

    def of_each(*scores: str) -> list[str]:
        return [f"{name}_{score}" for score in scores for name in leading]

    return [
        "ssim",
        *of_each("quantiles", "spatial_corr", "roughness"),
        "_".join([*leading, "corr"]),
        "wet_days",
        "rx1day",
        "txx",
        *of_each("lag1", "weather_kept", "mean_change"),
    ]
