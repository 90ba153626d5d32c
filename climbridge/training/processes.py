"""Devices, and what the processes of one job say to each other."""

import atexit
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch
from torch import distributed

from climbridge.core.errors import ClimbridgeError
from climbridge.training.trainer import Place, Trainer

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]


def find_device(trainer: Trainer) -> torch.device:
    """The device on which this process works."""
    if trainer.device == "cuda" and not torch.cuda.is_available():
        raise ClimbridgeError(
            "A CUDA device was asked for, and torch finds none. Use trainer=cpu, or device=cpu to predict."
        )
    if trainer.device == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    # SLURM may show each task only its own GPU.
    return torch.device("cuda", trainer.place().local_rank % torch.cuda.device_count())


@cache
def join(place: Place, device: torch.device) -> None:
    """Connect to the other processes. CPU tensors go through gloo, so a flag or a score never waits for the GPU."""
    if device.type == "cuda":
        torch.cuda.set_device(device)
    if place.size > 1 and not distributed.is_initialized():
        backend = "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo"
        distributed.init_process_group(backend, rank=place.rank, world_size=place.size)
        atexit.register(distributed.destroy_process_group)


def highest(value: float) -> float:
    """The highest of every process's value, so that all take the same decision."""
    if not distributed.is_initialized():
        return value
    shared = torch.tensor(float(value), dtype=torch.float64)
    distributed.all_reduce(shared, distributed.ReduceOp.MAX)
    return shared.item()


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect stop signals in place of dying of them. Afterwards, hand them to a launcher that requeues jobs."""
    received: list[int] = []
    previous: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, lambda n, _: received.append(n)) for number in _STOP_SIGNALS}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for number in dict.fromkeys(received):
            if callable(previous[number]) and number != signal.SIGINT:
                previous[number](number, None)
