"""The recipes work as printed."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import SMALL_DEMO, refuse, scores, succeed
from helpers import save, weather
from manual import listings, read, run_commands
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from climbridge.evaluation import score
from climbridge.evaluation.scores import own


@pytest.fixture
def follow(monkeypatch, no_figures):
    """Write a recipe's files, and return its text."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(own, "_OWN", {})

    def write_files(title):
        (text,) = (part for part in read("how-to/extend.md").split("\n## ") if part.startswith(title))
        for listing in listings(text, "python") + listings(text, "yaml"):
            path = Path(re.match(r"# (\S+)\n", listing)[1])
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(listing)
        return text

    yield write_files
    forget_own_modules()


def forget_own_modules():
    """As a new process would."""
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(Path.cwd())):
            del sys.modules[name]


def test_changing_units_networks(follow):
    run_commands(follow("Change UNIT's networks"), *SMALL_DEMO, "data.variables=[tas]", "trainer.max_steps=2")
    metrics = json.loads(Path("comparison/metrics.json").read_text())
    trials = [f"hidden={hidden}, seed={seed}" for hidden in (8, 16) for seed in (0, 1)]
    assert list(metrics["scores"]) == ["raw", "qm", *trials, "sampling noise"]
    for group in ("hidden=8", "hidden=16"):
        errors = [metrics["scores"][f"{group}, seed={seed}"]["tas_roughness"] for seed in (0, 1)]
        expected = {"mean": np.mean(errors), "deviation": np.std(errors, ddof=1)}
        assert metrics["seeds"][group]["tas_roughness"] == pytest.approx(expected) and errors[0] != errors[1]

    forget_own_modules()
    run = next(Path("runs/sweep").glob("unit-*"))
    assert "imports=[mine]" in refuse("predict", f"run_dir={run}", "output=out.nc") and "mine" not in sys.modules
    succeed("predict", f"run_dir={run}", "output=out.nc", "imports=[mine.py]")


def test_changing_a_backbone(follow):
    # Other years, since the skill in another region varies much with the seed.
    quick = ("data.shape=[37,80]", "data.split=years", "trainer.max_steps=150", "report.resamples=0")
    run_commands(follow("Change a backbone"), *quick, "model.batch_size=4096")
    table = scores("runs/dilated")
    assert table["gev_unet"]["test_crps"] < 0.95 * table["no predictors"]["test_crps"]
    assert np.isfinite(xr.load_dataset("dilated_levels.nc").return_level).all()


def test_adding_a_loss(follow):
    text, quick = follow("Add a loss"), (*SMALL_DEMO, "data.variables=[tas]", "trainer.max_steps=2", "evaluate=false")
    run_commands(text, *quick)
    assert EventAccumulator("runs/area/tensorboard").Reload().Scalars("generator/area")[0].value > 0
    assert "model.losses.area" in refuse("train", "model=unit", *quick, "run_dir=runs/area")


def test_adding_a_score(follow):
    reference, cold = weather(0, warm=-5), weather(1, warm=-10)
    files = ("data=files", f"data.reference={save(reference, 'o.nc')}", f"data.historical={save(cold, 'h.nc')}")
    run_commands(follow("Add a score"), *files, "data.test=[1993,1993]")
    frosty = [float((data.tas.sel(time="1993") < 0).mean()) for data in (reference, cold)]
    table = scores("runs/frost")
    assert table["raw"]["frosty_days"] == pytest.approx(frosty[1] - frosty[0], abs=0.001)
    assert table["qdm"]["frosty_days"] < table["raw"]["frosty_days"] / 3
    assert score(reference, {"cold": cold}).cold.frosty_days > 0.1
    assert "share of frosty days" in Path("runs/frost/report.html").read_text()


def test_adding_a_correction(follow):
    text = follow("Add a correction")
    run_commands(text, *SMALL_DEMO, "debug=quick")
    table = scores("runs/mine")
    assert abs(table["median_shift"]["tas_bias"]) < table["raw"]["tas_bias"] / 3
    shifted, by_qdm = (xr.load_dataset(f"{name}.nc") for name in ("shifted", "by_qdm"))
    assert "MedianShift" in shifted.climbridge_model and "QuantileDeltaMapping" in by_qdm.climbridge_model
    assert by_qdm.title.endswith("with qdm") and not np.allclose(shifted.tas, by_qdm.tas, equal_nan=True)
    assert "method=median_shift, method=qdm" in refuse("predict", "run_dir=runs/mine", "method=qm", "output=no.nc")


def test_adding_a_data_set(follow):
    text = follow("Add a data set")
    save(weather(0, 2191).rename(pr="RAIN"), "gauges.nc")
    save(weather(1, 2191, wet=0.9), "gcm.nc")
    run_commands(text, "debug=quick")
    table = scores("runs/catchment")
    assert table["qdm"]["wet_days"] < table["raw"]["wet_days"] / 3
