"""What every downscaled day obeys: its variables' bounds, the order of its temperatures, and its coarse means."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from climbridge.data.spatial.conservation import scaled_to, shifted_to
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.variables import TEMPERATURES, Variable


def consistent(
    fine: np.ndarray, coarse: np.ndarray, variables: Sequence[Variable], nesting: Nesting, conserve: bool
) -> np.ndarray:
    """(day, variable, y, x) fields, made to agree with nature and, with `conserve`, with their `coarse` means."""
    names = [variable.name for variable in variables]
    fields, means = dict(zip(names, fine.swapaxes(0, 1))), dict(zip(names, coarse.swapaxes(0, 1)))
    for variable in variables:
        name = variable.name
        if conserve:
            fields[name] = conserved(fields[name], means[name], variable, nesting)
        if variable.bounds != (None, None):
            fields[name] = fields[name].clip(*variable.bounds)
    if len(temperatures := [name for name in TEMPERATURES if name in names]) > 1:
        fields |= _in_order(fields, means, temperatures, nesting, conserve)
    if "prsn" in fields and "pr" in fields:
        rain, mean_rain = fields["pr"] - fields["prsn"], means["pr"] - means["prsn"]
        rain = _not_negative(rain, mean_rain, nesting) if conserve else np.maximum(rain, 0)
        is_in_order = ~nesting.has_value(mean_rain) | (rain == fields["pr"] - fields["prsn"])
        fields["prsn"] = np.where(is_in_order, fields["prsn"], np.maximum(fields["pr"] - rain, 0))
    return np.where(nesting.has_value(coarse), np.stack(list(fields.values()), axis=1), np.nan)


def conserved(fine: np.ndarray, coarse: np.ndarray, variable: Variable, nesting: Nesting) -> np.ndarray:
    """One variable's (day, y, x) fields, with their `coarse` means and within its bounds."""
    if variable.ratio:
        return scaled_to(np.maximum(fine, 0), coarse, nesting)
    fine = shifted_to(fine, coarse, nesting)
    bounds = [(bound, sign) for bound, sign in zip(variable.bounds, (1, -1)) if bound is not None]
    for bound, sign in bounds:
        fine = bound + sign * _not_negative(sign * (fine - bound), sign * (coarse - bound), nesting)
    return fine


def _not_negative(fine: np.ndarray, coarse: np.ndarray, nesting: Nesting) -> np.ndarray:
    """Negative values become zero, and the others of their coarse cell shrink to make up for it."""
    out = np.maximum(fine, 0)
    days = ((fine < 0) & nesting.valid).any(axis=(1, 2))
    if days.any():
        out[days] = scaled_to(out[days], np.maximum(coarse[days], 0), nesting, smooth_steps=0)
    return out


def _in_order(
    fields: dict[str, np.ndarray], means: dict[str, np.ndarray], names: list[str], nesting: Nesting, conserve: bool
) -> dict[str, np.ndarray]:
    """The gaps between successive temperatures are made positive, and their middle stays where it is."""
    heights = [np.zeros_like(fields[names[0]])]  # above the lowest
    for low, high in pairwise(names):
        gap, mean_gap = fields[high] - fields[low], means[high] - means[low]
        gap = _not_negative(gap, mean_gap, nesting) if conserve else np.maximum(gap, 0)
        heights.append(heights[-1] + gap)
    lowest = np.mean([fields[name] - height for name, height in zip(names, heights)], axis=0)
    # Where one of them is missing, the others have nothing to be ordered by.
    all_known = nesting.has_value(np.sum([means[name] for name in names], axis=0))
    return {name: np.where(all_known, lowest + height, fields[name]) for name, height in zip(names, heights)}
