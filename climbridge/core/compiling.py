"""Compiling functions with numba: kept on the disk where that is possible, and never in silence."""

import logging
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)


class _Notice(event.Listener):
    """Says why nothing seems to happen, the first time that a process compiles one of our functions."""

    def __init__(self) -> None:
        self.is_cached = True
        self.said = False

    def on_start(self, event: event.Event) -> None:
        if self.said or not event.data["dispatcher"].py_func.__module__.startswith("climbridge."):
            return
        self.said = True
        later = "Later runs load them." if self.is_cached else "To keep them, set NUMBA_CACHE_DIR to a writable folder."
        text = f"Compiling climbridge's kernels, which takes some seconds. {later}"
        if log.hasHandlers():
            log.info(text)
        else:  # a script that has not set up logging would be shown nothing
            print(text, file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, free of the GIL so that threads can share the work."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
            _notice.is_cached = False
            return numba.njit(**options)(function)

    return decorate
