"""Runs of format 2 must open for good. The archive holds tiny synthetic runs, and is never made again."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from commands import refuse, succeed

from climbridge.baselines import Corrector
from climbridge.data.datasets import demo
from climbridge.training import checkpoints

TRAINING = (
    "train", "model=unit", "data.variables=[pr,tas]", "data.train=[1991,1994]", "data.test=[1995,1995]",
    "data.future_period=[2081,2083]", "data.shape=[3,3]", "model.width=2", "trainer.max_steps=20", "evaluate=false",
    "compare=[qdm]", "run_dir=unit",
)  # fmt: skip


@pytest.fixture(autouse=True)
def unpacked(own_folder):
    shutil.unpack_archive(Path(__file__).with_name("runs-format-2.zip"))


@pytest.mark.parametrize(
    ("run", "variable", "expected"),
    [
        ("unit", "pr", [2.98801, 71.7466, 3.71581]),
        ("unit", "tas", [14.2102, 32.3466, 1.56301]),
        ("bcsd", "pr", [3.82572, 85.7772, 3.75874]),
    ],
)
def test_it_predicts_what_it_did_and_warns_about_its_records(run, variable, expected):
    assert "RECORD RAIN CAN BE FAR TOO HIGH" in succeed("predict", f"run_dir={run}", "output=out.nc")
    values = xr.load_dataset("out.nc")[variable]
    found = [float(values.mean()), float(values.max()), float(abs(values.diff("time")).mean())]
    assert found == pytest.approx(expected, rel=1e-3)


def test_the_saved_weights_shape_the_prediction():
    # This network moves the statistics above by less than their tolerance, so they would not miss it.
    run, path = demo.simulate((2081, 2083), (3, 3), model=True, seed=0)[["pr", "tas"]], Path("unit/model")
    trained = Corrector.load(path).apply(run)
    weights, notes = checkpoints.read_tensors(path / "weights.safetensors")
    checkpoints.write_tensors(path / "weights.safetensors", {key: 0 * value for key, value in weights.items()}, notes)
    assert (abs(Corrector.load(path).apply(run).tas - trained.tas) > 1e-3).mean() > 0.01


def test_saved_again_it_has_the_new_format_and_its_old_settings():
    Corrector.load("unit/model").save("again")
    assert json.loads(Path("again/model.json").read_text())["format_version"] == 3
    again = Corrector.load("again")
    assert not again.smooth_cycle and not again.marginals.pool_tail


def test_it_resumes_with_its_own_settings():
    assert "is trained already" in succeed(*TRAINING)
    for path in ("unit/model", "unit/parts"):
        shutil.rmtree(path)
    Path("unit/checkpoints/step-000000020.safetensors").unlink()
    record = Path("unit/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"trained": False}))
    assert "pool_tail (False -> True)" in refuse(*TRAINING, "model.marginals.pool_tail=true")
    assert "Resuming from step 18" in succeed(*TRAINING)
    unit, qdm = Corrector.load("unit/model"), Corrector.load("unit/parts/compare-1/model")
    assert not unit.smooth_cycle and not unit.marginals.pool_tail and not qdm.pool_tail


def test_overwriting_it_takes_todays_defaults():
    succeed(*TRAINING, "overwrite=true")
    unit = Corrector.load("unit/model")
    assert unit.smooth_cycle and unit.marginals.pool_tail
