"""The one lock between jobs. It needs no `flock`, which many cluster file systems lack.

A lock is a file that its holder touches every few seconds. It is taken over at once if its holder was a process of this
machine that has gone, and otherwise once it has been watched for LEASE_SECONDS without a touch.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from climbridge.core.errors import ClimbridgeError

log = logging.getLogger(__name__)
LEASE_SECONDS = 120.0  # twice the time for which NFS may cache a file's times; all releases must agree on it
TOUCH_SECONDS = 2.0


@contextmanager
def locked(path: Path, refusal: str | None = None, on_loss: Callable[[], object] | None = None) -> Iterator[None]:
    """Hold the lock at `path`. If a live job has it, wait; or with a `refusal`, raise that message.

    `on_loss` is called from a thread if the lock is taken away, as from a job that was suspended for long.
    """

    def notice(loss: filelock.LeaseCompromise) -> None:
        if on_loss and loss.reason != "refresh-failed":  # a file system that stalls has given the lock to nobody
            on_loss()

    lease = filelock.SoftFileLease(
        path, lease_duration=LEASE_SECONDS, heartbeat_interval=TOUCH_SECONDS, on_compromise=notice
    )
    try:
        _acquire(lease, path, refusal)
        yield
    finally:
        lease.release()


def is_live(path: Path) -> bool:
    """Whether the lock at `path` has been touched so lately that its holder may be alive."""
    with suppress(FileNotFoundError):
        return time.time() - path.stat().st_mtime < LEASE_SECONDS
    return False


def _acquire(lease: filelock.SoftFileLease, path: Path, refusal: str | None) -> None:
    touches: set[int] = set()
    explain_at = time.monotonic() + 3 * TOUCH_SECONDS
    while True:
        with suppress(filelock.Timeout):
            lease.acquire(timeout=TOUCH_SECONDS / 4, poll_interval=TOUCH_SECONDS / 10)
            return
        with suppress(FileNotFoundError):
            touches.add(path.stat().st_mtime_ns)
        holder_lives = len(touches) > 1
        if holder_lives and refusal:
            raise ClimbridgeError(refusal)
        if not holder_lives and time.monotonic() > explain_at:
            log.warning("%s seems left by a killed job. It is taken over after %d s.", path, LEASE_SECONDS)
            explain_at = float("inf")
