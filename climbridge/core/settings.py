"""Dataclasses that validate themselves, so that Python callers, configs and saved models meet the same checks."""

import dataclasses
from collections.abc import Mapping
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
    """Make a keyword-only dataclass whose fields are checked against their annotations."""
    config = pydantic.ConfigDict(extra="forbid", arbitrary_types_allowed=True, coerce_numbers_to_str=True)
    return pydantic.dataclasses.dataclass(cls, config=config, kw_only=True, eq=False)  # type: ignore[return-value]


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
