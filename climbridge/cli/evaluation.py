"""evaluate.py: one report on any run directories, and on files that another tool has made."""

import itertools
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from climbridge.cli.jobs import job_for
from climbridge.cli.jobs.job import Entries, Job, SavedMethod
from climbridge.cli.labels import DATA_KEYS, Labelled, labelled
from climbridge.cli.options import EvaluateOptions, ReportOptions, plain
from climbridge.cli.run_directory import RunDirectory, identity
from climbridge.cli.surroundings import surroundings
from climbridge.core.errors import ClimbridgeError
from climbridge.core.outside import import_modules
from climbridge.core.settings import build
from climbridge.data.io.read_options import ReadOptions
from climbridge.evaluation.comparison import NO_NETWORK, NOISE, RAW, REFERENCE
from climbridge.evaluation.downscaling import NO_DETAIL
from climbridge.evaluation.extremes import POOLED, TRUTH
from climbridge.training import Trainer

if TYPE_CHECKING:  # matplotlib is slow to import, and only a report needs it
    from climbridge.evaluation.reports.page import Report

log = logging.getLogger(__name__)
_RESERVED = (RAW, NOISE, NO_NETWORK, REFERENCE, POOLED, TRUTH, NO_DETAIL)  # the labels of a report's own columns


def evaluate(hydra_config: DictConfig) -> None:
    """Score everything on the data of the first run directory, unless other data is given."""
    options = build(EvaluateOptions, plain(hydra_config), "")
    import_modules(options.imports)
    texts = [text for text in (options.run_dir, *options.runs) if text]
    if not texts:
        raise ClimbridgeError("Say what to evaluate: run_dir=runs/unit, or 'runs=[runs/unit,runs/qdm]'.")
    runs = labelled(texts)
    paths = [run.path for run in runs]
    directories = [RunDirectory(path) for path in paths if RunDirectory(path).exists]
    if not directories and not options.data:
        raise ClimbridgeError(
            f"{paths[0]}: is not a run directory. To score corrected files alone, "
            "add data=files data.reference=... data.historical=..."
        )
    config = directories[0].config if directories else {"protocol": {"name": "split"}}
    if options.data:
        config["data"] = options.data

    # A run's own report can be made again at any time, but another comparison's cannot.
    own_folder = paths[0] if paths == [Path(texts[0]).expanduser()] and not options.data else None
    folder = Path(options.output_dir or own_folder or "comparison").expanduser()
    if folder != own_folder and (folder / "report.html").exists() and not options.overwrite:
        raise ClimbridgeError(f"{folder}: holds a report already. Choose another output_dir, or add overwrite=true.")
    job = job_for(config)
    job.other_files = ReadOptions().overridden(options.options, "options")
    with surroundings(Path(options.scratch or folder), options.dask), Trainer(device=options.device).at():
        write_report(job, runs, config["data"]["name"], options.report, folder)


def write_report(job: Job, runs: list[Labelled], data_name: str, options: ReportOptions, folder: Path) -> "Report":
    """Compare the `runs` on the job's test data, write the report to `folder`, and print its summary."""
    entries, groups = _entries(runs, job)
    report = job.report(entries, options)
    report.add_seeds(groups)
    if job.source.synthetic:
        origin = "synthetic, from the built-in demo"
    else:
        origin = ", ".join(Path(str(path)).name for path in job.source.paths) or data_name
    if (first := RunDirectory(runs[0].path)).exists and job_for(first.config).source.paths == job.source.paths:
        report.add_input_cautions(first.record.get("input_cautions", []))
    report.add_input_cautions(_of_other_data(runs))
    report.facts = {"Data": origin, **report.facts}
    report.write(folder)
    log.info("Report: %s", folder / "report.html")
    print(report.summary())
    return report


def _of_other_data(runs: list[Labelled]) -> list[str]:
    """A caution for each run that was trained on another data set than the first."""
    data = {run.label: RunDirectory(run.path).config["data"] for run in runs if RunDirectory(run.path).exists}
    first = next(iter(data), "")
    return [
        f"Other data: {label} was trained with another data.{keys[0]} than {first}, but both are scored on the same."
        for label, own in data.items()
        if (keys := [key for key in DATA_KEYS if own.get(key) != data[first].get(key)])
    ]


def _entries(runs: list[Labelled], job: Job) -> tuple[Entries, dict[str, list[str]]]:
    """Everything by a label of its own, and the labels in each group of seeds."""
    entries: Entries = {}
    groups: dict[str, list[str]] = {}
    compared = set()

    def add(name: str, entry: SavedMethod | Path) -> str:
        numbered = (f"{name} ({number})" for number in itertools.count(2))
        free = next(text for text in itertools.chain([name], numbered) if text not in (*entries, *_RESERVED))
        entries[free] = entry
        return free

    for label, path, group in runs:
        directory = RunDirectory(path)
        if not directory.exists:
            add(label, path)
            continue
        config = directory.config
        own_job = job_for(config)
        if type(own_job) is not type(job):
            raise ClimbridgeError(
                f"{path}: {own_job.does}, and the report is on one that {job.does}. Compare them apart."
            )
        label = add(label, SavedMethod(directory, 0, own_job))
        if group:
            groups.setdefault(group, []).append(label)

        # The trials of a sweep all fit the same models to compare with, and one column of each is enough.
        shared = {key: value for key, value in identity(config).items() if not key.startswith("model.")}
        for number, name in enumerate(config["compare"], 1):
            if (fit := repr((name, directory.format_version, directory.record["inputs"], shared))) not in compared:
                add(name, SavedMethod(directory, number, own_job))
            compared.add(fit)
    return entries, groups
