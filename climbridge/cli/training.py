"""train.py: fit every model that the config names, then score them."""

import gc
import logging
import math
import shlex
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from climbridge.cli import hparams, sweeps
from climbridge.cli.evaluation import write_report
from climbridge.cli.failures import explained_failures
from climbridge.cli.jobs import job_for, require_fit
from climbridge.cli.jobs.job import Job
from climbridge.cli.labels import Labelled
from climbridge.cli.options import TrainOptions, flattened, plain
from climbridge.cli.overrides import overridden_keys, with_inner_choices
from climbridge.cli.run_directory import FORMAT_VERSION, RunDirectory, default_name, identity
from climbridge.cli.surroundings import surroundings
from climbridge.core.cautions import collected
from climbridge.core.errors import Diverged, FitFailed
from climbridge.core.files import sole_writer
from climbridge.core.fitted import Fitted, default_settings, find_class, from_config, to_config
from climbridge.core.old_formats.runs import compared_model, resumed_config
from climbridge.core.old_formats.settings import with_todays_names
from climbridge.core.outside import import_modules
from climbridge.core.resources import require_estimated_room
from climbridge.core.settings import build
from climbridge.data.cache import cache_folder, digest
from climbridge.data.scratch import temporary_root
from climbridge.training import Trainer
from climbridge.training.trainer import ReadyToTrain

log = logging.getLogger(__name__)
_GROUPS = ("model", "data", "trainer", "protocol")  # each is checked by its own class
_LESS_ON_GPU = (
    "Lower model.batch_size and raise trainer.accumulate to match, use smaller tiles or patches, "
    "or set trainer.precision=bfloat16."
)
_LESS_ON_CPU = "Choose a smaller region, period or model.batch_size, or ask for more memory."


class _Recipe(NamedTuple):
    """One method to train."""

    name: str
    make: Callable[[], Fitted]

    @property
    def is_baseline(self) -> bool:
        """Whether it is known to need one process only. A user's own class may train a network in its own way."""
        return all(target.startswith("climbridge.baselines.") for target in self._targets)

    @property
    def has_network(self) -> bool:
        """Whether it, or a model inside it, is or derives from one of our models with a network."""
        folders = {module.split(".")[2] for module in self._modules if module.startswith("climbridge.models.")}
        return bool(folders - {"change"})

    @property
    def is_prepared(self) -> bool:
        """Whether it, or a model inside it, keeps a preparation in the cache."""
        return "climbridge.models.unit.base" in self._modules

    @property
    def _modules(self) -> set[str]:
        """Those of its classes and their ancestors, by name, since importing ours would import torch."""
        return {base.__module__ for target in self._targets for base in (find_class(target) or object).__mro__}

    @property
    def _targets(self) -> list[str]:
        return [value for key, value in flattened(to_config(self.make())).items() if key.endswith("_target_")]


class _Run(NamedTuple):
    """One job of train.py, with its settings checked."""

    config: dict[str, Any]
    options: TrainOptions
    trainer: Trainer
    job: Job
    recipes: list[_Recipe]
    directory: RunDirectory
    swept: sweeps.Chosen | None  # None outside a sweep

    @property
    def is_first(self) -> bool:
        """Only the first process writes."""
        return self.trainer.place().rank == 0


def train(hydra_config: DictConfig) -> float | None:
    """Train, or resume. In a sweep, the result is the validation score, and infinite for a trial that has failed."""
    config, hydra_job = plain(hydra_config), HydraConfig.get()
    config["model"] = with_todays_names(config["model"])
    options = build(TrainOptions, {key: value for key, value in config.items() if key not in _GROUPS}, "")
    trainer = build(Trainer, config["trainer"], "trainer")
    import_modules(options.imports)
    _import_own_classes(config["model"])
    job = job_for(config)
    if options.check:
        _check(job, options)
        return None
    if options.prepare:
        _prepare(job, _recipes(config, job, options, FORMAT_VERSION), options, owner=digest(identity(config)))
        return None
    sweeping = hydra_job.mode == RunMode.MULTIRUN
    directory = _directory(config, options, hydra_job.sweep.dir if sweeping else None)

    with _together(trainer):
        version = directory.resumed_format(options.overwrite)
        if version < FORMAT_VERSION:
            given = set(overridden_keys(hydra_job.overrides.task))
            config = resumed_config(version, config, directory.config, given, default_settings)
        recipes = _recipes(config, job, options, version)
        for recipe in recipes:
            recipe.make()  # bad settings are refused before any work
        swept = sweeps.chosen_settings(config, hydra_job.overrides.task) if sweeping else None
        run = _Run(config, options, trainer, job, recipes, directory, swept)
        if swept is None:
            return _carry_out(run)
        return _trial(run, swept)


def _trial(run: _Run, swept: sweeps.Chosen) -> float:
    """Every process returns the first one's objective, so that their sweepers choose the same next trial."""
    # Memory may run out in one process alone, and the others cannot then follow it to the next trial.
    survivable = FitFailed if run.trainer.place().size == 1 else Diverged
    try:
        objective = _carry_out(run)
    except survivable as failure:
        objective = math.inf
        if run.is_first:
            sweeps.record_failure(run.directory, str(failure), swept)
    gc.collect()  # the next trial needs the memory of this one's network
    return _highest(-math.inf if objective is None else objective, run.trainer)


def _carry_out(run: _Run) -> float | None:
    options, directory = run.options, run.directory
    device = _checked_device(run)
    _wait_for_all(run.trainer)  # nothing is overwritten unless every device works
    with ExitStack() as stack:
        if run.is_first:  # a sweeper may draw the same settings twice, and the second trial then waits for the first
            stack.enter_context(directory.claimed(run.config, run.job.source.paths, wait=run.swept is not None))
        _wait_for_all(run.trainer)
        scratch = Path(options.scratch or directory.folder)
        owner = digest([directory.folder.resolve(), run.trainer.place().rank])
        stack.enter_context(surroundings(scratch, options.dask, quiet=not run.is_first, owner=owner))
        stack.enter_context(explained_failures(_LESS_ON_GPU, _LESS_ON_CPU))
        stack.enter_context(Trainer(device=run.trainer.device).at())  # saved models are loaded onto that device too

        if run.is_first and directory.record["trained"]:
            advice = "" if options.overwrite else " Add overwrite=true to train it again."
            log.info("%s is trained already.%s", directory.folder, advice)
        elif run.is_first:
            directory.update(device=device, processes=run.trainer.place().size)
            log.info("Device: %s", device)
            with collected() as of_inputs:
                unsaved = [each for n, each in enumerate(run.recipes) if not (directory.part(n) / "model").exists()]
                require_estimated_room(run.job.training_needs([each.make() for each in unsaved], directory.folder))
                run.job.check(in_full=True)
            # A resumed run may read from the cache, and so hear less.
            heard = [*directory.record.get("input_cautions", []), *of_inputs.cautions]
            directory.update(input_cautions=list(dict.fromkeys(heard)))
        _fit_all(run)
        return _conclude(run) if run.is_first else None


def _conclude(run: _Run) -> float | None:
    """Mark the run as trained, and score it."""
    job, directory = run.job, run.directory
    if not directory.record["trained"]:
        model = directory.load(job.model_kind)
        directory.mark_trained(cautions=model.cautions, **job.finish(directory, model))
    objective = None
    if run.swept is not None:
        objective = job.objective(directory.load(job.model_kind))
        if not math.isfinite(objective):
            raise Diverged("The validation score is not finite. Choose other settings.")
        sweeps.record(directory, objective, run.swept)
    evaluates = run.swept is None if run.options.evaluate is None else run.options.evaluate
    scores = {} if objective is None else {"objective": objective}
    if evaluates and job.has_test():
        runs = [Labelled(run.config["name"], directory.folder)]
        report = write_report(job, runs, run.config["data"]["name"], run.options.report, directory.folder)
        scores |= {f"test/{key}": value for key, value in report.headline.scores_of(run.config["name"]).items()}
    if scores or run.recipes[0].has_network:
        hparams.log(directory, run.swept, scores)
    print(f"Run directory: {directory.folder}")
    return objective


def _check(job: Job, options: TrainOptions) -> None:
    """No run directory is made. What a check logs is its result, so that goes to standard output."""
    with tempfile.TemporaryDirectory() as scratch, surroundings(Path(scratch), options.dask, stream=sys.stdout):
        job.check(in_full=False)
    print("The inputs can be read. Remove check=true to train.")


def _prepare(job: Job, recipes: list[_Recipe], options: TrainOptions, owner: str) -> None:
    """Fill the cache with all that training would make before its first step. No run directory is made."""
    scratch = Path(options.scratch or temporary_root())
    with (
        sole_writer(scratch / owner),
        surroundings(scratch, options.dask, owner=owner),
        explained_failures(_LESS_ON_GPU, _LESS_ON_CPU),
    ):
        require_estimated_room(job.training_needs([recipe.make() for recipe in recipes], None))
        job.check(in_full=True)
        for _, fit in job.fits():
            for recipe in recipes:
                if recipe.is_prepared:
                    with Trainer(device="cpu").at(temporary_root()) as session, suppress(ReadyToTrain):
                        session.prepares_only = True
                        fit(recipe.make())
    print(f"Prepared in {cache_folder()}. Remove prepare=true to train.")


def _directory(config: dict[str, Any], options: TrainOptions, sweep_folder: str | None) -> RunDirectory:
    if options.run_dir and not sweep_folder:
        return RunDirectory(Path(options.run_dir).expanduser())
    return RunDirectory(Path(sweep_folder or "runs") / default_name(config))


def _recipes(config: dict[str, Any], job: Job, options: TrainOptions, version: int) -> list[_Recipe]:
    """The run's own model, and then those of `compare`."""

    def make(model_config: dict[str, Any]) -> Fitted:
        _import_own_classes(model_config)
        model = from_config(model_config, "model", Fitted)
        require_fit(model, job, config["data"]["name"])
        return job.with_members(model, options.members, options.seed) if options.members else model

    recipes = [_Recipe(config["name"], partial(make, config["model"]))]
    for text in config["compare"]:
        recipes.append(_Recipe(text, partial(make, _compared(text, options.seed, version))))
    return recipes


def _compared(text: str, seed: int, version: int) -> dict[str, Any]:
    """The model that an entry such as "cdft tail=simple" stands for, in a run of this format."""
    name, *changes = shlex.split(text) or [""]

    def compose(defaults: tuple[str, ...]) -> dict[str, Any]:
        overrides = [f"model={name}", f"seed={seed}", *(f"model.{change}" for change in (*defaults, *changes))]
        return plain(hydra.compose("train", with_inner_choices(overrides)))["model"]

    return compared_model(version, name, compose)


def _import_own_classes(model_config: dict[str, Any]) -> None:
    """The user's own config may name the user's own class. A saved model never causes an import."""
    for key, target in flattened(model_config).items():
        if key.endswith("_target_") and not target.startswith("climbridge."):
            module, _, _ = target.rpartition(".")
            import_modules([module], f"model.{key}={target}")


def _checked_device(run: _Run) -> str:
    """The name of the device. One that cannot be used is refused now, and not after hours of preparation."""
    if not any(recipe.has_network for recipe in run.recipes):
        return "cpu"
    from climbridge.training import devices  # it imports torch, which a baseline does not need

    return devices.device_name(devices.usable_device(run.trainer))


def _together(trainer: Trainer) -> AbstractContextManager[None]:
    if trainer.place().size == 1:
        return nullcontext()
    from climbridge.training.roll_call import together

    return together(trainer.place())


def _highest(value: float, trainer: Trainer) -> float:
    if trainer.place().size == 1:
        return value
    from climbridge.training import processes

    return processes.highest(value)


def _wait_for_all(trainer: Trainer) -> None:
    _highest(0, trainer)


def _fit_all(run: _Run) -> None:
    """Fit each method to each set of training data, but for those that are saved already."""
    _wait_for_all(run.trainer)  # the first process has then checked the inputs, and filled the cache
    for fit_name, fit in run.job.fits():
        for number, recipe in enumerate(run.recipes):
            folder = run.directory.part(number, fit_name)
            # The first process decides for all, since another node may see a new file late.
            is_saved = _highest(run.is_first and (folder / "model").exists(), run.trainer)
            if run.is_first:
                run.directory.discard_preparation(folder)
            if is_saved or (recipe.is_baseline and not run.is_first):
                continue
            log.info("Fitting %s", f"{recipe.name} {fit_name}".strip())
            with run.trainer.at(folder):
                model = fit(recipe.make())
            if run.is_first:
                model.save(folder / "model")
