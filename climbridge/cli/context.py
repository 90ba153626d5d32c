"""From a Hydra config to validated objects, and the surroundings in which every command works."""

import logging
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from tqdm.dask import TqdmCallback

from climbridge.baselines.gev.cases import DemoMaxima, MaximaFiles, MaximaSource
from climbridge.core.errors import ClimbridgeError, first_line, import_extra
from climbridge.core.resources import progress
from climbridge.core.settings import Natural, Positive, build, settings
from climbridge.data.cases import DailySource, Demo, Files, Iberia
from climbridge.data.streaming import scratch_space
from climbridge.evaluation.protocols import KFold, PerfectModel, Split

_SOURCES = {"demo": Demo, "files": Files, "iberia": Iberia, "demo_extremes": DemoMaxima, "maxima": MaximaFiles}
_PROTOCOLS = {"split": Split, "kfold": KFold, "perfect_model": PerfectModel}
_PATH_KEYS = {"reference", "historical", "future", "path", "future_path", "coarse", "future_coarse", "elevation",
              "land_mask", "truths", "models"}  # fmt: skip


@settings
class Dask:
    scheduler: str | None = None
    workers: Natural = 0

    @property
    def used(self) -> bool:
        return bool(self.scheduler or self.workers)


@settings
class ReportOptions:
    resamples: Natural = 50
    return_period: Positive = 100


def plain(config: DictConfig) -> dict[str, Any]:
    """Resolved, and with absolute paths, so that a run means the same from any folder."""
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise ClimbridgeError(f"{missing[0]} is required. Give it as {missing[0]}=...")

    def absolute(value: Any, is_path: bool) -> Any:
        if isinstance(value, dict):
            return {key: absolute(item, key in _PATH_KEYS) for key, item in value.items()}
        if isinstance(value, list):
            return [absolute(item, is_path) for item in value]
        return str(Path(value).expanduser().absolute()) if is_path and isinstance(value, str) else value

    return absolute(OmegaConf.to_container(config, resolve=True), False)


def _named(kinds: Mapping[str, type], config: Mapping[str, Any], where: str) -> Any:
    if config.get("name") not in kinds:
        raise ClimbridgeError(f"{where}.name={config.get('name')} is not known. Choose with {where}={'|'.join(kinds)}.")
    return build(kinds[config["name"]], {key: value for key, value in config.items() if key != "name"}, where)


def source_of(config: Mapping[str, Any]) -> DailySource | MaximaSource:
    return _named(_SOURCES, config, "data")


def protocol_of(config: Mapping[str, Any]) -> Split:
    return _named(_PROTOCOLS, config, "protocol")


def command_line() -> str:
    return shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


@contextmanager
def surroundings(scratch: Path, dask: Dask, quiet: bool = False) -> Iterator[None]:
    """Messages and progress on standard error, scratch space, and a dask cluster if one is asked for."""
    logger, handler, said = logging.getLogger("climbridge"), logging.StreamHandler(), set[str]()
    handler.setFormatter(_Formatter())
    handler.addFilter(lambda record: not (record.getMessage() in said or said.add(record.getMessage())))  # type: ignore[func-returns-value]
    logger.addHandler(handler)
    logger.propagate = False  # Hydra would print each message again
    logger.setLevel(logging.ERROR if quiet else logging.INFO)
    with ExitStack() as stack:
        stack.callback(logger.removeHandler, handler)
        stack.callback(setattr, logger, "propagate", True)
        stack.enter_context(scratch_space(scratch))
        if dask.used:
            stack.enter_context(_client(dask))
        elif not quiet:
            stack.enter_context(TqdmCallback(tqdm_class=progress, desc="chunks"))
        yield


def _client(dask: Dask) -> Any:
    distributed = import_extra("distributed", "cluster", "A dask cluster")
    if not dask.scheduler:
        return distributed.Client(
            n_workers=dask.workers, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
        )
    try:
        return distributed.Client(dask.scheduler, timeout=15)
    except (OSError, ValueError) as error:
        raise ClimbridgeError(
            f"dask.scheduler={dask.scheduler}: {first_line(error)}. Check that it is running."
        ) from None
