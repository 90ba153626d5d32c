"""What a user can say about a file that the file does not say, or says wrongly."""

import dataclasses
from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Any, Literal

import pydantic

from climbridge.core.settings import Positive, build, settings

Accumulation = Literal["step", "hour", "running"]
# A config holds null for none, because Hydra adds no key to an empty mapping without a plus sign.
ByVariable = Annotated[dict[str, str], pydantic.BeforeValidator(lambda given: given or {})]


@settings
class CsvFormat:
    """Answers for what a CSV file leaves ambiguous."""

    encoding: str | None = None
    """The text's encoding. By default it is the byte-order mark's, UTF-8, or Windows-1252 if that reads well."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, "." or ",", where a file leaves it open."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February, where a file leaves it open."""
    calendar: str | None = None
    """The CF calendar of the dates. By default it is the standard one."""
    date: str | None = None
    """The heading of the column of dates, if it is not a usual one."""


@settings
class ReadOptions:
    """What a file does not say, or says wrongly."""

    names: ByVariable = field(default_factory=dict)
    """The name in the file of any variable that is not recognised, by its CMIP name, as in {pr:RAIN}."""
    units: ByVariable = field(default_factory=dict)
    """The true units where the file's are missing or wrong, by CMIP name, as in {tas:K} or {pr:"0.1 mm"}."""
    level: Positive | None = None
    """The pressure level in hPa, for variables that have several. z500 needs none."""
    member: int | str | None = None
    """The ensemble member, where there are several, or `all`. The commands take all members of a model by default."""
    accumulation: Accumulation | dict[str, Accumulation] | None = None
    """What each amount covers: its time `step`, one `hour`, or the time since a restart (`running`). It may differ by
    variable, as in {pr:step,rsds:hour}."""
    start: str | None = None
    """Among forecasts that overlap, those that start on this date: 2001-05-01, or 05-01 for that day of every year."""
    missing: tuple[float, ...] = ()
    """Fill values that the file does not declare. The common ones are found without it."""
    csv: CsvFormat = field(default_factory=CsvFormat)
    """The `encoding`, `decimal`, `day_first`, `calendar` and `date` of a CSV file that is ambiguous."""

    def accumulation_of(self, name: str) -> Accumulation | None:
        """What the user has said of one variable's amounts."""
        return self.accumulation.get(name) if isinstance(self.accumulation, dict) else self.accumulation

    def overridden(self, given: Mapping[str, Any], where: str) -> "ReadOptions":
        """These options, with those on top that `given` does not leave empty."""
        merged = dataclasses.asdict(self)
        for key, value in given.items():
            if key == "csv":
                merged[key] |= {name: answer for name, answer in value.items() if answer is not None}
            elif value not in (None, []):
                merged[key] = value
        return build(ReadOptions, merged, where)
