"""The one kind of exception that users are meant to see."""

import importlib
import re
from types import ModuleType

USE_THE_CPU = "To use the CPU, give train.py trainer.device=cpu, or the other commands device=cpu."


class ClimbridgeError(ValueError):
    """Bad input or an impossible request. The message names the cause and the mend."""


class DeviceFailed(ClimbridgeError):
    """The machine failed, and not the request, so the same run can go on elsewhere."""


class FitFailed(ClimbridgeError):
    """Valid settings that did not work out. A sweep notes that, and goes on."""


class Diverged(FitFailed):
    """Training or its score stopped being finite. All processes of a job find that at the same step."""


class OutOfMemory(FitFailed, DeviceFailed):
    """The work does not fit in the memory of the machine or of the GPU."""


def is_gpu_error(error: BaseException) -> bool:
    """Whether torch blames the GPU. Most such errors are plain RuntimeErrors, so only their text tells."""
    return isinstance(error, RuntimeError) and bool(re.match(r"CUDA|cuDNN|cuFFT|cusolver|NCCL", str(error)))


def is_out_of_memory(error: BaseException) -> bool:
    """Whether numpy, torch or one of CUDA's libraries could not get memory."""
    wordings = r"out of memory|ALLOC(ATION)?_FAILED|can't allocate memory"
    return isinstance(error, MemoryError) or bool(re.search(wordings, str(error)))


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ClimbridgeError(f"{purpose} needs '{module}'. Install climbridge with its [{extra}] extra.") from None


def first_line(error: BaseException) -> str:
    """The gist of a library's error, short enough to quote in ours."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.strip().splitlines()[0][:200]
