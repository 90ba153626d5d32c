"""A prediction that is killed, that fills the disk, or that meets another."""

import errno
import shutil
import signal
import subprocess
import time
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from commands import refuse, spawn, succeed
from helpers import save, weather

from climbridge.cli import prediction
from climbridge.cli.run_directory import RunDirectory
from climbridge.core.files import sole_writer
from climbridge.data import chunking
from climbridge.data.io.writing import netcdf_chunks
from climbridge.training.signals import Stopped, stop_on_signals

PREDICT = ("run_dir=run", "input=future.nc", "output=out/corrected.nc")
KILLED_WHILE_WRITING = """
import os
from climbridge import cli
from climbridge.data import chunking
from climbridge.data.io.writing import netcdf_chunks
chunking.IN_MEMORY_BYTES, chunking.CHUNK_BYTES = 0, 20_000
netcdf_chunks._compressed = lambda *_: os.kill(os.getpid(), 9)
cli.predict()
"""


@pytest.fixture(autouse=True)
def trained(files):
    succeed("train", "model=qdm", *files, "run_dir=run")


def test_a_kill_leaves_no_output_and_the_next_job_clears_up():
    job = spawn("-c", KILLED_WHILE_WRITING, *PREDICT)
    text = job.communicate()[0]
    assert job.returncode == -signal.SIGKILL, text
    left = [path.name for path in Path("out").iterdir()]
    assert len(left) >= 2 and all(name.startswith(".") for name in left)
    succeed("predict", *PREDICT)
    assert list(Path("out").iterdir()) == [Path("out/corrected.nc")]


def test_a_full_disk_keeps_the_old_output(monkeypatch):
    succeed("predict", *PREDICT)
    before = xr.load_dataset("out/corrected.nc")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(netcdf_chunks, "_compressed", full)
    assert "disk may be full" in refuse("predict", *PREDICT, "overwrite=true")
    assert list(Path("out").iterdir()) == [Path("out/corrected.nc")]
    xr.testing.assert_identical(xr.load_dataset("out/corrected.nc"), before)


def test_two_jobs_do_not_write_one_output(monkeypatch):
    monkeypatch.setattr("climbridge.core.locks.TOUCH_SECONDS", 0.05)
    with sole_writer(Path("out/corrected.nc")):
        assert "another job is writing" in refuse("predict", *PREDICT)


def test_a_job_that_has_waited_for_the_lock_does_not_overwrite(monkeypatch):
    def after_another_job(path, refusal):
        path.parent.mkdir()
        path.write_text("the other job's")
        return sole_writer(path, refusal)

    monkeypatch.setattr(prediction, "sole_writer", after_another_job)
    assert "already exists" in refuse("predict", *PREDICT)


def test_a_damaged_state_is_refused():
    state = bytearray(Path("run/model/state.nc").read_bytes())
    state[-2000] ^= 0x40
    Path("run/model/state.nc").write_bytes(state)
    assert "checksum" in refuse("predict", *PREDICT)


def test_a_run_stays_until_the_one_that_overwrites_it_is_trained(files, monkeypatch):
    again = ("model=qm", *files, "run_dir=run", "overwrite=true")
    refuse("train", *again, "data.variables=[pr,tass]")
    assert "QuantileDeltaMapping" in Path("run/model/model.json").read_text()
    succeed("predict", *PREDICT)

    with monkeypatch.context() as patch:
        patch.setattr(RunDirectory, "mark_trained", lambda *_, **__: signal.raise_signal(signal.SIGTERM))
        refuse("train", *again)
    assert "is in run/replaced-run" in refuse("predict", "run_dir=run", "output=new.nc")
    succeed("predict", "run_dir=run/replaced-run", "input=future.nc", "output=old.nc")
    Path("run/prepared").mkdir()
    succeed("train", *again[:-1])
    assert not Path("run/replaced-run").exists() and not Path("run/prepared").exists()


def test_a_signal_waits_until_xarray_has_let_go_of_its_lock():
    backend, steps = {"__name__": "xarray.backends.locks", "signal": signal}, []
    exec("def write(steps): signal.raise_signal(signal.SIGTERM); steps.append('released')", backend)
    with pytest.raises(Stopped), stop_on_signals():
        backend["write"](steps)
        time.sleep(30)
        steps.append("went on")
    assert steps == ["released"]


def test_part_of_the_grid_is_said_to_change_a_method_that_joins_cells(files):
    save(xr.load_dataset("future.nc").isel(lat=slice(2)), "part.nc")
    succeed("train", "model=transport", *files, "run_dir=joint")
    alone, joint = (
        succeed("predict", f"run_dir={run}", "input=part.nc", f"output={run}.nc") for run in ("run", "joint")
    )
    assert "4 fewer of the 12 cells" in alone and "THE REST DIFFERS" in joint and "THE REST" not in alone
    assert "left out" not in succeed("predict", "run_dir=joint", "input=future.nc", "output=whole.nc")


@pytest.mark.parametrize("is_large", [False, True])
def test_the_output_keeps_what_the_input_says_and_suits_cdo_and_nco(is_large, monkeypatch):
    run = weather(3, 800, (3, 4), start="2050-01-01").assign_coords(height=((), 2.0, {"units": "m"}))
    run.pr.encoding["coordinates"] = ""
    run.attrs = {"history": "made by the model", "license": "CC BY 4.0", "tracking_id": "hdl:1"}
    for label in ("r1i1p1f1", "r2i1p1f1"):
        save(run.assign_attrs(variant_label=label), f"{label}.nc", encoding={"time": {"calendar": "gregorian"}})
    if is_large:
        monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    succeed("predict", "run_dir=run", "input=r1i1p1f1.nc", "output=one.nc")
    succeed("predict", "run_dir=run", "input=r?i1p1f1.nc", "output=two.nc")

    with netCDF4.Dataset("one.nc") as one, netCDF4.Dataset("two.nc") as two:
        assert one.dimensions["time"].isunlimited() and one["time"].calendar == "gregorian"
        assert one.history.endswith("\nmade by the model") and one.license == "CC BY 4.0"
        assert one.variant_label == "r1i1p1f1" and not {"variant_label", "tracking_id"} & set(two.ncattrs())
        assert one["tas"].coordinates == "height" and one["height"][...] == 2
    if not (shutil.which("cdo") and shutil.which("ncra")):
        pytest.skip("cdo or NCO is not installed")
    subprocess.run(["cdo", "-s", "timmean", "two.nc", "cdo.nc"], check=True, capture_output=True)
    subprocess.run(["ncra", "two.nc", "nco.nc"], check=True, capture_output=True)
    for name in ("cdo.nc", "nco.nc"):
        np.testing.assert_allclose(xr.load_dataset(name).tas[0], xr.load_dataset("two.nc").tas.mean("time"), atol=1e-3)


def test_outages_and_stations_without_values_are_named():
    def stations(seed):
        return weather(seed, 2922, (3,)).assign_coords(station=["sound", "broken", "shore"])

    reference, run = stations(0), stations(1)
    reference.pr[1000:1400, 1], run.pr[:, 2] = 0, np.nan
    save(reference, "gauges.nc"), save(run, "model.nc")
    paths = ("data=files", "data.reference=gauges.nc", "data.historical=model.nc")
    text = succeed("train", "model=qdm", *paths, "evaluate=false", "run_dir=stations")
    assert "than is likely at broken; at the first, from 1992-09" in text and "on every day at shore" in text


def test_evaluate_takes_the_options_that_its_errors_advise(no_figures):
    save(xr.load_dataset("gcm.nc").rename(t2m="heat"), "theirs.nc")
    command = ("runs=[run,theirs.nc]", "report.resamples=0")
    assert "`names` option" in refuse("evaluate", *command)
    succeed("evaluate", *command, "options.names={tas:heat}")
