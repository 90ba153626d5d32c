"""Records of whole fields as (day, channel, y, x), and working through them one part of their days at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.utils import meta_from_array

from climbridge.baselines.cellwise.base import Cellwise
from climbridge.baselines.cellwise.delta import Delta
from climbridge.baselines.multivariate.climates import Climate
from climbridge.core.resources import progress, require_memory
from climbridge.data.calendars import Days
from climbridge.data.channels import pack, pack_into_store, unpack
from climbridge.data.chunking import cell_chunks, task_name
from climbridge.data.scratch import DaysOf, Store, Whole, goes_to_disk, lazy_if_stored, workspace
from climbridge.data.spatial.tiles import copy_into
from climbridge.methods.corrector import Corrector
from climbridge.methods.device import CPU, Device, Fields
from climbridge.methods.grouping import without_margins


@dataclass(frozen=True)
class Layout:
    """The variable of each channel, and whether cells that are next to each other are neighbours."""

    names: list[str]
    gridded: bool

    @classmethod
    def of(cls, data: xr.Dataset) -> Self:
        """The layout of time-first data."""
        names = list(map(str, data))
        space = data[names[0]].shape[1:]
        return cls(names, len(space) == 2 and min(space) > 1)


@dataclass(frozen=True)
class NormalScores:
    """Normal scores, with their dates."""

    fields: Fields
    days: Days

    def take(self, which: np.ndarray) -> "NormalScores":
        """The days that the mask `which` marks, which are not copied."""
        return NormalScores(DaysOf(self.fields, np.flatnonzero(which)), self.days[which])


@dataclass(frozen=True)
class Values:
    """A record before and after the correction of its marginals."""

    raw: Fields
    mapped: Fields
    days: Days
    like: xr.Dataset | None = None  # the labels of `mapped`
    source: Climate = field(default_factory=Climate)  # of the training record that `raw` is like
    target: Climate = field(default_factory=Climate)  # and of the one that it is corrected to
    device: Device = CPU  # that reads `raw` and `mapped`

    @classmethod
    def of(cls, data: xr.Dataset, layout: Layout, marginals: Corrector | None = None) -> "Values":
        """Working copies. Without `marginals`, the record is a reference, and needs no correction."""
        raw = pack_into_store(data, layout.names)
        if marginals is None:
            return cls(raw, raw, Days.of(data), data)
        # The correction reads our copy, so that files are decoded once.
        corrected = marginals.apply(unpack(_by_cells(raw), layout.names, data))
        mapped = pack_into_store(corrected, layout.names)
        days = Days.of(corrected)
        if not _keeps_order(marginals):
            return cls(mapped, mapped, days, corrected)
        own = raw if len(raw) == len(days) else DaysOf(raw, np.flatnonzero(np.isin(Days.of(data).stamp, days.stamp)))
        return cls(own, mapped, days, corrected)

    def on(self, device: Device) -> "Values":
        """For reading on a device."""
        return replace(self, raw=device.loaded(self.raw), mapped=device.loaded(self.mapped), device=device)

    def take(self, which: np.ndarray) -> "Values":
        """The days that the mask `which` marks, which are not copied."""
        days = np.flatnonzero(which)
        return replace(self, raw=DaysOf(self.raw, days), mapped=DaysOf(self.mapped, days), days=self.days[which])


Record = TypeVar("Record", NormalScores, Values)


def _by_cells(fields: Whole) -> np.ndarray | da.Array:
    """In the chunks that a per-cell correction wants, which saves it a copy."""
    if isinstance(fields, np.ndarray):
        return fields
    return fields.lazy((len(fields), 1, *cell_chunks(fields.shape[2:], len(fields))))


def _keeps_order(marginals: Corrector) -> bool:
    """Whether the days of a month keep their order, but for noise. If not, only the mapped values say what it is."""
    return isinstance(marginals, Cellwise) and not isinstance(marginals, Delta) and marginals.group != "dayofyear"


def maps_by_month(marginals: Corrector) -> bool:
    """Whether each month has a map of its own, so that its result has the model's course of the seasons."""
    return isinstance(marginals, Cellwise) and _keeps_order(marginals) and marginals.group == "month"


def by_parts(work: Callable[[Record], Store], record: Record, parts: list[np.ndarray], task: str) -> NormalScores:
    """Call `work` on the days that each mask of `parts` marks, and gather the normal scores that it gives."""
    out = workspace((record.fields if isinstance(record, NormalScores) else record.mapped).shape)
    for mask in progress(parts, desc=task):
        copy_into(DaysOf(out, np.flatnonzero(mask)), work(record.take(mask)))
    return NormalScores(out, record.days)


def changed_by_parts(
    change: Callable[[Values], None],
    data: xr.Dataset,
    marginals: Corrector,
    parts_of: Callable[[Days], list[np.ndarray]],
) -> xr.Dataset:
    """Correct the marginals of `data`, and let `change` alter the mapped values of each part in place.

    Lazy data stays lazy, with one task for each part, unless it is large and there is scratch space to work in.
    """
    if data.chunks and not goes_to_disk(data.nbytes):
        return _changed_lazily(change, data, marginals, parts_of)
    layout = Layout.of(data)
    values = Values.of(data, layout, marginals)
    for mask in progress(parts_of(values.days), desc="reordering"):
        change(values.take(mask))
    assert values.like is not None
    return unpack(lazy_if_stored(values.mapped), layout.names, values.like)


def _changed_lazily(
    change: Callable[[Values], None],
    data: xr.Dataset,
    marginals: Corrector,
    parts_of: Callable[[Days], list[np.ndarray]],
) -> xr.Dataset:
    """Each task holds the whole fields of its part in memory."""
    names, corrected = list(map(str, data)), marginals.apply(data)
    days = Days.of(corrected)
    indices = [np.flatnonzero(part) for part in parts_of(days)]
    lengths = tuple(map(len, indices))
    mend = "Use predict.py, which works through the disk, or fewer block_years."
    require_memory(8 * max(lengths) * corrected.nbytes / len(days), "One season of a span of years", mend)
    order = np.concatenate(indices)

    def in_parts(record: xr.Dataset) -> da.Array:
        return da.asarray(pack(record, names))[order].rechunk((lengths, -1, -1, -1))

    raw = in_parts(without_margins(data) if _keeps_order(marginals) else corrected)
    mapped = in_parts(corrected)

    def change_part(raw_part: np.ndarray, mapped_part: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        out = mapped_part.copy()
        change(Values(raw_part, out, days[indices[block_id[0]]]))
        return out

    changed = da.map_blocks(change_part, raw, mapped, meta=meta_from_array(mapped), name=task_name("parts"))
    return unpack(changed[np.argsort(order)], names, corrected)
