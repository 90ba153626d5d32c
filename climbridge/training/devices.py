"""Choosing the device, and making sure that it works before any time is spent."""

import logging
import os
import socket
import warnings

import torch

from climbridge.core.allocation import allotted_gpus, gpus_on_node, tasks_on_node
from climbridge.core.errors import USE_THE_CPU, ClimbridgeError, first_line, is_out_of_memory
from climbridge.training.trainer import Trainer

log = logging.getLogger(__name__)
_OTHER_BUILD = "Install a build of torch that suits the GPU and its driver, as docs/how-to/cluster.md shows."


def find_device(trainer: Trainer) -> torch.device:
    """The device on which this process works, which is logged."""
    device = usable_device(trainer)
    log.info("Device: %s", device_name(device))
    return device


def usable_device(trainer: Trainer) -> torch.device:
    """The trainer's device, or an error. If the CPU is chosen, CUDA is not asked anything."""
    return torch.device("cpu") if trainer.device == "cpu" else _gpu_if_any(trainer)


def device_name(device: torch.device) -> str:
    """For logs and records, as in `cuda:0 (NVIDIA A100)`."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


def _gpu_if_any(trainer: Trainer) -> torch.device:
    with warnings.catch_warnings(record=True) as complaints:  # torch only warns of a driver that is too old
        warnings.simplefilter("always")
        available = torch.cuda.is_available()
    if available:
        _require_a_gpu_each(trainer)
        # SLURM may show each task only its own GPU.
        device = torch.device("cuda", trainer.place().local_rank % torch.cuda.device_count())
        _try_out(device)
        return device

    reason = str(complaints[0].message).split(". ")[0] if complaints else "it finds none"
    problem = f"torch {torch.__version__} can use no GPU on {socket.gethostname()} ({reason})"
    if trainer.device == "cuda":
        raise ClimbridgeError(f"A CUDA device was asked for, but {problem}. {_OTHER_BUILD} {USE_THE_CPU}")
    if allotted := allotted_gpus():
        raise ClimbridgeError(f"This job was given GPUs ({allotted}), but {problem}. {_OTHER_BUILD} {USE_THE_CPU}")
    if complaints:
        log.warning("The CPU is used, because %s. %s", problem, _OTHER_BUILD)
    return torch.device("cpu")


def _require_a_gpu_each(trainer: Trainer) -> None:
    """NCCL would refuse two processes on one GPU too, but only after the preparation."""
    processes, gpus = tasks_on_node(), max(torch.cuda.device_count(), gpus_on_node())
    # srun may show each task one GPU, and not say how many there are.
    is_known = gpus > 1 or gpus_on_node() or "LOCAL_WORLD_SIZE" in os.environ
    if trainer.place().size > 1 and is_known and processes > gpus:
        raise ClimbridgeError(
            f"{socket.gethostname()} has {gpus} GPU(s) for {processes} processes. Start one process for each GPU."
        )


def _try_out(device: torch.device) -> None:
    """torch also lists a GPU for which it has no kernels, such as a V100 with CUDA 13."""
    try:
        torch.ones(1, device=device).add(1).item()
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        is_taken = is_out_of_memory(error) or "busy" in str(error)
        mend = "Another program may be using it: see nvidia-smi." if is_taken else _OTHER_BUILD
        raise ClimbridgeError(
            f"torch {torch.__version__} sees the GPU {device} on {socket.gethostname()}, but cannot run on it "
            f"({first_line(error)}). {mend} {USE_THE_CPU}"
        ) from None
