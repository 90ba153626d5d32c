"""How each kind of variable takes on a change, and how it is kept within its bounds.

Every rule has the form y = o + slope (x - h): the reference's value o takes on the model's change from h to x.

    additive   slope = 1
    ratio      slope = o / h, so that y = o x / h
    bounded    slope = min(1, (b - o) / (b - h)), where b is the bound that the change heads for

The last is the rule of ISIMIP3BASD (Lange, 2019, with the additive case of its later versions).
"""

import dataclasses
from typing import Annotated, Literal

import numpy as np
import pydantic

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import kernel
from climbridge.data.variables import TEMPERATURES, VARIABLES, Variable, describe

_LARGEST_FACTOR = 5.0  # where the reference has more than this many times the model, the model has only a trace
_RAIN_UNITS = ("mm", "mm d-1")


def _rising(bounds: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    lowest, highest = bounds
    if lowest is not None and highest is not None and lowest >= highest:
        raise ValueError("the lower bound must come first")
    return bounds


Bounds = Annotated[tuple[pydantic.FiniteFloat | None, pydantic.FiniteFloat | None], pydantic.AfterValidator(_rising)]
Rule = Literal["additive", "ratio"] | Bounds  # as a user states it


def with_rule(name: str, units: str, rule: Rule | None) -> Variable:
    """The variable of this name, under the user's `rule` if there is one."""
    variable = describe(name)
    if rule is None:
        return variable
    if rule == "additive":
        return dataclasses.replace(variable, kind="additive")
    if name in TEMPERATURES:
        raise ClimbridgeError(f"Only `additive` makes sense for {name}. Set `kind` by variable, as {{pr: ratio}}.")
    if rule != "ratio":
        return dataclasses.replace(variable, kind="bounded", bounds=rule)
    # An array without a name is taken for rain, as is an unknown variable in rain's units.
    is_rain = variable.has_dry_days or (name not in VARIABLES and (units in _RAIN_UNITS or name == "values"))
    return dataclasses.replace(variable, kind="ratio", bounds=(0.0, variable.bounds[1]), has_dry_days=is_rain)


def limits_of(variable: Variable) -> tuple[float, float]:
    """Its bounds, which are infinite where it has none."""
    lowest, highest = variable.bounds
    return -np.inf if lowest is None else lowest, np.inf if highest is None else highest


def carried(variable: Variable, reference: np.ndarray, historical: np.ndarray, run: np.ndarray) -> np.ndarray:
    """`reference`, changed as `historical` changes into `run`."""
    change = run - historical
    if variable.kind == "additive":
        return reference + change
    if variable.ratio:
        return reference + ratio_slope(reference, historical) * change
    downward, upward = _bounded_slopes(variable, reference, historical)
    return reference + np.where(change > 0, upward, downward) * change


def with_new_mean(variable: Variable, values: np.ndarray, mean: np.ndarray, new_mean: np.ndarray) -> np.ndarray:
    """A bounded variable's values, drawn towards one bound just so far that their `mean` becomes `new_mean`."""
    slope = np.minimum(*_bounded_slopes(variable, new_mean, mean))
    return new_mean + slope * (values - mean)


def ratio_slope(reference: np.ndarray, historical: np.ndarray) -> np.ndarray:
    """o / h. But the ratio to a trace is noise, so beyond a factor of 5 the slope falls, to be 1 from 25 on."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where((reference == 0) & (historical == 0), 1, reference / historical)
        return np.minimum(factor, np.maximum(_LARGEST_FACTOR**2 / factor, 1))


def is_trace(reference: np.ndarray, historical: np.ndarray) -> np.ndarray:
    """Whether the model has so little that `ratio_slope` is not the ratio."""
    return reference > _LARGEST_FACTOR * historical


def _bounded_slopes(variable: Variable, reference: np.ndarray, historical: np.ndarray) -> list[np.ndarray]:
    """For a change towards the lower bound, and for one towards the upper."""
    slopes = []
    for bound, direction in zip(variable.bounds, (-1, 1)):
        if bound is None:
            slopes.append(np.ones_like(reference))
            continue
        reference_room = np.maximum(direction * (bound - reference), 0)
        historical_room = direction * (bound - historical)
        has_less_room = reference_room < historical_room
        slopes.append(np.where(has_less_room, reference_room / np.where(has_less_room, historical_room, 1), 1))
    return slopes


@kernel
def eased(values: np.ndarray, least: np.ndarray, most: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """(cell, day) values that slow down beyond the reference's `least` and `most`, and so never pass a bound.

    An excess d becomes d / sqrt(1 + (d / r)^2), where r is the room between the reference's extreme and the bound. So
    a bound is reached only if the reference reaches it.
    """
    out = np.empty(values.shape)
    for cell in range(len(values)):
        low, high = max(least[cell], lowest), min(most[cell], highest)
        for day in range(values.shape[1]):
            y = values[cell, day]
            if y > high:
                y = high + (y - high) / np.hypot(1, (y - high) / (highest - high))
            elif y < low:
                y = low - (low - y) / np.hypot(1, (low - y) / (low - lowest))
            out[cell, day] = y
    return out
