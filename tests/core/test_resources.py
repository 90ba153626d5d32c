"""The memory that a job may use."""

import os
from pathlib import Path

import pytest

from climbridge.core import resources

MB = 2**20


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ("MEM_PER_NODE=600", 600),
        ("MEM_PER_CPU=100 CPUS_ON_NODE=2", 200),
        ("MEM_PER_GPU=100 GPUS_ON_NODE=4", 400),
        ("MEM_PER_NODE=600 STEP_TASKS_PER_NODE=4(x2),3 NODEID=1", 150),
        ("MEM_PER_NODE=600 STEP_TASKS_PER_NODE=4(x2),3 NODEID=2", 200),
        ("MEM_PER_NODE=600 TASKS_PER_NODE=4 NODEID=0", 600),  # the batch script itself
    ],
)
def test_slurms_memory_is_shared_by_the_tasks_of_a_node(monkeypatch, variables, megabytes):
    monkeypatch.setattr(os, "environ", dict(f"SLURM_{entry}".split("=") for entry in variables.split()))
    assert resources.memory_limit() == megabytes * MB


def test_asking_slurm_for_the_whole_node_is_no_limit_and_torchrun_shares_it(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    whole = resources.memory_limit()
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_NODE": "0", "LOCAL_WORLD_SIZE": "2"})
    assert resources.memory_limit() == whole / 2


@pytest.mark.parametrize(
    ("memberships", "limits"),
    [
        (
            "0::/job/step/task",
            {"job/memory.max": 300 * MB, "job/step/memory.max": 400 * MB, "job/step/task/memory.max": "max"},
        ),
        (
            "3:cpu:/other\n2:memory:/job/step\n0::/",
            {"memory/job/memory.limit_in_bytes": 300 * MB, "memory/other/memory.limit_in_bytes": 1},
        ),
        ("2:memory:/docker/hidden", {"memory/memory.limit_in_bytes": 300 * MB}),
    ],
)
def test_the_least_limit_of_nested_control_groups_counts(monkeypatch, memberships, limits):
    Path("own").write_text(memberships)
    for name, limit in limits.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{limit}\n")
    monkeypatch.setattr(resources, "_OWN_CGROUPS", Path("own"))
    monkeypatch.setattr(resources, "_CGROUPS", Path())
    assert resources.memory_limit() == 300 * MB
