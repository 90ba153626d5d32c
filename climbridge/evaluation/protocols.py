"""Validation protocols for corrections: what is fitted on which years, and what it is scored against."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.baselines import CDFt, Corrector, Delta
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import settings
from climbridge.data.cache import Entry
from climbridge.data.calendars import Days, Period, iso, period_bounds, select_days
from climbridge.data.chunking import loaded_if_small
from climbridge.data.datasets.daily import DailyData, Pair
from climbridge.data.datasets.daily_sources import DailySource, Demo, Files
from climbridge.data.io.paths import PathText
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.spatial.coarsening import without_detail
from climbridge.data.spatial.grids import Grid
from climbridge.data.streaming import settled
from climbridge.evaluation.comparison import RAW, Comparison, Method
from climbridge.methods.corrector import aims_of

MAIN = ""  # the name of the fit to the training period
Fits = dict[str, Corrector]  # one method's fitted models, by the names that `training_sets` gives


@settings
class Split:
    """Train on one period and test on another."""

    def open(self, source: DailySource) -> DailyData:
        """The source's data, as this protocol uses it."""
        if isinstance(source, Files) and not source.historical and not source.factor:
            raise ClimbridgeError("data.historical is required: the model's run for the observed years.")
        return source.open()

    def training_sets(self, data: DailyData) -> dict[str, Callable[[], Pair]]:
        """The name of each fit, and what reads its data."""
        return {MAIN: partial(data.with_all_members, data.train_period)}

    def comparison(self, data: DailyData) -> Comparison:
        """The reference and the raw model, to which methods are then added."""
        raw = Method(data.test.historical, data.train.historical, data.future)
        return Comparison(data.test.reference, {RAW: raw}, noise=data.train.reference, paired=data.paired)

    def outputs(self, data: DailyData, fits: Fits) -> Method:
        """One method's corrections of the test period, the training period and the future."""
        model = fits[MAIN]
        return Method.of(
            model,
            aims_of(model),
            train=lambda: settled(model.apply(data.train.historical)),
            test=lambda: self._tested(data, fits),
            future=lambda: None if data.future is None else settled(model.apply(data.future)),
        )

    def _tested(self, data: DailyData, fits: Fits) -> xr.Dataset:
        return settled(fits[MAIN].apply(data.test.historical))


@settings
class KFold(Split):
    """The years are cut into folds, and each is corrected by a fit to the others (Grillakis et al., 2017)."""

    folds: Annotated[int, pydantic.Field(ge=2)] = 6
    """The number of folds."""

    def training_sets(self, data: DailyData) -> dict[str, Callable[[], Pair]]:
        """The training period, and for each fold all the other years."""
        whole = data.with_all_members(self._whole_period(data))
        years_of_fold = self._fold_years(self._whole(data))
        folds = {name: partial(_without_years, whole, years) for name, years in years_of_fold.items()}
        return {**super().training_sets(data), **folds}

    def comparison(self, data: DailyData) -> Comparison:
        """Every year is tested, so none is left to show the sampling noise."""
        whole = self._whole(data)
        raw = Method(whole.historical, data.train.historical, data.future)
        notes = {"Protocol": f"{self.folds}-fold cross-validation over years"}
        return Comparison(whole.reference, {RAW: raw}, paired=data.paired, notes=notes)

    def _tested(self, data: DailyData, fits: Fits) -> xr.Dataset:
        if isinstance(fits[MAIN], Delta):
            raise ClimbridgeError("The delta method returns the training days, so it has no folds. Use protocol=split.")
        whole = self._whole(data)
        parts = []
        for name, years in self._fold_years(whole).items():
            held_back = select_days(whole.historical, _in_years(whole.historical, years))
            parts.append(settled(fits[name].apply(held_back)))
        return xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override")

    def _whole(self, data: DailyData) -> Pair:
        return data.pair(self._whole_period(data))

    def _whole_period(self, data: DailyData) -> Period:
        """From the start of the earlier period to the end of the later."""
        ends = [end for period in (data.train_period, data.test_period) if period for end in period_bounds(period)]
        return iso(min(ends)), iso(max(ends))

    def _fold_years(self, whole: Pair) -> dict[str, np.ndarray]:
        years = np.unique(Days.of(whole.historical).climate_year)
        if len(years) < self.folds:
            raise ClimbridgeError(f"protocol.folds={self.folds} exceeds the {len(years)} years of data. Lower it.")
        return {f"fold-{number}": fold for number, fold in enumerate(np.array_split(years, self.folds), 1)}


def _in_years(data: xr.Dataset, years: np.ndarray) -> np.ndarray:
    return np.isin(Days.of(data).climate_year, years)


def _without_years(pair: Pair, years: np.ndarray) -> Pair:
    return Pair(*(select_days(data, ~_in_years(data, years)) for data in pair))


@dataclass(frozen=True)
class Member:
    """One future of a perfect-model experiment."""

    reference: xr.Dataset
    out_of_bounds: xr.Dataset  # CDFt's flags
    outputs: dict[str, xr.Dataset]  # by method, RAW first


@settings
class PerfectModel(Split):
    """A copy of the reference without its detail plays the model, so the future is known (Lanzante et al., 2019)."""

    factor: Annotated[int, pydantic.Field(ge=2)] | None = 4
    """The cells that are averaged along each side. Give null if data.historical is such a copy already."""
    truths: list[PathText] = dataclasses.field(default_factory=list)
    """The reference's files for each future member. By default these are the demo's futures, or the test period."""
    models: list[PathText] = dataclasses.field(default_factory=list)
    """With factor=null, each member's coarsened files."""

    def open(self, source: DailySource) -> DailyData:
        """The source's reference, with its coarsened copy as the historical run."""
        if self.factor is None:
            if len(self.truths) != len(self.models):
                raise ClimbridgeError(
                    "With protocol.factor=null, protocol.models needs one entry for each of protocol.truths."
                )
            return dataclasses.replace(super().open(source), paired=True)
        data = source.open()

        def entry_of(part: xr.Dataset, label: str) -> Entry | None:
            return data.entry_of(
                part, f"{label} coarsened by {self.factor}" if label.startswith("historical") else label
            )

        historical = without_detail(data.reference, self.factor)
        return dataclasses.replace(
            data, historical=historical, open_future=None, paired=True, entry_of=entry_of, other_members=[]
        )

    def members(self, source: DailySource, data: DailyData, methods: dict[str, Fits]) -> list[Member]:
        """Each future, corrected by every method that returns the days that it is given."""
        cdft = CDFt().fit(*data.train)
        models = {name: fits[MAIN] for name, fits in methods.items() if not isinstance(fits[MAIN], Delta)}
        members = []
        for reference, run in self._futures(source, data):
            corrected = {name: settled(model.apply(run)) for name, model in models.items()}
            members.append(Member(reference, settled(cdft.out_of_bounds(run)), {RAW: run, **corrected}))
        return members

    def _futures(self, source: DailySource, data: DailyData) -> list[tuple[xr.Dataset, xr.Dataset]]:
        files = source.as_files()
        variables, grid = list(map(str, data.reference)), Grid.of(data.reference)

        def opened(path: PathText, options: ReadOptions) -> xr.Dataset:
            return loaded_if_small(files.open_like(path, variables, grid, files.future_period, options).first)

        references = [opened(path, files.reference_options) for path in self.truths]
        if not references and isinstance(source, Demo) and self.factor:
            references = [source.simulate(source.future_period, model=False, member=member) for member in range(3)]
        if self.factor:
            runs = [without_detail(reference, self.factor) for reference in references]
        else:
            runs = [opened(path, files.model_options) for path in self.models]
        futures = list(zip(references, runs)) or [data.test]
        if any(not np.array_equal(Days.of(reference).stamp, Days.of(run).stamp) for reference, run in futures):
            raise ClimbridgeError(
                "In a perfect-model experiment the reference and the model need the same days. Check the files."
            )
        return list(futures)
