"""Validation protocols for corrections: what is fitted on which years, and what it is scored against."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Annotated

import numpy as np
import pydantic
import xarray as xr

from climbridge.baselines import CDFt, Corrector, Delta
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import settings
from climbridge.data import cache
from climbridge.data.calendars import Days, iso, period_bounds, select_days
from climbridge.data.cases import Case, DailySource, Demo, Files, Pair
from climbridge.data.grids import Grid
from climbridge.data.sources import PathText
from climbridge.data.streaming import settled
from climbridge.evaluation.comparison import RAW, Comparison, Method
from climbridge.evaluation.perfect_model import coarsened

MAIN = ""  # the name of the fit to the training period
Fits = dict[str, Corrector]  # one method's fitted models, by the names that `training_sets` gives


@settings
class Split:
    """Train on one period and test on another (Klemeš, 1986)."""

    def case(self, source: DailySource) -> Case:
        if isinstance(source, Files) and not source.historical:
            raise ClimbridgeError("data.historical is required: the model's run for the observed years.")
        return source.case()

    def training_sets(self, case: Case) -> Iterator[tuple[str, Callable[[], Pair]]]:
        yield MAIN, lambda: case.train

    def comparison(self, case: Case) -> Comparison:
        raw = Method(case.test[1], case.train[1], case.future)
        return Comparison(case.test[0], {RAW: raw}, case.train[0], case.paired)

    def outputs(self, case: Case, fits: Fits) -> Method:
        model = fits[MAIN]
        future = None if case.future is None else settled(model.apply(case.future))
        return Method(self._tested(case, fits), settled(model.apply(case.train[1])), future)

    def _tested(self, case: Case, fits: Fits) -> xr.Dataset:
        return settled(fits[MAIN].apply(case.test[1]))


@settings
class KFold(Split):
    """Each block of years is corrected by a fit to all the others (Grillakis et al., 2017)."""

    folds: Annotated[int, pydantic.Field(ge=2)] = 6

    def _whole(self, case: Case) -> Pair:
        ends = [end for period in (case.train_period, case.test_period) if period for end in period_bounds(period)]
        return case.pair((iso(min(ends)), iso(max(ends))))

    def _folds(self, case: Case) -> Iterator[tuple[str, Pair, xr.Dataset]]:
        whole = self._whole(case)
        own = [Days.of(data).climate_year for data in whole]
        years = np.unique(own[1])
        if len(years) < self.folds:
            raise ClimbridgeError(f"protocol.folds={self.folds} exceeds the {len(years)} years of data. Lower it.")
        for number, block in enumerate(np.array_split(years, self.folds), 1):
            reference, historical = (select_days(data, ~np.isin(year, block)) for data, year in zip(whole, own))
            yield f"fold-{number}", (reference, historical), select_days(whole[1], np.isin(own[1], block))

    def training_sets(self, case: Case) -> Iterator[tuple[str, Callable[[], Pair]]]:
        yield from super().training_sets(case)
        for name, pair, _ in self._folds(case):
            yield name, lambda pair=pair: pair  # type: ignore[misc]

    def comparison(self, case: Case) -> Comparison:
        reference, historical = self._whole(case)
        note = {"Protocol": f"{self.folds}-fold cross-validation over blocks of years"}
        return Comparison(reference, {RAW: Method(historical, case.train[1], case.future)}, None, case.paired, note)

    def _tested(self, case: Case, fits: Fits) -> xr.Dataset:
        if isinstance(fits[MAIN], Delta):
            raise ClimbridgeError("The delta method returns the training days, so it has no folds. Use protocol=split.")
        parts = [settled(fits[name].apply(held)) for name, _, held in self._folds(case)]
        return xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override")


@settings
class PerfectModel(Split):
    """The reference is the truth, and a copy coarsened by `factor` is the model (Lanzante et al., 2019).

    The members are the files in `truths`; or the demo's three futures; or else the test period. With factor=None,
    data.historical and `models` are copies that were coarsened already.
    """

    factor: Annotated[int, pydantic.Field(ge=2)] | None = 4
    truths: list[PathText] = dataclasses.field(default_factory=list)
    models: list[PathText] = dataclasses.field(default_factory=list)

    def case(self, source: DailySource) -> Case:
        if self.factor is None:
            if len(self.truths) != len(self.models):
                raise ClimbridgeError(
                    "With protocol.factor=null, protocol.models needs one entry for each of protocol.truths."
                )
            return dataclasses.replace(super().case(source), paired=True)
        case = source.case()

        def keep(data: xr.Dataset, part: str) -> xr.Dataset:
            return case.keep(data, f"{part} coarsened by {self.factor}" if part.startswith("historical") else part)

        model = coarsened(case.reference, self.factor)
        return dataclasses.replace(case, historical=model, open_future=None, paired=True, keep=keep)

    def members(self, source: DailySource, case: Case, methods: dict[str, Fits]) -> list["Member"]:
        bounds = CDFt().fit(*case.train)
        fitted = {name: fits[MAIN] for name, fits in methods.items() if not isinstance(fits[MAIN], Delta)}
        return [
            (
                truth,
                settled(bounds.out_of_bounds(raw)),
                {RAW: raw, **{n: settled(m.apply(raw)) for n, m in fitted.items()}},
            )
            for truth, raw in self._futures(source, case)
        ]

    def _futures(self, source: DailySource, case: Case) -> list[Pair]:
        def opened(paths: list[PathText], side: str) -> list[xr.Dataset]:
            files = source if isinstance(source, Files) else Files(reference="")
            like = (list(map(str, case.reference)), Grid.of(case.reference), files.future_period, getattr(files, side))
            return [cache.loaded_if_small(files.open_like(path, *like)) for path in paths]

        truths = opened(self.truths, "reference_options")
        if not truths and isinstance(source, Demo) and self.factor:
            truths = [source.simulate(source.future_period, model=False, member=member) for member in range(3)]
        models = (
            [coarsened(truth, self.factor) for truth in truths] if self.factor else opened(self.models, "model_options")
        )
        pairs = list(zip(truths, models)) or [case.test]
        if any(not np.array_equal(Days.of(truth).stamp, Days.of(model).stamp) for truth, model in pairs):
            raise ClimbridgeError(
                "In a perfect-model experiment the truth and the model need the same days. Check the files."
            )
        return pairs


Member = tuple[xr.Dataset, xr.Dataset, dict[str, xr.Dataset]]  # the truth, CDFt's flags, and each output with RAW
