"""The one training loop: distributed, resumable, and without host synchronisation inside a step.

Every batch and every random number is a function of the seed, the step and the batch's number within the step.
So resuming needs no random state or data position, and two processes equal one that accumulates two batches.
"""

import copy
import dataclasses
import itertools
import logging
import math
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, nullcontext

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.optim.swa_utils import get_ema_multi_avg_fn

from climbridge.core.errors import ClimbridgeError, Diverged
from climbridge.core.resources import progress
from climbridge.training import checkpoints, processes
from climbridge.training.board import Board
from climbridge.training.checkpoints import Tensors, prefixed, under
from climbridge.training.devices import find_device
from climbridge.training.signals import SAVE_ONLY, Deferred, deferred_signals
from climbridge.training.task import Batch, Plan, Task
from climbridge.training.trainer import Interrupted, Session, current_session

log = logging.getLogger(__name__)


@dataclasses.dataclass
class Outcome:
    """How far training has come, and the checkpoint chosen so far."""

    step: int = 0
    best_step: int = 0
    best: dict[str, float] = dataclasses.field(default_factory=dict)  # the validation scores at `best_step`
    lowest: float | None = None  # of any validation so far
    stale: int = 0  # validations since `best_step`


def train(task: Task, plan: Plan) -> Outcome:
    """Train in the current session, and leave the chosen weights in `task.network`."""
    return Loop(task, plan, current_session()).run()


class Loop:
    """The training of one task: its optimiser, the running average of its weights, and the best of those so far."""

    def __init__(self, task: Task, plan: Plan, session: Session, device: torch.device | None = None) -> None:
        self.trainer = session.trainer
        self.place = session.trainer.place()
        self.plan = dataclasses.replace(plan, steps=self.trainer.max_steps or plan.steps)
        self.device = device or find_device(self.trainer)
        self.folders = session.next_folders()
        processes.join(self.place)
        if self.device.type == "cuda":
            torch.cuda.set_device(self.device)
        if self.trainer.threads:
            torch.set_num_threads(self.trainer.threads)
        self.task = task.to(self.device)
        self.averaged = copy.deepcopy(task.network).eval().requires_grad_(False)
        self.best = copy.deepcopy(self.averaged)
        fused = self.device.type != "meta"
        self.optimiser = plan.optimiser(
            _parameter_groups(task, plan), plan.learning_rate, plan.betas, weight_decay=plan.weight_decay, fused=fused
        )
        self.board: Board | None = None
        self.outcome = Outcome()
        self.finite = torch.ones((), dtype=torch.bool, device=self.device)
        self.model: nn.Module = task
        if self.trainer.compile:
            self.model = torch.compile(task)  # type: ignore[assignment]
        if self.place.size > 1:
            processes.highest(0)  # a process that has prepared for hours is awaited here, where nothing times out
            channel = processes.gradient_channel(self.device.type)
            self.model = DistributedDataParallel(self.model, broadcast_buffers=False, process_group=channel)

    def run(self) -> Outcome:
        """Train from the last checkpoint to the end, and leave the chosen weights in the task's network."""
        self._resume()
        with ExitStack() as stack:
            stack.enter_context(torch.random.fork_rng([self.device] if self.device.type == "cuda" else []))
            signals = stack.enter_context(deferred_signals())
            self._open_board(stack)
            batches = stack.enter_context(closing(self.batches(self.outcome.step)))
            bar = stack.enter_context(
                progress(total=self.plan.steps, initial=self.outcome.step, desc="training", disable=self.place.rank > 0)
            )
            if self.outcome.step == 0:
                self._validate()
            if self.board:
                self.board.start_clock()
            while not self._finished:
                drawn = [next(batches) for _ in range(self.trainer.accumulate)]
                values = self.step(drawn)
                if self.board:
                    self.board.add_step(values, self.place.size * sum(self.task.examples(batch) for _, batch in drawn))
                self._after_step(signals)
                bar.set_postfix({"best": self.outcome.best.get("score")}, refresh=False)
                bar.update()
        self.task.network.load_state_dict(self.best.state_dict())
        self.task.network.eval().requires_grad_(False)
        return self.outcome

    def _after_step(self, signals: Deferred) -> None:
        """Log, validate, save and stop, as each is due."""
        request = int(processes.highest(signals.take_request()))
        step = self.outcome.step
        validate_every = self.trainer.validate_every or self.plan.validation_interval
        is_last = step == self.plan.steps
        logs = step % self.trainer.log_every == 0 or is_last
        validates = step % validate_every == 0 or is_last
        saves = step % (self.trainer.checkpoint_every or validate_every) == 0 or request
        if logs or validates or saves:
            self._require_finite()
            if self.board:
                self.board.stop_clock()
        if logs and self.board:
            rates = {f"{player}/learning_rate": groups[0]["lr"] for player, groups in self._players().items()}
            self.board.log_interval(step, rates, self.task.example_name)
        if validates:
            self._validate()
        if saves or self._finished:
            self._save()
        if (logs or validates or saves) and self.board:
            self.board.start_clock()
        if request > SAVE_ONLY:
            kept = "The same command resumes from there." if self.folders else "There is no folder to save in."
            raise Interrupted(f"Training was stopped by a signal at step {step}. {kept}", request)

    @property
    def _finished(self) -> bool:
        return self.outcome.step >= self.plan.steps or self.outcome.stale >= (self.plan.patience or math.inf)

    def batches(self, first_step: int) -> Generator[tuple[int, Batch], None, None]:
        """This process's batches with their seeds, prepared ahead in a thread."""
        count = self.trainer.accumulate

        def prepare(step: int, number: int) -> tuple[int, Batch]:
            rng = np.random.default_rng([self.plan.seed, step, self.place.rank * count + number])
            torch_seed = int(rng.integers(2**62))
            return torch_seed, {name: self._pinned(value) for name, value in self.task.draw(rng).items()}

        with ThreadPoolExecutor(1) as pool:
            queue: deque[Future[tuple[int, Batch]]] = deque()
            for step in itertools.count(first_step):
                for number in range(count):
                    queue.append(pool.submit(prepare, step, number))
                    if len(queue) > 2:
                        yield queue.popleft().result()

    def _pinned(self, value: object) -> object:
        if not isinstance(value, np.ndarray):
            return value
        tensor = torch.from_numpy(np.require(value, np.float32, ["C", "W"]))
        return tensor.pin_memory() if self.device.type == "cuda" else tensor

    def step(self, batches: list[tuple[int, Batch]]) -> dict[str, Tensor]:
        """One update, and what is logged of it. Nothing here reads a value back from the device."""
        self.optimiser.zero_grad()
        for group in self.optimiser.param_groups:
            group["lr"] = self.plan.rate(self.outcome.step) * group["rate"]
        values: dict[str, Tensor] = {}
        mixed = self.trainer.precision == "bfloat16"
        for number, (seed, batch) in enumerate(batches, 1):
            torch.default_generator.manual_seed(seed)
            if self.device.type == "cuda":
                torch.cuda.manual_seed(seed)
            batch = {k: v.to(self.device, non_blocking=True) if isinstance(v, Tensor) else v for k, v in batch.items()}
            # Processes share their gradients only after the last batch of a step.
            waits = isinstance(self.model, DistributedDataParallel) and number < len(batches)
            with self.model.no_sync() if waits else nullcontext():  # type: ignore[operator]
                with torch.autocast(self.device.type, torch.bfloat16) if mixed else nullcontext():
                    losses = self.model(batch)
                (losses["loss"] / len(batches)).backward()
            self.finite &= losses["loss"].detach().isfinite()
            for name, loss in losses.items():
                values[name] = values.get(name, 0) + loss.detach() / len(batches)
        for player, groups in self._players().items() if self.board else ():
            gradients = [each.grad for group in groups for each in group["params"] if each.grad is not None]
            values[f"{player}/gradient_norm"] = nn.utils.get_total_norm(gradients)
        self.optimiser.step()
        self.outcome.step += 1
        # The average starts short, so that it soon forgets the initial weights.
        decay = min(self.plan.averaging, self.outcome.step / (self.outcome.step + 10))
        update_average = get_ema_multi_avg_fn(decay)
        update_average(list(self.averaged.parameters()), list(self.task.network.parameters()), None)
        for kept, live in zip(self.averaged.buffers(), self.task.network.buffers()):
            kept.copy_(live)  # such as the running moments of a batch normalisation
        return values

    def _players(self) -> dict[str, list[dict]]:
        """The optimiser's groups of parameters, by the heading that TensorBoard shows them under."""
        players: dict[str, list[dict]] = {}
        for group in self.optimiser.param_groups:
            players.setdefault(group["player"], []).append(group)
        return players

    def _require_finite(self) -> None:
        sound = self.finite & torch.stack([p.detach().sum() for p in self.task.parameters()]).isfinite().all()
        if processes.highest(not sound.item()):
            kept = f" The last good checkpoint is in {self.folders.checkpoints}." if self.folders else ""
            raise Diverged(
                f"The loss stopped being finite by step {self.outcome.step}.{kept} "
                "Train again with a lower model.learning_rate, or with trainer.precision=float32. "
                "If there are model.losses or model.networks of your own, check those first."
            )

    @torch.no_grad()
    def _validate(self) -> None:
        scores = self._scores(self.averaged)
        if self.outcome.best and "score" in scores and not scores.keys() <= self.outcome.best.keys():
            # A checkpoint of an earlier release was chosen by a score that is made of fewer errors.
            self.outcome.best = self._scores(self.best)
            self.outcome.lowest = self.outcome.best["score"]
        self._choose_checkpoint(scores)
        if self.board:
            self.board.log_numbers(self.outcome.step, {f"validation/{name}": value for name, value in scores.items()})
            self.board.log_pictures(self.outcome.step, self.task.pictures(self.averaged))

    def _scores(self, network: nn.Module) -> dict[str, float]:
        """Every process gets the same "score", so that they all choose alike."""
        scores = self.task.validate(network)
        if scores:
            scores["score"] = processes.highest(scores["score"] if math.isfinite(scores["score"]) else math.inf)
        return scores

    def _choose_checkpoint(self, scores: dict[str, float]) -> None:
        """Keep the present weights if they are about as good as any so far, or if nothing could be scored."""
        outcome = self.outcome
        lowest = math.inf if outcome.lowest is None else outcome.lowest
        if scores and scores["score"] > lowest + self.plan.tolerance:
            outcome.stale += 1
            return
        outcome.best = scores
        outcome.best_step = outcome.step
        outcome.lowest = min(lowest, scores["score"]) if scores else None
        outcome.stale = 0
        self.best.load_state_dict(self.averaged.state_dict())

    def _open_board(self, stack: ExitStack) -> None:
        if self.folders and not self.place.rank and not self._finished:
            self.board = stack.enter_context(closing(Board(self.folders.tensorboard, self.outcome.step)))

    def _modules(self) -> dict[str, nn.Module]:
        return {"task": self.task, "averaged": self.averaged, "best": self.best}

    def _save(self) -> None:
        if self.folders and self.place.rank == 0:
            tensors: Tensors = {}
            for name, module in self._modules().items():
                tensors |= prefixed(name, module.state_dict())
            for index, state in self.optimiser.state_dict()["state"].items():
                tensors |= prefixed(f"optimiser/{index}", state)
            if self.board:
                self.board.writer.flush()
            checkpoints.save_checkpoint(self.folders.checkpoints, tensors, dataclasses.asdict(self.outcome))
        processes.highest(0)  # no process may exit, and so have the others killed, before the file is whole

    def _resume(self) -> None:
        if not self.folders or not (found := checkpoints.latest_checkpoint(self.folders.checkpoints)):
            return
        tensors, record = found
        try:
            for name, module in self._modules().items():
                module.load_state_dict(under(name, tensors))
        except RuntimeError:
            raise ClimbridgeError(
                f"{self.folders.checkpoints}: holds another network's checkpoints. Use a new folder."
            ) from None
        saved = self.optimiser.state_dict()
        indices = [index for group in saved["param_groups"] for index in group["params"]]
        states = {index: under(f"optimiser/{index}", tensors) for index in indices}
        self.optimiser.load_state_dict(saved | {"state": {index: state for index, state in states.items() if state}})
        self.outcome = Outcome(**record)
        log.info("Resuming from step %d.", self.outcome.step)


def _parameter_groups(task: Task, plan: Plan) -> list[dict]:
    """Adam treats each parameter alone, so the discriminators' group is as good as an optimiser of their own."""
    spared, discriminating = task.spared_from_decay(), task.discriminator_parameters()
    others = [each for each in task.parameters() if not any(each is other for other in (*spared, *discriminating))]
    player = "generator" if discriminating else "train"
    groups: list[dict] = [
        {"params": others, "player": player, "rate": 1.0},
        {"params": spared, "player": player, "rate": 1.0, "weight_decay": 0.0},
        {"params": discriminating, "player": "discriminator", "rate": plan.discriminator_rate},
    ]
    return [group for group in groups if group["params"]]
