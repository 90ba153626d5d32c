"""What a job will put on the disk, estimated before it begins."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from climbridge.core.resources import Need
from climbridge.data.cache import MORE_ROOM, cache_folder
from climbridge.data.scratch import scratch_need


class Footprint(NamedTuple):
    """The bytes that fitting a model takes."""

    fit: float = 0  # the saved model
    scratch: float = 0  # at its fullest
    prepared: float = 0  # what stays in the cache

    @classmethod
    def of_all(cls, footprints: Iterable[Self]) -> Self:
        """Of models that are fitted one after the other."""
        fits, scratches, prepared = zip(cls(), *footprints)
        return cls(sum(fits), max(scratches), sum(prepared))

    def while_fitting(self) -> list[Need]:
        """The scratch space and the cache."""
        return [scratch_need(self.scratch), Need(self.prepared, cache_folder(), "the prepared data", MORE_ROOM)]

    def when_saved(self, folder: Path) -> Need:
        """The run directory."""
        return Need(self.fit, folder, "the fitted model", "Choose a run_dir on a larger disk, or a smaller region.")
