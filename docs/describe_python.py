"""docs/reference/python.md, from the docstrings of the promised names."""

import dataclasses
import importlib
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from climbridge.baselines import Corrector, Downscaler, ExtremesModel
from climbridge.core.settings import descriptions

PACKAGES = (
    "climbridge",
    "climbridge.data",
    "climbridge.baselines",
    "climbridge.models",
    "climbridge.models.gev",
    "climbridge.training",
    "climbridge.evaluation",
)
INTRODUCTION = """\
# Python reference

This page holds every promised name. `make docs` writes it from the docstrings, so `help()` shows the same text. The
[notebook](../tutorials/files_to_scores.ipynb) shows them at work.

In the equations, O is the reference, H the model's historical run, and X the run that is being corrected. A value x of
X becomes y. F is a distribution function and Q its inverse. Settings are keyword arguments, and `null` is `None`.
"""


def promised(package: str) -> dict[str, object]:
    module = importlib.import_module(package)
    names = sorted((name for name in module.__all__ if not name.startswith("_")), key=str.lower)
    return {name: getattr(module, name) for name in names}


def prose(documented: object) -> str:
    """A docstring without its list of settings. Markdown shows its indented equations as code."""
    text, _, _ = (inspect.getdoc(documented) or "").partition("\n\nSettings:")
    return text + "\n"


def signature(name: str, function: Callable[..., object]) -> str:
    """Without the types, which would hide the names."""
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def settings_table(cls: type) -> Iterator[str]:
    yield "| Setting | Default | Meaning |\n|---|---|---|"
    for field in dataclasses.fields(cls):
        if callable(field.default_factory):
            default = f"a `{type(field.default_factory()).__name__}`"
        else:
            default = "required" if field.default is dataclasses.MISSING else f"`{field.default!r}`"
        yield f"| `{field.name}` | {default} | {descriptions(cls)[field.name]} |"
    yield ""


def members(cls: type, shown_elsewhere: list[type]) -> Iterator[str]:
    """The public methods and properties that are ours, but for those of a base class with a section of its own."""
    for name, member in inspect.getmembers(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        inherited = any(hasattr(base, name) for base in shown_elsewhere)
        if name.startswith("_") or inherited or not owner.__module__.startswith("climbridge"):
            continue
        if isinstance(member, property):
            yield f"- `{name}`: {' '.join(prose(member).split())}"
        elif inspect.isroutine(member):
            yield f"- `{signature(name, member)}`: {' '.join(prose(member).split())}"


def class_section(name: str, cls: type) -> Iterator[str]:
    yield f"### `{name}`\n"
    yield prose(cls)
    if dataclasses.is_dataclass(cls):
        yield from settings_table(cls)
    bases: list[type] = [
        base for base in (Corrector, Downscaler, ExtremesModel) if issubclass(cls, base) and cls is not base
    ]
    for base in bases:
        yield f"It has the methods of [`{base.__name__}`](#{base.__name__.lower()}).\n"
    if listed := list(members(cls, bases)):
        yield "\n".join(listed) + "\n"


def function_section(name: str, function: Callable[..., object]) -> Iterator[str]:
    yield f"### `{name}`\n"
    yield f"`{signature(name, function)}`\n"
    yield prose(function)
    _, _, settings = (inspect.getdoc(function) or "").partition("\n\nSettings:")
    if entries := re.split(r"\n {4}(?=\w+: )", settings)[1:]:
        yield "\n".join(re.sub(r"^\w+", r"- `\g<0>`", " ".join(entry.split())) for entry in entries) + "\n"


def page() -> Iterator[str]:
    yield INTRODUCTION
    for package in PACKAGES:
        yield f"## `{package}`\n"
        for name, thing in promised(package).items():
            if isinstance(thing, type):
                yield from class_section(name, thing)
            elif callable(thing):
                yield from function_section(name, thing)


def generated() -> dict[Path, str]:
    """The text that the page should have."""
    return {Path(__file__).parent / "reference" / "python.md": "\n".join(page())}


if __name__ == "__main__":
    for target, content in generated().items():
        target.write_text(content, encoding="utf-8")
