"""Reading the manual, and running what it prints."""

import re
import shlex
from pathlib import Path

from commands import ROOT, succeed


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def listings(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run_commands(text, *quick):
    """`quick` holds more overrides for train.py."""
    for line in "".join(listings(text, "sh")).replace("\\\n", " ").splitlines():
        _, script, *arguments = shlex.split(line)
        succeed(Path(script).stem, *arguments, *(quick if script == "train.py" else ()))
