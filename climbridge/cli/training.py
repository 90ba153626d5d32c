"""train.py: fit every model that the config names, then score them."""

import importlib
import logging
import shlex
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from climbridge.cli import sweeps
from climbridge.cli.evaluation import write_report
from climbridge.cli.jobs import job_for, require_fit
from climbridge.cli.jobs.job import Job
from climbridge.cli.options import TrainOptions, flattened, plain
from climbridge.cli.resuming import format_1_defaults, resumed_config
from climbridge.cli.run_directory import RunDirectory, default_name
from climbridge.cli.surroundings import surroundings
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted, from_config
from climbridge.core.settings import build
from climbridge.training import Trainer

log = logging.getLogger(__name__)
_GROUPS = ("model", "data", "trainer", "protocol")  # each is checked by its own class


class _Recipe(NamedTuple):
    """One method to train."""

    name: str
    make: Callable[[], Fitted]


def train(hydra_config: DictConfig) -> float | None:
    """Train, or resume. In a sweep, the result is the validation score."""
    config, hydra_job = plain(hydra_config), HydraConfig.get()
    options = build(TrainOptions, {key: value for key, value in config.items() if key not in _GROUPS}, "")
    trainer = build(Trainer, config["trainer"], "trainer")
    job = job_for(config)
    if options.check:
        _check(job, options)
        return None
    sweeping = hydra_job.mode == RunMode.MULTIRUN
    directory = _directory(config, options, hydra_job.sweep.dir if sweeping else None)

    format_1 = directory.resumes_format_1(options.overwrite)
    if format_1:
        config = resumed_config(config, directory.config, hydra_job.overrides.task)
    recipes = _recipes(config, job, options, format_1)
    for recipe in recipes:
        recipe.make()  # bad settings are refused before any work

    is_first = trainer.place().rank == 0  # only the first process writes
    with ExitStack() as stack:
        if is_first:
            stack.enter_context(directory.claimed(config, job.source.paths))
        _wait_for_all(trainer)
        stack.enter_context(surroundings(Path(options.scratch or directory.folder), options.dask, quiet=not is_first))
        if directory.record["trained"]:
            log.info("%s is trained already. Add overwrite=true to train it again.", directory.folder)
        elif is_first:
            job.check(in_full=True)
        _fit_all(recipes, job, directory, trainer)
        if not is_first:
            return None
        if not directory.record["trained"]:
            directory.update(trained=True, **job.finish(directory, directory.load(job.model_kind)))

        objective = None
        if sweeping:
            objective = job.objective(directory.load(job.model_kind))
            sweeps.record(directory, objective, hydra_job.overrides.task)
        evaluates = not sweeping if options.evaluate is None else options.evaluate
        if evaluates and job.has_test():
            write_report(job, [directory.folder], config["data"]["name"], options.report, directory.folder)
        print(f"Run directory: {directory.folder}")
    return objective


def _check(job: Job, options: TrainOptions) -> None:
    """No run directory is made. What a check logs is its result, so that goes to standard output."""
    with tempfile.TemporaryDirectory() as scratch, surroundings(Path(scratch), options.dask, stream=sys.stdout):
        job.check(in_full=False)
    print("The inputs can be read. Remove check=true to train.")


def _directory(config: dict[str, Any], options: TrainOptions, sweep_folder: str | None) -> RunDirectory:
    if options.run_dir and not sweep_folder:
        return RunDirectory(Path(options.run_dir).expanduser())
    return RunDirectory(Path(sweep_folder or "runs") / default_name(config))


def _recipes(config: dict[str, Any], job: Job, options: TrainOptions, format_1: bool) -> list[_Recipe]:
    """The run's own model, and then those of `compare`."""

    def make(model_config: dict[str, Any]) -> Fitted:
        _import_own_classes(model_config)
        model = from_config(model_config, "model", Fitted)
        require_fit(model, job, config["data"]["name"])
        return job.with_members(model, options.members, options.seed) if options.members else model

    recipes = [_Recipe(config["name"], partial(make, config["model"]))]
    for text in config["compare"]:
        recipes.append(_Recipe(text, partial(make, _compared(text, options.seed, format_1))))
    return recipes


def _compared(text: str, seed: int, format_1: bool) -> dict[str, Any]:
    """The model that an entry such as "cdft tail=simple" stands for."""
    name, *changes = shlex.split(text) or [""]
    if format_1:
        changes = [*format_1_defaults(name), *changes]
    overrides = [f"model={name}", f"seed={seed}", *(f"model.{change}" for change in changes)]
    return plain(hydra.compose("train", overrides))["model"]


def _import_own_classes(model_config: dict[str, Any]) -> None:
    """The user's own config may name the user's own class. A saved model never causes an import."""
    for key, target in flattened(model_config).items():
        if key.endswith("_target_") and not target.startswith("climbridge."):
            module, _, _ = target.rpartition(".")
            try:
                importlib.import_module(module)
            except (ImportError, ValueError) as error:
                raise ClimbridgeError(f"model.{key}={target} cannot be imported: {error}.") from None


def _wait_for_all(trainer: Trainer) -> None:
    """With several processes, the others wait here until the first has made the directory ready."""
    place = trainer.place()
    if place.size > 1:
        from climbridge.training import processes  # it imports torch, which a baseline does not need

        processes.join(place, processes.find_device(trainer))
        processes.highest(0)


def _fit_all(recipes: list[_Recipe], job: Job, directory: RunDirectory, trainer: Trainer) -> None:
    """Fit each method to each set of training data, but for those that are saved already."""
    for fit_name, fit in job.fits():
        for number, recipe in enumerate(recipes):
            folder = directory.part(number, fit_name)
            if (folder / "model").exists():
                continue
            log.info("Fitting %s", f"{recipe.name} {fit_name}".strip())
            with trainer.at(folder):
                model = fit(recipe.make())
            if trainer.place().rank == 0:
                model.save(folder / "model")
                directory.discard_preparation(folder)
