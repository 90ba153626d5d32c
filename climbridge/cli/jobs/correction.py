"""The job of correcting daily fields."""

import dataclasses
import logging
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr

from climbridge.baselines import Corrector, QuantileMapping
from climbridge.cli.jobs.daily import DailyJob
from climbridge.cli.jobs.job import Entries, Request, SavedMethod
from climbridge.cli.options import ReportOptions
from climbridge.cli.run_directory import RunDirectory, RunRecord
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import Need, require_estimated_room
from climbridge.data.calendars import Days, select_period
from climbridge.data.chunking import is_small, loaded_if_small
from climbridge.data.datasets.daily import DailyData, Pair
from climbridge.data.datasets.daily_sources import Demo, Files, Iberia
from climbridge.data.io.meaning.outages import names_of, with_values
from climbridge.data.io.writing.output import as_in_source, output_need, write_climate
from climbridge.data.scratch import scratch_need
from climbridge.evaluation.comparison import NO_NETWORK, Comparison
from climbridge.evaluation.objectives import correction_objective
from climbridge.evaluation.other_tools import by_periods, opened_like
from climbridge.evaluation.protocols import MAIN, Fits, PerfectModel
from climbridge.methods.corrector import aims_of, footprint, uses_gpu, without_network
from climbridge.methods.footprints import Footprint
from climbridge.methods.grouping import Stretch
from climbridge.methods.standard_form import StandardForm
from climbridge.methods.stretches import corrected_by_stretches, scratch_share, stretches_of

if TYPE_CHECKING:
    from climbridge.evaluation.reports.page import Report

log = logging.getLogger(__name__)
_STRETCHES_AHEAD = 2  # with a GPU: one is on it and one is being read, while a third is written


class CorrectionJob(DailyJob[Corrector]):
    """A `Corrector` learns from a reference and a historical run."""

    model_kind = Corrector
    sources: ClassVar = {"demo": Demo, "files": Files, "iberia": Iberia}
    does = "corrects daily fields"
    needs = "daily fields: use data=files or data=demo"
    foreign_keys = ("members", "seed", "place", "warming", "scenario")

    @cached_property
    def data(self) -> DailyData:
        """The source's data, as the protocol uses it."""
        return self.protocol.open(self.source)

    def fits(self) -> Iterator[tuple[str, Callable[[Corrector], Corrector]]]:
        """The training period, and the protocol's folds."""
        log.info("Training on %s", Days.of(self.data.train.historical).text())
        for name, read_pair in self.protocol.training_sets(self.data).items():
            yield name, partial(_fit, read_pair)

    def training_needs(self, models: list[Corrector], folder: Path | None) -> list[Need]:
        """Also each model's `Footprint`."""
        data, needs = self.data, super().training_needs(models, folder)
        pair = [select_period(record, data.train_period, "") for record in (data.reference, data.historical)]
        if is_small(sum(record.nbytes for record in pair)):
            return needs
        total = Footprint.of_all(footprint(model, *pair) for model in models)
        # Once the inputs are in the cache, a preparation may be there too. One that is not checks for itself.
        if data.uncached_bytes() or not total.prepared:
            needs += total.while_fitting()
        return [*needs, total.when_saved(folder)] if folder else needs

    def finish(self, directory: RunDirectory, model: Corrector) -> RunRecord:
        """Also how many places had values."""
        places = {side: int(with_values(run).sum()) for side, run in self.data.train._asdict().items()}
        return super().finish(directory, model) | {"places_with_values": places}

    def objective(self, model: Corrector) -> float:
        """See `correction_objective`."""
        return correction_objective(model, self.data.train)

    def has_test(self) -> bool:
        """Whether any years are left outside the training period."""
        if self.data.test_period is None:
            log.info("No years are left outside data.train, so nothing is scored.")
        return self.data.test_period is not None

    def report(self, entries: Entries, options: ReportOptions) -> "Report":
        """Quantile mapping is added, unless it is among the entries."""
        from climbridge.evaluation.reports.correction import correction_report
        from climbridge.evaluation.reports.tails import add_tail_skill

        comparison = self.protocol.comparison(self.data)
        fitted = self._fitted(entries)
        for name in dict.fromkeys([*fitted, *entries]):
            try:
                if isinstance(entry := entries.get(name), Path):
                    first_member = opened_like(entry, comparison.reference, self.other_files).first
                    comparison.methods[name] = by_periods(first_member, comparison, str(entry))
                else:
                    comparison.methods[name] = self.protocol.outputs(self.data, fitted[name])
            except ClimbridgeError as error:
                raise ClimbridgeError(f"{name}: {error}") from None
        self._add_without_network(comparison, fitted)
        if others := len(self.data.other_members):
            comparison.notes["Members"] = f"all {others + 1} are pooled for training, and the first is scored"
        report = correction_report(comparison, options.resamples, options.ssim_library == "all", self._mismatches)
        if isinstance(self.protocol, PerfectModel):
            models = {name: fits[MAIN] for name, fits in fitted.items()}
            add_tail_skill(report, comparison, self.protocol.members(self.source, self.data, fitted), models)
        return report

    def _add_without_network(self, comparison: Comparison, fitted: dict[str, Fits]) -> None:
        """Where just one method has a network after a transport, that transport is scored alone too."""
        parts = {
            name: {fit: part for fit, model in fits.items() if (part := without_network(model))}
            for name, fits in fitted.items()
        }
        with_network = [name for name, fits in parts.items() if fits]
        if len(with_network) == 1:
            (name,) = with_network
            outputs = self.protocol.outputs(self.data, parts[name])
            comparison.methods[NO_NETWORK] = dataclasses.replace(outputs, part_of=name)

    def _fitted(self, entries: Entries) -> dict[str, Fits]:
        training_sets = self.protocol.training_sets(self.data)
        fitted = {}
        for name, entry in entries.items():
            if isinstance(entry, SavedMethod):
                fitted[name] = entry.load(self.model_kind, training_sets)
                self._require_unseen_test(entry.directory, self.data.test.reference)
        if "qm" in entries or any(type(fits[MAIN]) is QuantileMapping for fits in fitted.values()):
            return fitted
        baseline = {fit: _fit(read_pair, QuantileMapping()) for fit, read_pair in training_sets.items()}
        return {"qm": baseline, **fitted}

    def predict(self, model: Corrector, request: Request) -> None:
        """The output has the input's names and units, on the training grid."""
        options = request.options
        grid = StandardForm.of(model.state).grid
        run, sample, origin = self._input(options, options.variables or model.variables, grid)
        self._warn_before_predicting(model, sample, request)
        _warn_of_empty_places(model, sample, request)

        def correct(days: xr.Dataset) -> xr.Dataset:
            if not options.dask.used:
                days = loaded_if_small(days)
            elif not days.chunks:
                days = days.chunk()
            with self._blaming_the_input(options):
                return as_in_source(model.apply(days, reverse=True) if options.reverse else model.apply(days), days)

        stretches = [Stretch()] if is_small(run.nbytes) else stretches_of(model, Days.of(run))
        ahead = _STRETCHES_AHEAD if uses_gpu(model) else 0
        scratch = run.nbytes * scratch_share(stretches, Days.of(run), ahead) if aims_of(model) else 0
        if "dependence" in aims_of(model):
            scratch *= 1.5  # for the normal scores of one season, at each of their steps
        trained_share = request.directory.record.get("places_with_values", {}).get("reference", grid.size) / grid.size
        require_estimated_room([output_need(run, sample, trained_share, request.output), scratch_need(scratch)])

        action = "translated into the model's climate" if options.reverse else "corrected"
        write = partial(write_climate, path=request.output, grid=grid, provenance=self._attributes(request, action))
        if len(stretches) == 1:
            write(correct(run), origin=origin)
            return
        with corrected_by_stretches(correct, run, stretches, ahead) as corrected:
            write(as_in_source(run, run), origin=origin, stretches=corrected)


def _warn_of_empty_places(model: Corrector, sample: xr.Dataset, request: Request) -> None:
    """If the input covers fewer of the training grid's places than the training data did."""
    grid, has_values = StandardForm.of(model.state).grid, with_values(sample)
    side = "reference" if request.options.reverse else "historical"
    lacking = request.directory.record.get("places_with_values", {}).get(side, 0) - has_values.sum()
    if lacking <= 0:
        return
    text = f"Cells left out: the input has values in {lacking} fewer of the {grid.size} cells than in training."
    if len(grid.dims) == 1:
        text = f"Stations without values: the input has none at {names_of(grid, np.flatnonzero(~has_values))}."
    if "dependence" in aims_of(model):
        text += " This method orders each place's days by those of the others, so THE REST DIFFERS TOO. Give them all."
    warn(text)


def _fit(read_pair: Callable[[], Pair], model: Corrector) -> Corrector:
    return model.fit(*read_pair())
