"""Which lines of a table are comments. A station's name may begin with "#" too, and so may the header."""

import re
from pathlib import Path

from climbridge.core.cautions import warn
from climbridge.data.io.tables.cells import DATE_COLUMNS, STATION_COLUMNS

_HEAD = 100_000  # bytes
_HASHED = re.compile(rb'(?m)^[ \t]*"?#.*')


def _any_of(headings: tuple[str, ...]) -> str:
    return "|".join(re.escape(heading).replace("_", "[ _-]?") for heading in headings)


# KNMI's header is the last of its comments, and only numbers follow it.
_DATE_HEADING = rf"(?:[,;\t]|(?<=#)) *(?:{_any_of(DATE_COLUMNS)}) *[,;\t]"
_HASHED_HEADER = re.compile(rf"(?im)^#(?=.*{_DATE_HEADING}.*\n(?:#?[^\S\n]*\n)*[-+\d \t.,;:/]+\r?$)".encode())
_NAMES_FIRST = re.compile(rf'(?im)^ *"?(?:{_any_of(STATION_COLUMNS)})"? *(?P<delimiter>[,;\t|]).*'.encode())


def without_comments(raw: bytes, path: Path) -> bytes:
    """The text with its comments emptied, so that the other lines keep their numbers."""
    if b"#" not in raw:
        return raw
    if (header := _HASHED_HEADER.search(raw[:_HEAD])) and not _HASHED.sub(b"", raw[: header.start()]).count(b","):
        raw = raw[: header.start()] + b" " + raw[header.end() :]
    if not (header := _NAMES_FIRST.search(raw[:_HEAD])):
        return _HASHED.sub(b"", raw)

    delimiter = header["delimiter"]
    names: dict[bytes, bool] = {}  # whether each is also there without its "#"

    def kept(line: re.Match[bytes]) -> bytes:
        name, _, rest = line[0].partition(delimiter)
        name = name.strip(b'"# \t')
        is_row = (
            line[0].count(delimiter) >= header[0].count(delimiter)
            and re.search(rb"\d", rest)
            and b"# " not in line[0][:3]
        )
        if line.start() < header.start() or not is_row:
            return b""
        if name not in names:
            names[name] = any(b"\n" + quote + name + quote + delimiter in raw for quote in (b"", b'"'))
            if names[name]:
                known = name.decode()
                warn(f"Rows left out: in {path}, those of '#{known}' count as comments, since '{known}' is a station.")
        return b"" if names[name] else line[0]

    return _HASHED.sub(kept, raw)
