"""Each model's global warming, as a smooth curve."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days
from climbridge.data.datasets.ensemble.names import HISTORICAL, experiment_name, split_experiment
from climbridge.data.io.daily_files import Origin
from climbridge.data.io.member_files import VARIANT
from climbridge.data.io.opening.formats import as_open_file, open_file
from climbridge.data.io.paths import expand, is_table, label
from climbridge.data.io.read_options import CsvFormat, ReadOptions
from climbridge.data.io.tables.reading import read_table

FIRST_YEAR = 1850  # of a run that is used
PREINDUSTRIAL = (1850, 1900)
_HALF_WINDOW = 20  # years; weather and volcanoes are smoothed away, and the bend of a scenario is not
_STEADY_UNTIL = 1970  # before then the world warmed so little that a long gap can be bridged
_ROW_NUMBERS = re.compile(r"|unnamed.*|column_\d+|index", re.I)  # the headings that R and pandas give them
_JUMP = 1.5  # K from one year to the next, which no volcano does
_EXTENDED = 3  # years by which a curve is carried on beyond its data
# About the assessed warming of the IPCC's sixth report. Only the shape of such a course matters, and not its size.
_PAST = {1850: 0.0, 1900: 0.0, 1950: 0.2, 1975: 0.3, 2004: 0.85}
_FUTURE = {  # in 2030, 2050 and 2090, by the scenario's forcing in tenths of W m-2
    19: (1.5, 1.6, 1.4), 26: (1.5, 1.7, 1.8), 45: (1.5, 2.0, 2.7), 70: (1.5, 2.1, 3.6), 85: (1.6, 2.4, 4.4),
}  # fmt: skip


class Course(NamedTuple):
    """Warming by year, in K."""

    values: pd.Series
    is_modelled: bool  # if not, it is the scenario's typical course
    is_absolute: bool  # whether it is over 1850-1900, as warming levels are


def typical_course(scenario: str, last_year: int) -> Course:
    """For runs whose own warming is not known. A scenario that is not known either gets a high one's."""
    from scipy.interpolate import PchipInterpolator  # it is slow to import, and every command imports this module

    digits = re.fullmatch(r"(?:ssp\d|rcp)(\d\d)", scenario)
    future = _FUTURE[min(_FUTURE, key=lambda forcing: abs(forcing - int(digits[1] if digits else 70)))]
    curve = PchipInterpolator([*_PAST, 2030, 2050, 2090], [*_PAST.values(), *future])
    years = np.arange(FIRST_YEAR, max(last_year, 2100) + 1)
    values = curve(np.minimum(years, 2090)) + curve(2090, 1) * np.maximum(years - 2090, 0)
    return Course(pd.Series(values, years), is_modelled=False, is_absolute=False)


@dataclass(frozen=True)
class Warming:
    """Annual global temperatures, with a column for each (model, scenario). An empty name stands for any."""

    table: pd.DataFrame
    where: str

    @classmethod
    def open(cls, source: Origin) -> Self:
        """From a netCDF file with `source` and `experiment` for each series, or from a table."""
        where = label(source)
        if isinstance(source, xr.Dataset):
            table = _from_dataset(as_open_file(source, ReadOptions())[0][1], where)
        elif len(paths := expand(source)) > 1:
            raise ClimbridgeError(f"{where}: names {len(paths)} files of warming. Join them into one.")
        else:
            table = _from_table(paths[0]) if is_table(paths[0]) else _from_dataset(open_file(paths[0])[0][1], where)
        if 1 < np.median(table.index.value_counts()) < 12:
            raise ClimbridgeError(f"{where}: has years twice. Give each scenario a column, or add a column `scenario`.")
        return cls(table.groupby(level=0).mean(), where)

    def names_scenarios(self) -> bool:
        """Whether it can tell one scenario's warming from another's."""
        return any(scenario for _, scenario in self.table.columns)

    def of(self, model: str, scenario: str, first: int, last: int) -> Course | str:
        """A model's course over at least these years, from the mean of its members. Or else why there is none."""
        # A regional model has the warming of the global one whose name it begins with.
        known = [name for name, _ in self.table.columns if re.search(rf"(^|[-_]){re.escape(name)}(_|$)", model, re.I)]
        name = max(known, key=len) if known else ""

        def mean_of(experiment: str) -> pd.Series:
            return self.table.loc[:, [key == (name, experiment) for key in self.table.columns]].mean(axis=1).dropna()

        own = mean_of(scenario) if len(mean_of(scenario)) else mean_of("")
        if own.empty:
            names = list(dict.fromkeys(" ".join(filter(None, key)) for key in self.table.columns))
            return f"{self.where} has no warming for it" + f", only for {', '.join(names)}" * (len(names) < 5)
        annual = own.combine_first(mean_of(HISTORICAL))
        if annual.index[0] > first + _EXTENDED or annual.index[-1] < last - _EXTENDED:
            return f"its warming in {self.where} covers {annual.index[0]} to {annual.index[-1]}, not {first} to {last}"
        if (np.diff(annual.index) > _HALF_WINDOW / 2)[annual.index[1:] > _STEADY_UNTIL].any():
            return f"its warming in {self.where} has a gap of over ten years"
        if len(jumps := annual.index[annual.diff().abs() > _JUMP]):
            return f"its warming in {self.where} jumps by over {_JUMP:g} K in {jumps[0]}, as a fill value does"
        filled = annual.reindex(range(annual.index[0], annual.index[-1] + 1)).interpolate()
        smooth = _smoothed(filled, min(first, annual.index[0]), max(last, annual.index[-1]))
        early = annual.loc[PREINDUSTRIAL[0] : PREINDUSTRIAL[1]]
        if len(early) >= 20:
            return Course(smooth - early.mean(), is_modelled=True, is_absolute=True)
        if is_anomaly := annual.iloc[:20].abs().max() < 5:
            warn(f"Warming assumed: {self.where} lacks 1850-1900, and is taken to be in degrees over those years.")
        return Course(smooth, is_modelled=True, is_absolute=bool(is_anomaly))


def _smoothed(annual: pd.Series, first: int, last: int) -> pd.Series:
    """Local straight lines with tricube weights, which follow a trend up to the last year."""
    years = np.arange(first, last + 1)
    lags = annual.index.to_numpy() - years[:, None]
    weights = np.maximum(1 - np.abs(lags / _HALF_WINDOW) ** 3, 0) ** 3
    weights /= weights.sum(1, keepdims=True)
    mean_lags = (weights * lags).sum(1, keepdims=True)
    slopes = (weights * (lags - mean_lags)) @ annual.to_numpy() / (weights * (lags - mean_lags) ** 2).sum(1)
    return pd.Series(weights @ annual.to_numpy() - slopes * mean_lags[:, 0], years)


def _from_dataset(data: xr.Dataset, where: str) -> pd.DataFrame:
    dim = "time" if "time" in data.dims else "year"
    series = [array for name, array in data.items() if dim in array.dims and "bnds" not in str(name)]
    array = data["tas"] if "tas" in data else series[0] if len(series) == 1 else None
    if array is None or dim not in data.coords or any(array.sizes.get(axis, 1) > 1 for axis in ("lat", "lon")):
        raise ClimbridgeError(f"{where}: is no global mean temperature by year. Give one, as the variable `tas`.")
    array = array.transpose(dim, ...)
    like = array.isel({dim: 0}, drop=True)

    def labels(*names: str) -> list[str]:
        name = next((name for name in names if name in like.coords), None)
        return list(map(str, like[name].broadcast_like(like).values.ravel())) if name else [""] * like.size

    scenarios = map(experiment_name, labels("experiment", "experiment_id", "scenario"))
    columns = pd.MultiIndex.from_arrays([labels("source", "source_id", "model"), list(scenarios)])
    years = Days.of(data, dim).year if data[dim].dtype.kind in "MO" else data[dim].values.astype(int)
    return pd.DataFrame(array.values.reshape(len(years), -1), years, columns)


def _from_table(path: Path) -> pd.DataFrame:
    """A lone column serves every model. Others are headed by a model, a scenario or both, or the rows name those."""
    table = read_table(path, CsvFormat())
    year = table.require("year")
    labels = [table.find("model", "source", "source_id"), table.find("scenario", "experiment", "experiment_id")]
    others = (year, *labels, table.find("member", "variant_label"))
    names = [name for name in table.cells.columns if name not in others and not _ROW_NUMBERS.fullmatch(name)]
    if not names or np.isnan(years := table.numbers(year)).any():
        raise ClimbridgeError(f"{path}: needs a year in every row, and a column of temperatures. Add them.")
    if any(labels):
        if len(names) > 1:
            raise ClimbridgeError(f"{path}: has the columns {', '.join(names)}. Keep only that of the temperatures.")
        models, scenarios = (table.cells[each].astype(str).to_numpy() if each else [""] * len(years) for each in labels)
        by = [years.astype(int), models, list(map(experiment_name, scenarios))]
        return pd.Series(table.numbers(names[0])).groupby(by).mean().unstack([1, 2])
    keys = [split_experiment(VARIANT.sub("", name)) for name in names]
    if len(names) == 1:
        warn(f"One warming for all: {path.name} has only the column {names[0]}, which serves every model.")
        keys = [("", keys[0][1])]
    values = np.column_stack([table.numbers(name) for name in names])
    return pd.DataFrame(values, years.astype(int), pd.MultiIndex.from_tuples(keys))
