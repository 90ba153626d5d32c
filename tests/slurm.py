"""Stand-ins for SLURM: the variables of a task, tasks that are forked for speed, and as a script, srun."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

# A process has one server that forks, so all tests must name the same modules for it.
PRELOADED = [
    "tasks",
    "climbridge.cli.launch",
    "climbridge.cli.training",
    "scipy.signal",
    "torch._dynamo",
    "torch.utils.tensorboard",
    "torchvision",
]


def task_variables(count):
    """For each task of a step on this machine. They meet at a free port of the loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    step = {"SLURM_NTASKS": count, "SLURM_STEP_NODELIST": "127.0.0.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": "lo"}
    tasks = [step | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in range(count)]
    return [{name: str(value) for name, value in task.items()} for task in tasks]


def two_tasks(*overrides, fault=None):
    """Run train.py in two tasks, each after `fault(rank)`. Returns their exit codes, and what each printed."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    tasks = [
        context.Process(target=_task, args=(os.environ | variables, Path.cwd(), overrides, fault))
        for variables in task_variables(2)
    ]
    try:
        for task in tasks:
            task.start()
        for task in tasks:
            task.join(120)
        return [task.exitcode for task in tasks], [Path(f"task-{rank}.log").read_text() for rank in (0, 1)]
    finally:
        for task in tasks:
            task.kill()


def _task(variables, folder, overrides, fault):
    from climbridge import cli

    os.environ.update(variables, SLURM_JOB_ID="7")
    os.chdir(folder)
    rank = int(variables["SLURM_PROCID"])
    log = os.open(f"task-{rank}.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(log, 1)
    os.dup2(log, 2)
    if fault:
        fault(rank)
    sys.argv = ["train.py", "trainer=ddp", *overrides]
    cli.train()


def first_works_for_ever_and_second_is_killed(rank):
    from climbridge.baselines import GEVRegression
    from climbridge.cli import training

    def work(*_):
        Path("working").touch()
        time.sleep(1000)

    def die_once_the_first_works(*_):
        while not Path("working").exists():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGKILL)

    if rank == 0:
        GEVRegression._fit = work
    else:
        training._Recipe.is_baseline = property(die_once_the_first_works)


def first_is_refused(rank):
    from climbridge import ClimbridgeError
    from climbridge.cli.jobs.extremes import ExtremesJob

    if rank == 0:
        ExtremesJob.check = mock.Mock(side_effect=ClimbridgeError("The input is refused."))


def first_never_comes_and_second_is_warned(rank):
    from torch import distributed

    if rank == 0:
        sys.exit(1)
    meet = distributed.init_process_group

    def meet_and_be_warned(*arguments, **options):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGUSR1)).start()
        meet(*arguments, **options)

    distributed.init_process_group = meet_and_be_warned


def warning_becomes_another_error(_rank):
    from climbridge.cli import training
    from climbridge.training import processes

    def swallow(*_):
        processes.highest(0)
        try:
            signal.raise_signal(signal.SIGUSR1)
        except BaseException:
            raise ImportError("initialisation failed") from None

    training._recipes = swallow


def second_crashes_in_a_step(rank):
    from climbridge.training.loop import Loop

    if rank == 1:
        Loop.step = lambda *_: 1 / 0


def second_has_a_broken_gpu(rank):
    import torch

    torch.cuda.is_available = lambda: False
    os.environ["CUDA_VISIBLE_DEVICES"] = "0" if rank == 1 else ""


def first_fits_for_longer_than_the_timeout(rank):
    from datetime import timedelta

    from climbridge.baselines import GEVRegression
    from climbridge.training import processes

    processes.MEETING, fit = timedelta(seconds=2), GEVRegression._fit

    def slowly(*arguments):
        assert rank == 0
        time.sleep(2.5)
        return fit(*arguments)

    GEVRegression._fit = slowly
    Path(f"ready-{rank}").touch()
    while not Path(f"ready-{1 - rank}").exists():  # so that a slow start does not use the short timeout up
        time.sleep(0.01)


def srun(arguments):
    """Start two tasks. On the job's first start, warn them of the time limit once they have a checkpoint."""
    options = [argument for argument in arguments if argument.startswith("--")]
    tasks = [subprocess.Popen(arguments[len(options) :], env=os.environ | own) for own in task_variables(2)]
    try:
        if "SLURM_RESTART_COUNT" not in os.environ:
            while not any(Path().glob("*/checkpoints/step-*")) and all(task.poll() is None for task in tasks):
                time.sleep(0.005)
            for task in tasks:
                task.send_signal(signal.SIGUSR1)
        codes = [task.wait(200) for task in tasks]
    finally:
        for task in tasks:
            task.kill()
    return max(code if code >= 0 else 128 - code for code in codes)


if __name__ == "__main__":
    sys.exit(srun(sys.argv[1:]))
