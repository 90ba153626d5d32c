"""Batch jobs, sweeps and dask clusters, all on this machine."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from commands import ROOT, SMALL_DEMO, TWO_RANKS, run, spawn, succeed
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

from climbridge.data import chunking
from climbridge.methods import cell_batches

TINY = ("data.shape=[12,24]", "trainer.max_steps=5", "trainer=cpu")


def test_sigterm_then_the_same_command_equals_an_uninterrupted_run():
    command = (
        *SMALL_DEMO,
        "data.variables=[pr]",
        "model.width=4",
        "trainer.max_steps=60",
        "trainer.checkpoint_every=2",
        "trainer.validate_every=30",
        "trainer=cpu",
        "trainer.threads=1",  # rounding depends on it, and other libraries change it in this process
        "evaluate=false",
    )
    job = spawn(ROOT / "train.py", *command)
    while not list(Path().glob("runs/*/checkpoints/step-*")) and job.poll() is None:
        time.sleep(0.01)
    job.send_signal(signal.SIGTERM)
    text = job.communicate()[0]
    assert job.returncode == 128 + signal.SIGTERM and "Traceback" not in text, text
    assert "Resuming" in succeed("train", *command)
    succeed("train", *command, "run_dir=whole")
    (stopped,) = Path("runs").iterdir()
    from safetensors.numpy import load_file

    a, b = (load_file(max(folder.glob("checkpoints/step-*"))) for folder in (stopped, Path("whole")))
    assert all((a[key] == b[key]).all() for key in b)


def test_two_ranks_by_two_sweep_jobs_make_one_directory_and_one_writer_each():
    job = spawn(
        *TWO_RANKS, ROOT / "train.py", "-m", "model=gev_mlp", *TINY[:2], "trainer=ddp", "trainer.device=cpu", "seed=0,1"
    )
    text = job.communicate(timeout=300)[0]
    assert job.returncode == 0, text
    runs = list(Path("runs/sweep").glob("gev_mlp-*"))
    assert len(runs) == 2 and all(len(list(run.glob("tensorboard/events*"))) == 1 for run in runs)


def test_a_grid_through_submitit_lands_in_one_table_and_in_hparams():
    succeed(
        "train",
        "-m",
        "hydra/launcher=submitit_local",
        "model=gev_vglm",
        TINY[0],
        "data.neighbours=0,1",
        "run_dir=search",
    )
    table = pd.read_csv("search/sweep.csv")
    assert table["data.neighbours"].tolist() == [1, 0] and table.objective.is_monotonic_increasing
    board = EventAccumulator(f"search/{table.run[0]}/tensorboard/hparams").Reload()
    assert b"data.neighbours" in b"".join(board.PluginTagToContent("hparams").values())


def test_the_reports_searches():
    succeed("train", "-m", "sweep=random", *TINY, "hydra.sweeper.n_trials=3", "run_dir=random")
    assert pd.read_csv("random/sweep.csv")["model.learning_rate"].nunique() == 3
    fixed = (
        "model.learning_rate=0.01",
        "model.depth=1",
        "model.width=20",
        "model.activation=relu",
        "data.neighbours=1",
    )
    succeed("train", "-m", "sweep=grid", *TINY, *fixed, "run_dir=grid")
    assert set(pd.read_csv("grid/sweep.csv")["model.levels"]) == {"[0.5, 0.75]", "[0.25, 0.75]", "[0.9, 0.95]"}


def test_the_slurm_preset_writes_a_sound_script(monkeypatch, tmp_path):
    for name in ("sbatch", "srun"):  # stand-ins: the first keeps the script and declines the job
        (tmp_path / name).write_text(f'#!/bin/sh\ncp "$1" "{tmp_path}/submitted.sh"\nexit 1\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    code, text = run("train", "-m", "hydra/launcher=slurm", "hydra.launcher.partition=gpu", "trainer=gpu", "seed=0,1,2")
    assert code == 1 and "sbatch" in text
    script = Path("submitted.sh").read_text()
    for line in ("--array=0-2%3", "--gpus-per-node=1", "--partition=gpu", "--signal=USR2@120", "--time=240"):
        assert f"#SBATCH {line}" in script
    for path in ("submitted.sh", ROOT / "docs" / "train.sbatch"):
        subprocess.run(["bash", "-n", path], check=True)


def test_a_dask_cluster_gives_the_same_result_even_if_a_worker_is_killed(files, monkeypatch):
    distributed = pytest.importorskip("distributed")
    succeed("train", "model=qdm", *files, "run_dir=run")
    succeed("predict", "run_dir=run", "input=future.nc", "output=alone.zarr")
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 8000)
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    plain, marker, client = cell_batches._map_lazily, Path("killed").absolute(), os.getpid()

    def die_once(chunk):
        if not marker.exists() and os.getpid() != client:
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    def dies_once(*arguments):
        lazy = plain(*arguments)
        return lazy.map_blocks(die_once, dtype=lazy.dtype)

    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        for name, work in (("calm", plain), ("stormy", dies_once)):
            monkeypatch.setattr(cell_batches, "_map_lazily", work)
            succeed(
                "predict",
                "run_dir=run",
                "input=future.nc",
                f"output={name}.zarr",
                f"dask.scheduler='{cluster.scheduler_address}'",
            )
            xr.testing.assert_equal(xr.load_dataset(f"{name}.zarr"), xr.load_dataset("alone.zarr"))
    assert marker.exists()
