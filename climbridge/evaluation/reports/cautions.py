"""Plain warnings about what a method has done to the model."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from climbridge.core.cautions import Caution
from climbridge.core.kernels.tail_ratio import WET
from climbridge.data.calendars import MONTHS
from climbridge.data.variables import describe
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE, weighted_mean
from climbridge.evaluation.scorecard import Scorecard
from climbridge.evaluation.scores import marginals, seasons

SCRAMBLED = "Weather scrambled"
_THIN, _HEAVY = 0.85, 1.3  # of the reference's tail
_WRONG_MEAN = 0.25  # of the reference's mean for a ratio variable, and otherwise of its standard deviation
_WRONG_MONTH = 0.2  # of the standard deviation of the reference's days in a year
_BLURRED = -0.3  # in the log variogram, which is then a quarter too small
_LEAST_KEPT = 0.6  # the correlation of daily anomalies with the model's own
# A change in extremes may be off by a + b / sqrt(years times places): in the logarithm of rain, and in K.
_RAIN_ALLOWANCE, _HEAT_ALLOWANCE = (0.04, 0.3), (0.3, 2.5)
_FEWEST_WET_DAYS = 40  # a year; with fewer, b grows, since a year's wettest day is then often no far tail
_MOST_INDEPENDENT_PLACES = 9  # neighbours share their extremes


def cautions(card: Scorecard) -> dict[str, list[Caution]]:
    """For each method but the raw model, what a user must know before relying on it."""
    checks = (
        _distorted_signal,
        _distorted_extremes,
        _wrong_mean,
        _wrong_season,
        _wrong_tail,
        _blur,
        _scrambled_weather,
    )
    found = {}
    for method, outputs in card.comparison.methods.items():
        if method != RAW and not outputs.part_of:
            texts = [check(_Scores(card, method, variable)) for variable in card.units for check in checks]
            found[method] = [*outputs.cautions, *map(Caution, filter(None, texts))]
    return found


@dataclass(frozen=True)
class _Scores:
    """One method's scores for one variable."""

    card: Scorecard
    method: str
    variable: str

    def value(self, score: str, method: str | None = None) -> float:
        return self.card.values.get(f"{self.variable}_{score}", {}).get(method or self.method, np.nan)

    def margin(self, score: str) -> float:
        """Of the 95% interval, so that sampling error raises no alarm."""
        error = self.card.errors[f"{self.variable}_{score}"].get(self.method, 0)
        return 1.96 * float(np.nan_to_num(error))


def _amount(value: float, units: str, sign: str = "") -> str:
    number = f"{value:{sign}.2f}" if abs(value) >= 0.1 else f"{value:{sign}.2g}"
    return f"{number} {units.removeprefix('1').strip()}".strip()


def _distorted_signal(scores: _Scores) -> str | None:
    card, variable = scores.card, scores.variable
    if describe(variable).ratio:
        least_error = 5.0  # percentage points
    elif card.units[variable] == "degC":
        least_error = 0.1
    else:
        least_error = 0.1 * max(abs(scores.value("mean_change", RAW)), abs(scores.value("spread_change", RAW)))
    # A trend counts by what it adds up to over its period, so that a short period's noise raises no alarm.
    for kind, length, allowed_share in (("change", 1, 0.1), ("trend", card.trend_centuries.get(scores.method, 0), 0.2)):
        signal, raw = scores.value(f"mean_{kind}"), scores.value(f"mean_{kind}", RAW)
        error = abs(signal - raw)
        if error * length > least_error and error > allowed_share * abs(raw):
            units = card.about[f"{variable}_mean_{kind}"].units
            return (
                f"Change signal distorted: the {kind} in mean {variable} is {_amount(signal, units, '+')}, "
                f"and the model's is {_amount(raw, units, '+')}."
            )
    return None


def _distorted_extremes(scores: _Scores) -> str | None:
    """Over the whole area, or at the typical place if the errors of places cancel."""
    card, variable = scores.card, scores.variable
    for score in ("return_level_change", "wettest_day_change", "hottest_day_change"):
        key = f"{variable}_{score}"
        if not np.isfinite(scores.value(score) + scores.value(score, RAW)):
            continue
        found, raw, units = card.maps[key][scores.method], card.maps[key][RAW], card.about[key].units
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.log((100 + found) / (100 + raw)) if variable == "pr" else found - raw
        least, chance = _RAIN_ALLOWANCE if variable == "pr" else _HEAT_ALLOWANCE
        chance /= np.sqrt(card.change_years[scores.method])
        if variable == "pr":
            wet_days = 365 * np.mean(card.sampled[RAW]["pr"] >= WET)
            chance *= np.sqrt(_FEWEST_WET_DAYS / np.clip(wet_days, 1, _FEWEST_WET_DAYS))
        places = np.clip(np.isfinite(errors).sum(), 1, _MOST_INDEPENDENT_PLACES)
        text = f"Change in extremes distorted: for {variable}, the {card.about[key].description.partition(' from ')[0]}"
        if abs(weighted_mean(errors, card.comparison.weights)) > least + chance / np.sqrt(places):
            own, of_model = (_amount(scores.value(score, name), units, "+") for name in (scores.method, RAW))
            return f"{text} is {own}, and the model's is {of_model}."
        if weighted_mean(np.abs(errors), card.comparison.weights) > 2 * least + chance:
            typical = _amount(weighted_mean(np.abs(found - raw), card.comparison.weights), units.replace("%", "points"))
            return f"{text} is {typical} off the model's at a typical place."
    return None


def _wrong_tail(scores: _Scores) -> str | None:
    """Rain's annual maxima are looked at too, since they lie beyond the 99.5th percentile."""
    for score in ("tail", "wettest_day"):
        ratio, margin = scores.value(score), scores.margin(score)
        text = f"a year's wettest day has {ratio:.0%} of the reference's rain."
        if score == "tail":
            text = f"the upper tail of {scores.variable} reaches {ratio:.0%} as far as the reference's."
        # A sound method has the training years' tail, which may itself be unlike the test years'.
        of_training_years = np.nan_to_num(scores.value(score, NOISE), nan=1)
        if ratio < _THIN * min(1, of_training_years) and ratio + margin < 1:
            return f"Tail too thin: {text}"
        if ratio > _HEAVY * max(1, of_training_years) and ratio - margin > 1:
            return f"Tail too heavy: {text}"
    return None


def _wrong_mean(scores: _Scores) -> str | None:
    card, variable = scores.card, scores.variable
    reference, area = card.sampled[REFERENCE][variable], card.comparison.weights[card.sample.cells]
    scale = marginals.mean(reference) if describe(variable).ratio else marginals.spread(reference)
    bias = scores.value("bias")
    chance = 2 * max(scores.margin("bias"), abs(np.nan_to_num(scores.value("bias", NOISE))))
    if abs(bias) > max(_WRONG_MEAN * marginals.area_mean(scale, area), chance):
        return f"Mean wrong: {variable} is off by {_amount(bias, card.units[variable], '+')} over the whole area."
    return None


def _wrong_season(scores: _Scores) -> str | None:
    """A month that is off, beyond the bias of the whole year, in the area's mean or from cell to cell."""
    card, variable = scores.card, scores.variable
    area = card.comparison.weights[card.sample.cells]
    method, reference = (
        seasons.means_by_year_and_month(card.sampled[name], variable) for name in (scores.method, REFERENCE)
    )
    least_error = _WRONG_MONTH * marginals.area_mean(marginals.spread(card.sampled[REFERENCE][variable]), area)
    means = [marginals.area_mean(array, area)[..., None] for array in (method, reference)]
    for pair, weights in (((method, reference), area), (means, np.ones(1))):
        errors, chance = (marginals.area_mean(array, weights) for array in _monthly_errors(variable, *pair))
        if (wrong := (errors > chance) & (errors > least_error)).any():
            month = int(np.argmax(np.where(wrong, errors, 0)))
            return (
                f"Seasonal cycle wrong: the mean {variable} of {MONTHS[month]} is off by "
                f"{_amount(errors[month], card.units[variable])}, beyond the bias of the whole year."
            )
    return None


def _monthly_errors(variable: str, method: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (year, month, cell) means: each month's error, and how large chance can make it, as (month, cell)."""
    found, expected = marginals.mean(method), marginals.mean(reference)
    annual, expected_annual = marginals.mean(found + 0 * expected), marginals.mean(expected + 0 * found)
    if describe(variable).ratio:
        method = method * expected_annual / np.where(annual > 0, annual, np.nan)
    else:
        method = method + expected_annual - annual
    counts = [np.isfinite(array).sum(0) for array in (method, reference)]
    variances = [
        marginals.spread(array) ** 2 / np.where(count > 1, count - 1, np.nan)
        for array, count in zip((method, reference), counts)
    ]
    # One chance in a thousand, with a fifth more for the noise that a method has learned from its training years.
    factor = 1.2 * special.stdtrit(np.maximum(sum(counts) - 2, 1), 0.9995)
    return np.abs(marginals.mean(method) - expected), factor * np.sqrt(sum(variances))


def _blur(scores: _Scores) -> str | None:
    if scores.value("sharpness") + scores.margin("sharpness") < _BLURRED:
        share = np.exp(scores.value("sharpness"))
        return f"Fields blurred: the variogram of neighbouring {scores.variable} is {share:.0%} of the reference's."
    return None


def _scrambled_weather(scores: _Scores) -> str | None:
    kept = scores.value("anomalies_kept")
    if kept < _LEAST_KEPT:
        return f"{SCRAMBLED}: daily {scores.variable} correlates {kept:.2f} with the model's own."
    return None
