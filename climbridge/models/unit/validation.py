"""Choosing a translation network's checkpoint: which years are held back, and how they are scored."""

import logging
from typing import NamedTuple

import numpy as np

from climbridge.core.cautions import warn
from climbridge.data.calendars import Days
from climbridge.data.spatial.tiles import ever_valid
from climbridge.methods import higher_order
from climbridge.methods.dependence import CellSample, column_ranks, dependence_statistics, weather_kept

log = logging.getLogger(__name__)
_FEWEST_DAYS = 20  # for a correlation
_LEAST_KEPT = 0.7  # below this correlation with its input, an output no longer has the model's weather
# How the name of each kind of error ends, and what is added to both sides of its ratio to quantile mapping's. The last
# two are a few numbers for the whole region, which quantile mapping can get right by chance.
_KINDS = {
    "spatial_corr": 1e-9,
    "roughness": 1e-9,
    "corr": 1e-9,
    "gradient_skew": 1e-9,
    "clustering": 0.05,
    "area_p99": 0.5,
}


class HeldBack(NamedTuple):
    """Masks of the days that training does not see."""

    reference: np.ndarray
    historical: np.ndarray


def hold_back(reference: Days, historical: Days, fraction: float) -> HeldBack:
    """The last `fraction` of each record's years. None are, unless both have enough and the rest has their months."""
    held = HeldBack(_last_years(reference, fraction), _last_years(historical, fraction))
    held_months = {*reference.month[held.reference], *historical.month[held.historical]}
    trained_months = set(reference.month[~held.reference]) & set(historical.month[~held.historical])
    if min(held.reference.sum(), held.historical.sum()) >= _FEWEST_DAYS and held_months <= trained_months:
        return held
    return HeldBack(np.zeros(len(reference), bool), np.zeros(len(historical), bool))


def _last_years(days: Days, fraction: float) -> np.ndarray:
    years = np.unique(days.climate_year)
    count = min(max(1, round(fraction * len(years))), len(years) - 1) if fraction else 0
    return np.isin(days.climate_year, years[len(years) - count :])


class DependenceScorer:
    """Scores translations of the held-back days by their errors of dependence, relative to quantile mapping's.

    `mapped` is the historical run's held-back days after quantile mapping, and `reference` is the reference's. Both
    are (day, channel, y, x).
    """

    def __init__(self, names: list[str], mapped: np.ndarray, reference: np.ndarray, gridded: bool) -> None:
        self.names = names
        self.mapped = mapped
        self.sample = CellSample.of((ever_valid(mapped) & ever_valid(reference)).all(0), gridded)
        self.rain_spread = _spread(self._series(reference).get("pr", np.empty(0)))
        self.reference_statistics = self._statistics(reference)
        self.mapped_errors = self._errors(mapped)

    def score(self, translated: np.ndarray) -> dict[str, float]:
        """The "score", which is 1 for quantile mapping and the lower the better, and what it is made of."""
        errors = {key: error for key, error in self._errors(translated).items() if key in self.mapped_errors}
        if not errors or not len(self.sample.cells):
            return {}

        # Each kind of error has an equal say, however many variables or pairs it covers.
        totals, mapped_totals = _totals_by_kind(errors), _totals_by_kind(self.mapped_errors)
        ratios = [(totals[kind] + _KINDS[kind]) / (mapped_totals[kind] + _KINDS[kind]) for kind in totals]
        relative_error = float(np.mean(ratios))

        # Realistic fields are worth nothing if they are no longer the model's weather.
        kept = self._least_weather_kept(translated)
        penalty = 10 * max(0.0, _LEAST_KEPT - kept)
        return {"score": relative_error + penalty, "weather_kept": kept, **errors}

    def _series(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        """(day, sampled cell) for each variable."""
        flat = fields.reshape(len(fields), len(self.names), -1)
        return {name: flat[:, channel][:, self.sample.cells] for channel, name in enumerate(self.names)}

    def _statistics(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        by_variable = self._series(fields)
        ranks = {name: column_ranks(name, series) for name, series in by_variable.items()}
        statistics = dependence_statistics(ranks, self.sample.neighbours)
        for name, series in by_variable.items() if len(self.sample.cells) > 1 else ():
            if name == "pr":
                chances = higher_order.joint_exceedance(ranks[name])
                statistics["pr_clustering"] = higher_order.by_distance(chances, self.sample)
                extreme = higher_order.area_extreme(series, np.ones(series.shape[1]))
                statistics["pr_area_p99"] = np.array([extreme / self.rain_spread])
            else:
                statistics[f"{name}_gradient_skew"] = higher_order.gradient_shape(series, self.sample.neighbours).skew
        return statistics

    def _errors(self, fields: np.ndarray) -> dict[str, float]:
        """Of the statistics that can be measured here."""
        errors = {
            key: np.abs(found - self.reference_statistics[key]) for key, found in self._statistics(fields).items()
        }
        return {key: float(np.nanmean(error)) for key, error in errors.items() if np.isfinite(error).any()}

    def _least_weather_kept(self, translated: np.ndarray) -> float:
        """The mean correlation in time with the mapped days, for the variable in which it is lowest."""
        before, after = self._series(self.mapped), self._series(translated)
        correlations = [np.nan_to_num(weather_kept(before[name], after[name]), nan=1) for name in self.names]
        return min(float(by_cell.mean()) for by_cell in correlations)


def _spread(series: np.ndarray) -> float:
    known = series[np.isfinite(series)]
    return float(known.std()) + 1e-9 if known.size else np.nan


def _totals_by_kind(errors: dict[str, float]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for key, error in errors.items():
        kind = next(ending for ending in _KINDS if key.endswith(ending))
        totals[kind] = totals.get(kind, 0) + error
    return totals


def log_choice(scores: dict[str, float], step: int) -> None:
    """Say which checkpoint was chosen, and warn if it is no better than quantile mapping."""
    if not scores:
        warn("Network unchecked: nothing could be scored on held-back years, so the last weights are kept.")
    elif scores["score"] < 1:
        log.info(
            "Chose step %d: %.2f of quantile mapping's dependence error on held-back years.", step, scores["score"]
        )
    else:
        warn(
            f"The network is no better than quantile mapping: its best score on the held-back years is "
            f"{scores['score']:.2f}, where quantile mapping's is 1. Use model=qdm, or train on more years."
        )
