"""Where and for how long networks train. This module does not import torch."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Count, settings


@settings
class Trainer:
    """How networks are fitted inside `with Trainer(...).at(folder):`. Outside one, these defaults hold."""

    device: Literal["auto", "cpu", "cuda"] = "auto"
    distributed: bool = False
    max_steps: Count | None = None
    precision: Literal["float32", "bfloat16"] = "float32"
    accumulate: Count = 1
    compile: bool = False
    threads: Count | None = None
    validate_every: Count | None = None
    checkpoint_every: Count | None = None
    log_every: Count = 25

    @contextmanager
    def at(self, folder: str | os.PathLike[str] | None = None) -> Iterator["Session"]:
        """Keep checkpoints and TensorBoard logs in `folder`, and resume from those that are there."""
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
        if "SLURM_PROCID" not in env:
            raise ClimbridgeError("trainer=ddp needs several processes. Start them with torchrun or srun.")
        env.setdefault("MASTER_ADDR", first_host(env.get("SLURM_STEP_NODELIST") or env["SLURM_JOB_NODELIST"]))
        env.setdefault("MASTER_PORT", str(20000 + int(env["SLURM_JOB_ID"]) % 10000))
        return Place(int(env["SLURM_PROCID"]), int(env["SLURM_NTASKS"]), int(env["SLURM_LOCALID"]))


def first_host(nodes: str) -> str:
    """The first name in a SLURM node list such as gpu[03-05,09],cpu1."""
    return re.sub(r"\[(\w+)[^\]]*\]", r"\1", nodes).split(",")[0]


@dataclass(frozen=True)
class Place:
    rank: int = 0
    size: int = 1
    local_rank: int = 0


@dataclass
class Session:
    """A trainer at work. One run may fit several networks, always in the same order."""

    trainer: Trainer
    folder: Path | None = None
    _fits: int = 0

    def preparation_folder(self) -> Path | None:
        """For what the next network needs before its first step."""
        return self.folder / "prepared" / f"fit-{self._fits + 1}" if self.folder else None

    def next_folders(self) -> tuple[Path, Path] | None:
        """For the next network's checkpoints and logs."""
        self._fits += 1
        name = f"fit-{self._fits}" if self._fits > 1 else ""
        return (self.folder / "checkpoints" / name, self.folder / "tensorboard" / name) if self.folder else None


_session: ContextVar[Session | None] = ContextVar("session", default=None)


def current_session() -> Session:
    return _session.get() or Session(Trainer())


class Interrupted(ClimbridgeError):
    """A signal stopped training, after its state was saved."""

    def __init__(self, message: str, signal: int = 0) -> None:
        super().__init__(message)
        self.signal = signal
