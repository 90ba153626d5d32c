"""What every choice of `data=` has in common."""

from typing import ClassVar

from climbridge.data.io.paths import PathText


class DataSource:
    """The settings of a data set. A subclass adds `open`, which reads or simulates it."""

    synthetic: ClassVar[bool] = False

    @property
    def paths(self) -> list[PathText]:
        """The user's files, whose fingerprints a run directory keeps."""
        return []
