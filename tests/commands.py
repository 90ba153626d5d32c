"""Running the commands as a user does."""

import contextlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

from climbridge import cli

ROOT = Path(__file__).parent.parent
TWO_RANKS = (
    "-m",
    "torch.distributed.run",
    "--nproc-per-node=2",
    "--rdzv-backend=c10d",
    "--rdzv-endpoint=127.0.0.1:0",
    "--local-addr=127.0.0.1",
)
SMALL_DEMO = ("data.shape=[8,9]", "data.train=[1991,1995]", "data.test=[1996,1998]", "data.future_period=[2081,2083]")


def run(command, *overrides):
    """In this process, which saves the imports. Returns the exit code and everything printed."""
    output, code = io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", [f"{command}.py", *map(str, overrides)]),
        # Hydra would compose each config twice, first only to read `hydra.mode`, which none of ours sets.
        mock.patch("hydra._internal.hydra.Hydra.get_mode", return_value=None),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
    ):
        try:
            getattr(cli, command)()
        except SystemExit as stop:
            code = stop.code if isinstance(stop.code, int) else print(stop.code) or 1
    return code, output.getvalue()


def succeed(command, *overrides):
    code, text = run(command, *overrides)
    assert code == 0, text
    return text


def refuse(command, *overrides):
    code, text = run(command, *overrides)
    assert code != 0 and text.count("error: ") == 1, text
    return text[text.index("error: ") :]


def spawn(*arguments, **options):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=env,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def scores(folder):
    return json.loads((Path(folder) / "metrics.json").read_text())["scores"]
