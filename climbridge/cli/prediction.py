"""predict.py: correct a run of the model, or predict GEV parameters and return levels."""

import dataclasses
import logging
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from omegaconf import DictConfig

from climbridge.baselines import Corrector, ExtremesModel, return_levels
from climbridge.baselines.gev.cases import MaximaFiles, MaximaSource
from climbridge.cli.context import Dask, command_line, plain, protocol_of, source_of, surroundings
from climbridge.cli.run_directory import Run, flattened
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Positive, build, settings
from climbridge.data.cache import loaded_if_small
from climbridge.data.calendars import Period, period_bounds, select_period
from climbridge.data.cases import Files
from climbridge.data.coordinates import orient
from climbridge.data.csv_tables import read_table, write_table
from climbridge.data.grids import Grid
from climbridge.data.maxima_files import open_fields, table_columns
from climbridge.data.opening import ReadOptions
from climbridge.data.sources import PathText, expand, is_table, label
from climbridge.data.writing import as_in_source, check_output, write_climate
from climbridge.training import Trainer

log = logging.getLogger(__name__)


@settings
class Options:
    run_dir: str
    input: PathText | None
    output: str
    overwrite: bool
    reverse: bool
    device: Literal["auto", "cpu", "cuda"]
    variables: list[str] | None
    period: Period | None
    return_periods: list[Positive] | None
    options: dict[str, Any]
    scratch: str | None
    dask: Dask

    def reading(self, trained: ReadOptions) -> ReadOptions:
        """The run's options for the model's files, with those given here on top."""
        merged = dataclasses.asdict(trained)
        given = {key: value for key, value in self.options.items() if value not in (None, [])}
        csv = merged["csv"] | {key: value for key, value in given.pop("csv").items() if value is not None}
        return build(ReadOptions, merged | given | {"csv": csv}, "options")


def run(hydra_config: DictConfig) -> None:
    options = build(Options, plain(hydra_config), "")
    run, output = Run.finished(options.run_dir), Path(options.output).expanduser()
    trained_on = [Path(entry["path"]) for entry in run.record["inputs"]]
    inputs = [*(expand(options.input) if options.input else []), *filter(Path.exists, trained_on)]
    check_output(output, inputs, options.overwrite)
    provenance = {
        "history": command_line(),
        "climbridge_model": " ".join(f"{key}={value}" for key, value in flattened(run.config["model"]).items()),
        "climbridge_training_data": ", ".join(path.name for path in trained_on[:20]) or run.config["data"]["name"],
    }
    with surroundings(Path(options.scratch) if options.scratch else output.parent, options.dask):
        with Trainer(device=options.device).at():
            model = run.load()
        (_correct if isinstance(model, Corrector) else _downscale)(model, run, options, output, provenance)
    print(f"Wrote {output}")


def _correct(model: Corrector, run: Run, options: Options, output: Path, provenance: dict[str, str]) -> None:
    source, variables = source_of(run.config["data"]), options.variables or model.variables
    assert not isinstance(source, MaximaSource)
    if options.input:
        files = source if isinstance(source, Files) else Files(reference="")
        reading = options.reading(files.reference_options if options.reverse else files.model_options)
        data = files.open_like(options.input, variables, model._grid, options.period, reading)
    else:
        case = protocol_of(run.config["protocol"]).case(source)
        if options.reverse:
            data = case.reference
        elif case.open_future:
            data = case.open_future()
        else:
            data = case.historical
        data = select_period(data.drop_vars(set(data) - set(variables)), options.period, "the run's own data")
    data = (
        data.chunk() if options.dask.used and not data.chunks else data if options.dask.used else loaded_if_small(data)
    )
    try:
        corrected = model.apply(data, reverse=True) if options.reverse else model.apply(data)
    except ClimbridgeError as error:
        where = label(options.input or options.run_dir)
        raise ClimbridgeError(str(error) if where in str(error) else f"{where}: {error}") from None
    origin = "Observations" if options.reverse else "Model output"
    if source.synthetic and not options.input:
        origin = "Synthetic demo data"
    action = "translated into the model's climate" if options.reverse else "corrected"
    title = f"{origin} {action} with {run.config['name']}"
    write_climate(as_in_source(corrected, data), output, model._grid, provenance | {"title": title})
    if data.chunks and (capped := _capped(model)):
        log.warning("%d values were held at the ceiling for rain.", capped)


def _capped(model: Any) -> int:
    return getattr(model, "_capped", 0) + sum(map(_capped, model._parts().values()))


def _downscale(model: ExtremesModel, run: Run, options: Options, output: Path, provenance: dict[str, str]) -> None:
    if options.reverse:
        raise ClimbridgeError(f"{run.folder}: is a model of maxima, which has no reverse. Remove reverse=true.")
    source = source_of(run.config["data"])
    assert isinstance(source, MaximaSource)
    files = source if isinstance(source, MaximaFiles) else MaximaFiles.like(source)
    files = dataclasses.replace(files, options=options.reading(files.options))
    path = options.input or (
        files.path if files.path and is_table(expand(files.path)[0]) and not source.uses_coarse else None
    )
    table = read_table(expand(path)[0], files.options.csv) if path and is_table(expand(path)[0]) else None
    if table:
        predictors = table_columns(table, model.predictors).assign_coords(row=np.arange(len(table.cells)))
    elif not path:
        predictors = source.case().predictors
    elif source.uses_coarse:
        places = xr.load_dataset(run.folder / "places.nc")
        years = options.period and tuple(end // 10000 for end in period_bounds(options.period))
        grid = Grid.of(places.place)
        predictors, _ = source.with_coarse(places, files.read_coarse(path, grid, years), grid)  # type: ignore[arg-type]
    else:
        predictors = open_fields(path, model.predictors)
        predictors = orient(predictors, None, label(path)) if "lon" in predictors.dims else predictors
    parameters = model.predict(predictors)
    if table and "row" not in parameters.dims:  # a model without predictors
        parameters = parameters.expand_dims(row=predictors.row)
    periods, per_year = options.return_periods or source.return_periods, run.record["blocks_per_year"]
    levels = return_levels(parameters, periods, blocks_per_year=per_year)
    if "time" in parameters.dims:
        overall = return_levels(parameters, periods, blocks_per_year=per_year, over="time")
        for array in overall.values():
            array.attrs["long_name"] += ", over all blocks"
        levels = levels.merge(overall.rename({name: f"overall_{name}" for name in overall}), compat="override")
    result = parameters.drop_dims("member", errors="ignore").merge(levels, compat="override")
    if gaps := int(result["loc"].isnull().sum()):
        log.warning("%d of %d predictions are missing, for want of a predictor or a fit.", gaps, result["loc"].size)
    if output.suffix.lower() == ".csv":
        for name in levels:
            result = result.assign(
                {f"{name}_{period:g}": result[name].sel(return_period=period, drop=True) for period in periods}
            )
        result = result.drop_dims("return_period")
        if table:
            units = {name: f"{name} ({unit})" for name, unit in table.units.items()}
            columns = {str(name) + "_gev" * bool(table.find(str(name))): a.values for name, a in result.items()}
            write_table([table.cells.rename(columns=units).assign(**columns)], output)
            return
    about = {"title": f"GEV parameters and return levels from {run.config['name']}", "blocks_per_year": f"{per_year:g}"}
    about["shape_convention"] = "positive is heavy-tailed; scipy's c is minus the shape"
    write_climate(result, output, Grid.of(result["loc"]), provenance | about, daily=False)
