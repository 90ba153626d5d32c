"""A run directory: its record, its lock, and where each fitted model lives."""

import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, cast

import yaml

import climbridge
from climbridge.cli.options import flattened
from climbridge.core.allocation import JobStart, job_start
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import PARTIAL, read_versioned, write_json, write_text
from climbridge.core.fitted import Model
from climbridge.core.locks import locked
from climbridge.core.old_formats.runs import config_from_format
from climbridge.data.cache import digest
from climbridge.data.calendars import Period
from climbridge.data.datasets.plausibility import Climate
from climbridge.data.io.paths import InputFile, PathText, fingerprint, sampled_checksum

FORMAT_VERSION = 3
# These change where and how fast a run is made, but not what it is.
_INCIDENTAL = re.compile(
    r"run_dir|overwrite|evaluate|check|prepare|scratch|imports|(report|dask)\..*|trainer\.(device|distributed|threads|compile|log_every|checkpoint_every)"
)
# A run that lacks one of these has chosen not to use it.
_OPTIONAL = re.compile(r"model\.(.+\.)?(networks|losses)\..+|data\.months")
_OURS = ("model", "parts", "checkpoints", "tensorboard", "figures", "report.html", "metrics.json", "metrics.csv",
         "places.nc", "prepared", "config.yaml", "run.json")  # fmt: skip
REPLACED = "replaced-run"  # holds a trained run, whole, until the one that overwrites it is trained too
_PACKAGES = ("torch", "numpy", "scipy", "xarray", "dask", "numba", "netCDF4", "hydra-core")


class RunRecord(TypedDict, total=False):
    """The content of run.json. The entries from `cautions` on are added when training ends."""

    format_version: int
    commit: str | None
    versions: dict[str, str]
    inputs: list[InputFile]
    started_by: JobStart | None
    device: str
    processes: int
    input_cautions: Sequence[str]
    trained: bool
    cautions: Sequence[str]
    fit: Mapping[str, object] | None  # a network's validation, or a regression's summary
    train_period: Period
    climates: dict[str, Climate]
    places_with_values: dict[str, int]
    without_ends_of_months: bool
    predictor_medians: dict[str, float]
    blocks_per_year: float
    objective: float | None  # these two in a sweep
    overrides: dict[str, Any]


def identity(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that make a run what it is."""
    return {key: value for key, value in flattened(config).items() if not _INCIDENTAL.fullmatch(key)}


def default_name(config: Mapping[str, Any]) -> str:
    """The same settings give the same name, so a requeued job resumes and the ranks of one job agree."""
    return f"{config['name']}-{config['data']['name']}-{digest(identity(config))[:8]}"


@dataclass(frozen=True)
class RunDirectory:
    """The folder of one training: its settings, its fitted models and its report."""

    folder: Path

    @classmethod
    def finished(cls, path: str | Path) -> "RunDirectory":
        """The directory at `path`, whose training must be over."""
        directory = cls(Path(path).expanduser())
        if not directory.exists:
            raise ClimbridgeError(f"{path}: is not a run directory. Give the one that training printed.")
        if not directory.record.get("trained"):
            old = f" The run that it overwrites is in {Path(path, REPLACED)}." * (directory.folder / REPLACED).exists()
            raise ClimbridgeError(f"{path}: its training has not finished. Run the same training command again.{old}")
        return directory

    @property
    def exists(self) -> bool:
        """Whether the folder is a run directory yet."""
        return (self.folder / "run.json").exists()

    @property
    def record(self) -> RunRecord:
        """The content of run.json."""
        return cast(RunRecord, read_versioned(self.folder / "run.json", FORMAT_VERSION))

    @property
    def config(self) -> dict[str, Any]:
        """The settings in today's terms. They are plain YAML: nothing is interpolated or instantiated."""
        path = self.folder / "config.yaml"
        try:
            config = dict(yaml.safe_load(path.read_text(encoding="utf-8")))
        except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
            raise ClimbridgeError(
                f"{path}: cannot be read ({first_line(error)}). Restore it, or train again."
            ) from None
        return config_from_format(self.format_version, config)

    @property
    def format_version(self) -> int:
        """That of the release that began it."""
        return int(self.record["format_version"]) if self.exists else FORMAT_VERSION

    def resumed_format(self, overwrite: bool) -> int:
        """The format of the run that training here would go on with, or today's if it would begin one."""
        return self.format_version if (self.folder / "config.yaml").exists() and not overwrite else FORMAT_VERSION

    def discard_preparation(self, part: Path) -> None:
        """Formats 1 and 2 kept a run's prepared data here, and not in the cache."""
        shutil.rmtree(part / "prepared", ignore_errors=True)

    def update(self, **entries: object) -> None:
        """Add entries to run.json."""
        write_json(self.folder / "run.json", self.record | entries)

    def part(self, method: int = 0, fit: str = "") -> Path:
        """The folder of one fit. The run's own model (method 0) on the training data has the run directory itself."""
        name = "-".join(filter(None, [f"compare-{method}" if method else "", fit]))
        return self.folder / "parts" / name if name else self.folder

    def load(self, kind: type[Model], method: int = 0, fit: str = "") -> Model:
        """One of the fitted models, which must be of this `kind`."""
        return kind.load(self.part(method, fit) / "model")

    @contextmanager
    def claimed(self, config: dict[str, Any], inputs: list[PathText], wait: bool = False) -> Iterator[None]:
        """Hold the directory for this job alone: begin it, or check that it is the same run and go on.

        Another job that holds it is a reason to refuse, unless this one is to `wait`.
        """
        files = [entry for source in inputs for entry in fingerprint(source)]
        files = [entry | {"sampled_sha256": sampled_checksum(Path(entry["path"]))} for entry in files]
        holds_files = any(not path.name.startswith(".") for path in self.folder.glob("*"))
        if self.folder.is_file() or (holds_files and not self.exists):
            raise ClimbridgeError(f"{self.folder}: exists and is not a run directory. Choose another run_dir.")
        self.folder.mkdir(parents=True, exist_ok=True)
        refusal = f"{self.folder}: another job is writing there. Wait for it, or choose another run_dir."
        with locked(self.folder / ".lease", None if wait else refusal, on_loss=self._abandon):
            try:
                self._remove([*self.folder.glob(".scratch-*"), *self.folder.glob(f"{PARTIAL}*")])
                self._begin_or_resume(config, files)
                yield
            except ClimbridgeError:
                # A run that was refused before it learned anything must not block the corrected command.
                learned = ["**/*.safetensors", "**/model.json"]
                found = [path.relative_to(self.folder) for pattern in learned for path in self.folder.glob(pattern)]
                if all(path.parts[0] == REPLACED for path in found):
                    self._remove([self.folder / name for name in _OURS])
                    self._restore_replaced()
                raise

    def mark_trained(self, **entries: object) -> None:
        """End the training with these entries of run.json. Only now does a run that it overwrites go."""
        self.update(trained=True, **entries)
        self._remove([self.folder / REPLACED])

    def _set_aside(self) -> None:
        """Its settings move first, so that a job which is killed meanwhile is followed by one that moves the rest."""
        aside = self.folder / REPLACED
        if (self.folder / "config.yaml").exists():
            self._remove([aside])
        aside.mkdir(exist_ok=True)
        shutil.copy(self.folder / "run.json", aside)
        for name in dict.fromkeys(["config.yaml", *_OURS]):
            if name != "run.json" and (self.folder / name).exists():
                (self.folder / name).rename(aside / name)

    def _restore_replaced(self) -> None:
        if (aside := self.folder / REPLACED).exists():
            for path in aside.iterdir():
                path.rename(self.folder / path.name)
            aside.rmdir()

    def _abandon(self) -> None:
        """Without clearing up, which would touch what is now another job's."""
        message = f"{self.folder}: was removed, or taken over by another job while this one was suspended."
        print(f"error: {message} Run the command again.", file=sys.stderr, flush=True)
        os._exit(1)

    def _begin_or_resume(self, config: dict[str, Any], files: list[InputFile]) -> None:
        if not (self.folder / "config.yaml").exists():
            self._begin(config, files)
        elif not config["overwrite"]:
            self._require_same(config, files)
        elif self._was_begun_before_a_requeue(config, files):
            self.update(started_by=job_start())  # so that a further command of this allocation overwrites
        else:
            self._begin(config, files)

    def _was_begun_before_a_requeue(self, config: dict[str, Any], files: list[InputFile]) -> bool:
        """A requeue repeats the command with its overwrite=true, which has done its work already."""
        try:
            now, earlier = job_start(), self.record.get("started_by")
            if not (now and earlier and now.restarts_from(JobStart(*earlier))):
                return False
            self._require_same(config, files)
        except ClimbridgeError:  # damaged, or another run
            return False
        return True

    def _begin(self, config: dict[str, Any], files: list[InputFile]) -> None:
        with suppress(ClimbridgeError):  # a run without a record cannot be used
            if self.exists and self.record.get("trained"):
                self._set_aside()
        self._remove([self.folder / name for name in _OURS if name != "run.json"])
        versions = {"climbridge": climbridge.__version__, "python": platform.python_version()}
        versions |= {name: importlib.metadata.version(name) for name in _PACKAGES}
        record = {"format_version": FORMAT_VERSION, "commit": _commit(), "versions": versions, "inputs": files}
        write_json(self.folder / "run.json", record | {"trained": False, "started_by": job_start()})
        write_text(self.folder / "config.yaml", yaml.safe_dump(config, sort_keys=False))

    def _require_same(self, config: dict[str, Any], files: list[InputFile]) -> None:
        before, now = identity(self.config), identity(config)
        mend = "Choose another run_dir, or add overwrite=true to replace the run."
        # A key that only one side has comes from another release, or from a change that is named anyway.
        keys = [key for key in before | now if (key in before and key in now) or _OPTIONAL.fullmatch(key)]
        changed = [f"{key} ({before.get(key)} -> {now.get(key)})" for key in keys if before.get(key) != now.get(key)]
        if changed:
            raise ClimbridgeError(f"{self.folder}: holds a run with other settings: {', '.join(changed[:5])}. {mend}")
        if differing := _contents(self.record["inputs"]) ^ _contents(files):
            path, _, _ = min(differing)
            raise ClimbridgeError(f"{self.folder}: its input {path} has changed since the run began. {mend}")

    @staticmethod
    def _remove(paths: list[Path]) -> None:
        for path in paths:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)


def _contents(files: list[InputFile]) -> set[tuple[str | int, ...]]:
    """The time of a file's last change does not count, since copying sets it."""
    return {(file["path"], file["bytes"], file["sampled_sha256"]) for file in files}


def _commit() -> str | None:
    """Of the checkout that is running, or of the git address from which it was installed."""
    root = Path(climbridge.__file__).parent.parent
    with suppress(OSError, subprocess.SubprocessError, importlib.metadata.PackageNotFoundError):
        if (root / ".git").exists():
            command = ["git", "-C", str(root), "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()
        origin = importlib.metadata.distribution("climbridge").read_text("direct_url.json") or ""
        if found := re.search(r'"commit_id": "(\w+)"', origin):
            return found[1]
    return None
