"""The CDF transform. O is the reference, H the historical run, and X the run that is being corrected."""

import itertools
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pydantic

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Tables
from climbridge.baselines.cellwise.cdft_by_rule import Tails, cdft_by_rule
from climbridge.baselines.cellwise.groups import Windows
from climbridge.baselines.cellwise.pooled_tail import PooledTail
from climbridge.baselines.cellwise.rank_based import RankBased, by_rank
from climbridge.baselines.cellwise.wet_days import WetDayStep, dry_counts
from climbridge.core.kernels import empirical, kernel, staircase, ties
from climbridge.core.kernels.dry_days import with_ties_spread
from climbridge.core.kernels.empirical import copy_into, mean, valid
from climbridge.core.kernels.staircase import count_outside
from climbridge.core.settings import Count, NonNegative, settings
from climbridge.data.calendars import Data
from climbridge.data.variables import Variable
from climbridge.methods.standard_form import StandardForm

_BASE, _SPLICE, _SIMPLE, _LIMITED = range(4)
_TAILS = {"base": _BASE, "splice": _SPLICE, "simple": _SIMPLE, "limited": _LIMITED}


class KernelOptions(NamedTuple):
    """The settings of `CDFt`, in a form that compiled code can read."""

    nodes: int
    padding: float
    tail: int
    npt: int
    tln: int


@settings
class CDFt(RankBased, WetDayStep, PooledTail):
    """The CDF transform (CDFt) estimates the reference's future distribution G, and maps the run onto it.

        G(z) = F_O(Q_H(F_X(z)))
        y = G^-1(F_X(x))

    H and X are first shifted by the mean bias. G does not reach every rank, and those that it misses are out of bounds.

    The same equation is y = Q_X(F_H(Q_O(p))): the reference's quantile, with the model's change at its level. With the
    tails `simple` and `limited`, rain and other variables that are not additive take that form. H and X are scaled by
    the mean bias, the change is a factor, and a tail is the reference's times the change in the model's outermost
    `npt` ranks. The odds of a wet day change by the model's factor too.

    Source: Lanzante et al. (2019), equations 1 to 3, after Michelangeli et al. (2009).
    """

    tail: Literal["base", "splice", "simple", "limited"] = "limited"
    """What becomes of ranks that are out of bounds. With `base` they are NaN. `splice` joins on the reference's tail,
    as R does, and its maximum overshoots. `simple` (SIM) gives them the mean correction of the `npt` ranks next to
    them. `limited` (LIM) does that for the `tln` outermost ranks too."""
    npt: Count = 10
    """The number of ranks whose mean correction a tail gets. With 1, `simple` is Déqué's rule."""
    tln: Count = 10
    """With tail=limited, the least number of ranks in each tail, up to a quarter of the sample."""
    nodes: Annotated[int, pydantic.Field(ge=10)] = 1000
    """The number of points at which G is tabled."""
    padding: NonNegative = 2.0
    """How far those points reach beyond the data, as a multiple of the model's mean change."""

    def out_of_bounds(self, data: Data) -> Data:
        """-1 and 1 where a value's rank is below or above what the base algorithm reaches, and 0 elsewhere."""
        form = StandardForm.of(self.state)
        fields = self._fitted_fields(data)
        flags = self._map_series(self._flag_series, form.standardised(fields, "input"))
        return form.restored(flags, fields, data, convert=False)

    def _correct(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        corrected, _ = self._transform(variable, run, tables)
        return corrected

    def _flag(self, variable: Variable, run: np.ndarray, tables: Tables) -> np.ndarray:
        _, flags = self._transform(variable, run, tables)
        return flags

    def _flag_series(self, variable: Variable, series: np.ndarray, tables: Tables, windows: Windows) -> np.ndarray:
        flags = np.empty_like(series)
        for group in itertools.chain(*windows):
            rule = partial(self._flag, variable, tables=group.tables(tables))
            flags[:, group.days] = by_rank(rule, series, group.values(series), group)
        return flags

    def _transform(self, variable: Variable, run: np.ndarray, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        reference, historical = tables[REFERENCE], tables[HISTORICAL]
        if self.tail in ("base", "splice"):
            return self._on_grid(variable, reference, historical, run)
        if variable.kind != "additive":
            return self._by_rule(variable, reference, historical, run)
        largest_ties = np.maximum(ties.largest_ties(historical), ties.largest_ties(run))
        if largest_ties.max() <= ties.SMALL_TIE:
            return self._on_grid(variable, reference, historical, run)
        corrected, flags = self._on_grid(variable, reference, ties.unrounded(historical), ties.unrounded(run))
        # G cannot follow so few steps, but the same equation for the reference's quantiles can.
        if (is_coarse := largest_ties > ties.WIDE_TIE).any():
            samples = reference[is_coarse], historical[is_coarse], run[is_coarse]
            corrected[is_coarse], flags[is_coarse] = self._by_rule(variable, *samples)
        # On a floor F_H has no one level, so each rank takes the model's change at its own, as in QDM.
        on_floor = np.isfinite(np.fmax(ties.floors(historical, ties.WIDE_TIE), ties.floors(run, ties.WIDE_TIE)))
        if on_floor.any():
            x = run[on_floor]
            q_o, q_h = (empirical.quantiles_at_ranks(samples[on_floor], x) for samples in (reference, historical))
            corrected[on_floor], flags[on_floor] = q_o + (x - q_h), 0
        return corrected, flags

    def _by_rule(
        self, variable: Variable, reference: np.ndarray, historical: np.ndarray, run: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        tails = Tails(self.tln if self.tail == "limited" else 0, self.npt)
        historical, run = ties.unrounded(historical), ties.unrounded(run)
        return cdft_by_rule(variable, reference, historical, run, self._least_wet(variable), tails)

    def _on_grid(
        self, variable: Variable, reference: np.ndarray, historical: np.ndarray, run: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        options = KernelOptions(self.nodes, self.padding, _TAILS[self.tail], self.npt, self.tln)
        if not (least_wet := self._least_wet(variable)):
            return _cdft(reference, historical, run, options)
        *wet, dry_days = _wet_parts(reference, historical, run, least_wet)
        corrected, flags = _cdft(*wet, options)
        return _after_dry_days(np.maximum(corrected, least_wet), dry_days), _after_dry_days(flags, dry_days)


@kernel
def _wet_parts(
    reference: np.ndarray, historical: np.ndarray, run: np.ndarray, least_wet: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The wet days of the three (cell, rank) samples, the model's without their mean bias, and the run's dry days."""
    wet_o, wet_h, wet_x = (
        np.full(reference.shape, np.nan),
        np.full(historical.shape, np.nan),
        np.full(run.shape, np.nan),
    )
    dry_days = np.zeros(len(run), np.int64)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), with_ties_spread(valid(historical[cell])), valid(run[cell])
        if not (len(o) and len(h) and len(x)):
            continue
        reference_dry, historical_dry, threshold = dry_counts(o, h, least_wet)
        dry_days[cell] = np.searchsorted(x, threshold)
        o, h, x = o[reference_dry:], h[historical_dry:], x[dry_days[cell] :]
        factor = mean(o) / mean(h)
        copy_into(wet_o[cell], o)
        copy_into(wet_h[cell], h * factor)
        copy_into(wet_x[cell], x * factor)
    return wet_o, wet_h, wet_x, dry_days


def _after_dry_days(wet: np.ndarray, dry_days: np.ndarray) -> np.ndarray:
    """(cell, rank) results for wet days, moved up to their ranks among all days. Dry days get 0."""
    wet_rank = np.arange(wet.shape[1]) - dry_days[:, None]
    return np.where(wet_rank < 0, 0, np.take_along_axis(wet, wet_rank, 1))


@kernel
def _cdft(
    reference: np.ndarray, historical: np.ndarray, run: np.ndarray, options: KernelOptions
) -> tuple[np.ndarray, np.ndarray]:
    """y for each x of the (cell, rank) samples, and flags that are -1 or 1 where x is out of bounds.

    G is held as counts of the members of O.
    """
    corrected = np.full(run.shape, np.nan)
    flags = np.zeros(run.shape, np.int8)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), valid(historical[cell]), valid(run[cell])
        if not (len(o) and len(h) and len(x)):
            continue
        n, y = len(x), corrected[cell]

        # The points z cover all three samples, with room for the change.
        room = options.padding * abs(mean(x) - mean(h))
        lowest, highest = min(min(o[0], h[0]), x[0]), max(max(o[-1], h[-1]), x[-1])
        z = empirical.even_grid(lowest - room, highest + room, options.nodes)

        shift = mean(o) - mean(h)
        shifted_h = h + shift
        shifted_x = x + shift

        # G(z) = F_O(Q_H(F_X(z))), from the inside out. F_X is a staircase, and each of its steps is followed once.
        nodes, f_x = staircase.rises(shifted_x, z)
        q_h = empirical.quantiles_of(shifted_h, f_x)
        g = staircase.on_grid(nodes, empirical.counts_at_most(o, q_h), len(z))

        p = staircase.own_levels(shifted_x)
        below, above = count_outside(p, g[0] / len(o), g[-1] / len(o))
        flags[cell, :below] = -1
        flags[cell, n - above : n] = 1
        if g[0] == g[-1]:  # constant data leaves only the mean to correct
            copy_into(y, shifted_x)
            continue

        # y = G^-1(p).
        if options.tail != _BASE:
            _splice(g, z, o, shifted_x[0])
        levels, places = staircase.steps(g, z, len(o))
        staircase.invert(p, levels, places, z, len(o), y)

        if options.tail == _BASE:
            y[:below] = np.nan
            y[n - above :] = np.nan
        elif options.tail == _SIMPLE:
            _offset_tails(y, x, below, above, options.npt)
        elif options.tail == _LIMITED:
            # Ranks beyond the last step inside (0, 1) land in the grid's empty room, so they always count as tail.
            inner = levels[int(levels[0] == 0) : len(levels) - int(levels[-1] == len(o))]
            below, above = count_outside(p, inner[0] / len(o), inner[-1] / len(o)) if len(inner) else (n, n)
            if below + above >= n:
                copy_into(y, shifted_x)
                continue
            least = min(options.tln, n // 4)  # a small sample must keep some ranks between its tails
            _offset_tails(y, x, max(below, least), max(above, least), options.npt)
    return corrected, flags


@kernel
def _splice(g: np.ndarray, z: np.ndarray, o: np.ndarray, lowest_x: float) -> None:
    """Complete each end of G with the tail of F_O, moved by a whole number of nodes."""
    n = len(z)
    if o[0] < lowest_x:
        cut = int(np.searchsorted(z, empirical.quantile(o, g[0] / len(o)), side="right"))  # where F_O's tail ends
        join = int(np.searchsorted(z, lowest_x))
        if cut < n and join < n:
            first = max(join - cut, 0)
            g[:first] = 0
            _count_into(g[first : join + 1], o, z[first + cut - join :])
    if g[-1] < len(o):
        cut = min(int(np.searchsorted(z, empirical.quantile(o, g[-1] / len(o)))), n - 1)  # where F_O's tail begins
        join = n - 1
        while join > 0 and g[join] == g[-1]:  # back to the node before G's last step
            join -= 1
        length = min(n - 1 - join, n - 1 - cut)
        _count_into(g[join : join + length + 1], o, z[cut:])
        if join + length < n - 1:
            g[join + length :] = len(o)


@kernel
def _count_into(counts: np.ndarray, o: np.ndarray, z: np.ndarray) -> None:
    """F_O at the first nodes of `z`. In a tail it seldom rises, so a plain walk is quickest."""
    count = int(np.searchsorted(o, z[0], side="right"))
    for k in range(len(counts)):
        while count < len(o) and o[count] <= z[k]:
            count += 1
        counts[k] = count


@kernel
def _offset_tails(y: np.ndarray, x: np.ndarray, below: int, above: int, npt: int) -> None:
    """Give the lowest and the highest ranks the mean correction of the `npt` ranks next to them (equations 2, 3)."""
    first_high = len(x) - above
    count = min(npt, first_high - below)
    if count <= 0:
        return
    low = high = 0.0
    for k in range(count):
        low += (y[below + k] - x[below + k]) / count
        high += (y[first_high - 1 - k] - x[first_high - 1 - k]) / count
    for k in range(below):
        y[k] = x[k] + low
    for k in range(first_high, len(x)):
        y[k] = x[k] + high
