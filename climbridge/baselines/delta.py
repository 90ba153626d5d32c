"""The delta method: the observed record, moved by the model's change."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from climbridge.baselines import kernels
from climbridge.baselines.blocks import map_cells
from climbridge.baselines.cellwise import Cellwise, Kind, Tables, group_tables
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, settings
from climbridge.data.calendars import Days, select_days
from climbridge.data.variables import WET_DAY, Variable

Statistic = TypeVar("Statistic")


def delta_change(observed: Statistic, historical: Any, future: Any, *, kind: Kind = "additive") -> Statistic:
    """Move an observed statistic by the model's change: O + (X - H), or O X / H.

    Takes numbers, arrays or labelled tables: monthly quantiles, say, or intensities by duration and return period.
    """
    if kind not in ("additive", "ratio"):
        raise ClimbridgeError(f"kind={kind!r} is not valid: use 'additive' or 'ratio'.")
    if kind == "ratio" and np.any(np.asarray(historical) <= 0):
        raise ClimbridgeError("A ratio needs positive historical values. Use kind='additive'.")
    with xr.set_options(arithmetic_join="exact"):
        return observed * (future / historical) if kind == "ratio" else observed + (future - historical)


@settings
class Delta(Cellwise):
    """y = O + mean(X) - mean(H), or for rain y = O mean(X) / mean(H). The result has the reference's days.

    With `quantiles`, each observed day gets the change of the model's quantile at its own rank instead.
    """

    quantiles: Count | None = None

    def _statistics(self, samples: np.ndarray) -> np.ndarray:
        if self.quantiles is None:
            return kernels.means(samples)
        return kernels.quantiles(samples, (np.arange(self.quantiles)[None] + 0.5) / self.quantiles)

    def _learn(self, variable: Variable, observed: np.ndarray, modelled: np.ndarray) -> Tables:
        return {"observed": self._statistics(observed), "modelled": self._statistics(modelled)}

    def _correct(self, variable: Variable, values: np.ndarray, tables: Tables) -> np.ndarray:
        future, modelled = tables["future"], tables["modelled"]
        change = kernels.ratio(future, modelled) if variable.ratio else future - modelled
        if self.quantiles:
            if variable.ratio:  # the ratio of two traces is noise
                change = np.where(modelled < WET_DAY, 1 + 0 * change, change)
            change = kernels.transfer(values, tables["observed"], change, np.zeros((len(values), 2)))
        return values * change if variable.ratio else values + change

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        return super()._fit(reference, historical).merge(reference.copy(deep=True))

    def _apply(self, data: xr.Dataset) -> xr.Dataset:
        days, trained, grouping = Days.of(data), self.state.group.values, self._grouping()
        grouping.require_trained(days, trained)
        record = self.state[list(data)]
        record = select_days(record, np.isin(grouping.labels(Days.of(record)), grouping.labels(days)))

        def run(name: str) -> xr.DataArray:
            variable, tables = self._variable(name), self._tables(name)
            (pieces,) = self._pieces(variable, Days.of(record))
            pools = [np.flatnonzero(self._grouping(variable.ratio).pool(days, trained[p.slot])) for p in pieces]

            def work(cells: np.ndarray, observed: np.ndarray, future: np.ndarray, *parts: np.ndarray) -> np.ndarray:
                for piece, pool in zip(pieces, pools):
                    own = {**group_tables(dict(zip(tables, parts)), piece.slot)}
                    own["future"] = self._statistics(kernels.sort(future[:, pool]))
                    values = kernels.take(observed, piece.days, len(piece.days)).astype(np.float64)
                    observed[:, piece.days] = self._bound(variable, self._correct(variable, values, own), values, own)
                return observed

            series = [record[name], data[name]]
            return record[name].copy(data=map_cells(work, series, list(tables.values()), length=record.sizes["time"]))

        return xr.Dataset({name: run(str(name)) for name in data})
