"""What evaluate.py is asked to compare, and what the columns of its report are called."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from climbridge.cli.run_directory import RunDirectory, identity
from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError

Settings = dict[str, Any]  # by their dotted keys
DATA_KEYS = ("name", "reference", "historical", "path", "months", "seed")  # these make it another data set
_MOST_KEYS = 4  # in a label; runs that differ in more go by their folders' names


class Labelled(NamedTuple):
    """A run directory or a corrected file. Runs that differ in their seed alone share a `group`."""

    label: str
    path: Path
    group: str = ""


def labelled(texts: Iterable[str]) -> list[Labelled]:
    """A path goes by its name, and the runs of a sweep or a glob by the settings that tell them apart."""
    was_named: dict[Path, bool] = {}
    for text in texts:
        path = Path(text).expanduser()
        for found in _found(path):
            was_named.setdefault(found, found == path)
    settings = _settings(path for path in was_named if RunDirectory(path).exists)
    unnamed = [own for path, own in settings.items() if not was_named[path]]

    _require_one_data_set(unnamed)

    def label(path: Path) -> str:
        if path not in settings:
            return path.stem
        if len(was_named) == 1:
            return str(settings[path]["name"])
        return ("" if was_named[path] else _differences(settings[path], unnamed)) or path.resolve().name

    groups = _groups_of_seeds(settings)
    return [Labelled(label(path), path, groups.get(path, "")) for path in was_named]


def _found(path: Path) -> list[Path]:
    """What a path stands for. Among several runs, those that have not finished are left out."""
    if not path.exists() and re.search(r"[*?[]", str(path)):
        pattern = str(path.relative_to(path.anchor))
        matches = [found for match in sorted(Path(path.anchor).glob(pattern)) for found in _of_match(match)]
    elif not RunDirectory(path).exists and _runs_in(path):
        matches = _runs_in(path)
    else:
        return [path]
    unfinished = [each for each in matches if RunDirectory(each).exists and not RunDirectory(each).record["trained"]]
    if len(unfinished) == len(matches):
        raise ClimbridgeError(f"{path}: has no finished run and no corrected file. Check it, or finish the training.")
    if unfinished:
        warn(f"Runs left out: training has not finished in {', '.join(map(str, unfinished))}.")
    return [each for each in matches if each not in unfinished]


def _of_match(path: Path) -> list[Path]:
    """A glob also matches tables, logs and reports, which are passed over."""
    return [path] if RunDirectory(path).exists or path.suffix in (".nc", ".zarr") else _runs_in(path)


def _runs_in(folder: Path) -> list[Path]:
    """In the order of their settings, so that hidden=8 comes before hidden=16."""

    def in_order(path: Path) -> list[tuple[str, bool, Any]]:
        values = RunDirectory(path).record.get("overrides", {}).items()
        return [
            (key, isinstance(value, str), value) for key, value in sorted(values, key=lambda each: each[0] == "seed")
        ]

    return sorted(sorted(record.parent for record in folder.glob("*/run.json")), key=in_order)


def _require_one_data_set(runs: Sequence[Settings]) -> None:
    """A report has one reference and one raw model. A fit to another model would be scored on the wrong input."""
    for key in DATA_KEYS:
        if len({repr(run.get(f"data.{key}")) for run in runs}) > 1:
            raise ClimbridgeError(
                f"The runs differ in data.{key}, and a report is on one data set. Evaluate each alone with "
                "run_dir=..., or sweep with evaluate=true."
            )


def _settings(paths: Iterable[Path]) -> dict[Path, Settings]:
    """What makes each run's own model what it is. A seed that follows the run's in all runs of a model is left out."""
    runs = {path: identity(RunDirectory.finished(path).config) for path in paths}

    def follows_the_seed(key: str, name: str) -> bool:
        alike = (run for run in runs.values() if run["name"] == name and key in run)
        return bool(re.fullmatch(r"model\.(.+\.)?seed", key)) and all(run[key] == run["seed"] for run in alike)

    return {
        path: {
            key: value
            for key, value in own.items()
            if key != "compare" and value != {} and not follows_the_seed(key, own["name"])
        }
        for path, own in runs.items()
    }


def _differences(own: Settings, everyone: Sequence[Settings]) -> str:
    """As in "unit, hidden=8, seed=1". Settings are compared among the runs of one model. Empty if too many differ."""
    alike = [other for other in everyone if other["name"] == own["name"]]
    all_keys = list(
        dict.fromkeys(key for other in alike for key in other if any(o.get(key) != other[key] for o in alike))
    )
    keys = sorted((key for key in all_keys if key in own), key=lambda key: key == "seed")
    if len(keys) > _MOST_KEYS:
        return ""
    words = [f"{_shortest(key, all_keys)}={own[key]}" for key in keys]
    needs_name = len(alike) < len(everyone) or not words
    return ", ".join([own["name"]] * needs_name + words)


def _shortest(key: str, among: Sequence[str]) -> str:
    """The fewest last words of a dotted key that no other of them ends in. A class goes by its role."""
    words, *others = (each.removesuffix("._target_").split(".") for each in (key, *set(among) - {key}))
    count = next((n for n in range(1, len(words)) if all(other[-n:] != words[-n:] for other in others)), len(words))
    return ".".join(words[-count:])


def _groups_of_seeds(settings: dict[Path, Settings]) -> dict[Path, str]:
    """A label for each run that shares all settings but the seed with another."""
    unseeded = {
        path: {key: value for key, value in own.items() if key not in ("seed", "model.seed")}
        for path, own in settings.items()
    }
    by_settings: dict[str, dict[tuple[Any, Any], Path]] = defaultdict(dict)
    for path, own in settings.items():  # a copy of a run is no further seed
        by_settings[repr(sorted(unseeded[path].items()))].setdefault((own["seed"], own.get("model.seed")), path)
    groups: dict[Path, str] = {}
    for first, *others in (by_seed.values() for by_seed in by_settings.values()):
        label = _differences(unseeded[first], list(unseeded.values())) or first.resolve().name
        groups |= dict.fromkeys([first, *others] if others else [], label)
    return groups
