"""The job of giving design values for a warmer climate, from a reference and many models."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import xarray as xr

from climbridge.cli.jobs.job import Entries, Job, Request, SavedMethod
from climbridge.cli.jobs.places import at_place, beside
from climbridge.cli.jobs.present import trained_present
from climbridge.cli.options import ReportOptions
from climbridge.cli.run_directory import RunDirectory, RunRecord
from climbridge.core.cautions import collected, current_collector, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import write_text
from climbridge.core.fitted import fit_cautions
from climbridge.data.datasets.ensemble.runs import Runs
from climbridge.data.datasets.ensemble.sources import DemoDesign, DesignSource, EnsembleFiles
from climbridge.data.io.summary import maxima_summary
from climbridge.data.io.writing.levels import write_design
from climbridge.evaluation.protocols import MAIN
from climbridge.models.change.model import GEVChange, latest_period, scenarios_of

if TYPE_CHECKING:
    from climbridge.evaluation.reports.page import Report

log = logging.getLogger(__name__)
_DRAWN = (2, 5, 10, 20, 50, 100, 200)  # return periods of the curves


class DesignJob(Job[DesignSource, GEVChange]):
    """`GEVChange` learns the present from a reference, and the change from the runs of many models."""

    model_kind = GEVChange
    sources: ClassVar = {"demo_design": DemoDesign, "ensemble": EnsembleFiles}
    does = "gives design values from the runs that it was trained on"
    needs = "the runs of many models: use data=ensemble or data=demo_design"
    foreign_keys = ("input", "members", "seed", "reverse", "variables")

    @cached_property
    def _reference(self) -> xr.DataArray | xr.Dataset:
        if isinstance(self.source, EnsembleFiles) and self.source.trained_run:
            return trained_present(self.source)
        return self.source.open_reference()

    @cached_property
    def _runs(self) -> Runs:
        return self.source.open_runs()

    def check(self, in_full: bool) -> None:
        """The reference's maxima, and each model's runs. Of those, only the headers are read."""
        if isinstance(self._reference, xr.DataArray):
            for hours in self._reference.duration.values:
                maxima = self._reference.sel(duration=hours, drop=True).swap_dims(year="time")
                log.info("%s", maxima_summary(maxima, {}, 1, f"the reference's maxima over {hours:g} h"))
        log.info("%s", self._runs)

    def fits(self) -> Iterator[tuple[str, Callable[[GEVChange], GEVChange]]]:
        """Nothing is held out, since the future cannot be tested."""
        yield MAIN, lambda model: model.fit(self._reference, self._runs)

    def with_members(self, model: GEVChange, members: int, seed: int) -> GEVChange:
        """It needs none."""
        raise ClimbridgeError("gev_change has intervals of its own. Remove `members`.")

    def finish(self, directory: RunDirectory, model: GEVChange) -> RunRecord:
        """The model holds all that prediction needs."""
        return {}

    def objective(self, model: GEVChange) -> float:
        """There is none."""
        raise ClimbridgeError("gev_change has no validation score for a sweep. Train each setting without -m.")

    def report(self, entries: Entries, options: ReportOptions) -> "Report":
        """The answer for the data's period, in each scenario."""
        from climbridge.evaluation.reports.design.report import design_report, of_scenarios

        entry, *others = entries.values()
        if others or not isinstance(entry, SavedMethod):
            raise ClimbridgeError("A report of gev_change has no scores to compare. Give one run, without `compare`.")
        model, reports = entry.load(GEVChange, [MAIN])[MAIN], {}
        for scenario in scenarios_of(model):
            period = self.source.period or latest_period(model, scenario)
            with collected() as heard:
                design = _with_curves(model, self.source.return_periods, period=period, scenario=scenario)
            reports[scenario] = design_report(
                design, self.source.return_periods, [*fit_cautions(model), *heard.cautions]
            )
        return of_scenarios(reports)

    def predict(self, model: GEVChange, request: Request) -> None:
        """The output has the numbers, and a page beside it has the answer in words and figures."""
        from climbridge.evaluation.reports.design.report import design_report

        options = request.options
        page = beside(request.output, ".html", options.overwrite)
        periods = list(dict.fromkeys(options.return_periods or self.source.return_periods))
        period = options.period
        if period is None and options.warming is None:
            period = self.source.period or latest_period(model, options.scenario)
        for text in fit_cautions(model):
            warn(text)
        design = _with_curves(model, periods, period=period, warming=options.warming, scenario=options.scenario)
        if options.place:
            design = at_place(design, options.place, None)
        report = design_report(design, periods, current_collector().cautions)
        report.facts = {"Data": request.provenance["climbridge_training_data"], **report.facts}
        if self.source.synthetic:
            report.facts["Data"] = "synthetic, from the built-in demo"
        write_design(design.sel(return_period=periods), request.output, request.provenance)
        write_text(page, report.html())
        print("\n".join([*report.verdict, f"Wrote {page}"]))


def _with_curves(model: GEVChange, periods: Sequence[float], **question: Any) -> xr.Dataset:
    return model.predict(**question, return_periods=sorted({*periods, *_DRAWN}))
