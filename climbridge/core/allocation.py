"""What SLURM, torchrun and submitit have given this process, as their environment variables tell it."""

import os
import re
import socket
import time
from typing import NamedTuple


class JobStart(NamedTuple):
    """One start of a job that may be started again by its launcher."""

    job: str
    restarts: list[int]  # it compares as greater with each restart

    def restarts_from(self, earlier: "JobStart") -> bool:
        """Whether this is a later start of the same job."""
        return self.job == earlier.job and self.restarts > earlier.restarts


def job_start() -> JobStart | None:
    """This start of the job, or None if nothing would restart this process."""
    env = os.environ
    restarts = [_number("SLURM_RESTART_COUNT"), _number("TORCHELASTIC_RESTART_COUNT")]
    if "SUBMITIT_LOCAL_JOB_ID" in env:  # it counts no restarts, but each of its jobs is a single command
        return JobStart(f"submitit {socket.gethostname()} {env['SUBMITIT_LOCAL_JOB_ID']}", [time.time_ns()])
    if "SLURM_JOB_ID" in env:
        number = env["SLURM_JOB_ID"]
        if "SLURM_ARRAY_JOB_ID" in env:
            number = f"{env['SLURM_ARRAY_JOB_ID']}_{env.get('SLURM_ARRAY_TASK_ID')}"
        return JobStart(f"{env.get('SLURM_CLUSTER_NAME', 'slurm')} {number}", restarts)
    if "TORCHELASTIC_RESTART_COUNT" in env:
        return JobStart(f"torchrun {socket.gethostname()} {os.getppid()}", restarts)
    return None


def allotted_gpus() -> str | None:
    """The variable, as NAME=value, that says that this process was given GPUs."""
    env = os.environ
    if "CUDA_VISIBLE_DEVICES" in env:  # it has the last word, since emptying it is a way to choose the CPU
        hidden = env["CUDA_VISIBLE_DEVICES"].strip() in ("", "-1", "NoDevFiles")
        return None if hidden else f"CUDA_VISIBLE_DEVICES={env['CUDA_VISIBLE_DEVICES']}"
    if count := _number("SLURM_GPUS_ON_NODE"):
        return f"SLURM_GPUS_ON_NODE={count}"
    return next((f"{name}={env[name]}" for name in ("SLURM_STEP_GPUS", "SLURM_JOB_GPUS") if env.get(name)), None)


def gpus_on_node() -> int:
    """How many SLURM has given the job on this node, or 0 if it does not say."""
    return _number("SLURM_GPUS_ON_NODE")


def allotted_memory() -> float:
    """The bytes that SLURM has given the job on this node."""
    megabytes = (
        _number("SLURM_MEM_PER_NODE")
        or _number("SLURM_MEM_PER_CPU") * _number("SLURM_CPUS_ON_NODE")
        or _number("SLURM_MEM_PER_GPU") * _number("SLURM_GPUS_ON_NODE")
    )
    return megabytes * 2**20 or float("inf")  # --mem=0 asks for the whole node


def tasks_on_node() -> int:
    """The processes of this job that share this node. A batch script that calls no srun is one."""
    by_node: list[int] = []
    for tasks, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")):
        by_node += [int(tasks)] * int(nodes or 1)  # 2(x3),1 stands for 2,2,2,1
    node = _number("SLURM_NODEID")
    from_srun = by_node[node] if node < len(by_node) else 1
    return max(from_srun, _number("LOCAL_WORLD_SIZE"), 1)


def _number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
