"""Sweeps whose trials fail, and how their jobs are submitted."""

import os
from pathlib import Path
from unittest import mock

import pandas as pd
import torch
from commands import refuse, run, succeed

from climbridge.training.loop import Loop

SWEEP = ("train", "-m", "data.shape=[12,24]", "trainer=cpu", "trainer.max_steps=5", "run_dir=search")


def test_a_grid_notes_a_diverged_trial_and_fails_only_if_all_do():
    succeed(*SWEEP, "model=gev_mlp", "model.learning_rate=1e30,1e-3")
    table = pd.read_csv("search/sweep.csv")
    assert table["model.learning_rate"].tolist() == [1e-3, 1e30]
    assert table.objective.isna().tolist() == [False, True] and "finite" in table.failure[1]
    assert "every trial has failed" in refuse(*SWEEP, "model=gev_mlp", "model.learning_rate=1e31")


def test_a_search_goes_on_after_running_out_of_memory_and_a_second_try_clears_the_note():
    search = (*SWEEP, "sweep=random", "hydra.sweeper.n_trials=2")
    step, errors = Loop.step, [torch.OutOfMemoryError("CUDA out of memory.")]

    def fails_once(loop, batches):
        if errors:
            raise errors.pop()
        return step(loop, batches)

    with mock.patch.object(Loop, "step", fails_once):
        succeed(*search)
    table = pd.read_csv("search/sweep.csv")
    assert table.objective.isna().tolist() == [False, True] and "out of memory" in table.failure[1]
    succeed(*search)
    table = pd.read_csv("search/sweep.csv")
    assert len(table) == 2 and "failure" not in table


def test_a_search_fails_if_every_trial_does_or_on_a_mistake():
    search = (*SWEEP, "sweep=random", "hydra.sweeper.n_trials=2")
    assert "every trial has failed" in refuse(*search, "model.learning_rate=choice(1e30,1e31)")
    assert len(pd.read_csv("search/sweep.csv")) == 2
    assert "model.width" in refuse(*search, "model.width=-1")


def test_a_search_on_slurm_submits_its_trials_side_by_side(monkeypatch, tmp_path):
    for name in ("sbatch", "srun"):  # the first keeps the script and declines the job
        Path(name).write_text(f'#!/bin/sh\ncp "$1" "{tmp_path}/submitted.sh"\nexit 1\n')
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    run(*SWEEP, "sweep=random", "hydra/launcher=slurm", "hydra.launcher.array_parallelism=3")
    assert "#SBATCH --array=0-2%3" in Path("submitted.sh").read_text()
