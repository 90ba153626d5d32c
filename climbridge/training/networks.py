"""What the fitted models that hold a network have in common."""

import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import xarray as xr
from torch import nn

from climbridge.core.fitted import Fitted
from climbridge.training.checkpoints import read_tensors, write_tensors
from climbridge.training.loop import Outcome
from climbridge.training.processes import find_device
from climbridge.training.task import seeded
from climbridge.training.trainer import current_session


class HoldsNetwork(Fitted, ABC):
    """The settings and `state` say how to build the network; its weights are saved beside them."""

    _network: Any = None

    @abstractmethod
    def _build(self, state: xr.Dataset) -> nn.Module: ...

    @property
    def validation(self) -> dict[str, float]:
        """The chosen checkpoint's step, and its scores on the held-back data."""
        return json.loads(self.state.attrs["validation"])

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        write_tensors(folder / "weights.safetensors", self._network.state_dict(), {})

    def _read(self, folder: Path) -> None:
        super()._read(folder)
        with seeded(0):
            network = self._build(self.state)
        network.load_state_dict(read_tensors(folder / "weights.safetensors")[0])
        self._network = network.eval().requires_grad_(False).to(find_device(current_session().trainer))


def recorded(state: xr.Dataset, outcome: Outcome) -> xr.Dataset:
    return state.assign_attrs(validation=json.dumps({"step": outcome.best_step, **outcome.best}))
