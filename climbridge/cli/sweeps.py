"""One table, and TensorBoard's hparams, for the jobs of a sweep."""

import shutil
import time
from typing import Any

import filelock
import pandas as pd

from climbridge.cli.run_directory import Run, flattened
from climbridge.data.csv_tables import write_table


def record(run: Run, objective: float, job: Any) -> float:
    """Each job rewrites the table from all finished runs, so it is whole whichever job ends last."""
    config = flattened(run.config) | {"model": run.config["name"]}
    keys = [override.lstrip("+~").partition("=")[0] for override in job.overrides.task]
    chosen = {key: config[key] for key in keys if key in config and key not in ("run_dir", "overwrite")}
    chosen = {key: value if isinstance(value, int | float) else str(value) for key, value in chosen.items()}
    run.update(objective=objective, overrides=chosen)
    _log_hparams(run, chosen, objective)
    sweep = run.folder.parent
    with filelock.FileLock(sweep / ".sweep.lock"):
        records = {path.parent.name: Run(path.parent).record for path in sweep.glob("*/run.json")}
        rows = [
            {"run": name, "objective": r["objective"], **r["overrides"]}
            for name, r in records.items()
            if "objective" in r
        ]
        write_table([pd.DataFrame(rows).sort_values(["objective", "run"])], sweep / "sweep.csv")
    print(f"Validation score {objective:.5g}; all results are in {sweep / 'sweep.csv'}")
    return objective


def _log_hparams(run: Run, chosen: dict[str, Any], objective: float) -> None:
    """With TensorBoard's own writer, as torch's would import torch into a baseline's run."""
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.plugins.hparams.summary_v2 import hparams_pb
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    folder = run.folder / "tensorboard" / "hparams"
    shutil.rmtree(folder, ignore_errors=True)
    writer = EventFileWriter(str(folder))
    score = Summary(value=[Summary.Value(tag="objective", simple_value=objective)])
    for summary in (hparams_pb(chosen, trial_id=run.folder.name), score):
        writer.add_event(Event(wall_time=time.time(), summary=summary))
    writer.close()
