"""What a release has offered stays: its names, arguments, choices and config keys.

names.json is a copy of them, which nothing may leave. At a release, run this file to add what is new.
"""

import importlib
import inspect
import json
import pkgutil
import tomllib
import typing
from pathlib import Path

import hydra
import pytest
from omegaconf import OmegaConf

import climbridge

COPY = Path(__file__).with_name("names.json")
CONFIGS = Path(climbridge.__file__).with_name("configs")
PACKAGES = (
    "climbridge",
    "climbridge.data",
    "climbridge.baselines",
    "climbridge.models",
    "climbridge.models.gev",
    "climbridge.training",
    "climbridge.evaluation",
)


def arguments(thing):
    """Their names and choices. One that can be given by position also has its place, as in `reference@1`."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    found = []
    for place, parameter in enumerate(parameters):
        by_position = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        found.append(f"{parameter.name}@{place}" if by_position else parameter.name)
        found += [f"{parameter.name}={value}" for value in dict.fromkeys(literals(parameter.annotation))]
    return found


def literals(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [value for part in typing.get_args(annotation) for value in literals(part)]


def commands():
    """The installed ones, with the functions behind them."""
    scripts = tomllib.loads((CONFIGS.parents[1] / "pyproject.toml").read_text())["project"]["scripts"]
    return {name: [target] for name, target in scripts.items() if callable(pkgutil.resolve_name(target))}


def python_names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{package}.{name}"] = arguments(thing)
            if isinstance(thing, type):
                found |= {f"{package}.{name}.{member}": arguments(getattr(thing, member)) for member in members(thing)}
    return found


def members(cls):
    """The public methods and properties that this package defines."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("climbridge")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return [name for name in names if callable(getattr(cls, name)) or isinstance(getattr(cls, name), property)]


def dotted(tree):
    for key, value in tree.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in dotted(value))


def config_keys():
    """The keys of each command, and those that each choice brings to its group."""
    found = {}
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        for command in ("train", "predict", "evaluate"):
            found[f"{command}.py"] = sorted(dotted(OmegaConf.to_container(hydra.compose(command))))
        for path in CONFIGS.glob("*/**/*.yaml"):
            group = path.parent.relative_to(CONFIGS).as_posix()
            choice = f"{group}={path.stem}"
            if group in ("model", "data", "trainer", "protocol"):
                found[choice] = sorted(dotted(OmegaConf.to_container(hydra.compose("train", [choice])[group])))
            elif group != "shared":
                found[choice] = []
    return found


def lost(released, offered):
    gone = [name for name in released if name not in offered]
    for name in released.keys() & offered.keys():
        kept = {*offered[name], *(part.partition("@")[0] for part in offered[name])}
        gone += [f"{name}: {part}" for part in released[name].split() if part not in kept]
    return gone


@pytest.fixture(scope="module")
def offered():
    return python_names() | config_keys() | commands()


def test_nothing_that_was_released_is_gone(offered):
    assert lost(json.loads(COPY.read_text()), offered) == []


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("climbridge.baselines.CDFt", "tail=splice"),
        ("climbridge.baselines.CDFt.fit", "reference@1"),
        ("model=qdm", "trace"),
    ],
)
def test_a_loss_would_be_noticed(offered, name, part):
    released = json.loads(COPY.read_text())
    assert lost(released, {key: parts for key, parts in offered.items() if key != name}) == [name]
    assert lost(released, offered | {name: set(offered[name]) - {part}}) == [f"{name}: {part}"]


if __name__ == "__main__":
    now = python_names() | config_keys() | commands()
    assert not COPY.exists() or not lost(json.loads(COPY.read_text()), now)
    COPY.write_text(json.dumps({name: " ".join(parts) for name, parts in sorted(now.items())}, indent=0) + "\n")
