"""Dataclasses that validate themselves, so that Python callers, configs and saved models meet the same checks.

A setting is described once, by the string under its field. `help()`, the comments in the YAML files and the
configuration page all follow from that string.
"""

import ast
import dataclasses
import inspect
import sys
import textwrap
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, TypeVar, dataclass_transform

import pydantic

from climbridge.core.errors import ClimbridgeError

T = TypeVar("T")

Count = Annotated[int, pydantic.Field(gt=0)]
Natural = Annotated[int, pydantic.Field(ge=0)]
Positive = Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, pydantic.Field(ge=0, allow_inf_nan=False)]
Fraction = Annotated[float, pydantic.Field(ge=0, le=1)]
Probability = Annotated[float, pydantic.Field(gt=0, lt=1)]


@dataclass_transform(kw_only_default=True, field_specifiers=(dataclasses.field,))
def settings(cls: type[T]) -> type[T]:
    """Make a class a keyword-only dataclass whose fields are checked against their annotations.

    A string under a field describes it, and is added to what `help()` shows for the class.
    """
    config = pydantic.ConfigDict(extra="forbid", arbitrary_types_allowed=True, coerce_numbers_to_str=True)
    checked = pydantic.dataclasses.dataclass(cls, config=config, kw_only=True, eq=False)
    append_settings(checked, descriptions(checked))
    return checked  # type: ignore[return-value]


def descriptions(cls: type) -> dict[str, str]:
    """What each setting of a class means. A field without a description of its own keeps the inherited one."""
    found: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        if dataclasses.is_dataclass(base):
            found |= _own_descriptions(base)
    return found


@cache
def _own_descriptions(cls: type) -> dict[str, str]:
    """Python discards the string under a field, so it is read from the source."""
    definition = _class_definitions(cls.__module__).get(cls.__name__)
    found = {}
    for statement, following in pairwise(getattr(definition, "body", [])):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = " ".join(text.split())
    return found


@cache
def _class_definitions(module: str) -> dict[str, ast.ClassDef]:
    """A module is parsed once for all its classes, since that would otherwise slow every command's start."""
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (OSError, TypeError, SyntaxError, KeyError):  # a class that was typed in at the prompt has no source
        return {}
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


def append_settings(documented: object, meanings: Mapping[str, str]) -> None:
    """Add a list of settings to the docstring of a class or a function."""
    if not meanings:
        return
    entries = [
        textwrap.fill(f"{name}: {meaning}", 110, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, meaning in meanings.items()
    ]
    documented.__doc__ = "\n".join([inspect.cleandoc(documented.__doc__ or ""), "", "Settings:", *entries])


def build(cls: type[T], values: Mapping[str, Any], where: str) -> T:
    """Construct settings from plain values; errors name the key as `where.key`."""
    try:
        return cls(**values)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, ClimbridgeError):
            raise cause from None
        key = ".".join(str(part) for part in (where, *problem["loc"][:1]) if part)
        if problem["type"] == "missing":
            raise ClimbridgeError(f"{key} is required. Give it as {key}=...") from None
        if problem["type"] == "unexpected_keyword_argument":
            known = ", ".join(field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]
            raise ClimbridgeError(f"{key} is not a setting. The settings here are: {known}.") from None
        raise ClimbridgeError(f"{key}={problem['input']!r} is not valid: {problem['msg']}.") from None
