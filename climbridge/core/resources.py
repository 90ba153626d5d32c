"""The machine's cores, memory and disk, and progress through long work."""

import logging
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tqdm import tqdm

from climbridge.core.allocation import allotted_memory, tasks_on_node
from climbridge.core.errors import ClimbridgeError, OutOfMemory

log = logging.getLogger(__name__)
T = TypeVar("T")
R = TypeVar("R")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def core_count() -> int:
    """The cores this process may use, which on a cluster is its allocation and not the node."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[T], R], items: Sequence[T], threads: int | None = None) -> list[R]:
    """`work(item)` for each item, in order. By default there is one thread a core."""
    threads = min(threads or core_count(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def memory_limit() -> float:
    """The bytes that this process may use: its share of the machine's, a cgroup's or a SLURM job's, or ulimit's."""
    shared = [allotted_memory(), *_cgroup_limits()]
    with suppress(AttributeError, ValueError, OSError):
        shared.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    limits = [min(shared) / tasks_on_node()]
    with suppress(ImportError):  # Windows has no such module
        import resource

        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [cap for cap in caps if cap != resource.RLIM_INFINITY]
    return min(limits)


def _cgroup_limits() -> list[int]:
    """Of this process's control group and of all above it: SLURM limits the job, and puts its tasks further down."""
    try:
        memberships = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return []
    limits = []
    for _, controllers, name in memberships:
        if not controllers:  # version 2
            root, file = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, file = _CGROUPS / controllers, "memory.limit_in_bytes"
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # a container hides some levels, and "max" is no limit
                limits.append(int((root / folder / file).read_text()))
    return limits


def require_memory(size: float, what: str, mend: str) -> None:
    """Refuse work that needs `size` bytes of memory, if there are fewer."""
    if size > (limit := memory_limit()):
        raise OutOfMemory(f"{what} needs {size / 1e9:.1f} GB of memory, and there is {limit / 1e9:.1f} GB. {mend}")


class Need(NamedTuple):
    """Room on the disk for one purpose, and what to do if there is none."""

    size: float
    folder: Path
    what: str
    mend: str


def require_room(needs: Iterable[Need]) -> None:
    """Refuse work whose needs add up to more than is free on any one disk."""
    by_disk: dict[int, list[Need]] = {}
    for need in sorted(needs, key=lambda need: -need.size):
        if need.size:
            by_disk.setdefault(_existing(need.folder).stat().st_dev, []).append(need)
    for together in by_disk.values():
        largest = together[0]
        free = shutil.disk_usage(_existing(largest.folder)).free
        if sum(need.size for need in together) > free:
            sizes = ", ".join(f"{need.what} needs {need.size / 1e9:.2f} GB" for need in together)
            raise ClimbridgeError(f"{largest.folder}: {sizes}, and {free / 1e9:.2f} GB is free. {largest.mend}")


def require_estimated_room(needs: list[Need]) -> None:
    """`require_room` for a whole job, which is told its estimate if that is large."""
    require_room(needs)
    if sum(need.size for need in needs) > 1e9:
        log.info("Disk: about %s.", ", ".join(f"{n.size / 1e9:.1f} GB for {n.what}" for n in needs if n.size))


def require_disk(size: float, folder: Path, what: str, mend: str) -> None:
    """`require_room`, for one need."""
    require_room([Need(size, folder, what, mend)])


def _existing(folder: Path) -> Path:
    return next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())


def progress(items: Iterable[object] | None = None, **options: Any) -> tqdm:
    """A bar that appears only for slow work, and that stays sparse in a batch job's log."""
    interval = 0.2 if sys.stderr.isatty() else 30
    return tqdm(items, delay=max(interval, 2), mininterval=interval, maxinterval=60, leave=False, **options)
