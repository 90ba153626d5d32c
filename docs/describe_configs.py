"""The comments in the YAML files and the page of config keys, from the description of each setting in its class."""

import dataclasses
import itertools
import re
import sys
import textwrap
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import yaml

from climbridge.baselines import Downscaler
from climbridge.baselines.cellwise.base import Cellwise
from climbridge.cli.jobs import PROTOCOLS, jobs
from climbridge.cli.options import CommandOptions, EvaluateOptions, PredictOptions, ReportOptions, TrainOptions
from climbridge.core.fitted import find_class
from climbridge.core.settings import descriptions
from climbridge.data.datasets.maxima import MaximaSource
from climbridge.data.io.read_options import ReadOptions
from climbridge.models.gev.base import GEVMapNetwork, GEVNetwork
from climbridge.training import Trainer

CONFIGS = Path(__file__).parent.parent / "climbridge" / "configs"
INTRODUCTION = """\
# Configuration

This page lists every key with its default. `make docs` writes it from the descriptions in the classes.

Choose a group with `model=qdm`, and set a key with `model.trace=0.1`. Quote lists for the shell, as in
`'data.train=[1981,2010]'`. `--cfg job` prints the settings that a command would use. To keep settings in a file, put
`experiment/mine.yaml` in a folder and add `--config-dir folder experiment=mine`.

A choice also has the keys of what it includes.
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
CLASSES: dict[str, type] = {  # of the files that do not name their own
    "train": TrainOptions,
    "predict": PredictOptions,
    "evaluate": EvaluateOptions,
    "shared/cellwise": Cellwise,
    "shared/command": CommandOptions,
    "shared/downscaler": Downscaler,
    "shared/gev_map_network": GEVMapNetwork,
    "shared/gev_network": GEVNetwork,
    "shared/maxima": MaximaSource,
    "shared/patterns": Downscaler,
    "shared/read": ReadOptions,
    "shared/report": ReportOptions,
}
_KEY = re.compile(r"(?P<indent> *)(?P<key>\w+):(?: (?P<default>.+))?")
_SHOWN_AS = {"???": "required", "${hydra:runtime.choices.model}": "the model's", "${seed}": "the run's"}


class Line(NamedTuple):
    """A line of a YAML file. One that holds a setting also has its dotted key, its default and its meaning."""

    text: str
    key: str = ""
    default: str = ""
    meaning: str = ""


def class_of(path: Path) -> type:
    """The class whose settings a file holds."""
    name, config = path.relative_to(CONFIGS).with_suffix("").as_posix(), yaml.safe_load(path.read_text())
    if name in CLASSES:
        return CLASSES[name]
    if path.parent.name == "trainer":
        return Trainer
    if "_target_" in config:
        return find_class(config["_target_"]) or sys.exit(f"{path}: {config['_target_']} is not a known model.")
    if "name" in config:
        sources = {name: source for job in jobs() for name, source in job.sources.items()}
        return {**sources, **PROTOCOLS}[config["name"]]
    return class_of(path.with_stem(config["defaults"][0]))  # a preset of the file that it includes first


def inner_class(cls: type, key: str) -> type:
    """The class of a setting that has settings of its own."""
    (field,) = (field for field in dataclasses.fields(cls) if field.name == key)
    return type(field.default_factory()) if callable(field.default_factory) else typing.get_type_hints(cls)[key]


def split_header(path: Path) -> tuple[list[str], list[str]]:
    """The comment at the top of a file, which is written by hand, and the lines after it."""
    lines = path.read_text().splitlines()
    header = list(itertools.takewhile(lambda line: line.startswith("#"), lines))
    if not header:
        sys.exit(f"{path}: must begin with a comment that says what it is.")
    return header, "\n".join(lines[len(header) :]).strip().splitlines()


def described_lines(path: Path) -> Iterator[Line]:
    """The lines after the header, without their comments."""
    cls, parent = class_of(path), ""
    for text in split_header(path)[1]:
        if text.lstrip().startswith("#"):
            continue
        text = text.partition("  # ")[0]
        setting = _KEY.fullmatch(text)
        if setting and not setting["indent"]:
            parent = setting["key"]
        if not setting or parent not in descriptions(cls):
            yield Line(text)
        elif setting["indent"]:
            meaning = descriptions(inner_class(cls, parent))[setting["key"]]
            yield Line(text, f"{parent}.{setting['key']}", setting["default"], meaning)
        else:
            yield Line(text, parent, setting["default"], descriptions(cls)[parent])


def commented(path: Path) -> str:
    """The file, with each setting's meaning in a comment above it."""
    lines = [*split_header(path)[0], ""]
    for line in described_lines(path):
        mark = "  # " if line.text.startswith(" ") else "# "
        lines += [*textwrap.wrap(line.meaning, 114, initial_indent=mark, subsequent_indent=mark), line.text]
    return "\n".join(lines) + "\n"


def summary(path: Path) -> str:
    header, _ = split_header(path)
    return " ".join(line[2:] for line in header if re.match(r"# \S", line) and "@package" not in line)


def includes(path: Path) -> Iterator[str]:
    for entry in yaml.safe_load(path.read_text()).get("defaults", []):
        ((key, choice),) = entry.items() if isinstance(entry, dict) else [(entry, None)]
        if key == "_self_" or key.startswith("override"):
            continue
        name, _, place = key.lstrip("/").partition("@")
        text = f"`{name}={choice or '...'}`" if isinstance(entry, dict) else f"`{name}`"
        yield text if place in ("", "_here_") else f"{text} under `{place}`"


def title(path: Path) -> str:
    group = path.parent.relative_to(CONFIGS).as_posix()
    return {".": f"{path.stem}.py", "shared": f"shared/{path.stem}"}.get(group, f"{group}={path.stem}")


def section_of(path: Path) -> Iterator[str]:
    yield f"### `{title(path)}`\n"
    included = ", ".join(includes(path))
    yield f"{summary(path)} It includes {included}.\n" if included else f"{summary(path)}\n"
    rows = [
        f"| `{line.key}` | {_SHOWN_AS.get(line.default, f'`{line.default}`')} | {line.meaning} |"
        for line in described_lines(path)
        if line.default
    ]
    if rows:
        yield "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows, ""])


def files_of(patterns: Iterable[str]) -> list[Path]:
    return [path for pattern in patterns for path in sorted(CONFIGS.glob(pattern))]


def page() -> Iterator[str]:
    yield INTRODUCTION
    for section, patterns in SECTIONS.items():
        yield f"## {section}\n"
        for path in files_of(patterns):
            yield from section_of(path)
    yield "## Presets\n\n| Choice | What it sets up |\n|---|---|"
    for path in files_of(f"{group}/*.yaml" for group in PRESETS):
        yield f"| `{title(path)}` | {summary(path)} |"


def generated() -> dict[Path, str]:
    """The text that each file should have."""
    texts = {path: commented(path) for patterns in SECTIONS.values() for path in files_of(patterns)}
    return texts | {Path(__file__).parent / "reference" / "configuration.md": "\n".join(page()) + "\n"}


if __name__ == "__main__":
    for target, content in generated().items():
        target.write_text(content, encoding="utf-8")
