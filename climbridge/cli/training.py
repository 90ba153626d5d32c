"""train.py: fit every model that the config names, then score them."""

import dataclasses
import importlib
import logging
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from climbridge.baselines import Bootstrap, Corrector, ExtremesModel, GEVRegression
from climbridge.baselines.gev.cases import MaximaSource
from climbridge.cli import evaluation, sweeps
from climbridge.cli.context import Dask, ReportOptions, plain, protocol_of, source_of, surroundings
from climbridge.cli.run_directory import Run, default_name, flattened
from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import atomic
from climbridge.core.fitted import Fitted, from_config
from climbridge.core.migrations import FORMAT_1_DEFAULTS
from climbridge.core.settings import Natural, build, settings
from climbridge.data.calendars import Days
from climbridge.data.cases import Case
from climbridge.evaluation import objectives
from climbridge.training import Trainer

log = logging.getLogger(__name__)


@settings
class Options:
    name: str
    seed: Natural
    run_dir: str | None
    overwrite: bool
    evaluate: bool | None
    compare: list[str]
    members: Natural
    scratch: str | None
    report: ReportOptions
    dask: Dask


def run(hydra_config: DictConfig) -> float | None:
    config, job = plain(hydra_config), HydraConfig.get()
    groups = ("model", "data", "trainer", "protocol")
    options = build(Options, {key: value for key, value in config.items() if key not in groups}, "")
    trainer, source, protocol = (
        build(Trainer, config["trainer"], "trainer"),
        source_of(config["data"]),
        protocol_of(config["protocol"]),
    )
    sweeping, place = job.mode == RunMode.MULTIRUN, trainer.place()
    parent = Path(job.sweep.dir if sweeping else "runs")
    run = Run(Path(options.run_dir).expanduser() if options.run_dir and not sweeping else parent / default_name(config))
    config = run.continued(config, job.overrides.task)
    options = dataclasses.replace(options, name=config["name"], compare=config["compare"])

    kind = ExtremesModel if isinstance(source, MaximaSource) else Corrector
    format_1 = run.is_format_1 and not options.overwrite
    recipes = [config["model"], *(_compared(text, options.seed, format_1) for text in options.compare)]
    makers = [partial(_make, recipe, kind, options, config["data"]["name"]) for recipe in recipes]
    for make in makers:
        make()  # bad settings are refused before any work

    with ExitStack() as stack:
        if place.rank == 0:
            stack.enter_context(run.claimed(config, source.paths))
        if place.size > 1:
            from climbridge.training import processes

            processes.join(place, processes.find_device(trainer))
            processes.highest(0)  # the others wait until the directory is ready
        stack.enter_context(surroundings(Path(options.scratch or run.folder), options.dask, quiet=place.rank > 0))
        if run.record["trained"]:
            log.info("%s is trained already. Add overwrite=true to train it again.", run.folder)
        case: Any = source.case() if isinstance(source, MaximaSource) else protocol.case(source)
        for fit_name, fit in _fits(source, protocol, case):
            for number, make in enumerate(makers):
                folder = run.part(number, fit_name)
                if not (folder / "model").exists():
                    log.info("Fitting %s", " ".join([[options.name, *options.compare][number], fit_name]).strip())
                    with trainer.at(folder):
                        model = fit(make())
                    if place.rank == 0:
                        model.save(folder / "model")
                        run.discard_preparation(folder)
        if place.rank:
            return None
        _finish(run, source, case)
        objective = sweeps.record(run, objectives.validation_score(run.load(), case), job) if sweeping else None
        if (not sweeping if options.evaluate is None else options.evaluate) and _can_test(case):
            print(evaluation.report_on([run.folder], config, case, options.report, run.folder).summary())
        print(f"Run directory: {run.folder}")
    return objective


def _compared(text: str, seed: int, format_1: bool) -> dict[str, Any]:
    """The model that an entry such as "cdft tail=simple" stands for."""
    name, *changes = shlex.split(text) or [""]
    if format_1 and name in ("refiner", "transport"):
        changes = [*FORMAT_1_DEFAULTS, *changes]
    overrides = [f"model={name}", f"seed={seed}", *(f"model.{change}" for change in changes)]
    return plain(hydra.compose("train", overrides))["model"]


def _make(recipe: dict[str, Any], kind: type[Fitted], options: Options, data: str) -> Fitted:
    for key, target in flattened(recipe).items():
        # The user's own config may name the user's own class. A saved model never causes an import.
        if key.endswith("_target_") and not target.startswith("climbridge."):
            try:
                importlib.import_module(target.rpartition(".")[0])
            except (ImportError, ValueError) as error:
                raise ClimbridgeError(f"model.{key}={target} cannot be imported: {error}.") from None
    model = from_config(recipe, "model")
    if not isinstance(model, kind):
        needs = (
            "maxima: use data=maxima or data=demo_extremes"
            if kind is Corrector
            else "daily fields: use data=files or data=demo"
        )
        raise ClimbridgeError(f"{type(model).__name__} does not fit data={data}. It needs {needs}.")
    if not options.members:
        return model
    if not isinstance(model, ExtremesModel):
        raise ClimbridgeError("`members` makes intervals for models of maxima only. Remove it.")
    return build(Bootstrap, {"model": model, "members": options.members, "seed": options.seed}, "")


def _fits(source: Any, protocol: Any, case: Any) -> Iterator[tuple[str, Callable[[Any], Fitted]]]:
    """The name of each set of training data, and what fits a model to it."""
    if isinstance(source, MaximaSource):
        yield "", case.fit
        for name, open_case in evaluation.further_cases(source, protocol).items():
            yield name, open_case().fit
        return
    log.info("Training on %s", Days.of(case.train[1]).span())
    for name, pair in protocol.training_sets(case):
        yield name, lambda model, pair=pair: model.fit(*pair())  # type: ignore[misc]


def _finish(run: Run, source: Any, case: Any) -> None:
    if run.record["trained"]:
        return
    entries: dict[str, Any] = {"train_period": case.train_period} if isinstance(case, Case) else {}
    if isinstance(source, MaximaSource):
        # With these, a coarse model's files are all that prediction needs.
        places = case.predictors.drop_dims(["time", "coarse_row", "coarse_column"], errors="ignore")
        with atomic(run.folder / "places.nc") as draft:
            places.assign(place=case.maxima.isel(time=0, drop=True) * 0).drop_encoding().to_netcdf(draft)
        entries["blocks_per_year"] = case.blocks_per_year
    model = run.load()
    model = model.model if isinstance(model, Bootstrap) else model
    about = model.summary if isinstance(model, GEVRegression) else getattr(model, "validation", None)
    run.update(trained=True, fit=about, **entries)


def _can_test(case: Any) -> bool:
    if isinstance(case, Case) and case.test_period is None:
        log.info("No years are left outside data.train, so nothing is scored.")
        return False
    return True
