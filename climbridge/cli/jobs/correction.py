"""The job of correcting daily fields."""

import logging
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import xarray as xr

from climbridge.baselines import Corrector, QuantileMapping
from climbridge.baselines.corrector import counts_of
from climbridge.baselines.limits import log_counts
from climbridge.baselines.standard_form import StandardForm
from climbridge.cli.jobs.job import Entries, Job, Request, SavedMethod
from climbridge.cli.options import PredictOptions, ReportOptions
from climbridge.cli.run_directory import RunDirectory
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days, Period, iso, period_bounds, select_period
from climbridge.data.chunking import loaded_if_small, sample_of_chunks
from climbridge.data.datasets.daily import DailyData, Pair
from climbridge.data.datasets.daily_sources import DailySource, Demo, Files, Iberia
from climbridge.data.datasets.plausibility import Climate, climate_of, implausible
from climbridge.data.io.daily_files import open_ensemble
from climbridge.data.io.paths import PathText, label
from climbridge.data.io.summary import daily_summary
from climbridge.data.io.writing.output import as_in_source, write_climate
from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.objectives import correction_objective
from climbridge.evaluation.other_tools import corrected_file
from climbridge.evaluation.protocols import MAIN, Fits, PerfectModel

if TYPE_CHECKING:
    from climbridge.evaluation.reports.page import Report

log = logging.getLogger(__name__)
_CHUNKS = 4  # of each variable, that are read to describe an input


class _Input(NamedTuple):
    """What is to be corrected, on the training grid, and some of its days in memory."""

    run: xr.Dataset
    sample: xr.Dataset


class CorrectionJob(Job[DailySource, Corrector]):
    """A `Corrector` learns from a reference and a historical run."""

    model_kind = Corrector
    sources: ClassVar = {"demo": Demo, "files": Files, "iberia": Iberia}
    does = "corrects daily fields"
    needs = "daily fields: use data=files or data=demo"

    @cached_property
    def data(self) -> DailyData:
        """The source's data, as the protocol uses it."""
        return self.protocol.open(self.source)

    def check(self, in_full: bool) -> None:
        """A table for each input, and the model's climate against the reference's and against its projection."""
        for title, read in self.data.as_read.items():
            _described(read(), title)
        for text in self._mismatches if in_full else self._compared(self._sampled_climates()):
            log.warning("%s", text)

    def _sampled_climates(self) -> list[Climate]:
        runs = (select_period(run, self.data.train_period, "") for run in (self.data.reference, self.data.historical))
        return [climate_of(sample_of_chunks(run, _CHUNKS)) for run in runs]

    @cached_property
    def _climates(self) -> list[Climate]:
        """Of the reference and the historical run, in the training period."""
        return [climate_of(run) for run in self.data.train]

    @cached_property
    def _mismatches(self) -> list[str]:
        return self._compared(self._climates)

    def _compared(self, climates: list[Climate]) -> list[str]:
        reference, historical = climates
        found = list(implausible(historical, reference, ("the historical run", "the reference"), is_change=False))
        if self.data.open_future and not self.source.synthetic:
            future = climate_of(sample_of_chunks(self.data.open_future(), _CHUNKS))
            found += implausible(future, historical, ("the projection", "the historical run"), is_change=True)
        return found

    def fits(self) -> Iterator[tuple[str, Callable[[Corrector], Corrector]]]:
        """The training period, and the protocol's folds."""
        log.info("Training on %s", Days.of(self.data.train.historical).text())
        for name, read_pair in self.protocol.training_sets(self.data).items():
            yield name, partial(_fit, read_pair)

    def finish(self, directory: RunDirectory, model: Corrector) -> dict[str, object]:
        """The training period, which a later report must not test on, and the climates, to hold inputs against."""
        climates = dict(zip(Pair._fields, self._climates))
        return {"fit": getattr(model, "validation", None), "train_period": self.data.train_period, "climates": climates}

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
                    comparison.methods[name] = corrected_file(entry, comparison)
                else:
                    comparison.methods[name] = self.protocol.outputs(self.data, fitted[name])
            except ClimbridgeError as error:
                raise ClimbridgeError(f"{name}: {error}") from None
        if others := len(self.data.other_members):
            comparison.notes["Members"] = f"all {others + 1} are pooled for training, and the first is scored"
        report = correction_report(comparison, options.resamples, options.ssim_library == "all", self._mismatches)
        if isinstance(self.protocol, PerfectModel):
            models = {name: fits[MAIN] for name, fits in fitted.items()}
            add_tail_skill(report, comparison, self.protocol.members(self.source, self.data, fitted), models)
        return report

    def _fitted(self, entries: Entries) -> dict[str, Fits]:
        training_sets = self.protocol.training_sets(self.data)
        fitted = {}
        for name, entry in entries.items():
            if isinstance(entry, SavedMethod):
                fitted[name] = entry.load(self.model_kind, training_sets)
                self._require_unseen_test(entry.directory)
        if "qm" in entries or any(type(fits[MAIN]) is QuantileMapping for fits in fitted.values()):
            return fitted
        baseline = {fit: _fit(read_pair, QuantileMapping()) for fit, read_pair in training_sets.items()}
        return {"qm": baseline, **fitted}

    def _require_unseen_test(self, directory: RunDirectory) -> None:
        trained_on = directory.record["train_period"]
        if Days.of(self.data.test.reference).within(trained_on).any():
            period = " to ".join(map(iso, period_bounds(trained_on)))
            raise ClimbridgeError(
                f"{directory.folder}: was trained on {period}, which overlaps the test period. "
                "Compare runs with one split."
            )

    def predict(self, model: Corrector, request: Request) -> None:
        """The output has the input's names and units, on the training grid."""
        options = request.options
        if options.place:
            raise ClimbridgeError("`place` is for models of maxima only. Remove it.")
        grid = StandardForm.of(model.state).grid
        run, sample = self._input(options, options.variables or model.variables, grid)
        if not options.dask.used:
            run = loaded_if_small(run)
        elif not run.chunks:
            run = run.chunk()
        mismatches = self._unlike_training(sample, request)

        try:
            corrected = model.apply(run, reverse=True) if options.reverse else model.apply(run)
        except ClimbridgeError as error:
            where = label(options.input or options.run_dir)
            raise ClimbridgeError(str(error) if where in str(error) else f"{where}: {error}") from None

        said = counts_of(model)
        attributes = request.provenance | {"title": self._title(request)}
        attributes |= {"cautions": "\n".join(mismatches)} if mismatches else {}
        write_climate(as_in_source(corrected, run), request.output, grid, attributes)
        log_counts(counts_of(model) - said)  # a lazy result is counted only as it is written
        if options.dask.used:
            log.info("Values that were clipped or capped on dask's workers are not counted.")

    def _unlike_training(self, sample: xr.Dataset, request: Request) -> list[str]:
        side = "reference" if request.options.reverse else "historical"
        if not (trained_on := request.directory.record.get("climates", {}).get(side)):  # format 1 has none
            return []
        names = ("the input", "the reference" if request.options.reverse else "the historical run")
        found = list(implausible(climate_of(sample), trained_on, names, is_change=True))
        for text in found:
            log.warning("%s", text)
        return found

    def _input(self, options: PredictOptions, variables: list[str], grid: Grid) -> _Input:
        """The user's files, read as those of training were; or else the latest data that training was given."""
        if options.input:
            return self._from_files(options.input, options.period, options, variables, grid)
        if isinstance(files := self.source, Files) and self.data.other_members and not options.reverse:
            period = options.period or (files.future_period if files.future else None)
            return self._from_files(files.future or files.historical or "", period, options, variables, grid)
        if options.reverse:
            run = self.data.reference
        elif self.data.open_future:
            run = self.data.open_future()
        else:
            run = self.data.historical
        run = select_period(run.drop_vars(set(run) - set(variables)), options.period, "the run's own data")
        return _Input(run, _described(run, "the run's own data, on the training grid"))

    def _from_files(
        self, source: PathText, period: Period | None, options: PredictOptions, variables: list[str], grid: Grid
    ) -> _Input:
        files = self.source.as_files()
        as_in_training = files.reference_options if options.reverse else files.model_options
        reading = as_in_training.overridden(options.options, "options")
        ensemble = open_ensemble(source, variables, period, files.region, reading)
        sample = _described(ensemble.first, f"the input, {label(source)}")
        run = files.moved(ensemble, grid, source).joined(label(source))
        if len(ensemble.runs) > 1:  # any member may be the one that was misread
            return _Input(run, sample_of_chunks(run, _CHUNKS))
        return _Input(run, files.regrid.regrid(sample, grid, label(source)))

    def _title(self, request: Request) -> str:
        options = request.options
        origin = "Observations" if options.reverse else "Model output"
        if self.source.synthetic and not options.input:
            origin = "Synthetic demo data"
        action = "translated into the model's climate" if options.reverse else "corrected"
        return f"{origin} {action} with {request.directory.config['name']}"


def _described(data: xr.Dataset, title: str) -> xr.Dataset:
    """Log what was read, and return the sample from which its numbers come."""
    sample = sample_of_chunks(data, _CHUNKS)
    log.info("%s", daily_summary(data, title, sample))
    return sample


def _fit(read_pair: Callable[[], Pair], model: Corrector) -> Corrector:
    return model.fit(*read_pair())
