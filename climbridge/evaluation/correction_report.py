"""The report on corrections of daily fields."""

from climbridge.data.calendars import Days
from climbridge.evaluation.cautions import cautions
from climbridge.evaluation.comparison import NOISE, RAW, Comparison
from climbridge.evaluation.correction_figures import Figures
from climbridge.evaluation.drawing import house_style
from climbridge.evaluation.report import Report, Row, Table, Value, ranked
from climbridge.evaluation.scorecard import Scorecard

_FAMILIES = ("Marginals", "Extremes", "Dependence", "Change")
_HEADLINE = ("quantiles", "spatial_corr", "roughness", "lag1", "weather_kept", "mean_change")
_CAPTION = (
    "Area-weighted means over cells, with 95% intervals from resampling whole years. The best method is marked. "
    "Sampling noise is the reference's training years scored against its test years: a smaller error than that "
    "is luck or overfitting. A change or trend should equal the raw model's."
)


def correction_report(comparison: Comparison, resamples: int) -> Report:
    card = Scorecard(comparison, resamples)

    def row(key: str) -> Row:
        about = card.about[key]
        values = {name: Value(value, card.interval(key, name)) for name, value in card.values[key].items()}
        ideal = card.values[key][RAW] if about.best is None else about.best
        # The raw model keeps its own weather and signal by definition.
        barred = (NOISE, RAW) if about.best is None or key.endswith("kept") else (NOISE,)
        return Row(
            key, ranked(values, ideal, [name for name in values if name not in barred]), about.description, about.units
        )

    leading = [name for name in ("pr", "tas", "tasmax", "tasmin") if name in card.units][:2] or list(card.units)[:2]
    keys = ["ssim", *(f"{v}_{score}" for score in _HEADLINE[:3] for v in leading), "_".join([*leading, "corr"])]
    keys += ["wet_days", "rx1day", "txx", *(f"{v}_{score}" for score in _HEADLINE[3:] for v in leading)]
    tables = [Table(f, [row(key) for key in card.values if card.about[key].family == f]) for f in _FAMILIES]
    facts = comparison.notes | {
        "Test period": Days.of(comparison.reference).span(),
        "Scored": f"{comparison.valid.sum()} of {comparison.grid.size} places; {', '.join(comparison.variables)}",
    }
    with house_style():
        plots = list(Figures(card))
    headline = Table("Scorecard", [row(key) for key in keys if key in card.values], _CAPTION)
    return Report("Which correction to trust", facts, headline, cautions(card), [t for t in tables if t.rows], plots)
