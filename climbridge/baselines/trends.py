"""Wrappers that hide the model's slow changes from any corrector, and put them back afterwards."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import xarray as xr

from climbridge.baselines import kernels
from climbridge.baselines.blocks import map_cells
from climbridge.baselines.cellwise import CEILING
from climbridge.baselines.corrector import Corrector
from climbridge.baselines.delta import Delta
from climbridge.baselines.grouping import Grouping
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, settings
from climbridge.data.calendars import Days
from climbridge.data.streaming import by_cells
from climbridge.data.variables import WET_DAY, describe

Normaliser = Callable[[bool, np.ndarray, np.ndarray], np.ndarray]


@settings
class Detrending(Corrector):
    """y = C(N(x)) + x - N(x), or for rain y = C(N(x)) x / N(x), where N brings x back to the historical climate."""

    corrector: Corrector = dataclasses.field(kw_only=False)

    def __post_init__(self) -> None:
        if isinstance(self.corrector, Delta):
            raise ClimbridgeError(
                "The delta method returns the observed days, so it has no trend to keep. Use it alone."
            )

    @abstractmethod
    def _normaliser(self, days: Days, past: Days) -> Normaliser:
        """N, as a function of whether the variable is a ratio, a block and the historical block."""

    def _normalise(self, data: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        normalise = self._normaliser(Days.of(data), Days.of(historical))

        def run(name: str) -> xr.DataArray:
            def work(cells: np.ndarray, block: np.ndarray, past: np.ndarray) -> np.ndarray:
                return normalise(describe(name).ratio, block, past)

            return data[name].copy(data=map_cells(work, [data[name], historical[name]], length=data.sizes["time"]))

        return data.assign({name: run(str(name)) for name in data})

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        self.corrector.fit(reference, self._normalise(historical, historical))
        return historical.copy(deep=True)

    def _apply(self, data: xr.Dataset) -> xr.Dataset:
        Grouping("month").require_trained(Days.of(data), Days.of(self.state).month)
        normal = self._normalise(data, self.state)
        corrected = self.corrector.apply(normal)
        for name in map(str, data):
            cells = normal[name].data.chunksize[1:] if normal[name].chunks else ()
            y, x, n = by_cells(corrected[name], cells), by_cells(data[name], cells), normal[name]
            variable = describe(name)
            y = y * (x / n.where(n >= WET_DAY)).fillna(1).clip(max=CEILING) if variable.ratio else y + (x - n)
            corrected[name] = variable.within_bounds(y)
        return corrected


@settings
class NormalizationModule(Detrending):
    """N maps each year's distribution onto that of the whole historical period (Grillakis et al., 2017, eq. 1).

    It keeps the trend and the year-to-year variation of every quantile. A part year is set against the same part
    of the historical years.
    """

    def _normaliser(self, days: Days, past: Days) -> Normaliser:
        years_by_cover: dict[bytes, list[np.ndarray]] = {}
        for year in np.unique(days.climate_year):
            own = np.flatnonzero(days.climate_year == year)
            near = (days.day_of_year[own, None] + [-1, 0, 1]) % 365  # bridges the days that 360-day years skip
            years_by_cover.setdefault(np.isin(past.day_of_year, near).tobytes(), []).append(own)

        def normalise(ratio: bool, block: np.ndarray, historical: np.ndarray) -> np.ndarray:
            out = np.empty_like(block)
            for cover, years in years_by_cover.items():
                climate = kernels.sort(historical[:, np.frombuffer(cover, bool)])
                for own in years:
                    out[:, own] = kernels.quantiles(climate, kernels.ranks(block[:, own]))
            return np.where(block < kernels.DRY, block, out) if ratio else out

        return normalise


@settings
class TrendPreserving(Detrending):
    """BC-TREND: N removes the moving mean, over `years`, of the departure from the historical monthly means."""

    years: Count = 5

    def _normaliser(self, days: Days, past: Days) -> Normaliser:
        years, position = np.unique(days.climate_year, return_inverse=True)
        near = np.abs(days.climate_year[:, None] - years) <= self.years // 2

        def normalise(ratio: bool, block: np.ndarray, historical: np.ndarray) -> np.ndarray:
            monthly = np.hstack([kernels.means(historical[:, past.month == month]) for month in range(1, 13)])
            expected = monthly[:, days.month - 1]
            known = np.isfinite(block + expected)
            total, usual = (np.where(known, values, 0).astype(float) @ near for values in (block, expected))
            if ratio:
                return block / kernels.ratio(total, usual).clip(1 / CEILING, CEILING)[:, position]
            return block - ((total - usual) / np.maximum(known.astype(float) @ near, 1))[:, position]

        return normalise
