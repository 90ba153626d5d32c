"""The job of downscaling daily fields."""

import logging
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import xarray as xr

from climbridge.baselines import BCSD, ConstructedAnalogues, Downscaler
from climbridge.cli.jobs.daily import DailyJob, described
from climbridge.cli.jobs.job import Entries, Request, SavedMethod
from climbridge.cli.options import ReportOptions
from climbridge.cli.run_directory import RunDirectory, RunRecord
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import unfitted_copy
from climbridge.core.resources import require_estimated_room
from climbridge.data.calendars import Days, select_period
from climbridge.data.datasets.daily import DailyData, FineData
from climbridge.data.datasets.daily_sources import Files
from climbridge.data.datasets.mountain_coast.source import MountainCoast
from climbridge.data.datasets.plausibility import Climate, climate_of
from climbridge.data.io.origins import Origin
from climbridge.data.io.writing.output import as_in_source, output_need, write_climate
from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.downscaling import chain_comparison, held_out_days, validation_error
from climbridge.evaluation.other_tools import by_periods, follows_the_days, opened_like
from climbridge.evaluation.protocols import MAIN, Split
from climbridge.methods.downscaling.cautions import require_as_fine
from climbridge.methods.downscaling.downscaler import grids_of
from climbridge.methods.downscaling.inputs import on_coarse_grid

if TYPE_CHECKING:
    from climbridge.evaluation.reports.page import Report

log = logging.getLogger(__name__)
_BASELINES = {"bcsd": BCSD, "analogues": ConstructedAnalogues}


class DownscalingJob(DailyJob[Downscaler]):
    """A `Downscaler` learns from a fine reference and its coarsened copy."""

    model_kind = Downscaler
    sources: ClassVar = {"files": Files, "demo_downscaling": MountainCoast}
    does = "downscales daily fields"
    needs = "a fine daily reference: use data=files or data=demo_downscaling, with a downscaler as the run's own model"
    foreign_keys = ("reverse", "variables", "return_periods", "place", "warming", "scenario")

    @cached_property
    def fine(self) -> FineData:
        """The source's data, each on its own grid."""
        if type(self.protocol) is not Split:
            raise ClimbridgeError("Downscaling is tested on held-out days only. Use protocol=split.")
        return self.source.open_fine()

    @property
    def data(self) -> DailyData:
        """Without a model's run, the reference stands in for it."""
        return self.fine.daily

    @cached_property
    def _climates(self) -> list[Climate]:
        return [climate_of(self.fine.train)] * 2 if self.fine.factor else super()._climates

    def fits(self) -> Iterator[tuple[str, Callable[[Downscaler], Downscaler]]]:
        """The training days."""
        but = ", but for the last days of each month" if self.fine.is_short else ""
        log.info("Training on %s%s", Days.of(self.fine.train).text(), but)
        yield MAIN, self._fit

    def _fit(self, model: Downscaler, reference: xr.Dataset | None = None) -> Downscaler:
        data = self.fine
        reference = data.train if reference is None else reference
        return model.fit(reference, data.historical, factor=data.factor, elevation=data.elevation)

    def finish(self, directory: RunDirectory, model: Downscaler) -> RunRecord:
        """Also whether the ends of the months were left out."""
        return super().finish(directory, model) | {"without_ends_of_months": self.fine.is_short}

    def objective(self, model: Downscaler) -> float:
        """See `validation_error`."""
        return validation_error(model, self.fine.train, lambda days: self._fit(unfitted_copy(model), days))

    def has_test(self) -> bool:
        """Whether any days are held out."""
        if self.fine.test is None:
            log.info("No days are left outside data.train, so nothing is scored.")
        return self.fine.test is not None

    def report(self, entries: Entries, options: ReportOptions) -> "Report":
        """The two classical methods are added with the coarse means kept, unless they are among the entries so."""
        from climbridge.evaluation.reports.downscaling.report import downscaling_report

        test = self.fine.test
        if test is None:
            raise ClimbridgeError(
                "No days are left outside data.train to test on. Set data.test, or shorten data.train."
            )
        models = self._models(entries, test)
        chain = None
        if not self.fine.factor and not self.fine.is_short:
            chain = chain_comparison(self.data, models)
        ensembles = {}
        for name, entry in entries.items():
            if isinstance(entry, Path):
                ensemble = opened_like(entry, test, self.other_files)
                # Beside a chain, a file is the model's run downscaled, unless it has members that follow the true days.
                if chain is None or (ensemble.dim and follows_the_days(ensemble.first, test)):
                    ensembles[name] = ensemble
                else:
                    chain.methods[name] = by_periods(ensemble.first, chain, str(entry))
        return downscaling_report(held_out_days(test, models, ensembles), chain, options.resamples, self._mismatches)

    def _models(self, entries: Entries, test: xr.Dataset) -> dict[str, Downscaler]:
        models = {}
        for name, entry in entries.items():
            if isinstance(entry, SavedMethod):
                models[name] = entry.load(Downscaler, [MAIN])[MAIN]
                if not (self.fine.is_short and entry.directory.record["without_ends_of_months"]):
                    self._require_unseen_test(entry.directory, test)
        for name, baseline in _BASELINES.items():
            if not any(type(model) is baseline and model.conserve for model in models.values()):
                log.info("Fitting %s to compare with", name)
                models[f"{name}, conserving" if name in entries else name] = self._fit(baseline(conserve=True))
        return models

    def predict(self, model: Downscaler, request: Request) -> None:
        """The output has the input's names and units, on the reference's grid."""
        options = request.options
        if options.input or model.corrects:
            grids, regridding = grids_of(model), self.source.as_files().regrid
            move = partial(on_coarse_grid, grids, corrects=model.corrects, regridding=regridding)
            run, sample, origin = self._input(
                options, model.variables, grids.coarse.grid, lambda run, name: move(run, where=name)
            )
        else:
            run = model.coarsen(select_period(self.data.reference, options.period, "the reference"))
            sample, origin = described(run, "the reference, coarsened"), Origin()
        self._warn_before_predicting(model, sample, request)
        _warn_of_uncovered(sample, model)
        with self._blaming_the_input(options):
            # A small input can give a large output, so that is always made piece by piece.
            fine = model.apply(run if run.chunks else run.chunk(), members=options.members, seed=options.seed)
        trained_share = float((grids_of(model).nesting.weights > 0).mean())
        require_estimated_room([output_need(fine, sample, trained_share, request.output)])
        attributes = self._attributes(request, "downscaled")
        write_climate(as_in_source(fine, run), request.output, grids_of(model).fine.grid, attributes, origin=origin)

    def _check_grid(self, own: Grid, trained: Grid) -> None:
        require_as_fine(own, trained)


def _warn_of_uncovered(sample: xr.Dataset, model: Downscaler) -> None:
    """Warn if some of the coarse cells that were trained on never have a value."""
    used = grids_of(model).nesting.used
    has_value = sample.to_dataarray().notnull().values.reshape(-1, used.size).any(0)
    if lacking := int((used & ~has_value).sum()):
        warn(f"Cells left out: the input has no values in {lacking} of the {used.sum()} coarse cells.")
