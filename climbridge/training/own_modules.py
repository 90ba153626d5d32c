"""A user's own networks and loss terms, which settings name as `model.networks.ROLE` and `model.losses.NAME`."""

import copy
import inspect
import math
from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.outside import Choice, imported_class

Choices = dict[str, Choice]  # by role or by name
POOLING = 16  # tiles begin at multiples of this, so that a network which pools cells pools the same ones in each
_FARTHEST = 48  # cells; a network that sees as far as this is taken to see all of its input


def check_choices(networks: Choices, roles: Collection[str], losses: Choices) -> None:
    """Refuse a wrong role, class or setting now, and not after hours of preparation."""
    for role, choice in networks.items():
        if role not in roles:
            raise ClimbridgeError(f"model.networks.{role} is not one of this model's networks: {', '.join(roles)}.")
        _class_taking(choice, f"model.networks.{role}", _settings(choice) | {"in_channels": 1, "out_channels": 1})
    for name, choice in losses.items():
        weight = choice.get("weight", 1)
        if not isinstance(weight, int | float) or not 0 <= weight < math.inf:
            raise ClimbridgeError(f"model.losses.{name}.weight={weight!r} is not valid. Give a number of 0 or more.")
        _class_taking(choice, f"model.losses.{name}", _settings(choice, "weight"))


def _settings(choice: Choice, *others: str) -> dict[str, Any]:
    return {key: value for key, value in choice.items() if key not in ("_target_", *others)}


def _class_taking(choice: Choice, where: str, arguments: dict[str, Any]) -> type[nn.Module]:
    cls = imported_class(choice, nn.Module, where)
    try:
        inspect.signature(cls).bind(**arguments)
    except TypeError as error:
        given = ", ".join(f"{key}=" for key in arguments)
        raise ClimbridgeError(f"{where}: {choice['_target_']} cannot be built with ({given}): {error}.") from None
    return cls


class OwnNetwork(nn.Module):
    """A user's network between (sample, channel, y, x) maps, whose shape has been checked and `reach` measured.

    With `from_zero` it ends in a layer of zeros, so that training starts from the model's own first guess. Places that
    are not `gridded` have no neighbours, so each is shown alone.
    """

    def __init__(
        self, role: str, networks: Choices, inputs: int, outputs: int, gridded: bool = True, from_zero: bool = False
    ) -> None:
        super().__init__()
        choice, where = networks[role], f"model.networks.{role}"
        arguments = _settings(choice) | {"in_channels": inputs, "out_channels": outputs}
        self.network = _class_taking(choice, where, arguments)(**arguments)
        self.gridded = gridded
        self.last = nn.Conv2d(outputs, outputs, 1) if from_zero else nn.Identity()
        for parameter in self.last.parameters():
            nn.init.zeros_(parameter)
        self.reach = self._measured_reach(inputs, outputs, f"{where}: {choice['_target_']}")

    def forward(self, maps: Tensor) -> Tensor:
        """The maps that it makes of `maps`."""
        # A user's code may take views that need the usual order in memory.
        if self.gridded:
            return self.last(self.network(maps.contiguous()))
        places = maps.movedim(1, -1)
        alone = self.last(self.network(places.reshape(-1, maps.shape[1], 1, 1)))
        return alone.reshape(*places.shape[:-1], -1).movedim(-1, 1)

    @torch.no_grad()
    def _measured_reach(self, inputs: int, outputs: int, where: str) -> int | None:
        """How many cells far a NaN in the input spreads, whatever the weights are. None if it spreads to the edge."""
        centre = _FARTHEST * self.gridded
        side = 2 * centre + 1  # odd, since a region can have any size
        probe = torch.zeros(2, inputs, side, side)
        probe[..., centre, centre] = torch.nan
        try:
            result = copy.deepcopy(self.network).eval()(probe)
        except (RuntimeError, ValueError) as error:
            raise ClimbridgeError(
                f"{where} fails on an input of shape {tuple(probe.shape)}: {first_line(error)}. It must take any size."
            ) from None
        wanted, found = (2, outputs, side, side), tuple(getattr(result, "shape", ()))
        if found != wanted:
            raise ClimbridgeError(
                f"{where} turns the shape {tuple(probe.shape)} into {found}, and not {wanted}. It must give "
                "out_channels, and keep the height and the width."
            )
        reached = result.isnan().any(0).any(0).nonzero()
        reach = int((reached - centre).abs().max()) if len(reached) else 0
        return None if reach == _FARTHEST else reach


def tile_margin(network: nn.Module, usual: int) -> int:
    """The cells that a tile must see beyond its own: `usual`, unless the network is a user's."""
    if not isinstance(network, OwnNetwork):
        return usual
    if network.reach is None:
        warn(
            f"Network sees everything: {type(network.network).__name__} looks {_FARTHEST} cells or further, as by a "
            "normalisation or attention. It sees other tiles in prediction than in training, so look for seams."
        )
    return _FARTHEST if network.reach is None else network.reach


class OwnLosses(nn.Module):
    """A user's further loss terms. Each is a module that is called as `loss(output, target, valid)`."""

    def __init__(self, losses: Choices, taken: Collection[str]) -> None:
        super().__init__()
        if clashing := [name for name in losses if name in (*taken, "loss", "score")]:
            raise ClimbridgeError(
                f"model.losses.{clashing[0]} has the name of one of the model's own terms. Rename it."
            )
        self.weights = {name: float(choice.get("weight", 1)) for name, choice in losses.items()}
        self.terms = nn.ModuleList()
        for name, choice in losses.items():
            arguments = _settings(choice, "weight")
            self.terms.append(_class_taking(choice, f"model.losses.{name}", arguments)(**arguments))

    def forward(self, output: object, target: Tensor, valid: Tensor) -> dict[str, Tensor]:
        """Each term by its name, without its weight."""
        terms = {name: term(output, target, valid) for name, term in zip(self.weights, self.terms)}
        for name, value in terms.items():
            if not isinstance(value, Tensor) or value.ndim:
                raise ClimbridgeError(f"model.losses.{name} must return one number as a tensor. End it with .mean().")
        return terms


def weighted_sum(terms: Mapping[str, Tensor], weights: Mapping[str, float]) -> Tensor:
    """The loss that these terms make."""
    return torch.stack([weights[name] * term.float() for name, term in terms.items()]).sum()
