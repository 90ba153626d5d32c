"""The recipes work as printed. Their new files go in a folder of their own, which the package is made to search."""

import ast
import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import SMALL_DEMO, scores
from helpers import save, weather
from manual import listings, read, run_commands

from climbridge import models
from climbridge.evaluation import score
from climbridge.evaluation.scores import catalogue


@pytest.fixture
def follow(monkeypatch, no_figures):
    """Write a recipe's files. Returns its text, and the lines that it adds to existing files."""
    monkeypatch.syspath_prepend(Path.cwd())

    def write_files(title):
        (text,) = (part for part in read("how-to/extend.md").split("\n## ") if part.startswith(title))
        for listing in listings(text, "python") + listings(text, "yaml"):
            named = re.match(r"# (\S+)\n", listing)
            path = Path(named[1].replace("climbridge/", "new/"))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(listing[named.end() :])
            if path.parts[0] == "new" and path.suffix == ".py":
                package = importlib.import_module(".".join(["climbridge", *path.parts[1:-1]]))
                monkeypatch.setattr(package, "__path__", [*package.__path__, str(path.parent.absolute())])
        return text, listings(text, "text")

    yield write_files
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(Path.cwd())):
            del sys.modules[name]


def test_adding_a_score(follow, monkeypatch):
    text, (line,) = follow("Add a score")
    frost = importlib.import_module("climbridge.evaluation.scores.frost")
    monkeypatch.setattr(catalogue, "KINDS", [*catalogue.KINDS, *eval(f"[{line}]", {"frost": frost})])
    reference, cold = weather(0, warm=-5), weather(1, warm=-10)
    files = ("data=files", f"data.reference={save(reference, 'o.nc')}", f"data.historical={save(cold, 'h.nc')}")
    run_commands(text, *files, "data.test=[1993,1993]")
    frosty = [float((data.tas.sel(time="1993") < 0).mean()) for data in (reference, cold)]
    table = scores("runs/frost")
    assert table["raw"]["frosty_days"] == pytest.approx(frosty[1] - frosty[0], abs=0.001)
    assert table["qdm"]["frosty_days"] < table["raw"]["frosty_days"] / 3
    assert score(reference, {"cold": cold}).cold.frosty_days > 0.1
    assert "share of frosty days" in Path("runs/frost/report.html").read_text()


def test_adding_a_network(follow, monkeypatch):
    text, (line,) = follow("Add a network")
    monkeypatch.setitem(models.MODULES, *ast.literal_eval(f"{{{line}}}").popitem())
    with_its_config = text.replace("train.py", "train.py --config-dir new/configs")
    # Other years, since the skill in another region varies much with the seed.
    quick = ("data.shape=[37,80]", "data.split=years", "trainer.max_steps=200", "report.resamples=0")
    run_commands(with_its_config, *quick)
    table = scores("runs/gated")
    assert table["gev_gated"]["test_crps"] < 0.95 * table["no predictors"]["test_crps"]
    assert np.isfinite(xr.load_dataset("gated_levels.nc").return_level).all()


def test_adding_a_correction(follow):
    text, _ = follow("Add a correction")
    run_commands(text, *SMALL_DEMO, "debug=quick")
    table = scores("runs/mine")
    assert abs(table["median_shift"]["tas_bias"]) < table["raw"]["tas_bias"] / 3


def test_adding_a_data_set(follow):
    text, _ = follow("Add a data set")
    save(weather(0, 2191).rename(pr="RAIN"), "gauges.nc")
    save(weather(1, 2191, wet=0.9), "gcm.nc")
    run_commands(text, "debug=quick")
    table = scores("runs/catchment")
    assert table["qdm"]["wet_days"] < table["raw"]["wet_days"] / 3
