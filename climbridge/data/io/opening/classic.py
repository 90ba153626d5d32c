"""The length that a classic netCDF file should have. The library fills a missing end with zeros, and says nothing."""

import math
from pathlib import Path
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by netCDF's number for a type


class _Header:
    """Its parts, in the order of the format's specification."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        version = stream.read(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def number(self, size: int | None = None) -> int:
        """By default, a count."""
        size = size or self.count_bytes
        if len(digits := self.stream.read(size)) < size:
            raise OSError("its header is cut short")
        return int.from_bytes(digits, signed=False)

    def items(self) -> range:
        """The start of a list: its tag and its length."""
        self.number(4)
        return range(self.number())

    def skip_values(self, size: int = 1) -> None:
        """A name, or an attribute's values of this `size`."""
        self.stream.seek(_padded(size * self.number()), 1)

    def skip_attributes(self) -> None:
        """A whole list of them."""
        for _ in self.items():
            self.skip_values()
            self.skip_values(_TYPE_BYTES[self.number(4)])


def require_whole(path: Path) -> None:
    """Raise OSError if the file ends before its last value."""
    with path.open("rb") as stream:
        header, lengths = _Header(stream), []
        records = header.number()
        for _ in header.items():
            header.skip_values()
            lengths.append(header.number())  # 0 for the dimension of records
        header.skip_attributes()

        ends, record_ends, record_sizes = [0], [], []
        for _ in header.items():
            header.skip_values()
            shape = [lengths[header.number()] for _ in range(header.number())]
            header.skip_attributes()
            size = _TYPE_BYTES[header.number(4)] * math.prod(filter(None, shape))
            header.number()  # the size again, which overflows in a large variable
            end = header.number(header.offset_bytes) + size
            if 0 in shape:
                record_ends.append(end)
                record_sizes.append(size)
            else:
                ends.append(end)

    is_counted = 0 < records < 2 ** (8 * header.count_bytes) - 1  # a file that was streamed does not say how many
    if record_sizes and is_counted:
        record_size = sum(map(_padded, record_sizes)) if len(record_sizes) > 1 else record_sizes[0]
        ends.append(max(record_ends) + (records - 1) * record_size)
    if max(ends) > path.stat().st_size:
        raise OSError("it is shorter than its header says")


def _padded(size: int) -> int:
    return size + -size % 4
