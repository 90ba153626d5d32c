"""One table, and TensorBoard's hparams, for the jobs of a sweep."""

import shutil
import time
from collections.abc import Iterable

import filelock
import pandas as pd

from climbridge.cli.options import flattened, overridden_keys
from climbridge.cli.run_directory import RunDirectory
from climbridge.data.io.writing.csv_files import write_table


def record(directory: RunDirectory, objective: float, overrides: Iterable[str]) -> None:
    """Note a job's objective. Each job rewrites the whole table, so it does not matter which ends last."""
    config = flattened(directory.config) | {"model": directory.config["name"]}
    chosen: dict[str, float | str] = {}
    for key in overridden_keys(overrides):
        if key in config and key not in ("run_dir", "overwrite"):
            chosen[key] = config[key] if isinstance(config[key], int | float) else str(config[key])
    directory.update(objective=objective, overrides=chosen)
    _log_hparams(directory, chosen, objective)

    sweep = directory.folder.parent
    with filelock.FileLock(sweep / ".sweep.lock"):
        rows = []
        for path in sweep.glob("*/run.json"):
            saved = RunDirectory(path.parent).record
            if "objective" in saved:
                rows.append({"run": path.parent.name, "objective": saved["objective"], **saved["overrides"]})
        write_table([pd.DataFrame(rows).sort_values(["objective", "run"])], sweep / "sweep.csv")
    print(f"Validation score {objective:.5g}; all results are in {sweep / 'sweep.csv'}")


def _log_hparams(directory: RunDirectory, chosen: dict[str, float | str], objective: float) -> None:
    """With TensorBoard's own writer, as torch's would import torch into a baseline's run."""
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.plugins.hparams.summary_v2 import hparams_pb
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    folder = directory.folder / "tensorboard" / "hparams"
    shutil.rmtree(folder, ignore_errors=True)
    writer = EventFileWriter(str(folder))
    score = Summary(value=[Summary.Value(tag="objective", simple_value=objective)])
    for summary in (hparams_pb(chosen, trial_id=directory.folder.name), score):
        writer.add_event(Event(wall_time=time.time(), summary=summary))
    writer.close()
