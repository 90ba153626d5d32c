"""From a user's files to corrected files."""

import json
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import ROOT, SMALL_DEMO, refuse, scores, spawn, succeed
from helpers import rotated, save, series, weather

from climbridge.baselines import QuantileDeltaMapping
from climbridge.core.locks import locked
from climbridge.data import open_climate


def test_a_moved_run_corrects_a_projection_in_its_own_names_units_and_calendar(files):
    succeed("train", "model=qdm", *files, "run_dir=first")
    expected = (
        QuantileDeltaMapping()
        .fit(*(open_climate(f, period=(1990, 1992)) for f in ("obs.nc", "gcm.nc")))
        .apply(open_climate("future.nc"))
        .load()
    )
    shutil.move("first", "moved"), Path("obs.nc").unlink(), Path("gcm.nc").unlink()
    for name in ("out.nc", "out.zarr"):
        succeed("predict", "run_dir=moved", "input=future.nc", f"output={name}")
        written, given = xr.load_dataset(name), xr.load_dataset("future.nc")
        assert written.t2m.units == "K" and written.pr.units == "kg m-2 s-1" and "run_dir=moved" in written.history
        assert written.indexes["time"].equals(given.indexes["time"])
        xr.testing.assert_allclose(open_climate(name).drop_dims("bnds"), expected, atol=1e-3)
    record = json.loads(Path("moved/run.json").read_text())
    assert record["versions"]["numpy"] == np.__version__ and len(record["inputs"]) == 2 and "commit" in record


@pytest.mark.parametrize(
    "model",
    [
        "qm",
        "qm_gamma",
        "delta",
        "scaling",
        "cdft",
        "msbc",
        "msbc_nm",
        "msbc_trend",
        "transport",
        "unit",
        "refiner",
        "unit_paper model.width=4",
    ],
)
def test_every_method_goes_through_the_same_door(files, model):
    succeed("train", *f"model={model}".split(), *files, "trainer.max_steps=2", "run_dir=run")
    succeed("predict", "run_dir=run", "input=future.nc", "output=out.nc")
    corrected = open_climate("out.nc")
    assert corrected.pr.min() >= 0
    # The model warms by 3 K. A fixed mapping shrinks that as it shrinks the spread, by 3 / 4.
    if not model.startswith("unit_paper"):
        warming = 2.25 if model in ("qm", "qm_gamma", "msbc") else 3
        assert float(corrected.tas.mean()) == pytest.approx(12 + warming, abs=0.3)


def test_in_reverse_observations_are_read_as_the_reference_was_and_get_the_models_climate(files):
    reference = xr.load_dataset("obs.nc")
    save(reference.rename(tas="AIR"), "named.nc")
    reading = ("data.reference=named.nc", "data.reference_options.names={tas:AIR}")
    succeed("train", *files, *reading, "trainer.max_steps=2", "run_dir=run")
    for number, source in enumerate((["input=named.nc"], [])):
        succeed("predict", "run_dir=run", *source, f"output={number}.nc", "reverse=true", "device=cpu")
        translated = xr.load_dataset(f"{number}.nc")
        assert translated.indexes["time"].equals(reference.indexes["time"]) and "model's climate" in translated.title
        assert float(translated.AIR.mean()) == pytest.approx(14, abs=0.2)
        assert float((translated.pr >= 0.1).mean()) == pytest.approx(0.7, abs=0.03)


def layouts():
    rng = np.random.default_rng(0)
    stations = weather(0, shape=(3,)).assign_coords(lat=("station", [1.0, 2, 3]), lon=("station", [1.0, 2, 3]))
    return {"regular": weather(0), "rotated": rotated(rng.normal(10, 3, (1461, 4, 5))), "stations": stations}


@pytest.mark.parametrize("layout", ["regular", "rotated", "stations"])
def test_other_tools_accept_the_output(layout):
    save(layouts()[layout], "a.nc")
    succeed(
        "train",
        "model=qm",
        "data=files",
        "data.reference=a.nc",
        "data.historical=a.nc",
        "evaluate=false",
        "run_dir=run",
    )
    for name in ("out.nc", "out.csv") if layout == "stations" else ("out.nc",):
        succeed("predict", "run_dir=run", "input=a.nc", f"output={name}")
        np.testing.assert_allclose(open_climate(name).tas, open_climate("a.nc").tas, atol=1e-4)
    if not shutil.which("cdo"):
        pytest.skip("cdo is not installed")
    listing = subprocess.run(["cdo", "sinfon", "out.nc"], capture_output=True, text=True, check=True)
    assert {"regular": "lonlat", "rotated": "rotated_latitude_longitude", "stations": "unstructured"}[
        layout
    ] in listing.stdout
    runner = pytest.importorskip("compliance_checker.runner")
    runner.CheckSuite.load_all_available_checkers()
    passed, _ = runner.ComplianceChecker.run_checker("out.nc", ["cf:1.8"], 0, "lenient", output_filename="cf.txt")
    assert passed, Path("cf.txt").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["model.tail=heavy"], "model.tail='heavy' is not valid"),
        (["model.tale=clamp"], "tale"),
        (["model=qmm"], "Could not find 'model/qmm'"),
        (["data.variables=[pr,z500]"], "obs.nc: has no variable 'z500'"),
        (["data.reference=absent.nc"], "absent.nc: no such file"),
        (["data.train=[1950,1960]"], "does not overlap the period"),
        (["data.train=[1990,soon]"], "is not a period"),
        (["data.region=[-5,5,100,110]"], "does not overlap the region"),
        (["data.historical=null"], "data.historical is required"),
        (["model=gev_glm"], "needs maxima"),
        (["trainer=ddp"], "torchrun"),
    ],
)
def test_mistakes_get_one_message_and_do_not_block_the_corrected_command(files, overrides, message):
    assert message in refuse("train", "model=qm", *files, "run_dir=run", *overrides)
    succeed("train", "model=qm", *files, "run_dir=run")


def test_nothing_is_overwritten_unasked(files):
    command = ("train", "model=qm", *files, "run_dir=run")
    succeed(*command)
    saved = Path("run/model/state.nc").stat().st_mtime_ns
    assert "trained already" in succeed(*command) and Path("run/model/state.nc").stat().st_mtime_ns == saved
    assert "model.quantiles (100 -> 50)" in refuse(*command, "model.quantiles=50")
    with locked(Path("run/.lease")):
        assert "another job" in refuse(*command, "overwrite=true")
    assert "not a run directory" in refuse(*command, "run_dir=.", "overwrite=true")
    save(weather(5, shape=(3, 4)), "new.nc"), Path("new.nc").replace("obs.nc")
    assert "obs.nc has changed" in refuse(*command)
    succeed(*command, "overwrite=true")

    predict = ("predict", "run_dir=run", "input=future.nc")
    assert "also an input" in refuse(*predict, "output=future.nc", "overwrite=true")
    assert "also an input" in refuse(*predict, "output=obs.nc", "overwrite=true")
    succeed(*predict, "output=out.nc")
    assert "already exists" in refuse(*predict, "output=out.nc")
    assert "output is required" in refuse(*predict)


def test_bad_inputs_and_a_full_disk_leave_no_output(files):
    succeed("train", "model=qm", *files, "run_dir=run")
    Path("cut.nc").write_bytes(Path("future.nc").read_bytes()[:9000])
    save(
        series(np.zeros((9, 2, 2)), lat=[0.0, 1]).to_dataset().assign(pr=lambda d: d.tas.assign_attrs(units="mm")),
        "far.nc",
    )
    before = set(Path().iterdir())
    assert "truncated" in refuse("predict", "run_dir=run", "input=cut.nc", "output=out.nc")
    assert "does not overlap" in refuse("predict", "run_dir=run", "input=far.nc", "output=out.nc")

    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    job = spawn(ROOT / "predict.py", "run_dir=run", "input=future.nc", "output=out.nc", preexec_fn=small_disk)
    text = job.communicate()[0]
    assert job.returncode == 1 and "disk may be full" in text and "Traceback" not in text, text
    assert set(Path().iterdir()) == before


def test_a_baseline_run_never_imports_torch_and_help_imports_no_science(files):
    script = "import sys; from climbridge import cli\ntry: cli.{}()\n"
    script += "finally: print('LOADED', *{{'torch', 'xarray'}} & set(sys.modules))"
    for command, arguments, loaded in [
        ("train", ["--help"], "LOADED"),
        ("predict", ["-h"], "LOADED"),
        ("train", ["-m", "model=qdm", *files[:3], "evaluate=true", "report.resamples=0"], "LOADED xarray"),
        ("train", ["model=gev_glm", "data.shape=[12,12]", "evaluate=false"], "LOADED xarray"),
    ]:
        job = spawn("-c", script.format(command), *arguments)
        text = job.communicate()[0]
        assert job.returncode == 0 and text.strip().splitlines()[-1] == loaded, text


@pytest.mark.parametrize("as_transport", [(), ("model.marginals.compact=false", "compare=[transport]")])
def test_the_default_beats_quantile_mapping_on_the_demo(no_figures, as_transport):
    """The transport alone does that. What the network learns is tested beside the network."""
    text = succeed(
        "train",
        *SMALL_DEMO,
        "data.test=[1996,2003]",
        "data.variables=[pr,tas]",
        "trainer.max_steps=20",
        *as_transport,
        "report.resamples=0",
    )
    table = scores(text.split("Run directory: ")[1].strip())
    for key in ("pr_spatial_corr", "pr_roughness", "tas_roughness", "pr_tas_corr"):
        assert table["unit"][key] < table["qm"][key]
        assert table["without its network"][key] < table["qm"][key]
        if as_transport:
            assert table["without its network"][key] == pytest.approx(table["transport"][key])
    assert table["unit"]["tas_mean_change"] == pytest.approx(table["raw"]["tas_mean_change"], abs=0.02)


@pytest.mark.parametrize(
    ("folder", "reference", "model", "periods"),
    [
        (
            "iberia",
            "eobs.nc",
            "racmo_hist.nc",
            ["data.train=[1982-12-01,1996-02-29]", "data.test=[1996-12-01,2002-02-28]"],
        ),
        ("canada", "ahccd_1950-2013.nc", "CanESM2_1950-2100.nc", ["data.train=[1951,1980]", "data.test=[1981,1990]"]),
    ],
)
def test_real_pairs_need_only_paths_and_periods(real, no_figures, folder, reference, model, periods):
    paths = f"data.reference={real / folder / reference}", f"data.historical={real / folder / model}"
    succeed("train", "data=files", *paths, *periods, "debug=quick", "run_dir=run")
    table = scores("run")
    assert table["unit"]["wet_days"] < table["raw"]["wet_days"] / 2
