"""One table for the trials of a sweep."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from climbridge.cli.hparams import Chosen, as_hparam
from climbridge.cli.options import flattened
from climbridge.cli.overrides import overridden_keys
from climbridge.cli.run_directory import RunDirectory
from climbridge.core.files import write_json
from climbridge.core.locks import locked
from climbridge.data.io.writing.csv_files import write_table

_ENDINGS = ".endings.json"  # how each trial has ended, in order; one that fails early leaves no run directory


def chosen_settings(config: dict[str, Any], overrides: Iterable[str]) -> Chosen:
    """The values of the keys that the command line or the sweeper has set."""
    values = flattened(config) | {"model": config["name"]}
    chosen: Chosen = {}
    for key in overridden_keys(overrides):
        if key in values and key not in ("run_dir", "overwrite", "imports"):
            chosen[key] = as_hparam(values[key])
    return chosen


def record(directory: RunDirectory, objective: float, chosen: Chosen) -> None:
    """Note a trial's objective."""
    directory.update(objective=objective, overrides=chosen)
    table = _add_ending(directory, chosen, failure=None)
    print(f"Validation score {objective:.5g}; all results are in {table}")


def record_failure(directory: RunDirectory, failure: str, chosen: Chosen) -> None:
    """Note why a trial has no objective."""
    table = _add_ending(directory, chosen, failure)
    print(f"warning: this trial has failed, as {table} notes: {failure}", file=sys.stderr)


class RequireOneResult(Callback):
    """Fail a sweep in which every trial has failed. Hydra calls this in the process that launches them."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        """Trials of earlier sweeps in the same folder do not count."""
        self.earlier = len(_endings(Path(config.hydra.sweep.dir)))

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        """It exits, because Hydra would turn an error into a warning."""
        sweep = Path(config.hydra.sweep.dir)
        failures = [ending["failure"] for ending in _endings(sweep)[self.earlier :]]
        if failures and all(failures):
            sys.exit(f"error: every trial has failed; see {sweep / 'sweep.csv'}. The last said: {failures[-1]}")


def _endings(sweep: Path) -> list[dict[str, Any]]:
    path = sweep / _ENDINGS
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else []


def _add_ending(directory: RunDirectory, chosen: Chosen, failure: str | None) -> Path:
    """Each trial rewrites the whole table, so it does not matter which ends last."""
    sweep = directory.folder.parent
    with locked(sweep / ".sweep.lease"):
        endings = [*_endings(sweep), {"run": directory.folder.name, "overrides": chosen, "failure": failure}]
        write_json(sweep / _ENDINGS, endings)
        write_table([_table(sweep, endings)], sweep / "sweep.csv")
    return sweep / "sweep.csv"


def _table(sweep: Path, endings: list[dict[str, Any]]) -> pd.DataFrame:
    """The best trial first. Those that failed come last, and bring a column `failure`."""
    rows = {}
    for path in sweep.glob("*/run.json"):
        run, saved = path.parent.name, RunDirectory(path.parent).record
        if "objective" in saved:
            rows[run] = {"run": run, "objective": saved["objective"], **saved["overrides"]}
    for run, ending in {ending["run"]: ending for ending in endings}.items():  # the latest of each
        if ending["failure"]:
            rows[run] = {"run": run, "objective": float("nan"), **ending["overrides"], "failure": ending["failure"]}
    return pd.DataFrame(rows.values()).sort_values(["objective", "run"])
