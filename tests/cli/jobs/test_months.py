"""Records that cover different parts of the year."""

import json
from pathlib import Path

import pytest
import xarray as xr
from commands import refuse, scores, succeed
from helpers import save, weather

WINTER = [12, 1, 2]
FILES = (
    "model=qdm",
    "data=files",
    "data.reference=o.nc",
    "data.historical=h.nc",
    "data.variables=[tas]",
    "run_dir=run",
)


def in_winter(data):
    return data.time.dt.month.isin(WINTER)


CUTS = {
    "winters only": lambda data: data.sel(time=in_winter(data)),
    "other months are NaN": lambda data: data.where(in_winter(data)),
    "with a stray day": lambda data: data.sel(time=in_winter(data) | (data.time.dt.strftime("%m%d") == "0701")),
    "it ends early": lambda data: data.sel(time=in_winter(data) | (data.time.dt.year < 1996)),
}


@pytest.mark.parametrize("side", ["o.nc", "h.nc"])
@pytest.mark.parametrize("cut", CUTS.values(), ids=CUTS)
def test_a_winter_is_set_against_a_winter(no_figures, side, cut):
    for seed, name in enumerate(("o.nc", "h.nc")):
        data = weather(seed, 2922, warm=seed)
        save(cut(data) if name == side else data, name)
    succeed("train", *FILES, "data.test=[1996,1997]", "report.resamples=0")
    table = scores("run")
    assert [table[name]["tas_bias"] for name in ("raw", "qdm", "sampling noise")] == pytest.approx([1, 0, 0], abs=0.4)
    warnings = json.loads(Path("run/metrics.json").read_text())["warnings"]
    assert "share only January, February, December" in " ".join(warnings["the inputs"])


def test_chosen_months_are_trained_scored_and_predicted(no_figures):
    save(weather(0, 2922), "o.nc")
    model = weather(1, 2922)
    save(model.assign(tas=model.tas.where(~in_winter(model), model.tas + 4)), "h.nc")
    succeed("train", *FILES, "data.months=[12,1,2]", "report.resamples=0")
    assert scores("run")["raw"]["tas_bias"] == pytest.approx(4, abs=0.4)
    assert "Months left out" in succeed("predict", "run_dir=run", "input=h.nc", "output=out.nc")
    assert set(xr.load_dataset("out.nc").time.dt.month.values) == set(WINTER)
    assert "data.months" in refuse("train", *FILES, "data.months=[6]")
    assert "data.months=13" in refuse("train", *FILES, "data.months=[13]", "overwrite=true")


def test_a_change_is_from_a_season_to_the_same_season(no_figures):
    save(weather(0, 2922), "o.nc"), save(weather(1, 2922), "h.nc")
    save(CUTS["winters only"](weather(2, 2922, warm=4, start="2090-01-01")), "f.nc")
    succeed("train", *FILES, "data.future=f.nc", "report.resamples=0")
    assert [scores("run")[name]["tas_mean_change"] for name in ("raw", "qdm")] == pytest.approx([4, 4], abs=0.3)
