"""Saving and loading fitted models as JSON, netCDF and safetensors. Nothing is ever unpickled."""

import dataclasses
import importlib
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import xarray as xr

from climbridge.core import migrations
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import atomic, read_versioned, write_json
from climbridge.core.settings import build

FORMAT_VERSION = 2
EAGER_BYTES = 256e6  # a larger state stays on disk and is read in chunks


class Fitted:
    """A settings dataclass plus what it has learned: `state`, and the fitted models in `parts()`."""

    _classes: ClassVar[dict[str, type["Fitted"]]] = {}
    _state: xr.Dataset | None = None

    def __init_subclass__(cls) -> None:
        Fitted._classes[class_name(cls)] = cls

    @property
    def state(self) -> xr.Dataset:
        if self._state is None:
            raise ClimbridgeError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._state

    def _parts(self) -> dict[str, "Fitted"]:
        """The models inside this one, by the folder they are saved in."""
        return {name: value for name, value in self._fields().items() if isinstance(value, Fitted)}

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _unfitted(self, **changes: Any) -> Self:
        """A fresh model with the same settings."""
        return from_config(to_config(self) | changes, "model", type(self))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fitted model to a new folder."""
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
        config = record.get("model", {})
        if int(record["format_version"]) == 1:
            config = migrations.model_from_format_1(config)
        migrations.warn_of_format_1(config, path)
        model = from_config(config, "model", cls)
        try:
            model._read(path)
        except (OSError, RuntimeError, KeyError) as error:
            raise ClimbridgeError(f"{path}: is damaged ({first_line(error)}). Restore it, or train again.") from error
        return model

    def _write(self, folder: Path) -> None:
        write_state(self.state, folder)
        for name, part in self._parts().items():
            part._write(folder / name)

    def _read(self, folder: Path) -> None:
        self._state = read_state(folder)
        for name, part in self._parts().items():
            part._read(folder / name)


def write_state(state: xr.Dataset, folder: Path) -> None:
    folder.mkdir(parents=True)
    state.drop_encoding().to_netcdf(folder / "state.nc")


def read_state(folder: Path) -> xr.Dataset:
    state = xr.open_dataset(folder / "state.nc", engine="netcdf4", cache=False, decode_timedelta=False)
    if state.nbytes < EAGER_BYTES:
        with state:
            state.load()
    return state


def class_name(cls: type) -> str:
    """Our classes go by their public name, so that moving a file breaks no saved model."""
    module = cls.__module__.split(".")
    return ".".join([*(module[:2] if module[0] == "climbridge" else module), cls.__qualname__])


def to_config(model: Fitted) -> dict[str, Any]:
    values = {name: to_config(value) if isinstance(value, Fitted) else value for name, value in model._fields().items()}
    return {"_target_": class_name(type(model)), **values}


def from_config(config: Mapping[str, Any], where: str, kind: type[Any] = Fitted) -> Any:
    """Build a model from `_target_` and its settings. Only a subclass of `kind` can be named."""
    target = str(config.get("_target_"))
    if target not in Fitted._classes and target.startswith("climbridge."):
        package, _, name = target.removeprefix("climbridge.").partition(".")
        if package in ("baselines", "training"):
            getattr(importlib.import_module(f"climbridge.{package}"), name, None)
    cls = Fitted._classes.get(target)
    if cls is None or not issubclass(cls, kind) or inspect.isabstract(cls):
        raise ClimbridgeError(
            f"{where}: {target} is not a known {kind.__name__}. If it is a class of your own, import it first."
        )
    values = {
        key: from_config(value, f"{where}.{key}") if isinstance(value, Mapping) and "_target_" in value else value
        for key, value in config.items()
        if key != "_target_"
    }
    return build(cls, values, where)
