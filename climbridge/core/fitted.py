"""Saving and loading fitted models as JSON, netCDF and safetensors. Nothing is ever unpickled.

A model's public methods are promised to users for good. So what only the package needs is a function here, and the
hooks that begin with an underscore are called from this module alone.
"""

import dataclasses
import importlib
import inspect
import json
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import xarray as xr

from climbridge.core.cautions import Caution, Collector, collected
from climbridge.core.errors import ClimbridgeError, first_line, is_gpu_error, is_out_of_memory
from climbridge.core.files import atomic, checksum, read_versioned, write_json
from climbridge.core.old_formats.settings import model_from_format, todays_name
from climbridge.core.old_formats.states import upgrade
from climbridge.core.outside import HOW_TO_IMPORT
from climbridge.core.settings import build

FORMAT_VERSION = 3
EAGER_BYTES = 256e6  # a larger state stays on disk and is read in chunks
Model = TypeVar("Model", bound="Fitted")
_CLASSES: dict[str, type["Fitted"]] = {}  # every subclass that has been imported, by `class_name`


class Fitted:
    """A settings dataclass, and what it has learned: its `state`, and any fitted models inside it."""

    _state: xr.Dataset | None = None
    _of_loading: Sequence[Caution] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _CLASSES[class_name(cls)] = cls

    @property
    def state(self) -> xr.Dataset:
        """What fitting has learned."""
        if self._state is None:
            raise ClimbridgeError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._state

    @property
    def cautions(self) -> list[Caution]:
        """What its fit, its loading and its latest `apply` had to say. A lazy result adds more as it is computed."""
        return list(dict.fromkeys([*fit_cautions(self), *self._collector.cautions]))

    def _keep_cautions(self, of_fit: Collector) -> None:
        """End a fit: its cautions are saved with the state, and those of earlier work no longer hold."""
        self.state.attrs["cautions"] = json.dumps(of_fit.cautions)
        self._of_loading, self._collector = (), Collector()

    @cached_property
    def _collector(self) -> Collector:
        """That of the latest `apply`."""
        return Collector()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fitted model to a new folder. With `overwrite`, it may replace another saved model."""
        path = Path(path)
        if path.exists() and not (overwrite and (path / "model.json").exists()):
            raise ClimbridgeError(f"{path}: already exists. Choose a new name; overwrite=True replaces a saved model.")
        with atomic(path) as draft:
            self._write(draft)
            write_json(draft / "model.json", {"format_version": FORMAT_VERSION, "model": to_config(self)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a folder written by `save`."""
        path = Path(path)
        record = read_versioned(path / "model.json", FORMAT_VERSION)
        config = model_from_format(int(record["format_version"]), record.get("model", {}))
        try:
            model = from_config(config, "model", cls)
        except ClimbridgeError as error:
            raise ClimbridgeError(f"{path}: {error}") from None
        try:
            with collected() as of_loading:
                read_learned(model, path)
        except (OSError, RuntimeError, KeyError) as error:
            if is_gpu_error(error) or is_out_of_memory(error):
                raise
            raise ClimbridgeError(f"{path}: is damaged ({first_line(error)}). Restore it, or train again.") from error
        model._of_loading = of_loading.cautions
        return model

    def _parts(self) -> dict[str, "Fitted"]:
        """The models inside this one, by the folder that they are saved in."""
        return {name: value for name, value in _settings_of(self).items() if isinstance(value, Fitted)}

    def _write(self, folder: Path) -> None:
        write_state(self.state, folder)
        for name, part in self._parts().items():
            write_learned(part, folder / name)

    def _read(self, folder: Path) -> None:
        self._state = read_state(folder)
        upgrade(self, folder)
        for name, part in self._parts().items():
            read_learned(part, folder / name)


def fit_cautions(model: Fitted) -> list[Caution]:
    """Those that hold for every input: of the model's fit and its loading, and of the models inside it."""
    if model._state is None:
        return []
    own = map(Caution, json.loads(model._state.attrs.get("cautions", "[]")))
    of_parts = [caution for part in model._parts().values() for caution in fit_cautions(part)]
    return list(dict.fromkeys([*own, *model._of_loading, *of_parts]))


def parts_of(model: Fitted) -> dict[str, Fitted]:
    """The models inside this one."""
    return model._parts()


def write_learned(model: Fitted, folder: Path) -> None:
    """Write what a model has learned, without its settings."""
    model._write(folder)


def read_learned(model: Fitted, folder: Path) -> None:
    """Give a model what `write_learned` wrote for one with the same settings."""
    model._read(folder)


def unfitted_copy(model: Model, **changes: object) -> Model:
    """A new model with the same settings, but for `changes`."""
    return from_config(to_config(model) | changes, "model", type(model))


def copy_with_state(model: Model, state: xr.Dataset) -> Model:
    """A new model with the same settings, which has learned `state`."""
    return with_state(unfitted_copy(model), state)


def with_state(model: Model, state: xr.Dataset) -> Model:
    """The model itself, as if it had learned `state`."""
    model._state = state
    return model


def write_state(state: xr.Dataset, folder: Path) -> None:
    """Write a state to `folder`, as netCDF with a checksum."""
    folder.mkdir(parents=True, exist_ok=True)
    state.drop_encoding().to_netcdf(folder / "state.nc")
    (folder / "state.crc32").write_text(checksum(folder / "state.nc"))


def read_state(folder: Path) -> xr.Dataset:
    """Read what `write_state` wrote: at once if it is small, and otherwise as it is needed."""
    noted = folder / "state.crc32"  # formats 1 and 2 have none
    if noted.exists() and noted.read_text(errors="replace").strip() != checksum(folder / "state.nc"):
        raise OSError(f"the checksum of {folder.name}/state.nc is wrong")
    state = xr.open_dataset(folder / "state.nc", engine="netcdf4", cache=False, decode_timedelta=False)
    if state.nbytes < EAGER_BYTES:
        with state:
            state.load()
    return state


def class_name(cls: type) -> str:
    """Our classes go by their public name, so that moving a file breaks no saved model."""
    module = cls.__module__.split(".")
    if module[0] == "climbridge":
        module = module[:2]
    return ".".join([*module, cls.__qualname__])


def _settings_of(model: Fitted) -> dict[str, Any]:
    fields = dataclasses.fields(model)  # type: ignore[arg-type]
    return {field.name: getattr(model, field.name) for field in fields}


def to_config(model: Fitted) -> dict[str, Any]:
    """A model's class as `_target_`, and its settings, in plain values."""
    config: dict[str, Any] = {"_target_": class_name(type(model))}
    for name, value in _settings_of(model).items():
        config[name] = to_config(value) if isinstance(value, Fitted) else value
    return config


def from_config(config: Mapping[str, Any], where: str, kind: type[Model]) -> Model:
    """Build a model from `_target_` and its settings. Only a subclass of `kind` can be named."""
    target = str(config.get("_target_"))
    cls = find_class(target)
    if cls is None or not issubclass(cls, kind) or inspect.isabstract(cls):
        advice = HOW_TO_IMPORT.format(module=target.rpartition(".")[0])
        raise ClimbridgeError(f"{where}: {target} is not a known {kind.__name__}. {advice}")
    values = {key: value for key, value in config.items() if key != "_target_"}
    for key, value in values.items():
        if isinstance(value, Mapping) and "_target_" in value:
            values[key] = from_config(value, f"{where}.{key}", Fitted)
    return build(cls, values, where)


def default_settings(target: str) -> dict[str, Any]:
    """`to_config` of the model that `target` names."""
    return to_config(from_config({"_target_": target}, "model", Fitted))


def find_class(target: str) -> type[Fitted] | None:
    """The class with this `class_name`. Only our own two packages of models are ever imported for it."""
    target = todays_name(target)
    package, _, name = target.rpartition(".")
    if target not in _CLASSES and package in ("climbridge.baselines", "climbridge.models"):
        getattr(importlib.import_module(package), name, None)  # naming a network is what imports it
    return _CLASSES.get(target)
