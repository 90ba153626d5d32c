"""The job of modelling block maxima."""

import dataclasses
import logging
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr

from climbridge.baselines import Bootstrap, ExtremesModel, GEVRegression
from climbridge.baselines.gev.levels import with_return_levels
from climbridge.cli.jobs.job import Entries, Job, Request, SavedMethod
from climbridge.cli.options import ReportOptions
from climbridge.cli.run_directory import RunDirectory
from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import atomic
from climbridge.core.settings import build
from climbridge.data.datasets.maxima import MaximaData, MaximaSource
from climbridge.data.datasets.maxima_sources import DemoMaxima, MaximaFiles
from climbridge.data.io.csv_tables import Table, read_table
from climbridge.data.io.maxima_files import open_fields, table_columns
from climbridge.data.io.output import write_return_levels
from climbridge.data.io.paths import PathText, expand, is_table, label
from climbridge.data.spatial.coordinates import orient
from climbridge.evaluation.extremes import (
    FUTURE,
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
_FRAMING = ("predictors", "coarse_predictors", "neighbours", "factor", "split", "folds", "fold", "years")


class ExtremesJob(Job[MaximaSource, ExtremesModel]):
    """An `ExtremesModel` learns from block maxima and predictors."""

    model_kind = ExtremesModel
    sources: ClassVar = {"demo_extremes": DemoMaxima, "maxima": MaximaFiles}
    does = "is a model of maxima"
    needs = "maxima: use data=maxima or data=demo_extremes"

    @cached_property
    def data(self) -> MaximaData:
        """The data of the main fit."""
        return self.source.open()

    def _open(self, variant: Variant) -> MaximaData:
        return self.data if variant == Variant() else variant.open(self.source)

    def fits(self) -> Iterator[tuple[str, Callable[[ExtremesModel], ExtremesModel]]]:
        """The main split, the other spatial folds, and the future."""
        for name, variant in variants(self.source, self.protocol).items():
            yield name, partial(fit_to, self._open(variant))

    def with_members(self, model: ExtremesModel, members: int, seed: int) -> ExtremesModel:
        """The model inside a `Bootstrap`."""
        return build(Bootstrap, {"model": model, "members": members, "seed": seed}, "")

    def finish(self, directory: RunDirectory, model: ExtremesModel) -> dict[str, object]:
        """The fine places are kept, so that a coarse model's files are all that prediction needs."""
        with atomic(directory.folder / "places.nc") as draft:
            self.data.places().drop_encoding().to_netcdf(draft)
        model = model.model if isinstance(model, Bootstrap) else model
        summary = model.summary if isinstance(model, GEVRegression) else getattr(model, "validation", None)
        return {"fit": summary, "blocks_per_year": self.data.blocks_per_year}

    def objective(self, model: ExtremesModel) -> float:
        """See `extremes_objective`."""
        return extremes_objective(model, self.data)

    def report(self, entries: Entries, options: ReportOptions) -> "Report":
        """One GEV for all places is added to the entries."""
        from climbridge.evaluation.reports.extremes import extremes_report

        fits = variants(self.source, self.protocol)
        saved = {name: entry for name, entry in entries.items() if isinstance(entry, SavedMethod)}
        models = {name: entry.load(self.model_kind, fits) for name, entry in saved.items()}
        data = {fit: self._open(variant) for fit, variant in fits.items()}
        pooled = {fit: pooled_model(data[fit]) for fit in fits}

        def predicted(by: str, on: str) -> Predictions:
            """What the fits named `by` predict for the data of the fit named `on`."""
            methods = {POOLED: pooled[by].predict(data[on].predictors)}
            for name, entry in saved.items():
                methods[name] = models[name][by].predict(self._predictors_of(entry, fits[on], data[on]))
            return Predictions.of(data[on], methods)

        present = predicted(MAIN, MAIN)
        for fit, variant in fits.items():
            if variant.fold is not None:
                present = present.with_fold(predicted(fit, fit))
        for name, entry in entries.items():
            if isinstance(entry, Path):
                present.methods[name] = parameter_file(entry, self.data.maxima)
        future = FuturePredictions(predicted(MAIN, FUTURE), predicted(FUTURE, FUTURE)) if FUTURE in fits else None
        return extremes_report(present, options.return_period, options.resamples, future)

    def _predictors_of(self, entry: SavedMethod, variant: Variant, data: MaximaData) -> xr.Dataset:
        """A run may have other predictors than the first one, but it must have been held to the same split."""
        if all(getattr(entry.job.source, key) == getattr(self.source, key) for key in _FRAMING):
            return data.predictors
        own_data = variant.open(entry.job.source)
        if not have_same_test(own_data, data):
            raise ClimbridgeError(
                f"{entry.directory.folder}: has other test maxima than the first run. Compare runs with one split."
            )
        return own_data.predictors

    def predict(self, model: ExtremesModel, request: Request) -> None:
        """The output has the parameters and the return levels. A table in gives a table out, row for row."""
        options, directory = request.options, request.directory
        if options.reverse:
            raise ClimbridgeError(
                f"{directory.folder}: is a model of maxima, which has no reverse. Remove reverse=true."
            )
        files = MaximaFiles.like(self.source)
        files = dataclasses.replace(files, options=files.options.overridden(options.options, "options"))
        table = _input_table(options.input, files)

        parameters = model.predict(self._predictors(model.predictors, files, table, request))
        if table and "row" not in parameters.dims:  # a model without predictors
            parameters = parameters.expand_dims(row=np.arange(len(table.cells)))
        blocks_per_year = directory.record["blocks_per_year"]
        result = with_return_levels(parameters, options.return_periods or files.return_periods, blocks_per_year)
        if gaps := int(result["loc"].isnull().sum()):
            log.warning("%d of %d predictions are missing, for want of a predictor or a fit.", gaps, result["loc"].size)

        attributes = {
            "title": f"GEV parameters and return levels from {directory.config['name']}",
            "blocks_per_year": f"{blocks_per_year:g}",
        }
        write_return_levels(result, request.output, table, request.provenance | attributes)

    def _predictors(self, names: list[str], files: MaximaFiles, table: Table | None, request: Request) -> xr.Dataset:
        path = request.options.input
        if table:
            return table_columns(table, names).assign_coords(row=np.arange(len(table.cells)))
        if not path:
            return self.data.predictors
        if files.uses_coarse:
            places = xr.load_dataset(request.directory.folder / "places.nc")
            return files.predictors_from_coarse(path, places, request.options.period)
        predictors = open_fields(path, names)
        return orient(predictors, None, label(path)) if "lon" in predictors.dims else predictors


def _input_table(given: PathText | None, files: MaximaFiles) -> Table | None:
    """The input if it is a table. Without an input, it is the training table if that holds all the predictors."""
    source = given or (None if files.uses_coarse else files.path)
    if not source:
        return None
    first, *_ = expand(source)
    return read_table(first, files.options.csv) if is_table(first) else None
