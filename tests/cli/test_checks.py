"""Saying what was read, and holding one climate against another."""

import json
from pathlib import Path

import pytest
import xarray as xr
from commands import succeed
from helpers import save, weather

pytestmark = pytest.mark.usefixtures("no_figures")
FILES = ("model=qdm", "data=files", "data.reference=obs.nc", "data.historical=model.nc")


def with_rain_times(factor, data):
    return data.assign(pr=(factor * data.pr).assign_attrs(data.pr.attrs))


def test_check_prints_what_is_read_and_makes_nothing():
    observed = weather(0)
    save(
        observed.assign(tas=(observed.tas + 273.15).assign_attrs(units="K")).rename(tas="t2m").drop_isel(time=[9, 10]),
        "obs.nc",
    )
    save(with_rain_times(2, weather(1, calendar="360_day")), "model.nc")
    text = " ".join(succeed("train", *FILES, "check=true").split())
    kept = observed.tas.drop_isel(time=[9, 10])
    assert (
        f"tas t2m (K) -273.15 degC 0.0% {float(kept.mean()):.4g} {float(kept.min()):.4g} {float(kept.max()):.4g}"
        in text
    )
    assert "1990-01-01 to 1993-12-31, standard calendar, 1,459 days, 2 absent" in text and "360_day" in text
    assert "2 x 3 cells, latitudes 40 to 41" in text and "DO NOT MATCH" not in text and not Path("runs").exists()


def test_climates_that_no_bias_explains_are_in_the_log_the_report_and_the_output():
    save(with_rain_times(10, weather(0)), "obs.nc"), save(weather(1), "model.nc")
    assert "tenths of a millimetre" in succeed("train", *FILES, "check=true")
    assert "CLIMATES DO NOT MATCH" in succeed("train", *FILES, "run_dir=run")
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert "DO NOT USE" in metrics["verdict"][0] and "mean pr" in metrics["warnings"]["the inputs"][0]

    save(with_rain_times(1.4, weather(2, warm=8)), "sound.nc"), save(with_rain_times(1 / 24, weather(2)), "hourly.nc")
    text = succeed("predict", "run_dir=run", "input=sound.nc", "output=a.nc")
    mismatches = [line for line in text.splitlines() if "DO NOT MATCH" in line]
    assert "Read the input" in text and [line.endswith("That was in training.") for line in mismatches] == [True]
    assert "one-hour amounts" in succeed("predict", "run_dir=run", "input=hourly.nc", "output=b.nc")
    assert "DO NOT MATCH" in xr.load_dataset("b.nc").cautions
    assert "the projection and the historical run" in succeed("train", *FILES, "data.future=hourly.nc", "check=true")


def test_maxima_are_described_too():
    Path("maxima.csv").write_text("year,height,pr_max (mm)\n2001,5,10\n2002,5,30\n2003,5,\n2004,5,20\n")
    settings = ("model=gev_glm", "data=maxima", "data.path=maxima.csv", "data.predictors=[height]", "check=true")
    assert "pr_max mm 25.0% 20 10 30" in " ".join(succeed("train", *settings).split())
