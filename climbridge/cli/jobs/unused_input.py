"""A model of maxima must not answer with the present when it is asked about another climate."""

from datetime import UTC, datetime
from pathlib import Path

import xarray as xr

from climbridge.baselines import ExtremesModel, LocalGEV
from climbridge.baselines.gev.bootstrap import without_members
from climbridge.cli.jobs.job import Request
from climbridge.cli.jobs.places import station_names
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.datasets.maxima_sources import MaximaFiles
from climbridge.data.io.paths import expand, label
from climbridge.data.io.tables.cells import Table

_OTHER_JOB = "For the levels of another climate, train model=gev_change data=ensemble."


def refuse_unused(
    model: ExtremesModel, predictors: xr.Dataset, files: MaximaFiles, table: Table | None, request: Request
) -> None:
    """Refuse a `period` or an `input` whose weather would not reach the levels."""
    options, name = request.options, request.name
    is_local = isinstance(without_members(model), LocalGEV)
    reads_coarse = bool(options.input and files.uses_coarse and not table)
    if options.period and (is_local or not reads_coarse):
        raise ClimbridgeError(
            f"`period` only cuts a coarse `input` that a model follows, so {name} would ignore it. {_OTHER_JOB}"
        )
    if not options.input or (reads_coarse and not is_local):
        return
    trained_on = {Path(file["path"]).resolve() for file in request.directory.record["inputs"]}
    if not files.has_future and {path.resolve() for path in expand(options.input)} <= trained_on:
        return
    unused = f"{label(options.input)}: {name} would take only its places, and give the levels of training."
    if not reads_coarse and not is_local and _varies_at_a_place(predictors, model.predictors, table):
        return
    last_year = _last_year(predictors, table)
    if reads_coarse or last_year > datetime.now(UTC).year:
        raise ClimbridgeError(f"{unused} {_OTHER_JOB}")
    if last_year:  # observations may well be given for the sake of their places
        warn(f"Years unused: {unused} {_OTHER_JOB}")


def _last_year(predictors: xr.Dataset, table: Table | None) -> int:
    """That of the input, or 0 if it has no years."""
    if table is None:
        return int(predictors.year.max()) if "year" in predictors.coords and predictors.year.size > 1 else 0
    if column := table.find("year", "date", "time", "datetime", "timestamp"):
        years = table.texts(column)[0].str.extract(r"(\d{4})", expand=False).dropna()
        return max(map(int, years), default=0)
    return 0


def _varies_at_a_place(predictors: xr.Dataset, names: list[str], table: Table | None) -> bool:
    """Whether some predictor changes with time, or in a table between the rows of one station."""
    if table is None:
        return any("time" in predictors[name].dims for name in names)
    frame = predictors.to_dataframe()
    stations = station_names(predictors, table)
    frame["place"] = 0 if stations is None else stations.values
    places = frame.groupby(["place", *(axis for axis in ("lat", "lon") if axis in frame)])
    return bool(names) and bool((places[names].nunique() > 1).any(axis=None))
