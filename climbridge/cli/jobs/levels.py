"""What predict.py does with a model of maxima: from predictors to a file of return levels."""

import dataclasses
import logging
from pathlib import Path

import numpy as np
import xarray as xr

from climbridge.baselines import ExtremesModel, LocalGEV
from climbridge.baselines.gev.bootstrap import without_members
from climbridge.cli.jobs.job import Request
from climbridge.cli.jobs.places import at_place, beside, station_names
from climbridge.cli.jobs.unused_input import refuse_unused
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import atomic
from climbridge.core.old_formats.runs import warn_of_old_levels
from climbridge.data.datasets.maxima import MaximaSource
from climbridge.data.datasets.maxima_sources import MaximaFiles
from climbridge.data.io.maxima_files import open_fields, table_columns
from climbridge.data.io.paths import PathText, expand, is_table, label
from climbridge.data.io.summary import predictors_summary
from climbridge.data.io.tables.cells import Table
from climbridge.data.io.tables.reading import read_table
from climbridge.data.io.writing.levels import write_return_levels
from climbridge.data.spatial.coordinates import orient
from climbridge.methods.extremes import flags
from climbridge.methods.extremes.durations import idf_curves
from climbridge.methods.extremes.levels import with_return_levels

log = logging.getLogger(__name__)


def predict_levels(models: dict[int | None, ExtremesModel], source: MaximaSource, request: Request) -> None:
    """Write the levels of a model for each duration. A table in gives a table out, row for row."""
    options, directory = request.options, request.directory
    if options.reverse:
        raise ClimbridgeError(f"{directory.folder}: is a model of maxima, which has no reverse. Remove reverse=true.")
    picture = None if None in models else beside(request.output, ".png", options.overwrite)
    files = MaximaFiles.like(source)
    files = dataclasses.replace(files, options=files.options.overridden(options.options, "options"))
    table = _input_table(options.input, files)
    blocks_per_year = directory.record["blocks_per_year"]

    levels: dict[int | None, xr.Dataset] = {}
    for hours, model in models.items():
        own_files = MaximaFiles.like(files.by_duration()[hours])
        predictors = _predictors(model, source.by_duration()[hours], own_files, table, request)
        refuse_unused(model, predictors, own_files, table, request)
        parameters = _of_own_stations(model, predictors, table) or model.predict(predictors)
        if not levels:  # the first duration stands for all
            log.info("%s", predictors_summary({name: predictors[name] for name in model.predictors}, "the predictors"))
            warn_of_old_levels(directory.format_version, directory.config, blocks_per_year, model.predictors)
            _warn_if_unlike_training(predictors, directory.record.get("predictor_medians", {}))
        if table and "row" not in parameters.dims:  # a model without predictors
            parameters = parameters.expand_dims(row=np.arange(len(table.cells)))
        if options.place:
            parameters = at_place(parameters, options.place, table)
        levels[hours] = with_return_levels(parameters, options.return_periods or files.return_periods, blocks_per_year)
        for text in model.cautions:
            if not flags.is_count(text):  # the prediction's own flags are counted below
                warn(f"{text} That is for {hours} h." if hours else text)
    result = levels[None] if None in levels else idf_curves({hours: each for hours, each in levels.items() if hours})

    if gaps := int(result["loc"].isnull().sum()):
        warn(
            f"No prediction: {gaps} of {result['loc'].size} predictions are missing, for want of a predictor or a fit."
        )
    for count in flags.described(result["flags"].values, "predictions"):
        warn(count)
    attributes = {
        "title": f"GEV parameters and return levels from {request.name}",
        "blocks_per_year": f"{blocks_per_year:g}",
    }
    write_return_levels(result, request.output, table, request.provenance | attributes)
    if picture:
        _draw(result, table, picture)


def _warn_if_unlike_training(predictors: xr.Dataset, medians: dict[str, float]) -> None:
    """Coarse maxima or temperatures that no change of climate explains are in other units than those of training."""
    for name in sorted({"scale_1", "tas_1"} & set(medians)):
        now, then = float(predictors[name].median()), medians[name]
        if _is_far_off(name, now, then):
            warn(f"CLIMATES DO NOT MATCH: the median {name} is {now:.3g}, and {then:.3g} in training. Check units.")


def _is_far_off(name: str, now: float, then: float) -> bool:
    if name == "tas_1":
        return abs(now - then) > 20
    return not 1 / 3 < now / then < 3


def _predictors(
    model: ExtremesModel, source: MaximaSource, files: MaximaFiles, table: Table | None, request: Request
) -> xr.Dataset:
    path = request.options.input
    if table:
        return table_columns(table, model.predictors).assign_coords(row=np.arange(len(table.cells)))
    if not path:
        return source.open().predictors
    if files.uses_coarse:
        places = xr.load_dataset(request.directory.folder / "places.nc")
        return files.predictors_from_coarse(
            path, places, request.options.period, request.directory.record["blocks_per_year"]
        )
    predictors = open_fields(path, model.predictors)
    return orient(predictors, None, label(path)) if "lon" in predictors.dims else predictors


def _of_own_stations(model: ExtremesModel, predictors: xr.Dataset, table: Table | None) -> xr.Dataset | None:
    """Without positions or predictors, a station's own fit is found by its name."""
    is_local = isinstance(without_members(model), LocalGEV)
    names = station_names(predictors, table) if table else None
    if not is_local or names is None or model.predictors or {"lat", "lon"} <= set(predictors.coords):
        return None
    own = model.predict()
    known = station_names(own, None)
    if known is None or known.ndim != 1:
        return None
    number_of = {name: number for number, name in enumerate(known.values)}
    if unknown := sorted(set(names.values) - set(number_of)):
        raise ClimbridgeError(f"The station {unknown[0]} was not in training, and has no position. Remove its rows.")
    rows = xr.DataArray([number_of[name] for name in names.values], {"row": predictors.row.values}, "row")
    return own.isel({known.dims[0]: rows}).reset_coords(drop=True)


def _input_table(given: PathText | None, files: MaximaFiles) -> Table | None:
    """The input if it is a table. Without an input, it is the training table if that holds all the predictors."""
    source = given or (None if files.uses_coarse or files.block else files.path)
    if not source:
        return None
    first, *_ = expand(source)
    return read_table(first, files.options.csv) if is_table(first) else None


def _draw(curves: xr.Dataset, table: Table | None, path: Path) -> None:
    from climbridge.evaluation.reports.idf_figures import idf_plot  # matplotlib is slow to import

    names = station_names(curves, table)
    if table and names is not None:  # a training table has a row for each year of a station
        _, first_rows = np.unique(names, return_index=True)
        curves, names = curves.isel(row=np.sort(first_rows)), names[np.sort(first_rows)]
    with atomic(path) as draft:
        draft.write_bytes(idf_plot(curves, None if names is None else names.values).png)
    print(f"Wrote {path}")
