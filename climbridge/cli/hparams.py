"""A run's settings beside its final scores, for the HPARAMS tab of TensorBoard."""

import shutil
import time
from collections.abc import Mapping

from climbridge.cli.options import flattened
from climbridge.cli.run_directory import RunDirectory

Chosen = dict[str, float | str]  # the settings that tell a run from the others


def as_hparam(value: object) -> float | str:
    """TensorBoard has numbers and text."""
    return value if isinstance(value, int | float) else str(value)


def log(directory: RunDirectory, swept: Chosen | None, scores: Mapping[str, float]) -> None:
    """A sweep's trial has the settings that it was given, and any other run those of its model.

    This uses TensorBoard's own writer, as torch's would import torch into a baseline's run.
    """
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.plugins.hparams.summary_v2 import hparams_pb
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    config, fit = directory.config, directory.record.get("fit") or {}
    of_model = {key: value for key, value in flattened(config["model"], "model.").items() if value != {}}
    settings = swept or {"model": config["name"], "seed": config["seed"], **of_model}
    if isinstance(validation := fit.get("score"), float):
        scores = {"chosen/validation_score": validation, **scores}

    folder = directory.folder / "tensorboard" / "hparams"
    shutil.rmtree(folder, ignore_errors=True)
    writer = EventFileWriter(str(folder))
    hparams = hparams_pb({key: as_hparam(value) for key, value in settings.items()}, trial_id=directory.folder.name)
    metrics = Summary(value=[Summary.Value(tag=tag, simple_value=score) for tag, score in scores.items()])
    for summary in (hparams, metrics):
        writer.add_event(Event(wall_time=time.time(), summary=summary))
    writer.close()
