"""The CDF transform, with the tail treatments of Lanzante et al. (2019)."""

from typing import Annotated, Literal

import numpy as np
import pydantic

from climbridge.baselines import kernels
from climbridge.baselines.cellwise import Piece, RankBased, Tables, by_rank, group_tables
from climbridge.baselines.corrector import standardise
from climbridge.baselines.kernels import DRY, kernel, valid
from climbridge.baselines.quantile_mapping import WetDayStep, wet_threshold
from climbridge.core.settings import Count, NonNegative, settings
from climbridge.data.calendars import Data
from climbridge.data.variables import Variable

_BASE, _SPLICE, _SIMPLE, _LIMITED = range(4)
_TAILS = {"base": _BASE, "splice": _SPLICE, "simple": _SIMPLE, "limited": _LIMITED}


@settings
class CDFt(RankBased, WetDayStep):
    """Estimate the future local CDF, G(z) = F_O(Q_H(F_X(z))), and give y = G^-1(F_X(x)) (Michelangeli et al., 2009).

    H and X are first shifted by the mean bias. G is tabled at `nodes` points, `padding` mean changes beyond the data.
    It does not reach every rank, and `tail` says what becomes of the ranks that are out of bounds:

    - base: they are NaN.
    - splice: the observed tail is joined on, as in R's CDFt. The maximum overshoots.
    - simple (SIM): they get the mean correction of the `npt` ranks next to them. npt=1 is Déqué's (2007) rule.
    - limited (LIM): so do the `tln` outermost ranks, whether or not they are out of bounds.

    Rain gets the wet-day step of `QuantileMapping`; its wet amounts are scaled, not shifted, by their mean bias.
    """

    tail: Literal["base", "splice", "simple", "limited"] = "limited"
    npt: Count = 10
    tln: Count = 10
    nodes: Annotated[int, pydantic.Field(ge=10)] = 1000
    padding: NonNegative = 2.0

    def _run(self, variable: Variable, values: np.ndarray, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        options = (self.nodes, self.padding, _TAILS[self.tail], self.npt, self.tln)
        return _cdft_rows(tables["observed"], tables["modelled"], values, self._wet(variable), options)

    def _correct(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        return self._run(variable, values, tables)[0]

    def out_of_bounds(self, data: Data) -> Data:
        """-1 and 1 where a value's rank is below or above what the base algorithm reaches, and 0 elsewhere."""

        def flag(variable: Variable, block: np.ndarray, tables: Tables, windows: list[list[Piece]]) -> np.ndarray:
            out = np.empty_like(block)
            for piece in (piece for pieces in windows for piece in pieces):
                values, own = kernels.take(block, piece.days, len(piece.days)), group_tables(tables, piece.slot)
                out[:, piece.days] = by_rank(lambda *given: self._run(*given)[1], variable, block, values, own, piece)
            return out

        fields = self._inputs(data)
        flags = self._map(standardise(fields, self._units, self._grid, "input"), flag)
        return self._like(flags, fields, data, convert=False)


@kernel
def _cdft_rows(
    observed: np.ndarray,
    modelled: np.ndarray,
    future: np.ndarray,
    wet: float,
    options: tuple[int, float, int, int, int],
) -> tuple[np.ndarray, np.ndarray]:
    out, flags = np.full(future.shape, np.nan), np.zeros(future.shape)
    for row in range(len(future)):
        o, h, x = valid(observed[row]), valid(modelled[row]), valid(future[row])
        if not (len(o) and len(h) and len(x)):
            continue
        first, n = 0, len(x)
        if wet:
            h = kernels.spread_below(h, DRY)
            dry, model_dry, threshold = wet_threshold(o, h, wet)
            first = int(np.searchsorted(x, threshold))
            out[row, :first] = 0.0
            if first == n:
                continue
            scale = o[dry:].mean() / h[model_dry:].mean()
            o, h, x = o[dry:], h[model_dry:] * scale, x[first:] * scale
        y = _cdft(o, h, x, options, flags[row, first:n])
        out[row, first:n] = np.maximum(y, wet) if wet else y
    return out, flags


@kernel
def _cdft(
    o: np.ndarray, h: np.ndarray, x: np.ndarray, options: tuple[int, float, int, int, int], flags: np.ndarray
) -> np.ndarray:
    nodes, padding, tail, npt, tln = options
    past = h.mean()
    shift, pad = o.mean() - past, padding * abs(x.mean() - past)
    z = kernels.even_grid(min(o[0], h[0], x[0]) - pad, max(o[-1], h[-1], x[-1]) + pad, nodes)
    h, shifted = h + shift, x + shift
    cdf = _ecdf(o, kernels.quantiles_of(h, _ecdf_on_grid(shifted, z)))
    ranks = _ecdf(shifted, shifted)
    low, high = np.searchsorted(ranks, cdf[0]), len(x) - np.searchsorted(ranks, cdf[-1], side="right")
    flags[:low], flags[len(x) - high :] = -1, 1
    if cdf[0] == cdf[-1]:  # constant data leaves only the mean to correct
        return shifted
    if tail != _BASE:
        _splice(cdf, z, o, shifted[0])
    levels, places = _steps(cdf, z)
    y = _inverse(ranks, levels, places, z)
    if tail == _BASE:
        y[flags != 0] = np.nan
    elif tail == _SIMPLE:
        _offset_tails(y, x, low, high, npt)
    elif tail == _LIMITED:
        # Ranks beyond the last step inside (0, 1) land in the grid's empty padding, so they always count as tail.
        inner = levels[int(levels[0] == 0) : len(levels) - int(levels[-1] == 1)]
        if not len(inner):
            return shifted
        low, high = np.searchsorted(ranks, inner[0]), len(x) - np.searchsorted(ranks, inner[-1], side="right")
        _offset_tails(y, x, max(low, min(tln, len(x) // 4)), max(high, min(tln, len(x) // 4)), npt)
        if low + high >= len(x):
            return shifted
    return y


@kernel
def _ecdf(sample: np.ndarray, rising: np.ndarray) -> np.ndarray:
    return kernels.counts_at_most(sample, rising) / len(sample)


@kernel
def _ecdf_on_grid(sample: np.ndarray, z: np.ndarray) -> np.ndarray:
    """On an even grid each value's node needs no search, only a check against rounding."""
    counts, density = np.zeros(len(z) + 1), (len(z) - 1) / max(z[-1] - z[0], 1e-300)
    for j in range(len(sample)):
        k = int(min(max((sample[j] - z[0]) * density + 1, 0), len(z)))
        while k > 0 and z[np.uint64(k - 1)] >= sample[j]:
            k -= 1
        while k < len(z) and z[np.uint64(k)] < sample[j]:
            k += 1
        counts[np.uint64(k)] = j + 1
    most = 0.0
    for k in range(len(z)):
        most = counts[k] = counts[k] if counts[k] > most else most
    return counts[:-1] / len(sample)


@kernel
def _inverse(ranks: np.ndarray, levels: np.ndarray, places: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Linear between the steps, and the grid's ends beyond them."""
    y, above = np.empty(len(ranks)), kernels.counts_at_most(levels, ranks)
    for j in range(len(ranks)):
        k, before = above[j], np.uint32(above[j] - 1)
        if 0 < k < len(levels):
            share = (ranks[j] - levels[before]) / (levels[k] - levels[before])
            y[j] = places[before] + share * (places[k] - places[before])
        else:
            y[j] = z[0] if k == 0 else z[-1] if ranks[j] > levels[-1] else places[-1]
    return y


@kernel
def _splice(cdf: np.ndarray, z: np.ndarray, o: np.ndarray, lowest: float) -> None:
    """Complete each end with the observed CDF's tail, moved by a whole number of nodes."""
    observed, n = _ecdf_on_grid(o, z), len(z)
    if o[0] < lowest:
        source = int(np.searchsorted(z, kernels.quantile(o, cdf[0]), side="right"))
        join = int(np.searchsorted(z, lowest))
        if source < n and join < n:
            for k in range(join + 1):
                cdf[k] = observed[k + source - join] if k + source >= join else 0.0
    if cdf[-1] < 1:
        source, join = min(int(np.searchsorted(z, kernels.quantile(o, cdf[-1]))), n - 1), n - 1
        while join > 0 and cdf[join] == cdf[-1]:
            join -= 1
        length = min(n - 1 - join, n - 1 - source)
        cdf[join : join + length + 1] = observed[source : source + length + 1]
        if join + length < n - 1:
            cdf[join + length :] = 1.0


@kernel
def _steps(cdf: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each level of the staircase, at the mean place of its nodes. A splice can leave the levels out of order."""
    if (cdf[1:] < cdf[:-1]).any():
        order = np.argsort(cdf, kind="mergesort")
        cdf, z = cdf[order], z[order]
    sums, ends, count = np.cumsum(z), np.empty(len(z), np.uint32), np.uint64(0)
    for k in range(len(z)):  # without a branch, which nothing could predict
        count += np.uint64(cdf[k] != cdf[np.uint64(max(k - 1, 0))])
        ends[count] = k
    levels, places, before, start = np.empty(int(count) + 1), np.empty(int(count) + 1), 0.0, -1
    for step in range(len(levels)):
        end = ends[step]
        levels[step], places[step] = cdf[end], (sums[end] - before) / (end - start)
        before, start = sums[end], end
    return levels, places


@kernel
def _offset_tails(y: np.ndarray, x: np.ndarray, low: int, high: int, npt: int) -> None:
    """Lanzante et al., eq. 2 and 3."""
    good = (y - x)[low : len(x) - high]
    if len(good):
        y[:low] = x[:low] + good[:npt].mean()
        y[len(x) - high :] = x[len(x) - high :] + good[-min(npt, len(good)) :].mean()
