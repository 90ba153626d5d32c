"""The one exception that users are meant to see."""

import importlib
from types import ModuleType


class ClimbridgeError(ValueError):
    """Bad input or an impossible request. The message names the cause and the mend."""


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
