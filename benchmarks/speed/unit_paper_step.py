"""A full-size unit_paper step (5 x 68 x 92) against the matrix-multiply rate, and against a plain training loop."""

import copy
import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.measure import print_table, seconds
from climbridge.data.datasets.demo import simulate
from climbridge.models import PaperUNIT
from climbridge.models.unit.losses import squared_miss
from climbridge.models.unit.paper.task import PaperTask
from climbridge.training import Trainer
from climbridge.training.loop import Loop
from climbridge.training.trainer import Session

STEPS = 4
WHOLE = (slice(None), slice(None))  # the box of a network without tiles


def plain_step(task: PaperTask, device: torch.device) -> Callable[[], None]:
    """The usual loop: the discriminators' update and the generators' each run the generator passes that they need."""
    generator, discriminators, weights = task.network.generator, task.discriminators, task.weights
    optimisers = [
        torch.optim.Adam(part.parameters(), 1e-4, (0.5, 0.999), weight_decay=1e-4)
        for part in (discriminators, generator)
    ]

    def step() -> None:
        batch = {
            k: torch.tensor(v, dtype=torch.float32, device=device)
            for k, v in task.draw(np.random.default_rng(0)).items()
            if k != "box"
        }
        (a, land), (b, _) = (
            task.network.prepare(batch[side], batch["known"], WHOLE) for side in ("historical", "reference")
        )
        fields = (a, b)

        def decode(domain: int, latent: Tensor) -> Tensor:
            return generator.decode(domain, latent + torch.randn_like(latent), land.shape)

        def discriminator_loss(d: int) -> Tensor:
            fake = decode(d, generator.encode(1 - d, fields[1 - d], land)).detach()
            on_real, on_fake = discriminators[d](fields[d], land), discriminators[d](fake, land)
            return weights["adversarial"] * (squared_miss(on_real, 1) + squared_miss(on_fake, 0))

        def generator_loss(d: int) -> Tensor:
            latent = generator.encode(d, fields[d], land)
            crossed = decode(1 - d, latent)
            again = generator.encode(1 - d, crossed, land)
            return (
                weights["reconstruction"] * (decode(d, latent) - fields[d]).abs().mean()
                + weights["cycle"] * (decode(d, again) - fields[d]).abs().mean()
                + weights["kl"] * (latent.square().mean() + again.square().mean())
                + weights["adversarial"] * squared_miss(discriminators[1 - d](crossed, land), 1)
            )

        for optimiser, loss in zip(optimisers, (discriminator_loss, generator_loss)):
            optimiser.zero_grad()
            (loss(0) + loss(1)).backward()
            optimiser.step()

    return step


def main() -> None:
    model = PaperUNIT()
    _, task = model._task(*(simulate((2000, 2000), (68, 92), model=flag, seed=0) for flag in (False, True)))
    loop = Loop(task, model._plan, Session(Trainer()))
    plain, batches, waits = plain_step(copy.deepcopy(task), loop.device), loop.batches(0), []

    def ours() -> None:
        start = time.perf_counter()
        batch = next(batches)
        waits.append(time.perf_counter() - start)
        loop.step([batch])

    def timed(work: Callable[[], object]) -> float:
        return seconds(lambda: (work(), torch.zeros(1, device=loop.device).item()), 1)  # reading waits for a GPU

    with FlopCounterMode(display=False) as counter:
        ours()
    square = torch.randn(4096, 4096, device=loop.device)
    # In turns, so that a slow minute of the machine falls on all three alike.
    turns = [[timed(work) for work in (ours, plain, lambda: square @ square)] for _ in range(STEPS)]
    step, theirs, product = np.min(turns, axis=0).tolist()
    rate, peak = counter.get_total_flops() / step / 1e9, 2 * 4096**3 / product / 1e9
    measures = {
        "GFLOP a step": counter.get_total_flops() / 1e9,
        "step (s)": step,
        "GFLOP/s": rate,
        "matrix multiply (GFLOP/s)": peak,
        "share of it (%)": 100 * rate / peak,
        "plain loop (s)": theirs,
        "ratio": theirs / step,
        "waiting for data (%)": 100 * float(np.mean(waits[1:])) / step,
    }
    print_table([measures])


if __name__ == "__main__":
    main()
