"""Plain warnings about what a method has done to the model."""

from collections.abc import Iterator

import numpy as np

from climbridge.data.variables import describe
from climbridge.evaluation.comparison import NOISE, RAW
from climbridge.evaluation.scorecard import Scorecard

_THIN = 0.85  # of the reference's tail
_BLURRED = -0.3  # in the log variogram: neighbours differ a quarter less than they should
_SCRAMBLED = 0.6


def cautions(card: Scorecard) -> dict[str, list[str]]:
    """For each method but the raw model, what a user must know before trusting it."""
    return {
        name: [text for v in card.units for text in _about(card, name, v)]
        for name in card.comparison.methods
        if name != RAW
    }


def _about(card: Scorecard, name: str, variable: str) -> Iterator[str]:
    def value(score: str, of: str = name) -> float:
        return card.values.get(f"{variable}_{score}", {}).get(of, np.nan)

    def margin(score: str) -> float:
        return 1.96 * float(np.nan_to_num(card.errors[f"{variable}_{score}"].get(name, 0)))

    # Rain is in percent. Other variables are allowed a share of the raw signal, and temperature at least 0.1 K.
    floor = (
        5
        if describe(variable).ratio
        else 0.1
        if card.units[variable] == "degC"
        else 0.1 * max(abs(value(f"{of}_change", RAW)) for of in ("mean", "spread"))
    )
    # A trend counts by what it adds up to over its period, so that a short period's noise raises no alarm.
    for kind, length, share in (("change", 1, 0.1), ("trend", card.trend_centuries, 0.2)):
        ours, raw = value(f"mean_{kind}"), value(f"mean_{kind}", RAW)
        if abs(ours - raw) * length > floor and abs(ours - raw) > share * abs(raw):
            units = card.about[f"{variable}_mean_{kind}"].units
            yield (
                f"Change signal distorted: the {kind} in mean {variable} is {ours:+.2f} {units}, "
                f"and the model's is {raw:+.2f} {units}."
            )
            break
    if value("tail") < min(_THIN, np.nan_to_num(value("tail", NOISE), nan=1)) and value("tail") + margin("tail") < 1:
        yield f"Tail too thin: the upper tail of {variable} reaches {value('tail'):.0%} as far as the reference's."
    if value("sharpness") + margin("sharpness") < _BLURRED:
        share = np.exp(value("sharpness"))
        yield f"Fields blurred: neighbouring cells of {variable} differ {share:.0%} as much as they should."
    if value("anomalies_kept") < _SCRAMBLED:
        yield f"Weather scrambled: daily {variable} correlates {value('anomalies_kept'):.2f} with the model's own."
