"""Finding many models' runs, and joining each history to its scenarios."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import progress
from climbridge.data.calendars import DAY, Days, seconds
from climbridge.data.datasets.ensemble.annual import Quantity, Reading, Record, read_options
from climbridge.data.datasets.ensemble.names import HISTORICAL, RunName, experiment_name, is_projection, run_name
from climbridge.data.datasets.ensemble.warming import FIRST_YEAR, Course, Warming, typical_course
from climbridge.data.io.daily_files import Origin
from climbridge.data.io.meaning import identity
from climbridge.data.io.paths import IN_MEMORY, Source, expand
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.members import member_dim
from climbridge.data.spatial.coordinates import Region, holds_dates

_FEWEST_YEARS = 50  # of a history and its scenario together; with fewer, a model's change is all noise
_LEAST_RANGE = 0.3  # K, by which a run must warm for a change to be fitted against that
_IN_BASELINE = 10  # years that a run must have of the baseline


@dataclass(frozen=True)
class Run:
    """One member of one experiment. Nothing of it is in memory."""

    name: RunName
    source: Origin
    reading: Reading
    years: np.ndarray

    def open(self) -> Record:
        """Its variable."""
        try:
            return self.reading.open(self.source)
        except ClimbridgeError as error:
            raise ClimbridgeError(f"{self.name}: {error}") from None


@dataclass(frozen=True)
class Projection:
    """One model's historical runs and its runs of one scenario, with its warming."""

    model: str
    scenario: str
    runs: list[Run]
    warming: Course

    def __str__(self) -> str:
        return f"{self.model} {self.scenario}"

    @property
    def years(self) -> np.ndarray:
        """Those of any member."""
        return _years_of(self.runs)


@dataclass(frozen=True)
class Runs:
    """What `open_runs` has found."""

    projections: list[Projection]
    left_out: dict[str, str]  # why, by name
    variable: Quantity
    baseline: tuple[int, int]
    months: Sequence[int] | None

    def __str__(self) -> str:
        lines = [f"Found {len({each.model for each in self.projections})} models"]
        for each in self.projections:
            counts = [sum((run.name.experiment == HISTORICAL) is past for run in each.runs) for past in (True, False)]
            members = f"{counts[0]} historical and {counts[1]} scenario member(s)"
            course = each.warming.values
            gain = course[each.years[-1]] - course.loc[self.baseline[0] : self.baseline[1]].mean()
            warming = f"warms {gain:.1f} K from the baseline" if each.warming.is_modelled else "no warming given"
            lines.append(f"  {each!s:<32} {each.years[0]} to {each.years[-1]}, {members}, {warming}")
        return "\n".join(lines + [f"  {name:<32} left out: {cause}" for name, cause in self.left_out.items()])


def open_runs(
    source: Source | Sequence[xr.Dataset],
    variable: Quantity = "pr",
    *,
    warming: Origin | None = None,
    baseline: tuple[int, int] = (1981, 2010),
    scenario: str | None = None,
    months: Sequence[int] | None = None,
    target: str | None = None,
    region: Region | None = None,
    options: Mapping[str, Any] | ReadOptions | None = None,
) -> Runs:
    """Find the runs of many models in files or Datasets, for `GEVChange`. Print the result to see what was found.

    They may be series or annual maxima, as for `annual_maxima`. A run is known by `source_id`, `experiment_id` and
    `variant_label`, or else by its file's name. `warming` holds the models' global mean temperature by year. `baseline`
    is the first and last year of the present. With `scenario`, all others are passed over.
    """
    if baseline[0] > baseline[1]:
        raise ClimbridgeError(f"The baseline {list(baseline)} ends before it starts. Swap its ends.")
    left_out: dict[str, str] = {}
    found = list(_runs(source, Reading(variable, target, region, read_options(options)), left_out))
    scenarios = sorted({run.name.experiment for run in found} - {HISTORICAL})
    if scenario and experiment_name(scenario) not in scenarios:
        raise ClimbridgeError(f"The runs have no scenario {scenario}. They have: {', '.join(scenarios) or 'none'}.")
    scenarios = [experiment_name(scenario)] if scenario else scenarios
    temperatures = None if warming is None else Warming.open(warming)
    if temperatures and len(scenarios) > 1 and not temperatures.names_scenarios():
        raise ClimbridgeError(
            f"{temperatures.where}: has one warming for the scenarios {', '.join(scenarios)}. Choose one with "
            "`scenario`, or name them in the headings, as in MIROC6_ssp585."
        )

    projections = []
    for model in sorted({run.name.model for run in found}):
        of_model = [run for run in found if run.name.model == model]
        own_scenarios = [name for name in scenarios if any(run.name.experiment == name for run in of_model)]
        if not own_scenarios:
            left_out[model] = f"it has no run of {' or '.join(scenarios) or 'a scenario'}"
        for name in own_scenarios:
            runs = [run for run in of_model if run.name.experiment in (HISTORICAL, name)]
            course = _course(model, name, _years_of(runs), baseline, temperatures)
            if isinstance(course, str):
                left_out[f"{model} {name}"] = course
            else:
                projections.append(Projection(model, name, runs, course))
    causes = [f"{name}: {cause}" for name, cause in left_out.items()]
    if not projections:
        raise ClimbridgeError(f"No run can be used. {'; '.join(causes[:8]) or f'None holds {variable}'}.")
    return Runs(projections, left_out, variable, baseline, months)


def _course(
    model: str, scenario: str, years: np.ndarray, baseline: tuple[int, int], temperatures: Warming | None
) -> Course | str:
    """A projection's warming, or why it cannot be used."""
    if len(years) < _FEWEST_YEARS:
        return f"it is short, with {len(years)} years from {years[0]} to {years[-1]}, and {_FEWEST_YEARS} are needed"
    if ((years >= baseline[0]) & (years <= baseline[1])).sum() < min(_IN_BASELINE, baseline[1] - baseline[0] + 1):
        return (
            f"it has {years[0]} to {years[-1]}, and lacks the history of the baseline, {baseline[0]} to {baseline[1]}"
        )
    if temperatures is None:
        return typical_course(scenario, years[-1])
    course = temperatures.of(model, scenario, min(years[0], baseline[0]), years[-1])
    if isinstance(course, Course) and np.ptp(course.values[years]) < _LEAST_RANGE:
        return f"it warms by under {_LEAST_RANGE} K"
    return course


def _years_of(runs: list[Run]) -> np.ndarray:
    return np.unique(np.concatenate([run.years for run in runs]))


def _runs(source: Source | Sequence[xr.Dataset], reading: Reading, left_out: dict[str, str]) -> Iterator[Run]:
    """One for each model, experiment and member, from the headers alone. Files of no use are added to `left_out`."""
    items: Sequence[Path | xr.Dataset]
    in_memory = isinstance(source, Sequence) and any(isinstance(item, xr.Dataset) for item in source)
    items = source if in_memory else expand(source)  # type: ignore[assignment]
    parts: dict[tuple[RunName, str | None], list[tuple[Path | xr.Dataset, np.ndarray]]] = defaultdict(list)
    for item in progress(items, desc="finding runs"):
        for data in reading.files(item):
            is_series = not reading.ready_made(data)
            if is_series and not _has_series(data, reading):
                continue
            has_dates = "time" in data.indexes and holds_dates(data.time)
            years = Days.of(data).year if has_dates else data["year" if "year" in data.variables else "time"].values
            name = run_name(item if isinstance(item, Path) else None, data, int(years.max()))
            has_step = is_series and has_dates and len(years) > 1
            step = np.median(np.diff(np.sort(seconds(data)))) / DAY if has_step else 0
            if cause := _of_no_use(name, years, step):
                left_out[item.name if isinstance(item, Path) else str(name)] = cause
                continue
            years, dim = years[years >= FIRST_YEAR], member_dim(data)
            for member in map(str, data[dim].values) if dim and data.sizes[dim] > 1 else [None]:
                parts[name._replace(member=member or name.member), member].append((item, years.astype(int)))

    for (name, member), own in parts.items():
        if reading.options.member not in (None, "all", name.member) and str(reading.options.member) != name.member:
            continue
        if in_memory and len(own) > 1:
            raise ClimbridgeError(f"Several Datasets are the run {name}. Join them, or give each its `variant_label`.")
        own_reading = dataclasses.replace(reading, options=dataclasses.replace(reading.options, member=member))
        origin = own[0][0] if in_memory else [str(path) for path, _ in own]
        yield Run(name, origin, own_reading, np.unique(np.concatenate([years for _, years in own])))


def _of_no_use(name: RunName, years: np.ndarray, step_days: float) -> str | None:
    if not is_projection(name.experiment):
        return f"{name.experiment} is no history or scenario"
    if years.max() < FIRST_YEAR:
        return f"it ends before {FIRST_YEAR}"
    return f"its steps are {step_days:.0f} days long" if step_days > 1.5 else None


def _has_series(data: xr.Dataset, reading: Reading) -> bool:
    return bool(identity.find([(Path(IN_MEMORY), data)], reading.variable, reading.options))
