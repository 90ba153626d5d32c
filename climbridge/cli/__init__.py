"""The three commands. Heavy imports wait until a job runs, so that --help is quick."""

import os
import sys
from collections.abc import Callable
from typing import Any

import hydra
from hydra.errors import CompactHydraException, HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from climbridge.core.errors import ClimbridgeError, first_line

CONFIGS = "pkg://climbridge.configs"
OmegaConf.register_new_resolver("sweep_folder", lambda run_dir: str(run_dir or "runs/sweep"), replace=True)


def _train(config: DictConfig) -> float | None:
    from climbridge.cli import training

    return training.run(config)


def _predict(config: DictConfig) -> None:
    from climbridge.cli import prediction

    prediction.run(config)


def _evaluate(config: DictConfig) -> None:
    from climbridge.cli import evaluation

    evaluation.run(config)


def _main(name: str, job: Callable[[DictConfig], Any]) -> None:
    """Run a Hydra job. A user's mistake gets one message; only our own bugs get a traceback."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise, where it would print a traceback of its own
    try:
        hydra.main(CONFIGS, name, version_base="1.3")(job)()
    except ClimbridgeError as error:
        print(f"error: {error}", file=sys.stderr)
        signal = getattr(error, "signal", 0)
        sys.exit(128 + signal if signal else 1)
    except (CompactHydraException, HydraException, OmegaConfBaseException) as error:
        sys.exit(f"error: {str(error).split('Config search path')[0].strip()}")
    except BrokenPipeError:  # as in --help | head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:
        sys.exit(
            f"error: {error.filename or 'input or output'}: {first_line(error)}. Check the path and the free space."
        )
    except MemoryError as error:
        sys.exit(f"error: out of memory ({first_line(error)}). Choose a smaller region or period.")
    except KeyboardInterrupt:
        sys.exit(130)


def train() -> None:
    _main("train", _train)


def predict() -> None:
    _main("predict", _predict)


def evaluate() -> None:
    _main("evaluate", _evaluate)
