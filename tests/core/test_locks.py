"""Locks on a file system without flock, and those of jobs that were killed."""

import errno
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from commands import ROOT, succeed

from climbridge import ClimbridgeError
from climbridge.core import locks
from climbridge.core.files import fill_once
from climbridge.core.locks import locked

LEASE_SECONDS = 1.5
HOLDER = """
import pathlib, socket, sys
socket.gethostname = lambda: sys.argv[1]
from climbridge.core import locks
locks.LEASE_SECONDS, locks.TOUCH_SECONDS = float(sys.argv[2]), 0.05
with locks.locked(pathlib.Path("lease")):
    print(flush=True)
    input()
"""


@pytest.fixture(autouse=True)
def short_leases(monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", LEASE_SECONDS)
    monkeypatch.setattr(locks, "TOUCH_SECONDS", 0.05)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])  # Lustre, NFS without lockd, Cray's DVS
def test_nothing_needs_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    assert fill_once(Path("folder"), lambda _: None)
    succeed("train", "-m", "model=gev_glm", "data.shape=[12,24]")
    assert Path("runs/sweep/sweep.csv").exists() and os.environ["HDF5_USE_FILE_LOCKING"] == "FALSE"


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_lock_holds_while_its_job_lives_and_no_longer(caplog, elsewhere):
    host = "another-node" if elsewhere else socket.gethostname()
    command = [sys.executable, "-c", HOLDER, host, str(LEASE_SECONDS)]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env) as holder:
        holder.stdout.readline()
        with pytest.raises(ClimbridgeError, match="is taken"), locked(Path("lease"), "It is taken."):
            pass
        holder.kill()
    caplog.clear()
    assert Path("lease").exists()
    with locked(Path("lease"), "It is taken."):
        assert ("left by a killed job" in caplog.text) == elsewhere


def test_one_who_waits_does_not_take_a_lock_that_is_held_for_longer_than_its_lease():
    entered = threading.Event()

    def enter():
        with locked(Path("lease")):
            entered.set()

    with locked(Path("lease")):
        threading.Thread(target=enter).start()
        assert not entered.wait(1.5 * LEASE_SECONDS)
    assert entered.wait(30)


def test_a_holder_learns_that_its_lock_is_gone():
    lost = threading.Event()
    with locked(Path("lease"), on_loss=lost.set):
        Path("lease").unlink()
        assert lost.wait(30)
