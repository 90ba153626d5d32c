"""Devices, precision, several processes, and jobs that are stopped."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from unittest import mock

import numpy as np
import pytest
import slurm
import tasks
import torch
from commands import TWO_RANKS
from safetensors.torch import load_file
from tasks import MODELS, fit, job
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.nn.modules.module import register_module_forward_hook

from climbridge import ClimbridgeError
from climbridge.training import Trainer
from climbridge.training.loop import Loop
from climbridge.training.trainer import Interrupted, Session, first_host


class Caught(Exception):
    pass


def untrained(name):
    """The task and plan that fitting would train."""

    def catch(loop):
        raise Caught(loop.task, loop.plan)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Caught) as caught, Trainer(device="cpu").at():
        patch.setattr(Loop, "run", catch)
        tasks.fit(name)
    return caught.value.args


def one_step(name, device, **options):
    loop = Loop(*untrained(name), Session(Trainer(**options)), torch.device(device))
    loop.gradients = []  # as the optimiser gets them, since Muon uses them up
    loop.optimiser.register_step_pre_hook(lambda *_: loop.gradients.append([p.grad for p in loop.task.parameters()]))
    with contextlib.closing(loop.batches(0)) as batches:
        return loop, loop.step([next(batches)])


@pytest.mark.parametrize("name", tasks.MODELS)
def test_a_step_needs_no_cpu_tensor_and_no_value_from_the_device(name):
    # Meta tensors have no values, so reading one back fails, as does mixing them with a CPU tensor.
    loop, losses = one_step(name, "meta")
    assert losses["loss"].is_meta and all(each is not None for each in loop.gradients[0])


@pytest.mark.parametrize("name", tasks.MODELS)
def test_a_loss_copies_nothing_from_the_host(name):
    class NoCopies(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), options=None):
            assert function not in (torch.tensor, torch.as_tensor, torch.Tensor.new_tensor)
            return function(*arguments, **options or {})

    task, _ = untrained(name)
    drawn = task.draw(np.random.default_rng(0))
    batch = {key: torch.tensor(a).float() if isinstance(a, np.ndarray) else a for key, a in drawn.items()}
    with NoCopies():
        assert task(batch)["loss"].isfinite()


@pytest.mark.parametrize("name", tasks.MODELS)
@pytest.mark.parametrize(
    "device", ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU"))]
)
def test_mixed_precision_keeps_float32_losses(name, device):
    types = set()
    with register_module_forward_hook(lambda _, __, output: types.add(getattr(output, "dtype", None))):
        loop, losses = one_step(name, device, precision="bfloat16")
    assert torch.bfloat16 in types
    assert losses["loss"].dtype == torch.float32 and all(each.isfinite().all() for each in loop.gradients[0])
    assert losses["loss"].item() == pytest.approx(one_step(name, device)[1]["loss"].item(), rel=0.1, abs=0.01)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
@pytest.mark.parametrize("name", tasks.MODELS)
def test_whole_fit_on_a_gpu(name, tmp_path):
    with Trainer(device="cuda", max_steps=4).at(tmp_path):
        assert all(p.is_cuda and p.isfinite().all() for p in tasks.fit(name)._network.parameters())


def test_a_compiled_step_has_the_same_loss(monkeypatch):
    compile_now = torch.compile
    backend = mock.Mock(wraps=torch._dynamo.lookup_backend("aot_eager"))  # needs no C compiler
    monkeypatch.setattr(torch, "compile", lambda model: compile_now(model, backend=lambda *graph: backend(*graph)))
    for name in ("unit", "gev_mlp"):
        backend.reset_mock()
        torch.testing.assert_close(one_step(name, "cpu", compile=True)[1]["loss"], one_step(name, "cpu")[1]["loss"])
        assert backend.called


def test_the_kept_network_has_the_buffers_that_training_has_changed():
    task, plan = untrained("gev_mlp")
    body = task.network.body
    body.register_buffer("calls", torch.zeros(()))  # as a batch normalisation counts its batches
    body.register_forward_pre_hook(lambda module, _: setattr(module, "calls", module.calls + 1))
    loop = Loop(task, plan, Session(Trainer(device="cpu")))
    with contextlib.closing(loop.batches(0)) as batches:
        loop.step([next(batches)])
    assert loop.averaged.body.calls == 1


def test_accumulated_gradients_are_those_of_the_joint_batch():
    gradients = []
    for joint in (False, True):
        loop = Loop(*untrained("gev_unet"), Session(Trainer(device="cpu", accumulate=2)))
        with contextlib.closing(loop.batches(0)) as source:
            (seed, a), (_, b) = batches = [next(source), next(source)]
        loop.step(
            [(seed, {key: torch.cat([a[key], b[key]], int(key in ("maxima", "known"))) for key in a})]
            if joint
            else batches
        )
        gradients.append([p.grad for p in loop.task.parameters()])
    torch.testing.assert_close(*gradients)


def test_two_ranks_equal_each_other_and_one_process_with_both_batches(tmp_path):
    names = ["unit", "unit_paper", "gev_sampled", "superres"]
    subprocess.run(
        [sys.executable, *TWO_RANKS, tasks.__file__, tmp_path, *names], check=True, timeout=300, capture_output=True
    )
    for name in names:
        first, second = (load_file(tmp_path / f"{name}-{rank}.safetensors") for rank in (0, 1))
        torch.testing.assert_close(first, second, atol=0, rtol=0)
        assert len(list((tmp_path / name / "tensorboard").iterdir())) == 1
        with Trainer(max_steps=4, accumulate=2, device="cpu", validate_every=4, threads=1).at(
            tmp_path / "alone" / name
        ):
            tasks.fit(name)
        # Adam's first moments are sums of the gradients.
        together, alone = (
            load_file(max(f.glob("checkpoints/*"))) for f in (tmp_path / name, tmp_path / "alone" / name)
        )
        moments = [
            torch.cat([state[key].ravel() for key in sorted(state) if key.endswith("exp_avg")])
            for state in (together, alone)
        ]
        assert (moments[0] - moments[1]).norm() < 1e-3 * moments[1].norm()


@pytest.fixture(autouse=True)
def restore_threads():
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)


def final_state(folder):
    return load_file(max(folder.glob("checkpoints/step-*")))


def logged_losses(folder):
    board = EventAccumulator(str(folder / "tensorboard")).Reload()
    tag = "train/loss" if "train/loss" in board.Tags()["scalars"] else "generator/loss"
    return [(event.step, event.value) for event in board.Scalars(tag)]


def test_the_board_has_means_over_the_interval_and_the_rates(tmp_path):
    for every in (1, 3):
        with Trainer(max_steps=6, log_every=every).at(tmp_path / str(every)):
            fit("unit")
    each_step, by_three = (EventAccumulator(str(tmp_path / name / "tensorboard")).Reload() for name in "13")

    def values(board, tag):
        return np.array([event.value for event in board.Scalars(tag)])

    for tag in ("generator/loss", "discriminator/loss", "discriminator/on_real_days", "generator/gradient_norm"):
        np.testing.assert_allclose(values(by_three, tag), values(each_step, tag).reshape(2, 3).mean(1), atol=1e-6)
    model = MODELS["unit"]()
    rates = model.learning_rate * np.array([1, 1, 1, 1, 2 / 3, 1 / 3])
    np.testing.assert_allclose(values(each_step, "generator/learning_rate"), rates, 1e-5)
    np.testing.assert_allclose(values(each_step, "discriminator/learning_rate"), model.discriminator_rate * rates, 1e-5)
    assert len(values(by_three, "speed/days_per_second")) == 2


@pytest.mark.parametrize("name", ["unit", "gev_sampled", "superres"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_saves_and_the_same_command_ends_as_if_uninterrupted(tmp_path, monkeypatch, name, number):
    job(tmp_path / "whole", name, 12)
    step = Loop.step

    def signalled(loop, batches):
        if loop.outcome.step == 4:
            os.kill(os.getpid(), number)
        return step(loop, batches)

    monkeypatch.setattr(Loop, "step", signalled)
    with pytest.raises(Interrupted, match="step 5"):
        job(tmp_path / "stopped", name, 12)
    job(tmp_path / "stopped", name, 12)
    torch.testing.assert_close(final_state(tmp_path / "stopped"), final_state(tmp_path / "whole"), atol=0, rtol=0)
    assert logged_losses(tmp_path / "stopped") == logged_losses(tmp_path / "whole")


def test_a_job_killed_at_twenty_random_moments_ends_bit_for_bit(tmp_path, monkeypatch):
    # The server does not inherit sys.path, and without it each job would import everything again.
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(slurm.PRELOADED)
    folder, rng = tmp_path / "killed", np.random.default_rng(0)

    def newest():
        return max(folder.glob("checkpoints/step-*"), default=None)

    for _ in range(20):
        before, process = newest(), context.Process(target=job, args=(folder, "unit_paper", 90))
        process.start()
        while newest() == before and process.is_alive():
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.06))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
    job(tmp_path / "whole", steps=90)
    time.sleep(1)  # TensorBoard reads its files in the order of their names, which tell the time only to the second
    job(folder, steps=90)
    torch.testing.assert_close(final_state(folder), final_state(tmp_path / "whole"), atol=0, rtol=0)
    assert logged_losses(folder) == logged_losses(tmp_path / "whole")


@pytest.mark.parametrize("damage", [lambda raw: raw[:100], lambda raw: raw[:-1] + bytes([raw[-1] ^ 1])])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, caplog, damage):
    job(tmp_path, "gev_mlp", 5)
    expected, last = {k: v.clone() for k, v in final_state(tmp_path).items()}, max(tmp_path.glob("checkpoints/step-*"))
    last.write_bytes(damage(last.read_bytes()))
    with mock.patch.object(Loop, "step", autospec=True, side_effect=Loop.step) as step:
        job(tmp_path, "gev_mlp", 5)
    # Starting afresh would end in the same state, but after five steps.
    assert step.call_count == 1 and f"{last.name} is damaged" in caplog.text
    torch.testing.assert_close(final_state(tmp_path), expected, atol=0, rtol=0)


def test_a_loss_that_is_not_finite_stops_the_run_and_keeps_the_last_good_state(tmp_path, monkeypatch):
    step = Loop.step

    def poisoned(loop, batches):
        batches[0][1]["maxima"] *= np.nan if loop.outcome.step == 3 else 1
        return step(loop, batches)

    monkeypatch.setattr(Loop, "step", poisoned)
    with pytest.raises(ClimbridgeError, match="stopped being finite by step 4"):
        job(tmp_path, "gev_mlp", 9)
    assert max(tmp_path.glob("checkpoints/*")).stem.endswith("3") and all(
        t.isfinite().all() for t in final_state(tmp_path).values()
    )


def test_ranks_come_from_slurm(monkeypatch):
    names = {"PROCID": "5", "NTASKS": "8", "LOCALID": "1", "JOB_ID": "123", "JOB_NODELIST": "gpu[03-05,09],cpu1"}
    monkeypatch.setattr(os, "environ", {f"SLURM_{key}": value for key, value in names.items()})
    assert Trainer().place().size == 1
    place = Trainer(distributed=True).place()
    assert (place.rank, place.size, place.local_rank, os.environ["MASTER_ADDR"]) == (5, 8, 1, "gpu03")
    assert first_host("a1,a2") == "a1"
