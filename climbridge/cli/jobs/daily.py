"""What the jobs on daily fields share: checking their inputs, and reading a run to predict from."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from climbridge.cli.jobs.job import Job, Request
from climbridge.cli.options import PredictOptions
from climbridge.cli.run_directory import RunDirectory, RunRecord
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Model
from climbridge.core.resources import Need
from climbridge.data.cache import MORE_ROOM, cache_folder
from climbridge.data.calendars import Days, Period, iso, month_names, period_bounds, select_period
from climbridge.data.chunking import is_small, sample_of_chunks
from climbridge.data.datasets.daily import DailyData, Pair
from climbridge.data.datasets.daily_sources import DailySource, Files
from climbridge.data.datasets.plausibility import Climate, climate_of, implausible
from climbridge.data.io.daily_files import open_ensemble
from climbridge.data.io.meaning.outages import warn_of_empty_stations, warn_of_outages
from climbridge.data.io.origins import Origin, origin_of
from climbridge.data.io.paths import PathText, label
from climbridge.data.io.summary import daily_summary
from climbridge.data.months import select_months
from climbridge.data.spatial.grids import Grid

log = logging.getLogger(__name__)
_CHUNKS = 4  # of each variable, that are read to describe an input
Move = Callable[[xr.Dataset, str], xr.Dataset]  # takes a run, which messages call by this name, to the training grid


class Input(NamedTuple):
    """What is to be corrected, on the training grid, and some of its days in memory."""

    run: xr.Dataset
    sample: xr.Dataset
    origin: Origin


class DailyJob(Job[DailySource, Model], ABC):
    """A model learns from a reference, and usually from a historical run."""

    @property
    @abstractmethod
    def data(self) -> DailyData:
        """The source's data."""

    def check(self, in_full: bool) -> None:
        """A table for each input, and the model's climate against the reference's and against its projection."""
        for title, read in self.data.as_read.items():
            described(read(), title)
        for text in self._mismatches if in_full else self._compared(self._sampled_climates()):
            warn(text)
        if self.source.synthetic or not (in_full or is_small(self.data.reference.nbytes)):
            return
        pair = self.data.train if in_full else Pair(self.data.reference, self.data.historical)
        for run, name in zip(pair, self.data.names):
            warn_of_empty_stations(run, name)
        if "pr" in pair.reference:
            warn_of_outages(pair.reference.pr, self.data.names.reference)

    def training_needs(self, models: list[Model], folder: Path | None) -> list[Need]:
        """The copy of the inputs in the cache."""
        return [Need(self.data.uncached_bytes(), cache_folder(), "the cache of the inputs", MORE_ROOM)]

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

    def finish(self, directory: RunDirectory, model: Model) -> RunRecord:
        """The training period, which a later report must not test on, and the climates, to hold inputs against."""
        climates = dict(zip(Pair._fields, self._climates))
        return {"fit": getattr(model, "validation", None), "train_period": self.data.train_period, "climates": climates}

    def _require_unseen_test(self, directory: RunDirectory, test: xr.Dataset) -> None:
        trained_on = directory.record["train_period"]
        if Days.of(test).within(trained_on).any():
            period = " to ".join(map(iso, period_bounds(trained_on)))
            raise ClimbridgeError(
                f"{directory.folder}: was trained on {period}, which overlaps the test period. "
                "Compare runs with one split."
            )

    @contextmanager
    def _blaming_the_input(self, options: PredictOptions) -> Iterator[None]:
        try:
            yield
        except ClimbridgeError as error:
            where = label(options.input or options.run_dir)
            raise ClimbridgeError(str(error) if where in str(error) else f"{where}: {error}") from None

    def _attributes(self, request: Request, action: str) -> dict[str, str]:
        """Those of the output."""
        origin = "Observations" if request.options.reverse else "Model output"
        if self.source.synthetic and not request.options.input:
            origin = "Synthetic demo data"
        return request.provenance | {"title": f"{origin} {action} with {request.name}"}

    def _warn_before_predicting(self, model: Model, sample: xr.Dataset, request: Request) -> None:
        """Repeat the cautions of the fit, and warn if the input's `sample` is unlike the training data."""
        side = "reference" if request.options.reverse else "historical"
        names = ("the input", "the reference" if request.options.reverse else "the historical run")
        trained_on = request.directory.record.get("climates", {}).get(side, {})
        for text in (*model.cautions, *implausible(climate_of(sample), trained_on, names, is_change=True)):
            warn(text)

    def _input(self, options: PredictOptions, variables: list[str], grid: Grid, move: Move | None = None) -> Input:
        """The user's files, read as those of training were; or else the latest data that training was given.

        Files are regridded to `grid`, unless the model has its own way to `move` them there.
        """
        move = move or (lambda run, name: self.source.as_files().regrid.regrid(run, grid, name))
        if options.input:
            return self._from_files(options.input, options.period, options, variables, grid, move)
        if isinstance(files := self.source, Files) and self.data.other_members and not options.reverse:
            period = options.period or (files.future_period if files.future else None)
            return self._from_files(files.future or files.historical or "", period, options, variables, grid, move)
        if options.reverse:
            run = self.data.reference
        elif self.data.open_future:
            run = self.data.open_future()
        else:
            run = self.data.historical
        run = select_period(run.drop_vars(set(run) - set(variables)), options.period, "the run's own data")
        # They are in the order of the reference, the historical run and the projection.
        as_read = list(self.data.as_read.values())
        origin = origin_of(as_read[0 if options.reverse else -1]()) if as_read else Origin()
        return Input(run, described(run, "the run's own data, on the training grid"), origin)

    def _from_files(
        self,
        source: PathText,
        period: Period | None,
        options: PredictOptions,
        variables: list[str],
        grid: Grid,
        move: Move,
    ) -> Input:
        files = self.source.as_files()
        as_in_training = files.reference_options if options.reverse else files.model_options
        reading = as_in_training.overridden(options.options, "options")
        ensemble = open_ensemble(source, variables, period, files.region, reading)
        origin = origin_of(ensemble.first, is_one_run=len(ensemble.runs) == 1)
        if (months := self.source.months) and not np.isin(Days.of(ensemble.first).month, months).all():
            ensemble = ensemble.changed(lambda run: select_months(run, months, label(source)))
            warn(f"Months left out: the output has only {month_names(months)}, as data.months had in training.")
        sample = described(ensemble.first, f"the input, {label(source)}")
        self._check_grid(Grid.of(sample), grid)
        run = ensemble.changed(lambda run: move(run, label(source))).joined(label(source))
        if len(ensemble.runs) > 1:  # any member may be the one that was misread
            return Input(run, sample_of_chunks(run, _CHUNKS), origin)
        return Input(run, move(sample, label(source)), origin)

    def _check_grid(self, own: Grid, trained: Grid) -> None:
        """Raise if an input on its `own` grid may not be moved to that of training."""


def described(data: xr.Dataset, title: str) -> xr.Dataset:
    """Log what was read, and return the sample from which its numbers come."""
    sample = sample_of_chunks(data, _CHUNKS)
    log.info("%s", daily_summary(data, title, sample))
    return sample
