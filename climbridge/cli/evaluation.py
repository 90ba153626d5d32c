"""evaluate.py: one report on any run directories, and on files that another tool has made."""

import itertools
import logging
from pathlib import Path

from omegaconf import DictConfig

from climbridge.cli.jobs import job_for
from climbridge.cli.jobs.job import Entries, Job, SavedMethod
from climbridge.cli.options import EvaluateOptions, ReportOptions, plain
from climbridge.cli.run_directory import RunDirectory
from climbridge.cli.surroundings import surroundings
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import build
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE
from climbridge.evaluation.downscaling import NO_DETAIL
from climbridge.evaluation.extremes import POOLED, TRUTH
from climbridge.training import Trainer

log = logging.getLogger(__name__)
_RESERVED = (RAW, NOISE, REFERENCE, POOLED, TRUTH, NO_DETAIL)  # the labels of a report's own columns


def evaluate(hydra_config: DictConfig) -> None:
    """Score everything on the data of the first run directory, unless other data is given."""
    options = build(EvaluateOptions, plain(hydra_config), "")
    paths = [Path(path).expanduser() for path in (options.run_dir, *options.runs) if path]
    if not paths:
        raise ClimbridgeError("Say what to evaluate: run_dir=runs/unit, or 'runs=[runs/unit,runs/qdm]'.")
    directories = [RunDirectory.finished(path) for path in paths if RunDirectory(path).exists]
    if not directories and not options.data:
        raise ClimbridgeError(
            f"{paths[0]}: is not a run directory. To score corrected files alone, "
            "add data=files data.reference=... data.historical=..."
        )
    config = directories[0].config if directories else {"protocol": {"name": "split"}}
    if options.data:
        config["data"] = options.data

    # A run's own report can be made again at any time, but another comparison's cannot.
    own_folder = paths[0] if len(paths) == 1 and not options.data else None
    folder = Path(options.output_dir or own_folder or "comparison").expanduser()
    if folder != own_folder and (folder / "report.html").exists() and not options.overwrite:
        raise ClimbridgeError(f"{folder}: holds a report already. Choose another output_dir, or add overwrite=true.")
    with surroundings(Path(options.scratch or folder), options.dask), Trainer(device=options.device).at():
        write_report(job_for(config), paths, config["data"]["name"], options.report, folder)


def write_report(job: Job, paths: list[Path], data_name: str, options: ReportOptions, folder: Path) -> None:
    """Compare what `paths` hold on the job's test data, write the report to `folder`, and print its summary."""
    report = job.report(_entries(paths, job), options)
    if job.source.synthetic:
        origin = "synthetic, from the built-in demo"
    else:
        origin = ", ".join(Path(str(path)).name for path in job.source.paths) or data_name
    if paths and (first := RunDirectory(paths[0])).exists and job_for(first.config).source.paths == job.source.paths:
        report.add_input_cautions(first.record.get("input_cautions", []))
    report.facts = {"Data": origin, **report.facts}
    report.write(folder)
    log.info("Report: %s", folder / "report.html")
    print(report.summary())


def _entries(paths: list[Path], job: Job) -> Entries:
    entries: Entries = {}

    def add(name: str, entry: SavedMethod | Path) -> None:
        numbered = (f"{name} ({number})" for number in itertools.count(2))
        free = next(text for text in itertools.chain([name], numbered) if text not in (*entries, *_RESERVED))
        entries[free] = entry

    for path in paths:
        directory = RunDirectory(path)
        if not directory.exists:
            add(path.stem, path)
            continue
        config = directory.config
        own_job = job_for(config)
        if type(own_job) is not type(job):
            raise ClimbridgeError(
                f"{path}: {own_job.does}, and the report is on one that {job.does}. Compare them apart."
            )
        names = [config["name"] if len(paths) == 1 else path.resolve().name, *config["compare"]]
        for number, name in enumerate(names):
            add(name, SavedMethod(directory, number, own_job))
    return entries
