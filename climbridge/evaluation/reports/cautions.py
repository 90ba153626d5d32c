"""Plain warnings about what a method has done to the model."""

from dataclasses import dataclass

import numpy as np

from climbridge.data.variables import describe
from climbridge.evaluation.comparison import NOISE, RAW
from climbridge.evaluation.scorecard import Scorecard

_THIN = 0.85  # of the reference's tail
_BLURRED = -0.3  # in the log variogram, which is then a quarter too small
_SCRAMBLED = 0.6  # the correlation of daily anomalies with the model's own


def cautions(card: Scorecard) -> dict[str, list[str]]:
    """For each method but the raw model, what a user must know before relying on it."""
    checks = (_distorted_signal, _thin_tail, _blur, _scrambled_weather)
    found = {}
    for method in card.comparison.methods:
        if method != RAW:
            texts = [check(_Scores(card, method, variable)) for variable in card.units for check in checks]
            found[method] = [text for text in texts if text]
    return found


@dataclass(frozen=True)
class _Scores:
    """One method's scores for one variable."""

    card: Scorecard
    method: str
    variable: str

    def value(self, score: str, method: str | None = None) -> float:
        return self.card.values.get(f"{self.variable}_{score}", {}).get(method or self.method, np.nan)

    def upper_end(self, score: str) -> float:
        """Of the 95% interval, so that sampling error raises no alarm."""
        error = self.card.errors[f"{self.variable}_{score}"].get(self.method, 0)
        return self.value(score) + 1.96 * float(np.nan_to_num(error))


def _distorted_signal(scores: _Scores) -> str | None:
    card, variable = scores.card, scores.variable
    if describe(variable).ratio:
        least_error = 5.0  # percentage points
    elif card.units[variable] == "degC":
        least_error = 0.1
    else:
        least_error = 0.1 * max(abs(scores.value("mean_change", RAW)), abs(scores.value("spread_change", RAW)))
    # A trend counts by what it adds up to over its period, so that a short period's noise raises no alarm.
    for kind, length, allowed_share in (("change", 1, 0.1), ("trend", card.trend_centuries, 0.2)):
        signal, raw = scores.value(f"mean_{kind}"), scores.value(f"mean_{kind}", RAW)
        error = abs(signal - raw)
        if error * length > least_error and error > allowed_share * abs(raw):
            units = card.about[f"{variable}_mean_{kind}"].units
            return (
                f"Change signal distorted: the {kind} in mean {variable} is {signal:+.2f} {units}, "
                f"and the model's is {raw:+.2f} {units}."
            )
    return None


def _thin_tail(scores: _Scores) -> str | None:
    reach = scores.value("tail")
    reach_of_other_years = np.nan_to_num(scores.value("tail", NOISE), nan=1)
    if reach < min(_THIN, reach_of_other_years) and scores.upper_end("tail") < 1:
        return f"Tail too thin: the upper tail of {scores.variable} reaches {reach:.0%} as far as the reference's."
    return None


def _blur(scores: _Scores) -> str | None:
    if scores.upper_end("sharpness") < _BLURRED:
        share = np.exp(scores.value("sharpness"))
        return f"Fields blurred: the variogram of neighbouring {scores.variable} is {share:.0%} of the reference's."
    return None


def _scrambled_weather(scores: _Scores) -> str | None:
    kept = scores.value("anomalies_kept")
    if kept < _SCRAMBLED:
        return f"Weather scrambled: daily {scores.variable} correlates {kept:.2f} with the model's own."
    return None
