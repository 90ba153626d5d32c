"""The job of modelling block maxima."""

import logging
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np
import xarray as xr

from climbridge.baselines import Bootstrap, ExtremesModel, GEVRegression
from climbridge.baselines.gev.bootstrap import without_members
from climbridge.cli.jobs.job import Entries, Job, Request, SavedMethod
from climbridge.cli.jobs.levels import predict_levels
from climbridge.cli.options import ReportOptions
from climbridge.cli.run_directory import RunDirectory, RunRecord
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import atomic
from climbridge.core.fitted import fit_cautions
from climbridge.core.settings import build
from climbridge.data.datasets.maxima import MaximaData, MaximaSource
from climbridge.data.datasets.maxima_sources import DemoMaxima, MaximaFiles
from climbridge.data.io.summary import maxima_summary
from climbridge.evaluation.extremes import (
    POOLED,
    FuturePredictions,
    Predictions,
    Variant,
    fit_to,
    have_same_test,
    pooled_model,
    variants,
)
from climbridge.evaluation.objectives import extremes_objective
from climbridge.evaluation.other_tools import parameter_file
from climbridge.evaluation.protocols import MAIN

if TYPE_CHECKING:
    from climbridge.evaluation.reports.page import Report

log = logging.getLogger(__name__)
# Two sources that agree in these settings give the same predictors and the same split.
_FRAMING = (
    "predictors",
    "coarse_predictors",
    "coarse_censor",
    "neighbours",
    "factor",
    "split",
    "folds",
    "fold",
    "years",
)


class ExtremesJob(Job[MaximaSource, ExtremesModel]):
    """An `ExtremesModel` learns from block maxima and predictors."""

    model_kind = ExtremesModel
    sources: ClassVar = {"demo_extremes": DemoMaxima, "maxima": MaximaFiles}
    does = "is a model of maxima"
    needs = "maxima: use data=maxima or data=demo_extremes"

    @cached_property
    def data(self) -> MaximaData:
        """The data of the main fit, which is that of the shortest duration."""
        first, *_ = self.source.by_duration().values()
        return first.open()

    def _open(self, variant: Variant) -> MaximaData:
        return self.data if variant == self._variants[MAIN] else variant.open(self.source)

    @cached_property
    def _variants(self) -> dict[str, Variant]:
        return variants(self.source, self.protocol)

    def check(self, in_full: bool) -> None:
        """A table of the maxima and their predictors, for each duration."""
        if isinstance(self.source, MaximaFiles):
            self.source.require_depths()
        for variant in self._variants.values():
            if variant.fold is not None or not self.source.paths:
                continue
            data = self._open(variant)
            title = "the future maxima" if variant.future else "the maxima"
            if variant.hours:
                title += f" over {variant.hours} h"
            predictors = {name: data.predictors[name] for name in data.names}
            log.info("%s", maxima_summary(data.maxima, predictors, data.blocks_per_year, title))

    def fits(self) -> Iterator[tuple[str, Callable[[ExtremesModel], ExtremesModel]]]:
        """For each duration: the main split, the other spatial folds, and the future."""
        for name, variant in self._variants.items():
            yield name, partial(fit_to, self._open(variant))

    def with_members(self, model: ExtremesModel, members: int, seed: int) -> ExtremesModel:
        """The model inside a `Bootstrap`."""
        return build(Bootstrap, {"model": model, "members": members, "seed": seed}, "")

    def finish(self, directory: RunDirectory, model: ExtremesModel) -> RunRecord:
        """The fine places are kept, so that a coarse model's files are all that prediction needs."""
        with atomic(directory.folder / "places.nc") as draft:
            self.data.places().drop_encoding().to_netcdf(draft)
        model = without_members(model)
        summary = model.summary if isinstance(model, GEVRegression) else getattr(model, "validation", None)
        medians = {name: float(np.nanmedian(self.data.predictors[name].values)) for name in self.data.names}
        return {"fit": summary, "predictor_medians": medians, "blocks_per_year": self.data.blocks_per_year}

    def objective(self, model: ExtremesModel) -> float:
        """See `extremes_objective`."""
        return extremes_objective(model, self.data)

    def report(self, entries: Entries, options: ReportOptions) -> "Report":
        """One GEV for all places is added to the entries."""
        from climbridge.evaluation.reports.extremes import of_durations

        durations = list(self.source.by_duration())
        if durations == [None]:
            return self._report(entries, options, None)
        for name, entry in entries.items():
            if not isinstance(entry, SavedMethod) or list(entry.job.source.by_duration()) != durations:
                raise ClimbridgeError(
                    f"{name}: is no run with data.hours={durations}. Compare runs of the same durations."
                )
        return of_durations({hours: self._report(entries, options, hours) for hours in durations if hours})

    def _report(self, entries: Entries, options: ReportOptions, hours: int | None) -> "Report":
        from climbridge.evaluation.reports.extremes import extremes_report

        fits = {variant: name for name, variant in self._variants.items() if variant.hours == hours}
        main, later = Variant(hours=hours), Variant(future=True, hours=hours)
        saved = {name: entry for name, entry in entries.items() if isinstance(entry, SavedMethod)}
        models = {name: entry.load(self.model_kind, fits.values()) for name, entry in saved.items()}
        data = {variant: self._open(variant) for variant in fits}
        pooled = {variant: pooled_model(data[variant]) for variant in fits}

        def predicted(by: Variant, on: Variant) -> Predictions:
            """What the models that were fitted to the data `by` predict for the data `on`."""
            methods = {POOLED: pooled[by].predict(data[on].predictors)}
            for name, entry in saved.items():
                methods[name] = models[name][fits[by]].predict(self._predictors_of(entry, on, data[on]))
            return Predictions.of(data[on], methods)

        present = predicted(main, main)
        for variant in fits:
            if variant.fold is not None:
                present = present.with_fold(predicted(variant, variant))
        for name, entry in entries.items():
            if isinstance(entry, Path):
                present.methods[name] = parameter_file(entry, data[main].maxima)
        future = FuturePredictions(predicted(main, later), predicted(later, later)) if later in fits else None
        cautions = {name: fit_cautions(own[fits[main]]) for name, own in models.items()}
        return extremes_report(present, options.return_period, options.resamples, future, cautions)

    def _predictors_of(self, entry: SavedMethod, variant: Variant, data: MaximaData) -> xr.Dataset:
        """A run may have other predictors than the first one, but it must have been held to the same split."""
        if variant.hours not in entry.job.source.by_duration():
            raise ClimbridgeError(
                f"{entry.directory.folder}: has several durations. Compare it with runs that have too."
            )
        if all(getattr(entry.job.source, key) == getattr(self.source, key) for key in _FRAMING):
            return data.predictors
        own_data = variant.open(entry.job.source)
        if not have_same_test(own_data, data):
            raise ClimbridgeError(
                f"{entry.directory.folder}: has other test maxima than the first run. Compare runs with one split."
            )
        return own_data.predictors

    def predict(self, model: ExtremesModel, request: Request) -> None:
        """The output has the parameters and the return levels, for each duration."""
        by_hours = {
            hours: model if name == MAIN else cast(ExtremesModel, request.load(name))
            for hours, name in self._main_fits.items()
        }
        predict_levels(by_hours, self.source, request)

    @property
    def _main_fits(self) -> dict[int | None, str]:
        return {each.hours: name for name, each in self._variants.items() if each.fold is None and not each.future}

    def own_parameters(self, directory: RunDirectory) -> dict[int | None, xr.Dataset]:
        """What a run predicts for the places and years that it was given, by duration. Its cautions are repeated."""
        by_hours = {}
        for hours, name in self._main_fits.items():
            model, data = directory.load(self.model_kind, fit=name), self._open(self._variants[name])
            by_hours[hours] = model.predict(data.predictors)
            by_hours[hours]["loc"].attrs["blocks_per_year"] = data.blocks_per_year
            for text in model.cautions:
                warn(f"{text} That is of {directory.folder.name}.")
        return by_hours
