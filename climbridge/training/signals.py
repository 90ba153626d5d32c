"""Stopping in good order on a signal: at once in most of a command, and after a checkpoint in the training loop."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from climbridge.training.trainer import Interrupted

SAVE_ONLY = 1  # below the number of every signal that stops training
_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]


class Stopped(SystemExit):
    """The process must end, with this `code`. It is no Exception, after which Hydra would begin a sweep's next job."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(code)
        self.message = message


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise Stopped where a signal would kill the process, so that drafts, scratch folders and locks are removed."""
    received: list[int] = []
    timers: list[threading.Timer] = []

    def stopped() -> Stopped:
        name = signal.Signals(received[0]).name
        return Stopped(f"Stopped by {name}. Run the same command again.", 128 + received[0])

    def soon_again() -> None:
        timers.append(threading.Timer(0.05, os.kill, (os.getpid(), received[0])))
        timers[-1].start()

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if isinstance(sys.exception(), Stopped | Interrupted):  # a second signal must not cut the clearing up short
            return
        if not _may_hold_file_lock(frame):
            raise stopped()
        soon_again()

    def signal_again(dropped: Any) -> None:
        """Python drops what is raised inside a destructor or a C library's callback."""
        if isinstance(dropped.exc_value, Stopped) and received:
            soon_again()
        else:
            usual_hook(dropped)

    # A launcher's own handlers stay: submitit requeues its job on one signal, and ignores another.
    fatal = [number for number in _ENDING if signal.getsignal(number) == signal.SIG_DFL]
    usual_hook, sys.unraisablehook = sys.unraisablehook, signal_again
    try:
        with handled(fatal, stop), _following_torchrun():
            try:
                yield
            finally:
                for timer in timers:
                    timer.cancel()
    except Interrupted as error:
        raise Stopped(str(error), 128 + error.signal) from None
    except (Exception, Stopped):
        if not received:  # otherwise the signal is the cause, even if a library has made another error of it
            raise
    finally:
        sys.unraisablehook = usual_hook
    if received:
        raise stopped()


def _may_hold_file_lock(frame: FrameType | None) -> bool:
    """Whether xarray is at a file. An exception there can leave its lock held, and closing then hangs."""
    for each, _ in traceback.walk_stack(frame) if frame else ():
        module = each.f_globals.get("__name__", "")
        if module.startswith("xarray.backends"):
            return True
        if module.startswith(("climbridge", "dask")):
            break
    return False


@contextmanager
def _following_torchrun() -> Iterator[None]:
    """torchrun dies of SIGUSR1, and does not pass it on. Its workers would train on until they were killed."""
    parent, ended = os.getppid(), threading.Event()

    def watch() -> None:
        while not ended.wait(0.5):
            if os.getppid() != parent:
                os.kill(os.getpid(), signal.SIGTERM)
                return

    if "TORCHELASTIC_RUN_ID" in os.environ:
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextmanager
def dying_on_signals() -> Iterator[None]:
    """Undo `stop_on_signals` for a long call into C, during which no handler written in Python can run."""
    ours = [number for number in _ENDING if getattr(signal.getsignal(number), "__module__", None) == __name__]
    with handled(ours, signal.SIG_DFL):
        yield


class Deferred:
    """The signals that have come during training."""

    def __init__(self) -> None:
        self.stops: list[int] = []
        self.warned = False  # by a signal that asks for a checkpoint only

    def take_request(self) -> int:
        """The signal to stop on; or else SAVE_ONLY, once for each warning; or else 0."""
        if self.stops:
            return self.stops[0]
        if self.warned:
            self.warned = False
            return SAVE_ONLY
        return 0


@contextmanager
def deferred_signals() -> Iterator[Deferred]:
    """Collect signals in place of dying of them. Afterwards, hand them to a launcher that requeues jobs."""
    deferred = Deferred()
    previous = {number: signal.getsignal(number) for number in (*_ENDING, signal.SIGINT)}

    def note(number: int, _frame: object) -> None:
        if _is_bypass(previous[number]):
            deferred.warned = True
        else:
            deferred.stops.append(number)

    try:
        with handled(list(previous), note):
            yield deferred
        if deferred.stops:
            raise Interrupted("A signal came as training ended. The same command goes on.", deferred.stops[0])
    finally:
        for number in dict.fromkeys(deferred.stops):
            if callable(handler := previous[number]) and number != signal.SIGINT:
                handler(number, None)


def _is_bypass(handler: object) -> bool:
    """SLURM sends SIGTERM before it preempts. submitit lets that pass, since a job that ends on it is not requeued."""
    return getattr(handler, "__qualname__", "") == "SignalHandler.bypass"


@contextmanager
def handled(numbers: list[int], handler: Any) -> Iterator[None]:
    """Give these signals a handler for a while. Only the main thread can."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
