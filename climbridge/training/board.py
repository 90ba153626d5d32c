"""What TensorBoard shows of a training."""

import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from climbridge.training.pictures import Picture


class Board:
    """A context in which numbers are logged to `folder`, from after the step `resumed`."""

    def __init__(self, folder: Path, resumed: int) -> None:
        from torch.utils.tensorboard import SummaryWriter

        # Steps that a killed job logged after its last checkpoint are about to be taken again.
        self.writer = SummaryWriter(str(folder), purge_step=resumed + 1 if resumed else 0)
        self.interval: dict[str, list[Tensor]] = defaultdict(list)
        self.examples, self.seconds, self.clock = 0, 0.0, time.perf_counter()

    def close(self) -> None:
        """Write what is pending."""
        self.writer.close()

    def start_clock(self) -> None:
        """The time since the last step was not spent on training."""
        self.clock = time.perf_counter()

    def add_step(self, values: Mapping[str, Tensor], examples: int) -> None:
        """Keep one step's values on their device, so that the host does not wait for it."""
        for name, value in values.items():
            self.interval[name].append(value)
        self.examples += examples

    def stop_clock(self) -> None:
        """Call this once the device has caught up."""
        self.seconds += time.perf_counter() - self.clock

    def log_interval(self, step: int, rates: Mapping[str, float], unit: str) -> None:
        """The means since the last call, the learning `rates`, and how many examples, of this `unit`, a second took."""
        means = {name: torch.stack(values).float().mean().item() for name, values in self.interval.items()}
        # The sum of two opponents' losses says nothing.
        if "generator/loss" in means:
            del means["loss"]
        tagged = {name if "/" in name else f"train/{name}": mean for name, mean in means.items()}
        self.log_numbers(step, {**tagged, **rates, f"speed/{unit}_per_second": self.examples / self.seconds})
        self.interval.clear()
        self.examples, self.seconds = 0, 0.0

    def log_numbers(self, step: int, numbers: Mapping[str, float]) -> None:
        """Each under its tag."""
        for tag, value in numbers.items():
            self.writer.add_scalar(tag, value, step)

    def log_pictures(self, step: int, pictures: Mapping[str, Picture]) -> None:
        """Each under its tag."""
        for tag, picture in pictures.items():
            self.writer.add_image(tag, picture.drawn(), step, dataformats="HWC")
