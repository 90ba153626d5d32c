"""A prediction that is killed, that fills the disk, or that meets another."""

import errno
import signal
from pathlib import Path

import pytest
import xarray as xr
from commands import refuse, spawn, succeed

from climbridge.core.files import sole_writer
from climbridge.data import chunking
from climbridge.data.io.writing import netcdf_chunks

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
