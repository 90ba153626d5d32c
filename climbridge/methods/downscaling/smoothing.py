"""Making a model's coarse rain as smooth as the reference's, before detail is drawn for it.

In the reference, a wet cell among dry ones holds a small shower. In a rough model it is common, and to take it for a
shower would pile its rain onto a few fine cells. Only the detail sees the smoothed field: the result is given the
model's own means.
"""

import math
from collections.abc import Iterator

import numpy as np

from climbridge.data.calendars import Days
from climbridge.data.channels import Array
from climbridge.data.scratch import Store
from climbridge.data.spatial.conservation import scaled_to
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.spatial.tiles import day_batches
from climbridge.methods.downscaling.record import BATCH_VALUES, Record

_SHARES = np.linspace(0, 1, 21, dtype=np.float32)
_MOST_DAYS = 1000  # of each record; a mean over all cells needs no more


def smoothed(coarse: np.ndarray, shares: np.ndarray, nesting: Nesting) -> np.ndarray:
    """(day, variable, cell) fields, each variable moved by its share towards the means of its interpolation."""
    coarse = coarse.copy()
    for channel in np.flatnonzero(shares):
        coarse[:, channel] += shares[channel] * (_blurred(coarse[:, channel], nesting) - coarse[:, channel])
    return coarse


def restored(
    fine: np.ndarray, coarse: np.ndarray, seen: np.ndarray, shares: np.ndarray, nesting: Nesting
) -> np.ndarray:
    """(day, variable, y, x) fields that were drawn for the smoothed fields `seen`, with the means of `coarse`.

    An interpolated factor hides the cells' edges, but heaps a lone wet cell's rain at its centre again. So the rougher
    the model is, the more is left to one plain factor for each cell.
    """
    for channel in np.flatnonzero(shares):
        wanted, share = coarse[:, channel], shares[channel]
        nearly = scaled_to(np.maximum(fine[:, channel], 0), (1 - share) * wanted + share * seen[:, channel], nesting)
        fine[:, channel] = scaled_to(nearly, wanted, nesting, smooth_steps=0)
    return fine


def smoothing_shares(record: Record, run: Array) -> np.ndarray:
    """(variable,): the shares with which a (day, variable, y, x) run is as rough as the reference's coarse fields.

    It is 0 for a variable without dry days, whose detail is nearly linear in the coarse field.
    """
    shares = np.zeros(len(record.variables), np.float32)
    for channel, variable in enumerate(record.variables):
        if variable.has_dry_days:
            wanted = _roughness(record.coarse, channel, record.nesting)[0]
            shares[channel] = _SHARES[np.abs(_roughness(run, channel, record.nesting) - wanted).argmin()]
    return shares


def monthly_roughness(
    fields: Store | Array, channel: int, days: Days, nesting: Nesting
) -> tuple[np.ndarray, np.ndarray]:
    """For each calendar month, the part of its rain that a blur would move, and all of it."""
    moved, totals = np.zeros((2, 12))
    for chosen, values in _some_days(fields, channel, nesting):
        months = days.month[chosen] - 1
        moved += np.bincount(months, np.nansum(np.abs(values - _blurred(values, nesting)), axis=1), 12)
        totals += np.bincount(months, np.nansum(values, axis=1), 12)
    return moved / np.where(totals > 0, totals, np.nan), totals


def _blurred(coarse: np.ndarray, nesting: Nesting) -> np.ndarray:
    return np.where(np.isfinite(coarse), nesting.means(nesting.interpolated(coarse)), np.nan)


def _roughness(fields: Store | Array, channel: int, nesting: Nesting) -> np.ndarray:
    """After smoothing by each of the shares: the part of all rain that a blur would move."""
    moved, total = np.zeros(len(_SHARES)), 0.0
    for _, values in _some_days(fields, channel, nesting):
        once = _blurred(values, nesting)
        twice = _blurred(once, nesting)
        for k, share in enumerate(_SHARES):
            moved[k] += np.nansum(np.abs((1 - share) * (values - once) + share * (once - twice)), dtype=float)
        total += np.nansum(values, dtype=float)
    return moved / max(total, 1e-30)


def _some_days(fields: Store | Array, channel: int, nesting: Nesting) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Evenly spread days, a few at a time: their numbers, and their (day, cell) values."""
    days = np.arange(0, len(fields), math.ceil(len(fields) / _MOST_DAYS))
    for batch in day_batches(len(days), nesting.valid.size, BATCH_VALUES):
        values = np.asarray(fields[days[batch], channel]).reshape(-1, nesting.coarse_size)
        yield days[batch], np.where(nesting.used, values, np.nan)
