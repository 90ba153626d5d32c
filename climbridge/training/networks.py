"""What the fitted models that hold a network have in common."""

import dataclasses
import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, Generic, Self

import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.core.settings import settings
from climbridge.training.checkpoints import read_tensors, write_tensors
from climbridge.training.devices import find_device
from climbridge.training.loop import Outcome
from climbridge.training.own_modules import Choices, check_choices
from climbridge.training.task import Network, seeded
from climbridge.training.trainer import current_session


class HoldsNetwork(Fitted, ABC, Generic[Network]):
    """The settings and `state` say how to build the network; its weights are saved beside them."""

    _network: Network  # once it is fitted or loaded

    @abstractmethod
    def _build(self, state: xr.Dataset) -> Network:
        """A network with new weights."""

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
        weights, _ = read_tensors(folder / "weights.safetensors")
        try:
            network.load_state_dict(weights)
        except RuntimeError as error:
            if not (isinstance(self, OwnModules) and self.networks):
                raise
            classes = ", ".join(dict.fromkeys(choice["_target_"] for choice in self.networks.values()))
            detail = str(error).splitlines()[1].strip()[:200]
            raise ClimbridgeError(
                f"{folder}: its weights do not fit {classes}: {detail} Restore the code as it was, or train again."
            ) from None
        self._network = network.eval().requires_grad_(False).to(find_device(current_session().trainer))


@settings
class OwnModules:
    """The settings of a model whose networks and losses a user can choose."""

    networks: Choices = dataclasses.field(default_factory=dict)
    """Networks of your own by their role, each as `_target_` and its settings. UNIT has an `encoder`, a `decoder` and a
    `discriminator`, and other models a `backbone`."""
    losses: Choices = dataclasses.field(default_factory=dict)
    """Further loss terms of your own by name, each as `_target_`, `weight` and its settings."""

    _roles: ClassVar[tuple[str, ...]] = ("backbone",)

    @pydantic.model_validator(mode="after")
    def _can_be_built(self) -> Self:
        check_choices(self.networks, self._roles, self.losses)
        return self


def recorded(state: xr.Dataset, outcome: Outcome) -> xr.Dataset:
    """The state, with the chosen checkpoint's step and scores for `validation`."""
    return state.assign_attrs(validation=json.dumps({"step": outcome.best_step, **outcome.best}))
