"""Messages with a mend, for the errors of a device or of memory."""

from collections.abc import Iterator
from contextlib import contextmanager

from climbridge.core.errors import (
    USE_THE_CPU,
    DeviceFailed,
    OutOfMemory,
    first_line,
    is_gpu_error,
    is_out_of_memory,
)


@contextmanager
def explained_failures(on_gpu: str = "", on_cpu: str = "Choose a smaller region or period.") -> Iterator[None]:
    """`on_gpu` and `on_cpu` say how this command can do with less memory there."""
    try:
        yield
    except (RuntimeError, MemoryError) as error:
        gist = first_line(error).split(" GPU ")[0]  # torch goes on with a paragraph of statistics
        if is_out_of_memory(error) and is_gpu_error(error):
            mend = on_gpu or "Use a GPU with more memory, or one that no other program is using."
            raise OutOfMemory(f"The GPU ran out of memory ({gist}). {mend} {USE_THE_CPU}") from None
        if is_out_of_memory(error):
            raise OutOfMemory(f"out of memory ({gist}). {on_cpu}") from None
        if is_gpu_error(error):
            raise DeviceFailed(f"The GPU failed ({gist}). Try again on another one. {USE_THE_CPU}") from None
        raise
