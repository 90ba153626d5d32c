"""The three commands. Even Hydra is not imported until one runs, so that --help is quick."""

import os
import sys


def train() -> None:
    """train.py: fit a model, and score it."""
    _main("train")


def predict() -> None:
    """predict.py: apply a trained run to files."""
    _main("predict")


def evaluate() -> None:
    """evaluate.py: compare runs in one report."""
    _main("evaluate")


def _main(name: str) -> None:
    try:
        if {"-h", "--help"} & set(sys.argv[1:]):
            from climbridge.cli.help import help_text

            print(help_text(name))
        else:
            from climbridge.cli.launch import launch

            launch(name)
        sys.stdout.flush()
    except BrokenPipeError:  # as in --help | head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except KeyboardInterrupt:
        sys.exit(130)
