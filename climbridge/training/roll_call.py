"""Ending all processes of a job when one fails, whatever the others are doing."""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from climbridge.core.errors import ClimbridgeError
from climbridge.training import processes
from climbridge.training.signals import Stopped, handled
from climbridge.training.trainer import Interrupted, Place

# The highest answer counts. A process that fails adds its rank to _FAILED.
_WORKING, _DONE, _SIGNALLED, _FAILED = range(4)
_INTERVAL_SECONDS = 0.5
_GRACE_SECONDS = 60  # for the main thread to clear up; it may be stuck on a GPU that waits for the lost process


@contextmanager
def together(place: Place) -> Iterator[None]:
    """Join the other processes, and watch them until the first one leaves this context."""
    processes.join(place)
    call = _RollCall(place)
    with handled([signal.SIGURG], call.interrupt):  # a signal that nothing else here uses, and that is harmless if late
        call.start()
        try:
            yield
        except (Interrupted, SystemExit, KeyboardInterrupt):
            call.leave(_SIGNALLED)  # the others have had the signal too, and may still be requeueing the job
            raise
        except Exception as error:
            call.leave(_FAILED + place.rank)
            if call.news and isinstance(error, RuntimeError):  # torch's error about the closed connection
                raise Stopped(call.news, 1) from None
            if isinstance(error, ClimbridgeError):  # in a sweep too, since the processes are no longer in step
                raise Stopped(str(error), 1) from None
            raise Stopped(f"Process {place.rank} has crashed.\n{traceback.format_exc()}", 1) from None
        call.leave(_DONE)


class _RollCall(threading.Thread):
    """Twice a second, each process says how it is."""

    def __init__(self, place: Place) -> None:
        super().__init__(daemon=True)
        self.rank = place.rank
        self.answer = _WORKING
        self.news: str | None = None  # of another process's end
        self.left = threading.Event()
        self.heard = threading.Event()
        processes.channel("roll call")

    def run(self) -> None:
        must_end = self._listen()
        self.heard.set()
        if not must_end:
            return
        for _ in range(_GRACE_SECONDS):
            os.kill(os.getpid(), signal.SIGURG)
            time.sleep(1)
        if not self.left.is_set():
            print(f"error: {self.news}", file=sys.stderr, flush=True)
        os._exit(1)

    def _listen(self) -> bool:
        """Answer until a process has left. Returns whether this one must be ended for it."""
        stops = f"Process {self.rank} stops, because"
        try:
            while (worst := int(processes.highest(self.answer, "roll call"))) == _WORKING:
                self.left.wait(_INTERVAL_SECONDS)
        except RuntimeError:
            self.news = f"{stops} another process was killed, perhaps for lack of memory. See the job's log."
            return True
        if worst == _SIGNALLED:
            self.news = f"{stops} another process was stopped by a signal."
        elif worst >= _FAILED and worst != self.answer:
            self.news = f"{stops} process {worst - _FAILED} has failed. Its own message says why."
        return worst >= _FAILED

    def interrupt(self, _number: int, _frame: object) -> None:
        """Runs in the main thread. One that is ending already keeps its own error."""
        if self.news and self.answer == _WORKING and sys.exception() is None:
            raise Stopped(self.news, 1)

    def leave(self, answer: int) -> None:
        """Tell the others, and wait until they have heard."""
        self.answer = answer
        self.left.set()
        self.heard.wait(_GRACE_SECONDS)
