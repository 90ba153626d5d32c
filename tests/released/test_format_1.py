"""Runs of format 1 must open for good. The archive holds tiny synthetic runs, and is never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import refuse, succeed
from helpers import save, series

from climbridge.baselines import Corrector, QuantileDeltaMapping
from climbridge.data.datasets import demo
from climbridge.models import Refiner
from climbridge.training import checkpoints

UNIT_SETTINGS = (
    "data.variables=[pr,tas]", "data.train=[1991,1992]", "data.test=[1993,1993]", "data.future_period=[2081,2081]",
    "data.shape=[3,3]", "model.width=2", "trainer.max_steps=20", "evaluate=false",
)  # fmt: skip


@pytest.fixture(autouse=True)
def unpacked(own_folder):
    shutil.unpack_archive(Path(__file__).with_name("runs-format-1.zip"))


@pytest.mark.parametrize(
    ("run", "variable", "mean", "daily_step"),
    [
        ("msbc_nm", "tas", 14.3719, 1.5125),
        ("unit", "tas", 14.3775, 1.4928),
        ("gev_vgam", "return_level", 39.030, 6.8526),
        ("gev_mlp", "return_level", 43.628, 2.4441),
    ],
)
def test_a_run_of_format_1_predicts_what_it_did(run, variable, mean, daily_step):
    given = []
    if variable == "tas":  # the runs' own projection is too short to rank, which that release did not notice
        given = [f"input={save(demo.simulate((2081, 2083), (3, 3), model=True, seed=0), 'three.nc')}"]
    succeed("predict", f"run_dir={run}", *given, "output=out.nc")
    values = xr.load_dataset("out.nc")[variable]
    assert [float(values.mean()), float(abs(values.diff("time")).mean())] == pytest.approx([mean, daily_step], rel=2e-3)


def test_the_saved_weights_shape_the_prediction():
    # This network moves the statistics above by less than their tolerance, so they would not miss it.
    run, path = demo.simulate((2081, 2083), (3, 3), model=True, seed=0)[["pr", "tas"]], Path("unit/model")
    trained = Corrector.load(path).apply(run)
    weights, notes = checkpoints.read_tensors(path / "weights.safetensors")
    checkpoints.write_tensors(path / "weights.safetensors", {key: 0 * value for key, value in weights.items()}, notes)
    assert (abs(Corrector.load(path).apply(run).tas - trained.tas) > 1e-3).mean() > 0.01


def test_a_model_from_before_the_rules_keeps_its_own_and_says_so(caplog):
    rng = np.random.default_rng(0)
    reference, historical = (series(scale * rng.weibull(2, (800, 1)), "sfcWind", units="m s-1") for scale in (2, 6))
    model = QuantileDeltaMapping(kind="additive").fit(reference, historical)
    expected = model.apply(0.9 * historical)
    model.kind = None  # as format 1 saved it
    del model.state.attrs["rules"]
    model.save("old")
    xr.testing.assert_equal(Corrector.load("old").apply(0.9 * historical), expected)
    assert "corrects sfcWind by differences" in caplog.text


def test_a_checkpoint_of_format_1_resumes():
    shutil.rmtree("gev_mlp/model")
    record = Path("gev_mlp/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"trained": False}))
    assert checkpoints.latest_checkpoint(Path("gev_mlp/checkpoints"))[1]["step"] == 20
    settings = ("model=gev_mlp", "model.width=4", "data.shape=[12,12]", "trainer.max_steps=20", "evaluate=false")
    assert "Resuming from step 20" in succeed("train", *settings, "run_dir=gev_mlp")


def test_a_unit_of_format_1_is_a_refiner_and_warns_about_its_rain():
    assert type(Corrector.load("unit/model")) is Refiner
    assert "MONTHLY RAIN CAN BE WRONG" in succeed("predict", "run_dir=unit", "output=out.nc")
    assert "corrected with refiner" in xr.load_dataset("out.nc").title
    assert "one direction" in refuse("predict", "run_dir=unit", "output=back.nc", "reverse=true")


@pytest.mark.parametrize("name", ["unit", "refiner"])
def test_a_unit_of_format_1_resumes_as_a_refiner_with_its_own_settings(name):
    succeed("predict", "run_dir=unit", "output=whole.nc")
    shutil.rmtree("unit/model"), Path("unit/checkpoints/step-000000020.safetensors").unlink()
    record = Path("unit/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"trained": False}))
    command = ("train", f"model={name}", *UNIT_SETTINGS, "run_dir=unit")
    assert "model.anchor (0.5 -> 0.1)" in refuse(*command, "model.anchor=0.1")
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/long.yaml").write_text("# @package _global_\nmodel: {block_years: 9}\n")
    assert "model.block_years (2 -> 9)" in refuse("train", "--config-dir=mine", *command[1:], "experiment=long")
    text = succeed(*command)
    assert "Resuming from step 18" in text and "MONTHLY RAIN CAN BE WRONG" in text
    succeed("predict", "run_dir=unit", "output=resumed.nc")
    assert float(abs(xr.load_dataset("resumed.nc").tas - xr.load_dataset("whole.nc").tas).mean()) < 0.02


def test_a_later_format_is_refused():
    record = Path("unit/model/model.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 99}))
    assert "Upgrade climbridge" in refuse("predict", "run_dir=unit", "output=out.nc")
