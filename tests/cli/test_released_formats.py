"""Runs that a release has saved must open for good. The archives hold tiny synthetic runs, and are never made again."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from commands import refuse, succeed

from climbridge.training import checkpoints


@pytest.fixture(autouse=True)
def unpacked(own_folder):
    shutil.unpack_archive(Path(__file__).with_name("runs-format-1.zip"))


@pytest.mark.parametrize(
    ("run", "variable", "mean", "daily_step"),
    [
        ("msbc_nm", "tas", 14.8473, 1.7030),
        ("unit", "tas", 14.8565, 1.7046),
        ("gev_vgam", "return_level", 39.030, 6.8526),
        ("gev_mlp", "return_level", 43.628, 2.4441),
    ],
)
def test_a_run_of_format_1_predicts_what_it_did(run, variable, mean, daily_step):
    succeed("predict", f"run_dir={run}", "output=out.nc")
    values = xr.load_dataset("out.nc")[variable]
    assert [float(values.mean()), float(abs(values.diff("time")).mean())] == pytest.approx([mean, daily_step], rel=2e-3)


def test_a_checkpoint_of_format_1_resumes():
    shutil.rmtree("gev_mlp/model")
    record = Path("gev_mlp/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"trained": False}))
    assert checkpoints.latest_checkpoint(Path("gev_mlp/checkpoints"))[1]["step"] == 20
    settings = ("model=gev_mlp", "model.width=4", "data.shape=[12,12]", "trainer.max_steps=20", "evaluate=false")
    assert "Resuming from step 20" in succeed("train", *settings, "run_dir=gev_mlp")


def test_a_later_format_is_refused():
    record = Path("unit/model/model.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 3}))
    assert "Upgrade climbridge" in refuse("predict", "run_dir=unit", "output=out.nc")
