"""Wrappers that hide the model's slow changes from any corrector, and put them back afterwards."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import xarray as xr

from climbridge.baselines.cellwise.delta import Delta
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels import empirical, ties
from climbridge.core.kernels.dry_days import safe_ratio, tie_width
from climbridge.core.kernels.series import row_means
from climbridge.core.settings import Count, settings
from climbridge.data.calendars import Days
from climbridge.data.streaming import by_cells
from climbridge.data.variables import WET_DAY, Variable
from climbridge.methods.cell_batches import map_cells
from climbridge.methods.corrector import Corrector
from climbridge.methods.footprints import Footprint
from climbridge.methods.grouping import Grouping
from climbridge.methods.limits import CEILING
from climbridge.methods.rules import carried

_WHOLE_YEAR = 0.9  # the share of a training year's days that an input needs to have a climate of its own
# From a variable, and (cell, day) series of the run and of the historical run, to N(x).
Normaliser = Callable[[Variable, np.ndarray, np.ndarray], np.ndarray]


@settings
class Detrending(Corrector):
    """y = C(N(x)) + x - N(x), or for rain y = C(N(x)) x / N(x), where N brings x back to the historical climate."""

    corrector: Corrector = dataclasses.field(kw_only=False)
    """The correction C that is wrapped."""

    _follows_the_sun = True

    def __post_init__(self) -> None:
        if isinstance(self.corrector, Delta):
            raise ClimbridgeError(
                "The delta method returns the reference's days, so it has no trend to keep. Use it alone."
            )

    @abstractmethod
    def _normaliser(self, run_days: Days, historical_days: Days) -> Normaliser:
        """N, for series on these days."""

    def _normalised(self, run: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        normalise = self._normaliser(Days.of(run), Days.of(historical))

        def normalised(name: str) -> xr.DataArray:
            variable = self._variable(name, run[name].attrs["units"])

            def work(cells: np.ndarray, series: np.ndarray, historical_series: np.ndarray) -> np.ndarray:
                return normalise(variable, series, historical_series)

            return run[name].copy(data=map_cells(work, [run[name], historical[name]], length=run.sizes["time"]))

        return run.assign({name: normalised(str(name)) for name in run})

    def _fit(self, reference: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        self.corrector.fit(reference, self._normalised(historical, historical))
        return historical.copy(deep=True)

    def _footprint(self, reference: xr.Dataset, historical: xr.Dataset) -> Footprint:
        return Footprint.of_all([super()._footprint(reference, historical), Footprint(fit=historical.nbytes)])

    def _apply(self, run: xr.Dataset) -> xr.Dataset:
        historical = self.state
        Grouping("month").require_trained(Days.of(run), Days.of(historical).month)
        if run.sizes["time"] < _WHOLE_YEAR * len(np.unique(Days.of(historical).day_of_year)):
            warn("Short input: it is too short to have a trend, so it goes through the wrapped correction alone.")
            return self.corrector.apply(run)
        normalised = self._normalised(run, historical)
        corrected = self.corrector.apply(normalised)
        for name in map(str, run):
            variable, n = self._variable(name), normalised[name]
            cells = n.data.chunksize[1:] if n.chunks else ()  # lazy arrays must be in the same chunks to be added
            x = by_cells(run[name], cells)
            c = by_cells(corrected[name], cells)
            if variable.rainlike:
                before = n.data.clip(min=WET_DAY)
                after = np.where(n.data >= WET_DAY, x.data, before)  # a dry N(x) gives no ratio
                too_large = self._tally.counted("capped", name, after > CEILING * before)
                y = carried(variable, c.data, before, np.where(too_large, CEILING * before, after))
            else:
                y = carried(variable, c.data, n.data, x.data)
            corrected[name] = c.copy(data=self._tally.clipped(variable, y))
        return corrected


@settings
class NormalizationModule(Detrending):
    """The normalization module keeps the trend and the year-to-year variation of every quantile through a correction.

        N(x) = Q_H(F_year(x))
        y = C(N(x)) + x - N(x)     for temperature
        y = C(N(x)) x / N(x)       for rain

    F_year is the distribution of the year in which x lies. A part year is set against the same part of the
    historical years.

    Source: Grillakis et al. (2017), equations 1 and 2.
    """

    def _normaliser(self, run_days: Days, historical_days: Days) -> Normaliser:
        # Years that cover the same days share one historical sample. A mask is a key by its bytes.
        years_by_cover: dict[bytes, list[np.ndarray]] = {}
        for year in np.unique(run_days.climate_year):
            days = np.flatnonzero(run_days.climate_year == year)
            near = (run_days.day_of_year[days, None] + [-1, 0, 1]) % 365  # bridges the days that 360-day years skip
            cover = np.isin(historical_days.day_of_year, near)
            years_by_cover.setdefault(cover.tobytes(), []).append(days)

        def normalise(variable: Variable, run: np.ndarray, historical: np.ndarray) -> np.ndarray:
            normalised = np.empty_like(run)
            for cover, years in years_by_cover.items():
                climate = empirical.sort(historical[:, np.frombuffer(cover, bool)])
                for days in years:
                    normalised[:, days] = empirical.quantiles(climate, empirical.ranks(run[:, days]))
            return _with_edges_kept(variable, run, normalised)

        return normalise


@settings
class TrendPreserving(Detrending):
    """BC-TREND keeps the trend of the mean through a correction.

        N(x) = x - d,    y = C(N(x)) + d

    d is the moving mean of the run's departure from the historical monthly means. For rain, d is a factor.

    Source: Grillakis et al. (2017), who compare it with their normalization module.
    """

    years: Count = 5
    """The length of the moving mean."""

    def _normaliser(self, run_days: Days, historical_days: Days) -> Normaliser:
        years, year_of_day = np.unique(run_days.climate_year, return_inverse=True)
        in_window = np.abs(run_days.climate_year[:, None] - years) <= self.years // 2  # (day, year)

        def normalise(variable: Variable, run: np.ndarray, historical: np.ndarray) -> np.ndarray:
            monthly = np.hstack([row_means(historical[:, historical_days.month == month]) for month in range(1, 13)])
            expected = monthly[:, run_days.month - 1]
            known = np.isfinite(run + expected)
            # Sums over each year's window, as (cell, year).
            run_sum = np.where(known, run, 0).astype(float) @ in_window
            expected_sum = np.where(known, expected, 0).astype(float) @ in_window
            if variable.ratio:
                factor = safe_ratio(run_sum, expected_sum, tie_width(0)).clip(1 / CEILING, CEILING)
                normalised = run / factor[:, year_of_day]
            else:
                departure = (run_sum - expected_sum) / np.maximum(known.astype(float) @ in_window, 1)
                normalised = run - departure[:, year_of_day]
            if not variable.rainlike:
                normalised = _with_floor_kept(run, normalised, historical)
            return _with_edges_kept(variable, run, normalised)

        return normalise


def _with_floor_kept(run: np.ndarray, normalised: np.ndarray, historical: np.ndarray) -> np.ndarray:
    """Days on a floor or a ceiling do not follow the trend, and no day is moved past one.

    The correction spreads such a tie over a wide range, so it would turn a small shift into degrees.
    """
    floor = ties.floors(empirical.sort(historical.copy()), ties.SMALL_TIE)[:, None]
    is_lowest, is_highest = (floor == end.reduce(historical, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    lowest, highest = np.where(is_lowest, floor, -np.inf), np.where(is_highest, floor, np.inf)
    return np.where(np.isclose(run, floor, rtol=1e-6), run, normalised.clip(lowest, highest))


def _with_edges_kept(variable: Variable, run: np.ndarray, normalised: np.ndarray) -> np.ndarray:
    """A dry day stays as it is, and so does a day on a bound."""
    if variable.rainlike:
        return np.where(run < WET_DAY, run, normalised)
    if variable.kind == "additive":
        return normalised
    return np.where(np.isin(run, [bound for bound in variable.bounds if bound is not None]), run, normalised)
