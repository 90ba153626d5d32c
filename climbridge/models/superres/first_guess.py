"""All that can be said of a fine day without a network, and what the network is told about each cell.

The base is the coarse field, interpolated so that it keeps its means. For a ratio variable that is the first guess. An
additive one also gets its cell's usual detail for the season, and a regression on the coarse cells nearby.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from climbridge.core.cautions import warn
from climbridge.core.resources import progress
from climbridge.data.calendars import Days
from climbridge.data.scratch import Whole, workspace
from climbridge.data.spatial.conservation import scaled_to, shifted_to
from climbridge.data.spatial.nesting import Nesting
from climbridge.data.spatial.tiles import Box
from climbridge.methods.downscaling.record import Record, add_by_month, with_adjacent_months

SHORT_RECORD = 700  # days; a network learns the storms of a shorter one by heart
NEIGHBOURS = 20  # coarse cells in a regression
_RIDGE_DAYS = 5.0  # the regression is drawn towards zero as if by so many days without any signal
_PRIOR_DAYS = 3.0  # and a ratio of climatologies towards one, as if by so many days of the mean amount


def base_of(coarse: np.ndarray, is_ratio: np.ndarray, nesting: Nesting) -> np.ndarray:
    """(day, variable, y, x), from (day, variable, cell)."""
    # Rounding stays small if the day's level is taken out first.
    known = np.isfinite(coarse)
    level = np.where(known, coarse, 0).sum(-1, keepdims=True) / np.maximum(known.sum(-1, keepdims=True), 1)
    level = (level * ~is_ratio[:, None]).astype(coarse.dtype)
    coarse = coarse - level
    base = nesting.interpolated(coarse)
    for channel, ratio in enumerate(is_ratio):
        conserved = scaled_to if ratio else shifted_to
        base[:, channel] = conserved(base[:, channel], coarse[:, channel], nesting)
    return base + level[..., None]


@dataclass
class FirstGuess:
    """Sums are (month, variable, y, x), each with half of the adjacent months.

    Their quotient is the usual ratio to the base, or difference from it.
    """

    nesting: Nesting
    is_ratio: np.ndarray  # (variable,)
    numerators: np.ndarray  # of the fine field, or of its difference from the base
    denominators: np.ndarray  # of the base, or of the days
    amounts: np.ndarray  # (variable,): a ratio variable's mean
    intensities: np.ndarray  # (variable,): and its mean weighted by itself, which no number of dry days can lower
    neighbours: np.ndarray  # (cell, neighbour), each coarse cell first among its own
    usual_contrasts: np.ndarray  # (month, variable, cell, neighbour)
    coefficients: np.ndarray  # (additive variable, neighbour, y, x)
    spread: np.ndarray  # (variable, y, x): the root of the guess's mean squared error
    terrain: np.ndarray  # (2, y, x): elevation and its detail, standardised
    is_short: bool  # whether the season would only tell the network which days of the record it is looking at

    @classmethod
    def fitted(cls, record: Record) -> tuple[Self, Whole]:
        """It, and its guess for each day of the record, with NaN where there is none."""
        count, shape = len(record.variables), record.nesting.valid.shape
        neighbours, is_ratio = _nearest(record), np.array([variable.ratio for variable in record.variables])
        guess = cls(
            record.nesting,
            is_ratio,
            numerators=np.zeros((12, count, *shape), np.float32),
            denominators=np.zeros((12, count, *shape), np.float32),
            amounts=np.zeros(count, np.float32),
            intensities=np.ones(count, np.float32),
            neighbours=neighbours,
            usual_contrasts=np.zeros((12, count, *neighbours.shape), np.float32),
            coefficients=np.zeros((np.count_nonzero(~is_ratio), neighbours.shape[1], *shape), np.float32),
            spread=np.zeros((count, *shape), np.float32),
            terrain=_terrain(record.elevation, record.nesting),
            is_short=len(record.days) < SHORT_RECORD,
        )
        fields = guess._fit_climatology(record)
        for coefficients, channel in zip(guess.coefficients, np.flatnonzero(~is_ratio)):
            coefficients[:] = guess._regression(record, fields, int(channel))
        guess._fit_spread(record, fields)
        return guess, fields

    def _fit_climatology(self, record: Record) -> Whole:
        """Returns the base of each day."""
        bases, is_ratio = workspace(record.fine.shape), self.is_ratio[:, None, None]
        contrast_days, value_count = np.zeros_like(self.usual_contrasts), np.zeros(len(is_ratio))
        squares = np.zeros(len(is_ratio))
        for batch in progress(list(record.batches()), desc="climatology"):
            fine, coarse, months = record.fine[batch], record.coarse[batch], record.days.month[batch]
            base = np.where(self.nesting.has_value(coarse), base_of(coarse, self.is_ratio, self.nesting), np.nan)
            bases[batch] = base
            known = np.isfinite(fine + base)
            add_by_month(self.numerators, np.where(known, np.where(is_ratio, fine, fine - base), 0), months)
            add_by_month(self.denominators, np.where(known, np.where(is_ratio, base, 1), 0), months)
            value_count += known.sum((0, 2, 3))
            squares += np.where(known, base**2, 0).sum((0, 2, 3), float)
            contrasts = self._contrasts(coarse)
            add_by_month(self.usual_contrasts, contrasts, months)
            add_by_month(contrast_days, np.isfinite(contrasts), months)
        self.amounts = np.maximum(self.denominators.sum((0, 2, 3), float) / np.maximum(value_count, 1), 1e-12)
        self.intensities = np.maximum(squares / np.maximum(value_count, 1) / self.amounts, 1e-12)
        self.usual_contrasts = with_adjacent_months(self.usual_contrasts) / np.maximum(
            with_adjacent_months(contrast_days), 1
        )
        self.numerators, self.denominators = map(with_adjacent_months, (self.numerators, self.denominators))
        return bases

    def _contrasts(self, coarse: np.ndarray) -> np.ndarray:
        """(..., cell, neighbour): each neighbour less the cell itself, which no uniform change can alter."""
        return coarse[..., self.neighbours] - coarse[..., None]

    def _predictors(self, coarse: np.ndarray, months: np.ndarray, channel: int) -> np.ndarray:
        return np.nan_to_num(self._contrasts(coarse[:, channel]) - self.usual_contrasts[months - 1, channel])

    def _regression(self, record: Record, bases: Whole, channel: int) -> np.ndarray:
        """The (neighbour, y, x) coefficients."""
        parents, count = self.nesting.parents, self.neighbours.shape[1]
        gram, moments = np.zeros((len(self.neighbours), count, count)), np.zeros((count, *parents.shape))
        for batch in progress(list(record.batches()), desc="regression"):
            months = record.days.month[batch]
            x = self._predictors(record.coarse[batch], months, channel)
            y = np.nan_to_num(record.fine[batch, channel] - bases[batch, channel] - self._usual(months - 1, channel))
            gram += x.transpose(1, 2, 0) @ x.transpose(1, 0, 2)
            for neighbour in range(count):
                moments[neighbour] += (x[:, parents, neighbour] * y).sum(0)
        variance = np.trace(gram, axis1=1, axis2=2) / (count * len(record.days))
        inverses = np.linalg.inv(gram + (_RIDGE_DAYS * variance + 1e-12)[:, None, None] * np.eye(count))
        rows = [np.einsum("xij,jx->ix", inverses[own], moments[:, row]) for row, own in enumerate(parents)]
        return np.stack(rows, axis=1)

    def _fit_spread(self, record: Record, fields: Whole) -> None:
        """On the way, the bases in `fields` become guesses."""
        squares, counts = np.zeros((2, *self.spread.shape))
        for batch in record.batches():
            guess = self._completed(fields[batch], record.coarse[batch], record.days.month[batch])
            fields[batch] = guess
            errors = record.fine[batch] - guess
            squares += np.nansum(errors**2, axis=0)
            counts += np.isfinite(errors).sum(0)
        self.spread = np.sqrt(squares / np.maximum(counts, 1)).astype(np.float32)

    @cached_property
    def _annual_sums(self) -> tuple[np.ndarray, np.ndarray]:
        return self.numerators.sum(0) / 2, self.denominators.sum(0) / 2  # the adjacent months count each day twice

    def _usual(self, *index: int | slice | np.ndarray) -> np.ndarray:
        """An additive variable's mean difference from the base, in this part of (month, variable, y, x)."""
        return self.numerators[index] / np.maximum(self.denominators[index], 1)

    @cached_property
    def _regressions(self) -> dict[int, sparse.csr_array]:
        """For each additive variable, from the flat (cell, neighbour) predictors to the fine cells."""
        if self.is_ratio.all():
            return {}
        count = self.neighbours.shape[1]
        columns = (self.nesting.parents.reshape(-1, 1).astype(np.int64) * count + np.arange(count)).ravel()
        shape, starts = (self.nesting.valid.size, self.neighbours.size), np.arange(0, len(columns) + 1, count)
        return {
            int(channel): sparse.csr_array((coefficients.reshape(count, -1).T.ravel(), columns, starts), shape)
            for coefficients, channel in zip(self.coefficients, np.flatnonzero(~self.is_ratio))
        }

    def _completed(self, base: np.ndarray, coarse: np.ndarray, months: np.ndarray) -> np.ndarray:
        for channel, regression in self._regressions.items():
            x = self._predictors(coarse, months, channel).reshape(len(base), -1)
            base[:, channel] += self._usual(months - 1, channel) + (regression @ x.T).T.reshape(base[:, channel].shape)
        return base

    def __call__(self, coarse: np.ndarray, days: Days) -> np.ndarray:
        """The (day, variable, y, x) guess, with NaN where there is none."""
        guess = self._completed(base_of(coarse, self.is_ratio, self.nesting), coarse, days.month)
        return np.where(self.nesting.has_value(coarse), guess, np.nan)

    @cached_property
    def scales(self) -> np.ndarray:
        """(variable,): the typical error of the guess."""
        return np.maximum(np.sqrt((self.spread[:, self.nesting.valid] ** 2).mean(1)), 1e-12)

    def output_spread(self, box: Box) -> np.ndarray:
        """(variable, y, x): what one unit of the network's output stands for. For a ratio, that is a share."""
        relative = np.minimum(2 * self.scales / self.amounts, 0.7)
        return np.where(self.is_ratio[:, None, None], relative[:, None, None], self.spread[:, *box])

    def statics(self, month: int, box: Box, left_out: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
        """(channel, y, x): two for each variable, then the mask, the terrain and the season.

        In a short record, a cell's climatology betrays the very storms that are to be learned. So training gives the
        (variable, y, x) sums of its days' fine fields and bases, to be `left_out`.
        """
        valid, channels = self.nesting.valid[box], []
        seasonal = self.numerators[month - 1], self.denominators[month - 1]
        for k, is_ratio in enumerate(self.is_ratio):
            if not is_ratio:
                channels.append(self._usual(month - 1, k, *box) / (3 * self.scales[k]))
                channels.append(self.spread[k, *box] / self.scales[k] - 1)
                continue
            prior = _PRIOR_DAYS * self.amounts[k]
            own_fine, own_base = (left_out[0][k], left_out[1][k]) if left_out else (0, 0)
            for fine, base in (seasonal, self._annual_sums):
                ratio = (np.maximum(fine[k, *box] - own_fine, 0) + prior) / (
                    np.maximum(base[k, *box] - own_base, 0) + prior
                )
                channels.append(np.log(ratio) * 2 / self.output_spread(box)[k])
        angle = 2 * np.pi * month / 12  # the date itself would tell which storm this is
        season = np.array([np.cos(angle), np.sin(angle)]) * (not self.is_short)
        channels += [valid, *self.terrain[:, *box], *season[:, None, None] * valid]
        return np.array(channels, np.float32) * valid

    def as_dataset(self, dims: tuple) -> xr.Dataset:
        """For a model's state."""
        return xr.Dataset(
            {name: ((*own, *dims) if on_grid else own, getattr(self, name)) for name, (own, on_grid) in _SAVED.items()}
        )

    @classmethod
    def saved_in(cls, state: xr.Dataset, nesting: Nesting) -> Self:
        """What `as_dataset` left in a state."""
        saved: dict[str, Any] = {name: state[name].values for name in _SAVED}
        return cls(nesting, **saved)


# The dimensions of each array, and whether the fine grid's follow them.
_SAVED = {
    "is_short": ((), False),
    "is_ratio": (("variable",), False),
    "numerators": (("month", "variable"), True),
    "denominators": (("month", "variable"), True),
    "amounts": (("variable",), False),
    "intensities": (("variable",), False),
    "neighbours": (("cell", "neighbour"), False),
    "usual_contrasts": (("month", "variable", "cell", "neighbour"), False),
    "coefficients": (("additive_variable", "neighbour"), True),
    "spread": (("variable",), True),
    "terrain": (("terrain_channel",), True),
}


def _nearest(record: Record) -> np.ndarray:
    """(cell, neighbour): the nearest coarse cells that have fine ones."""
    centres, used = record.coarse_grid.centres.reshape(-1, 3), np.flatnonzero(record.nesting.used)
    _, nearest = KDTree(centres[used]).query(centres, list(range(1, 1 + min(NEIGHBOURS, len(used)))))
    return used[nearest].astype(np.int32)


def _terrain(elevation: np.ndarray | None, nesting: Nesting) -> np.ndarray:
    if elevation is None:
        return np.zeros((2, *nesting.valid.shape), np.float32)
    if (lacking := np.isnan(elevation[nesting.valid]).mean()) > 0.01:
        warn(f"Gaps in the elevation: it lacks {lacking:.0%} of the reference's cells, which are taken to be at 0.")
    height = np.nan_to_num(elevation).astype(np.float32)  # elevation models often leave the sea out
    detail = height - nesting.interpolated(nesting.means(height))
    fields = [
        (field - field[nesting.valid].mean()) / max(field[nesting.valid].std(), 1e-6) for field in (height, detail)
    ]
    return np.array(fields, np.float32) * nesting.valid
