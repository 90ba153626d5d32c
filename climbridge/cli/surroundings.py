"""The surroundings in which every command works: messages, progress, scratch space and a dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from dask import config as dask_config
from tqdm.dask import TqdmCallback

from climbridge.cli.options import DaskOptions
from climbridge.core.errors import ClimbridgeError, first_line, import_extra
from climbridge.core.resources import core_count, memory_limit, progress
from climbridge.data.cache import holding_entries
from climbridge.data.scratch import scratch_space

_BYTES_PER_THREAD = 400e6  # for the chunks that one task holds


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


class _SayOnce(logging.Filter):
    """A file that is opened several times would repeat its messages."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self.said
        self.said.add(record.getMessage())
        return is_new


@contextmanager
def surroundings(
    scratch: Path, dask: DaskOptions, quiet: bool = False, stream: TextIO | None = None, owner: str = ""
) -> Iterator[None]:
    """Messages and progress on `stream` or standard error, scratch space, and a dask cluster if one is asked for."""
    handler = logging.StreamHandler(stream)
    handler.setFormatter(_Formatter())
    handler.addFilter(_SayOnce())
    logger = logging.getLogger("climbridge")
    logger.addHandler(handler)
    logger.propagate = False  # Hydra would print each message again
    logger.setLevel(logging.ERROR if quiet else logging.INFO)
    with ExitStack() as stack:
        stack.callback(logger.removeHandler, handler)
        stack.callback(setattr, logger, "propagate", True)
        stack.enter_context(holding_entries())
        stack.enter_context(scratch_space(scratch, owner))
        stack.enter_context(dask_config.set(num_workers=dask_config.get("num_workers", None) or _threads()))
        if dask.used:
            stack.enter_context(_client(dask))
        elif not quiet:
            stack.enter_context(TqdmCallback(tqdm_class=progress, desc="chunks"))
        yield


def _threads() -> int:
    """One more than the cores, so that none is idle while a thread waits for the disk; fewer if memory is short."""
    return int(max(1, min(core_count() + 1, memory_limit() / _BYTES_PER_THREAD - 1)))


def _client(dask: DaskOptions) -> AbstractContextManager[object]:
    distributed = import_extra("distributed", "cluster", "A dask cluster")
    if not dask.scheduler:
        return distributed.Client(
            n_workers=dask.workers, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
        )
    try:
        return distributed.Client(dask.scheduler, timeout=15)
    except (OSError, ValueError) as error:
        raise ClimbridgeError(
            f"dask.scheduler={dask.scheduler}: {first_line(error)}. Check that it is running."
        ) from None
