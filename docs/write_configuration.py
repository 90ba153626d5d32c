"""Print docs/configuration.md, from the comments in the YAML files. `make docs` runs this."""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

CONFIGS = Path(__file__).parent.parent / "climbridge" / "configs"
INTRODUCTION = """\
# Configuration

Every key, with its default. `make docs` writes this page from the comments in `climbridge/configs`.

Choose a group with `model=qdm`, and set a key with `model.trace=0.1`. Quote lists for the shell:
`'data.train=[1981,2010]'`. `--cfg job` prints the settings that a command would use. To keep settings in a file, put
`experiment/mine.yaml` in a folder and add `--config-dir folder experiment=mine`.

A choice also has the keys of what it includes. A key without a meaning beside it changes a default from there.
"""
SECTIONS = {
    "Commands": ["train.yaml", "predict.yaml", "evaluate.yaml"],
    "Data": ["data/*.yaml"],
    "Models": ["model/*.yaml"],
    "Trainers": ["trainer/*.yaml"],
    "Protocols": ["protocol/*.yaml"],
    "Included keys": ["shared/*.yaml"],
}
PRESETS = ("experiment", "sweep", "debug", "hydra/launcher")
_KEY = re.compile(r"( *)(\w+):(?: (.*?))?(?:  # (.*))?")


def summary(path: Path) -> str:
    lines = path.read_text().splitlines()
    return " ".join(line[2:] for line in lines if re.match(r"# \S", line) and "@package" not in line)


def includes(path: Path) -> Iterator[str]:
    for entry in yaml.safe_load(path.read_text()).get("defaults", []):
        ((key, choice),) = entry.items() if isinstance(entry, dict) else [(entry, None)]
        name, _, place = key.lstrip("/").partition("@")
        if key != "_self_" and not key.startswith("override"):
            text = f"`{name}={choice}`" if choice else f"`{name}=...`" if isinstance(entry, dict) else f"`{name}`"
            yield text + (f" under `{place}`" if place not in ("", "_here_") else "")


def keys(path: Path) -> Iterator[tuple[str, str, str]]:
    """Dotted name, default and comment."""
    parent = ""
    for match in filter(None, map(_KEY.fullmatch, path.read_text().splitlines())):
        indent, key, value, comment = match.groups()
        parent = parent if indent else key
        fixed = key == "_target_" or (key == "name" and not comment)
        if value and not fixed and parent not in ("defaults", "hydra"):
            default = {"???": "required", "${hydra:runtime.choices.model}": "the model's"}.get(value, f"`{value}`")
            yield f"{parent}.{key}" if indent else key, default, comment or ""


def title(path: Path) -> str:
    group = path.parent.relative_to(CONFIGS).as_posix()
    return {".": f"{path.stem}.py", "shared": f"shared/{path.stem}"}.get(group, f"{group}={path.stem}")


def page() -> Iterator[str]:
    yield INTRODUCTION
    for section, patterns in SECTIONS.items():
        yield f"## {section}\n"
        for path in (path for pattern in patterns for path in sorted(CONFIGS.glob(pattern))):
            yield f"### `{title(path)}`\n"
            included = ", ".join(includes(path))
            if text := " ".join(filter(None, [summary(path), included and f"Includes {included}."])):
                yield text + "\n"
            if rows := [f"| `{key}` | {default} | {meaning} |" for key, default, meaning in keys(path)]:
                yield "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows, ""])
    yield "## Presets\n\n| Choice | What it sets up |\n|---|---|"
    for path in (path for group in PRESETS for path in sorted(CONFIGS.glob(f"{group}/*.yaml"))):
        yield f"| `{title(path)}` | {summary(path)} |"


if __name__ == "__main__":
    print(*page(), sep="\n")
