"""What the processes of one job say to each other."""

import atexit
import os
from datetime import timedelta
from functools import cache

import torch
from torch import distributed

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.training.signals import dying_on_signals
from climbridge.training.trainer import Place

MEETING = timedelta(minutes=10)  # for all processes to start, and for the gradients of one step
_PATIENCE = timedelta(days=20)  # for one process's own work; a process that dies is noticed at once all the same


def join(place: Place) -> None:
    """Connect to the other processes. That needs no GPU, so a process whose GPU fails can still tell them."""
    if place.size == 1:
        return
    if not distributed.is_initialized():
        try:
            with dying_on_signals():  # there is nothing to clear up yet
                distributed.init_process_group("gloo", rank=place.rank, world_size=place.size, timeout=MEETING)
        except (RuntimeError, ValueError) as error:
            address = f"{os.environ.get('MASTER_ADDR')}:{os.environ.get('MASTER_PORT')}"
            raise ClimbridgeError(
                f"Process {place.rank} of {place.size} could not meet the others at {address} ({first_line(error)}). "
                "Read their messages, or set MASTER_ADDR and MASTER_PORT."
            ) from None
        atexit.register(distributed.destroy_process_group)
    channel("decisions")


@cache
def channel(name: str) -> distributed.ProcessGroup:
    """A connection between CPUs that outwaits any work. All processes must first ask for the names in one order."""
    return _connect("gloo", _PATIENCE)


@cache
def gradient_channel(device_type: str) -> distributed.ProcessGroup:
    """The connection over which networks on such devices share their gradients."""
    return _connect("nccl" if device_type == "cuda" else "gloo", MEETING)


def _connect(backend: str, timeout: timedelta) -> distributed.ProcessGroup:
    group = distributed.new_group(backend=backend, timeout=timeout)
    assert isinstance(group, distributed.ProcessGroup)  # every process is a member
    return group


def highest(value: float, over: str = "decisions") -> float:
    """The highest of every process's value, so that all take the same decision. It never waits for a GPU."""
    if not distributed.is_initialized():
        return value
    shared = torch.tensor(float(value), dtype=torch.float64)
    distributed.all_reduce(shared, distributed.ReduceOp.MAX, channel(over))
    return shared.item()
