"""predict.py: load a run directory's model, and have its job apply it."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from climbridge.cli.jobs import job_for
from climbridge.cli.jobs.job import Request
from climbridge.cli.options import PredictOptions, flattened, plain
from climbridge.cli.run_directory import RunDirectory
from climbridge.cli.surroundings import surroundings
from climbridge.core.cautions import collected, warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import sole_writer
from climbridge.core.fitted import Fitted, to_config
from climbridge.core.outside import import_modules
from climbridge.core.settings import build
from climbridge.data.cache import digest
from climbridge.data.io.paths import expand
from climbridge.data.io.writing.output import check_output
from climbridge.training import Trainer


def predict(hydra_config: DictConfig) -> None:
    """Check the output's name before any work, and then predict."""
    options = build(PredictOptions, plain(hydra_config), "")
    import_modules(options.imports)
    directory = RunDirectory.finished(options.run_dir)
    names = [directory.config["name"], *directory.config["compare"]]
    method = _number_of(options.method, names, directory)
    output = Path(options.output).expanduser()
    trained_on = [Path(file["path"]) for file in directory.record["inputs"]]
    inputs = expand(options.input) if options.input else []
    check = partial(check_output, output, [*inputs, *filter(Path.exists, trained_on)], options.overwrite)
    check()

    job = job_for(directory.config)
    for key in job.foreign_keys:
        if (value := getattr(options, key)) is not None and value is not False:
            raise ClimbridgeError(f"`{key}` means nothing to {options.run_dir}, which {job.does}. Remove it.")

    def load(fit: str = "") -> Fitted:
        with Trainer(device=options.device).at():
            return directory.load(job.model_kind, method, fit)

    scratch = Path(options.scratch or output.parent)
    with (
        sole_writer(output, f"{output}: another job is writing it. Wait for that, or choose another name."),
        surroundings(scratch, options.dask, owner=digest(output.resolve())),
        collected(),  # all cautions from here on go in the output
    ):
        check()  # another job may have written it while this one waited
        for text in directory.record.get("input_cautions", []):
            warn(f"{text} That was in training.")
        model = load()
        provenance = _provenance(to_config(model) if method else directory.config["model"], directory, trained_on)
        job.predict(model, Request(directory, names[method], options, output, provenance, load))
    print(f"Wrote {output}")


def _number_of(method: str | None, names: list[str], directory: RunDirectory) -> int:
    """A method's place among the run's `names`. The first word of an entry will do, if no other has it."""
    if method is None or method in names:
        return names.index(method) if method else 0
    numbers = [number for number, name in enumerate(names) if name.partition(" ")[0] == method]
    if len(numbers) != 1:
        choices = ", ".join(f"'method=\"{name}\"'" if " " in name else f"method={name}" for name in names)
        raise ClimbridgeError(f"{directory.folder}: has no one method '{method}'. Choose among {choices}.")
    return numbers[0]


def _provenance(model: dict[str, Any], directory: RunDirectory, trained_on: list[Path]) -> dict[str, str]:
    return {
        "history": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        "climbridge_model": " ".join(f"{key}={value}" for key, value in flattened(model).items()),
        "climbridge_training_data": ", ".join(path.name for path in trained_on[:20])
        or directory.config["data"]["name"],
    }
