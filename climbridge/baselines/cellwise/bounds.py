"""Holding a batch of corrected cells within their bounds, with the help of the reference's extremes."""

from collections.abc import Mapping

import numpy as np

from climbridge.core.kernels.dry_days import tie_width
from climbridge.data.variables import Variable
from climbridge.methods.limits import CEILING, Tally
from climbridge.methods.rules import eased, limits_of

Tables = Mapping[str, np.ndarray]
REFERENCE_MINIMUM, REFERENCE_MAXIMUM = "least", "record"  # the names under which models save these tables
_NEGLIGIBLE = 1e-4  # of the reference's range, as in ISIMIP3BASD


def extremes_of(variable: Variable, reference: np.ndarray) -> Tables:
    """The tables that this module needs for the variable, from the reference's (cell, rank) samples."""
    if variable.kind == "additive":
        return {}
    maximum = {REFERENCE_MAXIMUM: np.fmax.reduce(reference, axis=1, keepdims=True)}
    return maximum if variable.rainlike else maximum | {REFERENCE_MINIMUM: reference[:, :1]}


def whole_year(variable: Variable, all_groups: Tables) -> Tables:
    """From (cell, group, node) tables, those with which `held` caps the rain of any time of year."""
    return {REFERENCE_MAXIMUM: np.fmax.reduce(all_groups[REFERENCE_MAXIMUM], axis=1)} if variable.rainlike else {}


def held(
    variable: Variable, corrected: np.ndarray, raw: np.ndarray, tables: Tables, tally: Tally, ease: bool
) -> np.ndarray:
    """(cell, day) values within their bounds, and rain under its ceiling. With `ease`, they slow down near a bound."""
    if variable.rainlike:
        ceiling = CEILING * np.maximum(tables[REFERENCE_MAXIMUM], raw)
        if tally.counted("capped", variable.name, corrected > ceiling).any():
            corrected = np.minimum(corrected, ceiling)
    if REFERENCE_MINIMUM not in tables:
        return tally.clipped(variable, corrected)

    lowest, highest = limits_of(variable)
    least, most = tables[REFERENCE_MINIMUM], tables[REFERENCE_MAXIMUM]
    for bound, extreme in ((lowest, least), (highest, most)):
        if np.isfinite(bound):  # ties and traces go back onto a bound that the reference reaches
            nearness = np.maximum(2 * tie_width(bound), _NEGLIGIBLE * (most - least))
            corrected = np.where((extreme == bound) & (np.abs(corrected - bound) <= nearness), bound, corrected)
    if not ease:
        return tally.clipped(variable, corrected)
    tally.counted("clipped", variable.name, (corrected < lowest) | (corrected > highest))
    return eased(corrected, np.ascontiguousarray(least[:, 0]), np.ascontiguousarray(most[:, 0]), lowest, highest)
