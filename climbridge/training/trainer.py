"""Where and for how long networks train. This module does not import torch."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, settings


@settings
class Trainer:
    """Where and for how long networks train, inside `with Trainer(...).at(folder):`.

    Outside such a statement, the defaults hold.
    """

    device: Literal["auto", "cpu", "cuda"] = "auto"
    """`cpu`, `cuda`, or `auto` for a GPU if there is one."""
    distributed: bool = False
    """Join the tasks that srun started. Under torchrun this happens anyway."""
    max_steps: Count | None = None
    """The steps of training. By default they are the model's `steps`."""
    precision: Literal["float32", "bfloat16"] = "float32"
    """`float32`, or `bfloat16` for mixed precision. Losses stay in float32."""
    accumulate: Count = 1
    """The batches of each step, in each process."""
    compile: bool = False
    """Use torch.compile."""
    threads: Count | None = None
    """The CPU threads of torch. By default it chooses."""
    validate_every: Count | None = None
    """The steps between validations. By default it is a share of all steps."""
    checkpoint_every: Count | None = None
    """The steps between checkpoints. By default there is one at each validation."""
    log_every: Count = 25
    """The steps between the losses in TensorBoard."""

    @contextmanager
    def at(self, folder: str | os.PathLike[str] | None = None) -> Iterator["Session"]:
        """Keep checkpoints and TensorBoard logs in `folder`, and resume from those that are there.

        With a folder, what `UNIT` and `Refiner` prepare is kept in the cache too.
        """
        session = Session(self, None if folder is None else Path(folder))
        token = _session.set(session)
        try:
            yield session
        finally:
            _session.reset(token)

    def place(self) -> "Place":
        """This process's place among those that torchrun, or with `distributed` SLURM, has started."""
        env = os.environ
        if "RANK" in env and "WORLD_SIZE" in env:
            return Place(int(env["RANK"]), int(env["WORLD_SIZE"]), int(env.get("LOCAL_RANK", 0)))
        if not self.distributed:
            return Place()
        if not {"SLURM_PROCID", "SLURM_NTASKS"} <= env.keys():  # a batch script itself has only the first
            raise ClimbridgeError(
                "trainer=ddp needs several processes. Start them with torchrun, or with srun and --ntasks."
            )
        env.setdefault("MASTER_ADDR", first_host(env.get("SLURM_STEP_NODELIST") or env["SLURM_JOB_NODELIST"]))
        env.setdefault("MASTER_PORT", str(20000 + int(env["SLURM_JOB_ID"]) % 10000))
        return Place(int(env["SLURM_PROCID"]), int(env["SLURM_NTASKS"]), int(env["SLURM_LOCALID"]))


def first_host(nodes: str) -> str:
    """The first name in a SLURM node list such as gpu[03-05,09],cpu1."""
    return re.sub(r"\[(\w+)[^\]]*\]", r"\1", nodes).split(",")[0]


@dataclass(frozen=True)
class Place:
    """One process among the `size` of a job: its `rank` among all, and its `local_rank` on its node."""

    rank: int = 0
    size: int = 1
    local_rank: int = 0


class Folders(NamedTuple):
    """Where the training of one network writes."""

    checkpoints: Path
    tensorboard: Path


@dataclass
class Session:
    """A trainer at work. One run may fit several networks, always in the same order."""

    trainer: Trainer
    folder: Path | None = None
    prepares_only: bool = False  # if so, a fit raises `ReadyToTrain` once its preparation is in the cache
    _fits: int = 0

    def next_folders(self) -> Folders | None:
        """For the next network's checkpoints and logs."""
        self._fits += 1
        name = f"fit-{self._fits}" if self._fits > 1 else ""
        if self.folder is None:
            return None
        return Folders(self.folder / "checkpoints" / name, self.folder / "tensorboard" / name)


_session: ContextVar[Session | None] = ContextVar("session", default=None)


def current_session() -> Session:
    """The session of the enclosing `Trainer.at`, or else one with the defaults."""
    return _session.get() or Session(Trainer())


class ReadyToTrain(Exception):
    """Ends a fit that was only to be prepared."""


class Interrupted(ClimbridgeError):
    """A signal stopped training, after its state was saved."""

    def __init__(self, message: str, signal: int = 0) -> None:
        super().__init__(message)
        self.signal = signal
