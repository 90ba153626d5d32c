"""A run directory: its record, its lock, and where each fitted model lives."""

import importlib.metadata
import platform
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import yaml

import climbridge
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import PARTIAL, read_versioned, write_json, write_text
from climbridge.core.fitted import Fitted, from_config, to_config
from climbridge.core.migrations import model_from_format_1, transports_in
from climbridge.data.cache import digest
from climbridge.data.sources import PathText, fingerprint, sampled_checksum

FORMAT_VERSION = 2
# These change where and how fast a run is made, but not what it is.
_INCIDENTAL = re.compile(
    r"run_dir|overwrite|evaluate|scratch|(report|dask)\..*|trainer\.(device|distributed|threads|compile|log_every|checkpoint_every)"
)
_OURS = ("model", "parts", "checkpoints", "tensorboard", "figures", "report.html", "metrics.json", "metrics.csv",
         "places.nc", "prepared", "config.yaml", "run.json")  # fmt: skip
_PACKAGES = ("torch", "numpy", "scipy", "xarray", "dask", "numba", "netCDF4", "hydra-core")


def flattened(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= (
            flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) and value else {f"{prefix}{key}": value}
        )
    return flat


def identity(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flattened(config).items() if not _INCIDENTAL.fullmatch(key)}


def default_name(config: Mapping[str, Any]) -> str:
    """The same settings give the same name, so a requeued job resumes and the ranks of one job agree."""
    return f"{config['name']}-{config['data']['name']}-{digest(identity(config))[:8]}"


def config_from_format_1(config: dict[str, Any]) -> dict[str, Any]:
    """Format 1's `unit` is `refiner` today, in the run's label and among the models to compare too."""

    def renamed(text: str) -> str:
        return re.sub(r"^unit(?=\s|$)", "refiner", text)

    labels = {"name": renamed(str(config["name"])), "compare": [renamed(text) for text in config["compare"]]}
    return config | labels | {"model": model_from_format_1(config["model"])}


def _with_saved_defaults(
    model: dict[str, Any], saved: dict[str, Any], defaults: dict[str, Any], given: set[str], where: str
) -> dict[str, Any]:
    """`model`, with the `saved` value of each setting of a transport that is neither `given` nor changed in a file."""
    if model_from_format_1(model).get("_target_") != saved.get("_target_"):
        return model  # to be refused
    if next(transports_in(model), None) is model:
        defaults = to_config(from_config({"_target_": model["_target_"]}, where))
    merged = dict(saved)
    for key in model.keys() - {"_target_"}:
        value, default = model[key], defaults.get(key, ...)
        if isinstance(value, dict) and isinstance(saved.get(key), dict):
            inner = default if isinstance(default, dict) else {}
            merged[key] = _with_saved_defaults(value, saved[key], inner, given, f"{where}.{key}")
        elif f"{where}.{key}" in given or value != (list(default) if isinstance(default, tuple) else default):
            merged[key] = value
    return merged


@dataclass(frozen=True)
class Run:
    folder: Path

    @classmethod
    def finished(cls, path: str | Path) -> "Run":
        run = cls(Path(path).expanduser())
        if not (run.folder / "run.json").exists():
            raise ClimbridgeError(f"{path}: is not a run directory. Give the one that training printed.")
        if not run.record.get("trained"):
            raise ClimbridgeError(f"{path}: its training has not finished. Run the same training command again.")
        return run

    @property
    def record(self) -> dict[str, Any]:
        return read_versioned(self.folder / "run.json", FORMAT_VERSION)

    @property
    def config(self) -> dict[str, Any]:
        """Plain YAML: nothing in it is interpolated or instantiated."""
        path = self.folder / "config.yaml"
        try:
            config = dict(yaml.safe_load(path.read_text(encoding="utf-8")))
        except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
            raise ClimbridgeError(
                f"{path}: cannot be read ({first_line(error)}). Restore it, or train again."
            ) from None
        return config_from_format_1(config) if self.is_format_1 else config

    @property
    def is_format_1(self) -> bool:
        return (self.folder / "run.json").exists() and int(self.record["format_version"]) == 1

    def continued(self, config: dict[str, Any], overrides: list[str]) -> dict[str, Any]:
        """What a command means for a run of format 1: a transport's settings that it leaves out stay as they were."""
        if config["overwrite"] or not self.is_format_1 or not (self.folder / "config.yaml").exists():
            return config
        given = {override.lstrip("+~").partition("=")[0] for override in overrides}
        model = _with_saved_defaults(config["model"], self.config["model"], {}, given, "model")
        return config_from_format_1(config) | {"model": model}

    def discard_preparation(self, part: Path) -> None:
        """Once a part's model is saved, nothing needs the data that was prepared for its training."""
        shutil.rmtree(part / "prepared", ignore_errors=True)

    def update(self, **entries: Any) -> None:
        write_json(self.folder / "run.json", self.record | entries)

    def part(self, method: int = 0, fit: str = "") -> Path:
        """The folder of one fit. The run's own model (method 0) on the training data has the run directory itself."""
        name = "-".join(filter(None, [f"compare-{method}" if method else "", fit]))
        return self.folder / "parts" / name if name else self.folder

    def load(self, method: int = 0, fit: str = "") -> Any:
        return Fitted.load(self.part(method, fit) / "model")

    @contextmanager
    def claimed(self, config: dict[str, Any], inputs: list[PathText]) -> Iterator[None]:
        """Hold the directory for this job alone: begin it, or check that it is the same run and go on."""
        files = [entry for source in inputs for entry in fingerprint(source)]
        files = [entry | {"sampled_sha256": sampled_checksum(Path(str(entry["path"])))} for entry in files]
        ours = (self.folder / "run.json").exists()
        if self.folder.is_file() or (not ours and any(not p.name.startswith(".") for p in self.folder.glob("*"))):
            raise ClimbridgeError(f"{self.folder}: exists and is not a run directory. Choose another run_dir.")
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.folder / ".lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise ClimbridgeError(
                f"{self.folder}: another job is writing there. Wait for it, or choose another run_dir."
            ) from None
        try:
            self._remove([*self.folder.glob(".scratch-*"), *self.folder.glob(f"{PARTIAL}*")])
            if config["overwrite"] or not (self.folder / "config.yaml").exists():
                self._begin(config, files)
            else:
                self._require_same(config, files)
            yield
        except ClimbridgeError:
            # A run that was refused before it learned anything must not block the corrected command.
            if not any(self.folder.glob("**/*.safetensors")) and not any(self.folder.glob("**/model.json")):
                self._remove([self.folder / name for name in _OURS])
            raise
        finally:
            lock.release()

    def _begin(self, config: dict[str, Any], files: list[dict[str, Any]]) -> None:
        self._remove([self.folder / name for name in _OURS if name != "run.json"])
        versions = {"climbridge": climbridge.__version__, "python": platform.python_version()}
        versions |= {name: importlib.metadata.version(name) for name in _PACKAGES}
        record = {"format_version": FORMAT_VERSION, "commit": _commit(), "versions": versions, "inputs": files}
        write_json(self.folder / "run.json", record | {"trained": False})
        write_text(self.folder / "config.yaml", yaml.safe_dump(config, sort_keys=False))

    def _require_same(self, config: dict[str, Any], files: list[dict[str, Any]]) -> None:
        before, now = identity(self.config), identity(config)
        mend = "Choose another run_dir, or add overwrite=true to replace the run."
        # A key that only one side has comes from another release, or from a change that is named anyway.
        if changed := [
            f"{key} ({before[key]} -> {now[key]})" for key in now if key in before and before[key] != now[key]
        ]:
            raise ClimbridgeError(f"{self.folder}: holds a run with other settings: {', '.join(changed[:5])}. {mend}")
        contents = [
            {(e["path"], e["bytes"], e["sampled_sha256"]) for e in own} for own in (self.record["inputs"], files)
        ]
        if differing := contents[0] ^ contents[1]:
            raise ClimbridgeError(
                f"{self.folder}: its input {min(differing)[0]} has changed since the run began. {mend}"
            )

    @staticmethod
    def _remove(paths: list[Path]) -> None:
        for path in paths:
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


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
