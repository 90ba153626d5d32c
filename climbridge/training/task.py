"""What the training loop needs to know about a network."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from climbridge.training.pictures import Picture

Batch = dict[str, Any]  # arrays when it is drawn, and tensors in a step; other values pass as they are
Network = TypeVar("Network", bound=nn.Module)


@dataclass(frozen=True)
class Plan:
    """How one network is optimised."""

    steps: int
    learning_rate: float
    seed: int
    betas: tuple[float, float] = (0.9, 0.99)  # of Adam
    weight_decay: float = 0.0
    optimiser: type[torch.optim.Adam] = torch.optim.AdamW
    discriminator_rate: float = 1.0  # as a multiple of `learning_rate`
    halve_every: int | None = None  # without it, the rate falls to zero over the second half
    averaging: float = 0.0  # the decay of the running average of the weights
    validations: int = 10
    tolerance: float = 0.0  # a later checkpoint is preferred if its score is within this of the lowest
    patience: int | None = None  # validations without a gain before stopping

    def rate(self, step: int) -> float:
        """The learning rate at a step."""
        factor = 0.5 ** (step // self.halve_every) if self.halve_every else min(1.0, 2 * (1 - step / self.steps))
        return self.learning_rate * factor

    @property
    def validation_interval(self) -> int:
        """The steps between validations. A long run gets more of them, and so more checkpoints."""
        return min(math.ceil(self.steps / self.validations), 2000)


class Task(nn.Module, ABC, Generic[Network]):
    """Everything that is trained, with its data. `network` is the part that is kept."""

    network: Network
    example_name: ClassVar[str] = "days"  # what a batch is made of

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Batch:
        """One batch of numpy arrays and plain values, from `rng` alone."""

    @abstractmethod
    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """The "loss" to descend, and any parts of it worth plotting. A name with a slash is TensorBoard's whole tag."""

    @abstractmethod
    def examples(self, batch: Batch) -> int:
        """How many of `example_name` a batch holds."""

    @abstractmethod
    def validate(self, network: Network) -> dict[str, float]:
        """Scores on held-back data, with the "score" to minimise; nothing if no data is held back."""

    def spared_from_decay(self) -> list[nn.Parameter]:
        """The parameters that weight decay must not draw towards zero."""
        return []

    def discriminator_parameters(self) -> list[nn.Parameter]:
        """The parameters that have a learning rate of their own."""
        return []

    def pictures(self, network: Network) -> dict[str, Picture]:
        """Maps for TensorBoard, by tag."""
        return {}


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Draw initial weights from `seed`, and leave the caller's random state alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def device_of(network: nn.Module) -> torch.device:
    """Where a network's weights are."""
    return next(network.parameters()).device


def tensor_for(network: nn.Module, array: np.ndarray | Tensor) -> Tensor:
    """An array where the network is, with gaps as zeros."""
    if isinstance(array, Tensor):
        return array.to(device_of(network), torch.float32).nan_to_num()
    return torch.from_numpy(np.array(array, np.float32)).to(device_of(network)).nan_to_num_()
