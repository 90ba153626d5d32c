"""Jobs of two tasks: through the batch script, and with one task in trouble."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import slurm
from commands import ROOT

TINY = ("model=gev_mlp", "data.shape=[12,24]", "model.width=4", "model.batch_size=64", "evaluate=false")
ON_CPU = (*TINY, "trainer.device=cpu", "trainer.threads=1")


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    """The server that forks the tasks does not inherit sys.path."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), *sys.path]))


def submit(srun, *overrides, **variables):
    """Run the batch script, with this shell code as srun. Returns its result, and what it asked of scontrol."""
    Path("bin").mkdir(exist_ok=True)
    for name, body in {"srun": srun, "scontrol": 'echo "$@" > asked', "python": f'exec {sys.executable} "$@"'}.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{body}\n")
        Path("bin", name).chmod(0o755)
    Path("asked").write_text("")
    path = f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "SLURM_JOB_ID": "41", "SLURM_CPUS_PER_TASK": "1"} | variables
    script = ["bash", ROOT / "docs" / "train.sbatch", *overrides]
    done = subprocess.run(script, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300)
    return done, Path("asked").read_text().strip()


def test_the_batch_script_is_warned_and_requeued_and_ends_as_if_uninterrupted():
    Path("train.py").symlink_to(ROOT / "train.py")
    srun = f'exec python {slurm.__file__} "$@"'
    command = (*ON_CPU, "trainer.max_steps=40", "trainer.checkpoint_every=2", "trainer.validate_every=20")

    warned, asked = submit(srun, *command, "run_dir=run", "overwrite=true")
    assert (warned.returncode, asked) == (138, "requeue 41") and "Traceback" not in warned.stdout, warned.stdout
    assert not list(Path("run").glob(".*"))
    requeued, asked = submit(srun, *command, "run_dir=run", "overwrite=true", SLURM_RESTART_COUNT="1")
    assert (requeued.returncode, asked) == (0, "") and "Resuming from step" in requeued.stdout, requeued.stdout

    codes, texts = slurm.two_tasks(*command, "trainer.precision=bfloat16", "run_dir=whole")
    assert codes == [0, 0], texts
    from safetensors.numpy import load_file

    for file in ("model/weights.safetensors", "checkpoints/step-000000040.safetensors"):
        resumed, whole = (load_file(Path(run, file)) for run in ("run", "whole"))
        assert all((resumed[key] == whole[key]).all() for key in whole)
    assert json.loads(Path("run/run.json").read_text())["processes"] == 2


def test_the_batch_script_requeues_one_task_of_an_array_and_neither_a_failure_nor_for_ever():
    assert submit("exit 138", SLURM_ARRAY_JOB_ID="41", SLURM_ARRAY_TASK_ID="3")[1] == "requeue 41_3"
    assert submit("exit 138", SLURM_RESTART_COUNT="20")[1] == ""
    assert submit("exit 1")[1] == ""


@pytest.mark.parametrize("where", [["run_dir=run"], ["seed=0,1", "-m"]])
def test_a_refusal_of_the_first_task_ends_the_second_and_any_sweep(where):
    codes, (first, second) = slurm.two_tasks(*ON_CPU, *where, fault=slurm.first_is_refused)
    assert codes == [1, 1] and "error: The input is refused." in first and "process 0 has failed" in second
    assert "Traceback" not in first + second and "#1" not in first + second
    assert ("#0" in first) == ("-m" in where)  # as Hydra numbers a sweep's jobs


def test_a_warning_ends_a_task_that_waits_for_the_others_to_start():
    codes, _ = slurm.two_tasks(*ON_CPU, fault=slurm.first_never_comes_and_second_is_warned)
    assert codes == [1, -signal.SIGUSR1]


def test_a_warning_that_a_library_turns_into_an_error_is_no_crash():
    codes, texts = slurm.two_tasks(*ON_CPU, fault=slurm.warning_becomes_another_error)
    assert codes == [138, 138] and "Traceback" not in "".join(texts)


def test_a_crash_of_the_second_task_ends_the_first():
    codes, (first, second) = slurm.two_tasks(*ON_CPU, fault=slurm.second_crashes_in_a_step)
    assert codes == [1, 1] and "ZeroDivisionError" in second
    assert "process 1 has failed" in first and "Traceback" not in first


def test_a_broken_gpu_of_the_second_task_ends_the_first_before_it_writes():
    codes, (first, second) = slurm.two_tasks(*TINY, "run_dir=run", fault=slurm.second_has_a_broken_gpu)
    assert codes == [1, 1] and "was given GPUs" in second and "process 1 has failed" in first
    assert not Path("run").exists()


def test_a_killed_task_ends_the_first_in_the_middle_of_its_own_work():
    fault = slurm.first_works_for_ever_and_second_is_killed
    codes, (first, _) = slurm.two_tasks("model=gev_glm", TINY[1], "run_dir=run", fault=fault)
    assert codes == [1, -signal.SIGKILL] and "was killed" in first and "Traceback" not in first


def test_the_first_task_alone_fits_a_baseline_and_may_take_long():
    command = ("model=gev_glm", TINY[1], "compare=[gev_mlp]", "trainer.max_steps=2", "trainer.device=cpu", TINY[-1])
    codes, texts = slurm.two_tasks(*command, fault=slurm.first_fits_for_longer_than_the_timeout)
    assert codes == [0, 0], texts


def test_both_tasks_go_on_after_a_trial_that_diverged():
    codes, texts = slurm.two_tasks(*ON_CPU, "trainer.max_steps=5", "model.learning_rate=1e30,1e-3", "-m")
    assert codes == [0, 0], texts
    assert pd.read_csv("runs/sweep/sweep.csv").failure.isna().tolist() == [True, False]
