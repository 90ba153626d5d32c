"""Comparing the runs of a sweep."""

import json
from pathlib import Path

from commands import SMALL_DEMO, refuse, scores, succeed
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

QUICK = (*SMALL_DEMO, "data.variables=[tas]", "report.resamples=0")


def columns(*runs):
    text = succeed("evaluate", f"runs=[{','.join(runs)}]", "output_dir=out", "overwrite=true", "report.resamples=0")
    return [name for name in scores("out") if name not in ("raw", "qm", "sampling noise")], text


def test_columns_are_named_by_what_differs(no_figures):
    succeed("train", "-m", "model=qdm", "model.group=month,season", "compare=[scaling]", *QUICK, "run_dir=runs/sweep")
    succeed("train", "model=cdft", *QUICK, "evaluate=false", "run_dir=runs/other")
    assert columns("runs/sweep")[0] == ["group=month", "scaling", "group=season"]
    assert columns("runs/*")[0] == ["cdft", "qdm, group=month", "scaling", "qdm, group=season"]
    assert columns("runs/other", "runs/sweep")[0][:2] == ["other", "group=month"]

    record = Path("runs/other/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"trained": False}))
    names, text = columns("runs/*")
    assert "cdft" not in names and "Runs left out" in text
    assert "has no finished run" in refuse("evaluate", "runs=[runs/none*]")


def test_a_report_shows_the_steps_before_the_network_and_the_board_its_scores(no_figures):
    as_transport = "model.marginals.compact=false", "compare=[transport]"
    succeed("train", "model=unit", *QUICK, "trainer.max_steps=4", *as_transport, "run_dir=run")
    table = scores("run")
    assert table["without its network"] == table["transport"]
    board = EventAccumulator("run/tensorboard/hparams").Reload()
    assert b"model.adversarial" in b"".join(board.PluginTagToContent("hparams").values())
    assert {"test/tas_roughness", "chosen/validation_score"} <= set(board.Tags()["tensors"])


def test_a_fit_to_other_data_is_not_scored_in_silence(no_figures):
    succeed("train", "-m", "model=scaling", "data.seed=0,1", *QUICK, "run_dir=sweep")
    assert "differ in data.seed" in refuse("evaluate", "runs=[sweep]")
    assert "Other data" in columns(*map(str, Path("sweep").glob("scaling-*")))[1]
