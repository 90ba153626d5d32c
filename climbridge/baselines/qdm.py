"""Quantile delta mapping."""

from typing import Annotated

import numpy as np
import pydantic

from climbridge.baselines import kernels
from climbridge.baselines.cellwise import Piece, RankBased, Tables
from climbridge.baselines.kernels import kernel, valid
from climbridge.core.settings import NonNegative, Positive, settings
from climbridge.data.variables import Variable


@settings
class QuantileDeltaMapping(RankBased):
    """y = Q_O(p) + x - Q_H(p), or for rain y = Q_O(p) x / Q_H(p), where p = F_X(x) (Cannon et al., 2015).

    Amounts under half of `trace` are spread over that interval first (`fill_trace`), and results under `trace`
    become zero. Where Q_H(p) is under ten traces, the ratio is at most `ratio_cap`. A ratio at every quantile does
    not keep the change in the mean; `keep_mean` rescales rain so that it does, by group and then over all groups.
    """

    quantiles: Annotated[int, pydantic.Field(ge=2)] | None = None
    trace: NonNegative = 0.05
    fill_trace: bool = True
    ratio_cap: Positive = 2.0
    keep_mean: bool = False

    def _breaks_dry_ties(self, variable: Variable) -> bool:
        return variable.ratio and self.fill_trace and self.trace > 0

    def _correct(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        observed, modelled = tables["observed"], tables["modelled"]
        fill = self.trace / 2 if self._breaks_dry_ties(variable) else 0.0
        out = _qdm(observed, modelled, values, self.quantiles or 0, variable.ratio, fill, self.trace, self.ratio_cap)
        if variable.ratio and self.keep_mean:
            out *= _mean_factor(*map(kernels.means, (observed, modelled, values, out)))
        return out

    def _correct_block(
        self, variable: Variable, block: np.ndarray, tables: Tables, windows: list[list[Piece]]
    ) -> np.ndarray:
        out = super()._correct_block(variable, block, tables, windows)
        if not (self.keep_mean if variable.ratio else len(windows) > 1):
            return out
        # Rain's seasons weigh differently in the model and in the reference, and the middle of a moving window is
        # not quite like the whole. Either leaves the change in the annual mean a little off.
        for pieces in windows:
            days = np.concatenate([piece.days for piece in pieces])
            observed, modelled = (
                np.nansum([kernels.means(tables[key][:, p.slot]) * len(p.days) / len(days) for p in pieces], axis=0)
                for key in ("observed", "modelled")
            )
            raw, corrected = block[:, days], out[:, days]
            if variable.ratio:
                out[:, days] *= _mean_factor(observed, modelled, kernels.means(raw), kernels.means(corrected))
            else:
                out[:, days] += observed - modelled - kernels.means(corrected - raw)
        record = {"record": np.fmax.reduce(tables["record"], axis=1)} if variable.ratio else {}
        return self._bound(variable, out, block, record)


def _mean_factor(observed: np.ndarray, modelled: np.ndarray, raw: np.ndarray, corrected: np.ndarray) -> np.ndarray:
    """What makes mean(Y) / mean(O) = mean(X) / mean(H); limited, because in a desert those are ratios of noise."""
    return np.nan_to_num(kernels.ratio(observed * kernels.ratio(raw, modelled), corrected), nan=1).clip(0.5, 2)


@kernel
def _qdm(
    observed: np.ndarray,
    modelled: np.ndarray,
    future: np.ndarray,
    nodes: int,
    ratio: bool,
    fill: float,
    trace: float,
    cap: float,
) -> np.ndarray:
    out = np.full(future.shape, np.nan)
    for row in range(len(future)):
        o, h, x = valid(observed[row]), valid(modelled[row]), valid(future[row])
        if not (len(o) and len(h) and len(x)):
            continue
        if fill:
            o, h, x = kernels.spread_below(o, fill), kernels.spread_below(h, fill), kernels.spread_below(x, fill)
        if nodes:
            levels = kernels.even_grid(0.0, 1.0, nodes)
            table = kernels.quantiles_of(x, levels)
            o, h = _at(x, table, kernels.quantiles_of(o, levels)), _at(x, table, kernels.quantiles_of(h, levels))
        else:
            levels = _own_levels(x)
            o, h = kernels.quantiles_of(o, levels), kernels.quantiles_of(h, levels)
        for j in range(len(x)):
            q_o, q_h = o[j], h[j]
            if not ratio:
                out[row, j] = q_o + (x[j] - q_h)
                continue
            change = x[j] / q_h if q_h > 0 else cap * (x[j] > 0)
            y = q_o * (min(change, cap) if q_h < 10 * trace else change)
            out[row, j] = y if y >= trace else 0.0
    return out


@kernel
def _at(x: np.ndarray, table: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    return kernels.transfer(x.reshape(1, -1), table.reshape(1, -1), quantiles.reshape(1, -1), np.zeros((1, 2)))[0]


@kernel
def _own_levels(x: np.ndarray) -> np.ndarray:
    """F_X at each member. Ties take the last one's level, or as in R the one before if rounding lifts its quantile."""
    levels = kernels.even_grid(0.0, 1.0, len(x))
    for j in range(len(x) - 2, -1, -1):
        if x[j] == x[j + 1]:
            lifted = (j + 2 == len(x) or x[j + 2] != x[j]) and kernels.quantile(x, levels[j + 1]) > x[j]
            levels[j] = levels[j + 1] = levels[j] if lifted else levels[j + 1]
    return levels
