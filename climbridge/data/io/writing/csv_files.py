"""Writing tables, in which users' text stays text."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from climbridge.core.cautions import current_collector
from climbridge.core.files import atomic, write_text


def as_text(value: object) -> object:
    """Stop a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return value if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", value) else f"'{value}"
    return value


def write_table(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """Write the frames one below the other, under one header."""
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        for number, frame in enumerate(frames):
            frame = frame.rename(columns=as_text)
            for column in frame.columns:
                if not pd.api.types.is_numeric_dtype(frame[column]):
                    frame[column] = frame[column].map(as_text)
            frame.to_csv(stream, index=False, header=number == 0, float_format="%.7g", lineterminator="\n")


def write_result(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """`write_table`. A table has no place for the cautions that are being collected, so they go in a file beside it."""
    write_table(frames, path)
    beside = path.with_name(f"{path.name}.cautions.txt")
    if cautions := current_collector().cautions:
        write_text(beside, "\n".join(cautions) + "\n")
    else:
        beside.unlink(missing_ok=True)  # it was about the table that this one replaces
