"""Whatever a fit or an apply has to say reaches Python, the terminal, the output and the report."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import succeed
from helpers import save, series, weather

from climbridge import Caution
from climbridge.baselines import Corrector, GaussianTransport, LinearScaling, QuantileDeltaMapping

REFERENCE, HISTORICAL = weather(0), weather(1, warm=2)
FILES = ("data=files", "data.reference=o.nc", "data.historical=h.nc", "data.train=[1990,1992]")


def kinds(cautions):
    return [Caution(text).kind for text in cautions]


# A model that nearly always has a trace gets a large factor, so six showers of its run reach the cap.
STEADY, DRIZZLING = series(np.full(1461, 2.0), "pr"), series(np.resize([0.01] * 30 + [2.0], 1461), "pr")
SHOWERY = series([1.0] * 6 + [0.01] * 20, "pr")


def test_a_fits_cautions_are_saved_and_an_applys_last_until_the_next():
    inner = QuantileDeltaMapping(kind={"snow": "ratio"})
    GaussianTransport(marginals=inner).fit(REFERENCE.tas, HISTORICAL.tas).save("model")
    model = Corrector.load("model")
    assert kinds(model.cautions) == ["Unused rule"]
    model.apply(HISTORICAL.tas[:365])
    assert {caution.kind for caution in model.cautions} == {"Unused rule", "Short input"}
    model.apply(HISTORICAL.tas)
    assert kinds(model.cautions) == ["Unused rule"]


def test_what_a_wrapper_hears_of_its_training_run_is_no_caution_of_the_fit(caplog):
    model = GaussianTransport().fit(REFERENCE.tas[:365], HISTORICAL.tas[:365])
    assert "too short to rank" in caplog.text and model.cautions == []


def test_a_lazy_result_counts_as_it_is_computed_and_a_model_can_still_be_pickled():
    model, run = LinearScaling().fit(STEADY, DRIZZLING), SHOWERY
    lazy = model.apply(run.chunk())
    assert model.cautions == []
    lazy.compute()
    assert model.cautions == ["Values capped: 6 values of pr were capped at 5 times the reference's record."]
    copy = pickle.loads(pickle.dumps(model))
    copy.apply(run)
    assert copy.cautions == model.cautions and model.capped == 6


def test_counts_come_back_from_dask_workers():
    distributed = pytest.importorskip("distributed")
    model, run = LinearScaling().fit(STEADY, DRIZZLING), SHOWERY
    lazy = model.apply(run.chunk())
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"):
        lazy.compute()
    assert kinds(model.cautions) == ["Values capped"] and model.capped == 6


@pytest.mark.parametrize("output", ["out.nc", "out.zarr", "out.csv"])
def test_an_output_holds_its_cautions_also_those_that_come_while_it_is_written(output, monkeypatch):
    monkeypatch.setattr("climbridge.cli.jobs.correction.loaded_if_small", lambda data: data)
    save(REFERENCE, "o.nc"), save(HISTORICAL, "h.nc")
    year = HISTORICAL.isel(time=slice(365)).copy(deep=True)
    year.tas[5, 0, 0] = -9999
    save(year, "year.nc")
    succeed("train", "model=qdm", "data.variables=[tas]", *FILES, "evaluate=false", "run_dir=run")

    def written():
        if output.endswith("csv"):
            beside = Path("out.csv.cautions.txt")
            return beside.read_text().splitlines() if beside.exists() else []
        return xr.open_dataset(output).attrs.get("cautions", "").splitlines()

    text = succeed("predict", "run_dir=run", "input=year.nc", f"output={output}")
    assert set(kinds(written())) == {"Fill values", "Short input"} and all(line in text for line in written())
    succeed("predict", "run_dir=run", "input=h.nc", f"output={output}", "overwrite=true")
    assert written() == []


@pytest.mark.parametrize("workers", [0, 1])
def test_counts_reach_the_output_file(workers):
    save(STEADY, "o.nc"), save(DRIZZLING, "h.nc"), save(SHOWERY, "run.nc")
    succeed("train", "model=scaling", *FILES, "evaluate=false", "run_dir=run")
    text = succeed("predict", "run_dir=run", "input=run.nc", "output=out.nc", f"dask.workers={workers}")
    assert "6 values of pr were capped" in text and "6 values of pr were capped" in xr.open_dataset("out.nc").cautions


def test_what_was_doubtful_in_the_training_files_reaches_the_report_and_every_output(no_figures):
    with_fill = REFERENCE.tas.copy()
    with_fill[5, 0, 0] = -9999
    save(with_fill, "o.nc"), save(HISTORICAL.tas, "h.nc")
    succeed("train", "model=scaling", *FILES, "report.resamples=0", "run_dir=run")
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert kinds(metrics["warnings"]["the inputs"]) == ["Fill values"] and "fill values" in metrics["verdict"][-1]
    succeed("predict", "run_dir=run", "input=h.nc", "output=out.nc")
    assert "-9999 is read as missing. That was in training." in xr.load_dataset("out.nc").cautions


def test_an_ensemble_gets_a_caution_once(caplog):
    QuantileDeltaMapping().fit(REFERENCE.tas, HISTORICAL.tas).apply(HISTORICAL.tas[:365].expand_dims(member=3))
    assert caplog.text.count("Short input") == 1


def test_the_report_says_that_unit_fell_back_and_was_not_checked(no_figures):
    save(REFERENCE, "o.nc"), save(HISTORICAL, "h.nc")
    quick = ("model.validation_fraction=0", "model.width=2", "trainer.max_steps=2", "report.resamples=0")
    succeed("train", "model=unit", *FILES, *quick, "run_dir=run")
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert {"Network unchecked", "Short input"} <= set(kinds(metrics["warnings"]["unit"]))
    assert "Short input" not in kinds(metrics["warnings"]["qm"])
    assert "That is in the test period." in Path("run/report.html").read_text()
    assert kinds(json.loads(Path("run/run.json").read_text())["cautions"]) == ["Network unchecked"]
