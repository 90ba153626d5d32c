"""The text of --help, from the comments in a command's YAML file."""

import re
import textwrap
from pathlib import Path

_CONFIGS = Path(__file__).parent.parent / "configs"
_GROUPS = ("model", "data", "trainer", "protocol", "experiment", "sweep", "debug")
_SETTING = re.compile(r"(?P<comment>(?:^# .*\n)+)(?P<key>\w+): (?P<default>.+)", re.MULTILINE)
_MORE = """\
--cfg job prints every setting of a command, and -m runs a sweep over comma-separated values.
All keys are described in docs/reference/configuration.md."""


def help_text(command: str) -> str:
    """The top of the file, the choices of each group, and the keys with their comments."""
    introduction, _, body = (_CONFIGS / f"{command}.yaml").read_text(encoding="utf-8").partition("\n\n")
    parts = [_uncommented(introduction)]
    if command == "train":
        parts.append("\n".join(["Choices:", *map(_choices, _GROUPS)]))
    lines = ["Settings (??? is required):"]
    for setting in _SETTING.finditer(body):
        lines.append(f"  {setting['key']}={setting['default']}")
        lines.append(textwrap.indent(_uncommented(setting["comment"]), " " * 6))
    return "\n\n".join([*parts, "\n".join(lines), _MORE])


def _choices(group: str) -> str:
    names = sorted(path.stem for path in (_CONFIGS / group).glob("*.yaml"))
    return f"  {group}={' | '.join(names)}"


def _uncommented(text: str) -> str:
    return "\n".join(line[2:] for line in text.splitlines())
