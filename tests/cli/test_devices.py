"""GPUs that are missing, unusable or full. CUDA is a stand-in."""

import json
import signal
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import pytest
import torch
from commands import SMALL_DEMO, refuse, run, spawn, succeed

from climbridge import ClimbridgeError
from climbridge.models.gev.base import GEVNetwork
from climbridge.training import Trainer, devices, networks
from climbridge.training.loop import Loop
from climbridge.training.signals import Stopped, stop_on_signals

TRAIN = ("train", "model=gev_mlp", "data.shape=[12,24]", "trainer.max_steps=2", "evaluate=false", "run_dir=run")
PREDICT = ("predict", "run_dir=run", "output=levels.nc")
EVALUATE = ("evaluate", "run_dir=run", "report.resamples=0")
FULL = torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB. GPU 0 has a total capacity of 15 GiB")


@pytest.fixture
def cuda(monkeypatch):
    """What climbridge sees of CUDA: one V100, for which torch has no kernels."""
    stand_in = mock.Mock(wraps=torch, device=torch.device, __version__="2.14.1")
    stand_in.cuda = mock.Mock(device_count=lambda: 1, DeferredCudaCallError=torch.cuda.DeferredCudaCallError)
    stand_in.ones.side_effect = RuntimeError("CUDA error: no kernel image is available for execution on the device")
    monkeypatch.setattr(devices, "torch", stand_in)
    for name in ("CUDA_VISIBLE_DEVICES", "SLURM_GPUS_ON_NODE", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS"):
        monkeypatch.delenv(name, raising=False)
    return stand_in.cuda


def old_driver():
    warnings.warn("CUDA initialization: The NVIDIA driver on your system is too old. Please update", stacklevel=1)
    return False


@pytest.mark.parametrize("variable", ["SLURM_GPUS_ON_NODE=4", "CUDA_VISIBLE_DEVICES=0", "SLURM_JOB_GPUS=0"])
def test_allotted_gpus_that_cannot_be_used_stop_the_job(cuda, monkeypatch, variable):
    cuda.is_available = old_driver
    monkeypatch.setenv(*variable.split("="))
    message = refuse(*TRAIN)
    assert variable in message and "driver on your system is too old" in message and "device=cpu" in message


def test_the_cpu_is_used_aloud_if_no_gpu_was_allotted(cuda, monkeypatch):
    cuda.is_available = old_driver
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "4")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    text = succeed(*TRAIN)
    assert text.count("Device: cpu") == 1 and "driver on your system is too old" in text
    assert json.loads(Path("run/run.json").read_text())["device"] == "cpu"


def test_a_gpu_that_works_is_named(cuda):
    devices.torch.ones = mock.Mock()
    cuda.get_device_name.return_value = "NVIDIA A100"
    with mock.patch.object(Loop, "__init__", side_effect=KeyboardInterrupt):
        assert "Device: cuda:0 (NVIDIA A100)" in run(*TRAIN)[1]
    assert json.loads(Path("run/run.json").read_text())["device"] == "cuda:0 (NVIDIA A100)"


def test_choosing_the_cpu_leaves_cuda_alone_and_otherwise_an_unusable_gpu_is_named(cuda, monkeypatch, no_figures):
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "1")
    succeed(*TRAIN, "trainer=cpu", "evaluate=true", "report.resamples=0")
    succeed(*PREDICT, "device=cpu")
    succeed(*EVALUATE, "device=cpu")
    assert not cuda.mock_calls
    for command in (TRAIN, PREDICT, EVALUATE):
        code, message = run(*command, "overwrite=true")
        assert code == 1 and "cannot run on it" in message and "no kernel image" in message and "damaged" not in message
    assert Path("run/model").exists()


def test_a_full_or_failing_gpu_gets_a_mend_in_every_command():
    with mock.patch.object(Loop, "step", side_effect=FULL):
        assert "Lower model.batch_size" in refuse(*TRAIN, "trainer=cpu")
    succeed(*TRAIN, "trainer=cpu", "model.batch_size=64")
    for command in (PREDICT, EVALUATE):
        with mock.patch.object(GEVNetwork, "_predict", side_effect=FULL):
            assert "GPU ran out of memory" in refuse(*command, "device=cpu")
    for error, said in ((FULL, "GPU ran out of memory"), (RuntimeError("CUDA error: ECC error"), "GPU failed")):
        with mock.patch.object(networks, "find_device", side_effect=error):  # as the weights are moved
            code, message = run(*PREDICT)
        assert code == 1 and said in message and "device=cpu" in message and "damaged" not in message


@pytest.mark.skipif(sys.platform != "linux", reason="other systems promise any amount of memory")
def test_torch_running_out_of_main_memory_gets_a_mend():
    with mock.patch.object(Loop, "step", lambda *_: torch.empty(2**55)):
        assert "ask for more memory" in refuse(*TRAIN, "trainer=cpu")


def test_a_baseline_on_a_gpu_node_needs_no_torch(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    script = "import sys, climbridge.cli; climbridge.cli.train(); assert 'torch' not in sys.modules"
    job = spawn("-c", script, *TRAIN[2:], "model=gev_glm")
    text = job.communicate()[0]
    assert job.returncode == 0 and "Device: cpu" in text, text


def test_a_gpu_that_fails_before_the_first_checkpoint_costs_no_preparation(monkeypatch):
    monkeypatch.setenv("CLIMBRIDGE_CACHE", "cache")
    train = ("train", *SMALL_DEMO, "data.variables=[pr]", "model.width=4", "trainer.max_steps=2", "evaluate=false")
    with mock.patch.object(Loop, "step", side_effect=RuntimeError("CUDA launch failure")):
        code, text = run(*train, "run_dir=run")
    assert code == 1 and text.count("error: ") == 1 and "Try again" in text and "Preparing" in text
    assert "Preparing" not in succeed(*train, "run_dir=run")


def test_a_stopped_job_says_that_overwriting_would_not_resume_it():
    with mock.patch.object(Loop, "step", side_effect=lambda _: signal.raise_signal(signal.SIGTERM) or {}):
        assert "leave out overwrite=true" in refuse(*TRAIN, "overwrite=true")


def test_more_processes_than_gpus_are_refused_before_any_work(cuda, monkeypatch):
    for name, value in {"RANK": 1, "WORLD_SIZE": 2, "LOCAL_RANK": 1, "LOCAL_WORLD_SIZE": 2}.items():
        monkeypatch.setenv(name, str(value))
    with pytest.raises(ClimbridgeError, match=r"1 GPU\(s\) for 2 processes"):
        devices.usable_device(Trainer())


def test_ddp_in_a_batch_script_without_tasks_gets_a_mend(monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.delenv("SLURM_NTASKS", raising=False)
    assert "--ntasks" in refuse("train", "trainer=ddp", "model=scaling")


def test_a_worker_stops_in_good_order_when_torchrun_has_died(monkeypatch):
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "none")
    with pytest.raises(Stopped), stop_on_signals():
        monkeypatch.setattr("os.getppid", lambda: -1)
        time.sleep(30)
