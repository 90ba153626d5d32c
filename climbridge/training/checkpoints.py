"""Checkpoints as safetensors files, with a checksum. The two newest are kept."""

import hashlib
import json
import logging
import shutil
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import PARTIAL, atomic, check_version

log = logging.getLogger(__name__)
FORMAT_VERSION = 1
Tensors = dict[str, torch.Tensor]


def write_tensors(path: Path, tensors: Tensors, record: dict[str, Any]) -> None:
    """Write tensors and a JSON record atomically, with a checksum of both."""
    tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    text = json.dumps(record)
    metadata = {"format_version": str(FORMAT_VERSION), "record": text, "sha256": _checksum(tensors, text)}
    with atomic(path) as draft:
        draft.write_bytes(save(tensors, metadata))


def read_tensors(path: Path) -> tuple[Tensors, dict[str, Any]]:
    """What `write_tensors` wrote. Raises OSError if the file is damaged."""
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        version = int(metadata["format_version"])
    except (SafetensorError, KeyError, ValueError) as error:
        raise OSError(first_line(error)) from None
    check_version(path, version, FORMAT_VERSION)
    if metadata.get("sha256") != _checksum(tensors, metadata.get("record", "")):
        raise OSError("its checksum is wrong")
    return tensors, json.loads(metadata["record"])


def _checksum(tensors: Tensors, text: str) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(tensors):
        digest.update(name.encode())
        digest.update(tensors[name].reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()


def save_checkpoint(folder: Path, tensors: Tensors, record: dict[str, Any]) -> None:
    """Write the checkpoint of `record["step"]`, and remove all but the one before it."""
    path = folder / f"step-{record['step']:09d}.safetensors"
    write_tensors(path, tensors, record)
    earlier = sorted(other for other in folder.glob("step-*.safetensors") if other < path)
    for old in earlier[:-1]:
        old.unlink()
    for leftover in folder.glob(f"{PARTIAL}*"):  # from a job that was killed while it wrote
        shutil.rmtree(leftover, ignore_errors=True)


def latest_checkpoint(folder: Path) -> tuple[Tensors, dict[str, Any]] | None:
    """The newest checkpoint that is not damaged, or None if there are none."""
    paths = sorted(folder.glob("step-*.safetensors"), reverse=True)
    for path in paths:
        try:
            return read_tensors(path)
        except OSError as error:
            log.warning("%s is damaged (%s); trying the one before.", path, first_line(error))
    if paths:
        raise ClimbridgeError(f"{folder}: every checkpoint is damaged. Start again with overwrite=true.")
    return None


def prefixed(prefix: str, tensors: Tensors) -> Tensors:
    """The tensors, with `prefix/` before each name."""
    return {f"{prefix}/{name}": tensor for name, tensor in tensors.items()}


def under(prefix: str, tensors: Tensors) -> Tensors:
    """The way back: the tensors whose names begin with `prefix/`, without it."""
    return {name.removeprefix(f"{prefix}/"): t for name, t in tensors.items() if name.startswith(f"{prefix}/")}
