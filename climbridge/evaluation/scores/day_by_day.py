"""Scores that set each day of a method against the same day of the raw model, or of the reference."""

from collections.abc import Iterable, Iterator

import numpy as np

from climbridge.data.calendars import Days
from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.definition import About, ByCell, Units
from climbridge.evaluation.series import Series
from climbridge.methods.dependence import weather_kept

_FEWEST_DAYS = 3  # for a correlation


def against_raw(units: Units, method: Series, raw: Series) -> Iterator[ByCell]:
    """How much of the model's own weather a method keeps."""
    kept = About("Dependence", "correlation in time with the raw model", best=1)
    anomalies_kept = About("Dependence", "the same, without monthly means", best=1)
    for name, corrected, original, days in _common_days(units, method, raw):
        yield ByCell(f"{name}_weather_kept", kept, weather_kept(corrected, original))
        correlation = weather_kept(_anomalies(corrected, days), _anomalies(original, days))
        yield ByCell(f"{name}_anomalies_kept", anomalies_kept, correlation)


def against_paired_reference(units: Units, method: Series, reference: Series) -> Iterator[ByCell]:
    """The errors of single days, which mean something only if the model has the reference's weather."""
    for name, corrected, of_reference, _ in _common_days(units, method, reference):
        errors = corrected - of_reference
        rmse = About("Marginals", "RMSE of paired days", units[name])
        yield ByCell(f"{name}_rmse", rmse, np.sqrt(marginals.mean(errors**2)))
        mae = About("Marginals", "MAE of paired days", units[name])
        yield ByCell(f"{name}_mae", mae, marginals.mean(np.abs(errors)))


def _common_days(names: Iterable[str], a: Series, b: Series) -> Iterator[tuple[str, np.ndarray, np.ndarray, Days]]:
    """Each variable's name, its values in both series on the dates that they share, and those dates."""
    _, in_a, in_b = np.intersect1d(a.days.stamp, b.days.stamp, return_indices=True)
    if len(in_a) >= _FEWEST_DAYS:
        for name in names:
            yield name, a[name][in_a], b[name][in_b], a.days[in_a]


def _anomalies(values: np.ndarray, days: Days) -> np.ndarray:
    """The seasonal cycle alone would make any two years of temperature correlate."""
    months, month_of_day = np.unique(days.month, return_inverse=True)
    monthly_means = np.array([marginals.mean(values[days.month == month]) for month in months], np.float32)
    return values - monthly_means[month_of_day]
