"""Running a command under Hydra. Each imports only what it needs."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import hydra
from hydra.errors import CompactHydraException, HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from climbridge.cli.failures import explained_failures
from climbridge.cli.overrides import with_inner_choices
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.training.signals import Stopped, stop_on_signals

CONFIGS = "pkg://climbridge.configs"
OmegaConf.register_new_resolver("sweep_folder", lambda run_dir: str(run_dir or "runs/sweep"), replace=True)


def _train(config: DictConfig) -> float | None:
    with _stoppable(" If you submit it as a new job, leave out overwrite=true." if config.overwrite else ""):
        from climbridge.cli import training

        return training.train(config)


def _predict(config: DictConfig) -> None:
    with _stoppable(), explained_failures():
        from climbridge.cli import prediction

        prediction.predict(config)


def _evaluate(config: DictConfig) -> None:
    with _stoppable(), explained_failures():
        from climbridge.cli import evaluation

        evaluation.evaluate(config)


@contextmanager
def _stoppable(advice: str = "") -> Iterator[None]:
    """Around each job and not in `launch`, which a job that submitit has started does not pass through."""
    try:
        with stop_on_signals():
            yield
    except Stopped as stop:
        print(f"error: {stop.message}{advice}", file=sys.stderr)
        raise


def launch(name: str) -> None:
    """Run a command. A user's mistake gets one message; only our own bugs get a traceback."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise, where it would print a traceback of its own
    # HDF5 fails where flock does. Its locks guard nothing here, since files are renamed into place when whole.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a job's locale may lack the letters of a station's name
    # Importing makes a million objects that live to the end. Searching them for garbage would take a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    sys.argv[1:] = with_inner_choices(sys.argv[1:])
    command = {"train": _train, "predict": _predict, "evaluate": _evaluate}[name]
    try:
        hydra.main(CONFIGS, name, version_base="1.3")(command)()
    except ClimbridgeError as error:
        sys.exit(f"error: {error}")
    except (CompactHydraException, HydraException, OmegaConfBaseException) as error:
        sys.exit(f"error: {str(error).split('Config search path')[0].strip()}")
    except BrokenPipeError:
        raise
    except OSError as error:
        sys.exit(
            f"error: {error.filename or 'input or output'}: {first_line(error)}. Check the path and the free space."
        )
    except MemoryError as error:
        sys.exit(f"error: out of memory ({first_line(error)}). Choose a smaller region or period.")
    except RuntimeError as error:
        if not type(error).__module__.startswith("submitit"):
            raise
        reason = str(error).strip() or "sbatch gave no reason"
        sys.exit(f"error: the job was refused or did not finish: {reason}\nCheck the hydra.launcher settings.")
