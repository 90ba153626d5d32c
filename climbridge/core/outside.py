"""A user's own code: importing it when a command asks, and finding the classes that settings name in it.

Only `import_modules` imports, and it is given nothing that was saved. So loading a model never runs code.
"""

import importlib
import inspect
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from climbridge.core.errors import ClimbridgeError, first_line

Choice = dict[str, Any]  # a class as `_target_`, and its settings
HOW_TO_IMPORT = "If it is your own, add 'imports=[{module}]' to the command, or in Python import it first."


def import_modules(names: Iterable[str], where: str = "imports") -> None:
    """Import each module, which may also be in the working folder. A name that ends in .py is a file's path."""
    for name in names:
        file = Path(name).expanduser().absolute() if name.endswith(".py") else None
        folder = str(file.parent if file else Path.cwd())
        if folder not in sys.path:
            sys.path.append(folder)  # last, so that a file there cannot stand in for a library
        importlib.invalidate_caches()
        try:
            module = importlib.import_module(file.stem if file else name)
        except (ImportError, SyntaxError, TypeError, ValueError) as error:
            raise ClimbridgeError(
                f"{where}: {name} cannot be imported: {first_line(error)}. Give a module that is in the working folder "
                "or on PYTHONPATH, or the path of its file."
            ) from None
        if file and Path(module.__file__ or "").resolve() != file.resolve():
            raise ClimbridgeError(f"{where}: {name} has the name of another module, {module.__file__}. Rename it.")


def imported_class(choice: Mapping[str, Any], kind: type, where: str) -> type:
    """The subclass of `kind` that `choice` names, in a module that has been imported already."""
    if "_target_" not in choice:
        raise ClimbridgeError(f"{where} names no class. Add ++{where}._target_=module.Class.")
    target = str(choice["_target_"])
    module, _, name = target.rpartition(".")
    if module not in sys.modules:
        raise ClimbridgeError(f"{where}: {target} is not known. {HOW_TO_IMPORT.format(module=module or 'its_module')}")
    found = vars(sys.modules[module]).get(name)
    if not (inspect.isclass(found) and issubclass(found, kind)):
        raise ClimbridgeError(f"{where}: {module} has no class {name} that derives from {kind.__name__}.")
    return found
