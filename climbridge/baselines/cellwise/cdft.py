"""The CDF transform. O is the reference, H the historical run, and X the run that is being corrected."""

import itertools
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pydantic

from climbridge.baselines.cellwise.base import HISTORICAL, REFERENCE, Tables, Windows
from climbridge.baselines.cellwise.cdft_by_rule import Tails, cdft_by_rule
from climbridge.baselines.cellwise.rank_based import RankBased, by_rank
from climbridge.baselines.cellwise.wet_days import WetDayStep, dry_counts
from climbridge.baselines.standard_form import StandardForm
from climbridge.core.kernels import empirical, kernel
from climbridge.core.kernels.dry_days import with_ties_spread
from climbridge.core.kernels.empirical import valid
from climbridge.core.settings import Count, NonNegative, settings
from climbridge.data.calendars import Data
from climbridge.data.variables import Variable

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
class CDFt(RankBased, WetDayStep):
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
        if variable.kind != "additive" and self.tail in ("simple", "limited"):
            tails = Tails(self.tln if self.tail == "limited" else 0, self.npt)
            return cdft_by_rule(variable, tables[REFERENCE], tables[HISTORICAL], run, self._least_wet(variable), tails)
        options = KernelOptions(self.nodes, self.padding, _TAILS[self.tail], self.npt, self.tln)
        return _cdft_cells(tables[REFERENCE], tables[HISTORICAL], run, self._least_wet(variable), options)


@kernel
def _cdft_cells(
    reference: np.ndarray, historical: np.ndarray, run: np.ndarray, least_wet: float, options: KernelOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The corrected (cell, rank) samples and their flags. If `least_wet` is not 0, only wet days are transformed."""
    corrected = np.full(run.shape, np.nan)
    flags = np.zeros(run.shape)
    for cell in range(len(run)):
        o, h, x = valid(reference[cell]), valid(historical[cell]), valid(run[cell])
        if not (len(o) and len(h) and len(x)):
            continue
        run_dry, count = 0, len(x)
        if least_wet:
            h = with_ties_spread(h)
            reference_dry, historical_dry, threshold = dry_counts(o, h, least_wet)
            run_dry = int(np.searchsorted(x, threshold))
            corrected[cell, :run_dry] = 0.0
            if run_dry == count:
                continue
            o, h, x = o[reference_dry:], h[historical_dry:], x[run_dry:]
            factor = o.mean() / h.mean()
            h, x = h * factor, x * factor
        y = _cdft(o, h, x, options, flags[cell, run_dry:count])
        corrected[cell, run_dry:count] = np.maximum(y, least_wet) if least_wet else y
    return corrected, flags


@kernel
def _cdft(o: np.ndarray, h: np.ndarray, x: np.ndarray, options: KernelOptions, flags: np.ndarray) -> np.ndarray:
    """y for each x of one cell's sample. `flags` is set where x is out of bounds."""
    n = len(x)
    historical_mean = h.mean()

    # The points z cover all three samples, with room for the change.
    room = options.padding * abs(x.mean() - historical_mean)
    z = empirical.even_grid(min(o[0], h[0], x[0]) - room, max(o[-1], h[-1], x[-1]) + room, options.nodes)

    shift = o.mean() - historical_mean
    shifted_h = h + shift
    shifted_x = x + shift

    # G(z) = F_O(Q_H(F_X(z))), from the inside out.
    f_x = _ecdf_on_grid(shifted_x, z)
    q_h = empirical.quantiles_of(shifted_h, f_x)
    g = _ecdf(o, q_h)

    p = _ecdf(shifted_x, shifted_x)
    below, above = _count_outside(p, g[0], g[-1])
    flags[:below] = -1
    flags[n - above :] = 1
    if g[0] == g[-1]:  # constant data leaves only the mean to correct
        return shifted_x

    # y = G^-1(p).
    if options.tail != _BASE:
        _splice(g, z, o, shifted_x[0])
    levels, places = _steps(g, z)
    y = _inverse(p, levels, places, z)

    if options.tail == _BASE:
        y[flags != 0] = np.nan
    elif options.tail == _SIMPLE:
        _offset_tails(y, x, below, above, options.npt)
    elif options.tail == _LIMITED:
        # Ranks beyond the last step inside (0, 1) land in the grid's empty room, so they always count as tail.
        inner_levels = levels[(levels > 0) & (levels < 1)]
        if not len(inner_levels):
            return shifted_x
        below, above = _count_outside(p, inner_levels[0], inner_levels[-1])
        if below + above >= n:
            return shifted_x
        least = min(options.tln, n // 4)  # a small sample must keep some ranks between its tails
        _offset_tails(y, x, max(below, least), max(above, least), options.npt)
    return y


@kernel
def _count_outside(p: np.ndarray, lowest: float, highest: float) -> tuple[int, int]:
    """How many of the rising levels `p` are below `lowest`, and how many above `highest`."""
    return int(np.searchsorted(p, lowest)), len(p) - int(np.searchsorted(p, highest, side="right"))


@kernel
def _ecdf(sample: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """F(v), the share of the sample that is not above v, for each v of `rising`."""
    return empirical.counts_at_most(sample, rising) / len(sample)


@kernel
def _ecdf_on_grid(sample: np.ndarray, z: np.ndarray) -> np.ndarray:
    """`_ecdf` for an even grid, on which a value's node needs no search, only a check against rounding."""
    counts = np.zeros(len(z) + 1)
    nodes_per_unit = (len(z) - 1) / max(z[-1] - z[0], 1e-300)
    for j in range(len(sample)):
        k = int(min(max((sample[j] - z[0]) * nodes_per_unit + 1, 0), len(z)))
        while k > 0 and z[np.uint64(k - 1)] >= sample[j]:
            k -= 1
        while k < len(z) and z[np.uint64(k)] < sample[j]:
            k += 1
        counts[np.uint64(k)] = j + 1
    # A node that no value fell on has the count of the one before.
    most = 0.0
    for k in range(len(z)):
        most = counts[k] = counts[k] if counts[k] > most else most
    return counts[:-1] / len(sample)


@kernel
def _splice(g: np.ndarray, z: np.ndarray, o: np.ndarray, lowest_x: float) -> None:
    """Complete each end of G with the tail of F_O, moved by a whole number of nodes."""
    f_o = _ecdf_on_grid(o, z)
    n = len(z)
    if o[0] < lowest_x:
        cut = int(np.searchsorted(z, empirical.quantile(o, g[0]), side="right"))  # where F_O's tail ends
        join = int(np.searchsorted(z, lowest_x))
        if cut < n and join < n:
            for k in range(join + 1):
                g[k] = f_o[k + cut - join] if k + cut >= join else 0.0
    if g[-1] < 1:
        cut = min(int(np.searchsorted(z, empirical.quantile(o, g[-1]))), n - 1)  # where F_O's tail begins
        join = n - 1
        while join > 0 and g[join] == g[-1]:  # back to the node before G's last step
            join -= 1
        length = min(n - 1 - join, n - 1 - cut)
        g[join : join + length + 1] = f_o[cut : cut + length + 1]
        if join + length < n - 1:
            g[join + length :] = 1.0


@kernel
def _steps(g: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """G is a staircase. This gives each of its levels, and the mean place of the nodes at that level."""
    if (g[1:] < g[:-1]).any():  # a splice can leave the levels out of order
        order = np.argsort(g, kind="mergesort")
        g, z = g[order], z[order]

    last_nodes = np.empty(len(z), np.uint32)  # of each step
    last_step = np.uint64(0)
    for k in range(len(z)):  # without a branch, which nothing could predict
        last_step += np.uint64(g[k] != g[np.uint64(max(k - 1, 0))])
        last_nodes[last_step] = k

    levels = np.empty(int(last_step) + 1)
    places = np.empty(int(last_step) + 1)
    sums = np.cumsum(z)
    previous_node, previous_sum = -1, 0.0
    for step in range(len(levels)):
        node = last_nodes[step]
        levels[step] = g[node]
        places[step] = (sums[node] - previous_sum) / (node - previous_node)
        previous_node, previous_sum = node, sums[node]
    return levels, places


@kernel
def _inverse(p: np.ndarray, levels: np.ndarray, places: np.ndarray, z: np.ndarray) -> np.ndarray:
    """G^-1(p): linear between the steps, and the grid's ends beyond them."""
    y = np.empty(len(p))
    next_step = empirical.counts_at_most(levels, p)
    for j in range(len(p)):
        k, before = next_step[j], np.uint32(next_step[j] - 1)
        if 0 < k < len(levels):
            share = (p[j] - levels[before]) / (levels[k] - levels[before])
            y[j] = places[before] + share * (places[k] - places[before])
        elif k == 0:
            y[j] = z[0]
        else:
            y[j] = z[-1] if p[j] > levels[-1] else places[-1]
    return y


@kernel
def _offset_tails(y: np.ndarray, x: np.ndarray, below: int, above: int, npt: int) -> None:
    """Give the lowest and the highest ranks the mean correction of the `npt` ranks next to them (equations 2, 3)."""
    first_high = len(x) - above
    corrections = (y - x)[below:first_high]
    if len(corrections):
        y[:below] = x[:below] + corrections[:npt].mean()
        y[first_high:] = x[first_high:] + corrections[-min(npt, len(corrections)) :].mean()
