"""The three commands. Even Hydra is not imported until a job runs, so that --help is quick."""

import os
import sys
from pathlib import Path

_CONFIGS = Path(__file__).parent.parent / "configs"
_GROUPS = ("model", "data", "trainer", "protocol", "experiment", "sweep", "debug")
_MORE = """\
--cfg job prints every setting of a command, and -m runs a sweep over comma-separated values.
All keys are described in docs/configuration.md."""


def _help(name: str) -> str:
    """The top of the config file, its choices, and its keys with their comments."""
    introduction, _, keys, *_ = (_CONFIGS / f"{name}.yaml").read_text(encoding="utf-8").strip().split("\n\n")
    parts = ["\n".join(line[2:] for line in introduction.splitlines())]
    if name == "train":
        options = {group: sorted(path.stem for path in (_CONFIGS / group).glob("*.yaml")) for group in _GROUPS}
        parts.append("Choices:\n" + "\n".join(f"  {group}={' | '.join(names)}" for group, names in options.items()))
    settings = "\n".join(f"  {line.replace(': ', '=', 1)}" for line in keys.splitlines())
    return "\n\n".join([*parts, f"Settings (??? is required):\n{settings}", _MORE])


def _main(name: str) -> None:
    try:
        if {"-h", "--help"} & set(sys.argv[1:]):
            print(_help(name))
        else:
            from climbridge.cli import jobs

            jobs.run(name)
        sys.stdout.flush()
    except BrokenPipeError:  # as in --help | head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except KeyboardInterrupt:
        sys.exit(130)


def train() -> None:
    _main("train")


def predict() -> None:
    _main("predict")


def evaluate() -> None:
    _main("evaluate")
