"""Signals at any moment of a command, and jobs that are started again."""

import os
import signal
import time
from pathlib import Path
from unittest import mock

import pytest
from commands import run, succeed
from submitit.core.job_environment import SignalHandler

from climbridge.cli import training
from climbridge.cli.jobs.extremes import ExtremesJob
from climbridge.core import files
from climbridge.training.loop import Loop

NETWORK = ("train", "model=gev_mlp", "data.shape=[12,24]", "trainer=cpu", "trainer.max_steps=4", "evaluate=false")
BASELINE = ("train", "model=gev_glm", "data.shape=[12,24]", "evaluate=false", "run_dir=run")


def signalled(owner, name, number, when=lambda *_: True):
    """Within this context, `owner.name` is preceded by a signal."""
    plain = getattr(owner, name)

    def work(*arguments, **options):
        if when(*arguments):
            assert signal.getsignal(number) != signal.SIG_DFL, "the signal would have killed the command"
            signal.raise_signal(number)
        return plain(*arguments, **options)

    return mock.patch.object(owner, name, work)


def leftovers():
    return [path for pattern in (".partial-*", ".scratch-*", "*.lease") for path in Path().rglob(pattern)]


def trains_anew(*overrides, **variables):
    with mock.patch.dict(os.environ, variables):
        return "Fitting" in succeed(*BASELINE, "overwrite=true", *overrides)


def test_overwrite_spares_only_what_the_same_job_began_before_its_requeue():
    assert trains_anew(SLURM_JOB_ID="1")
    assert trains_anew(SLURM_JOB_ID="1"), "a second command of one allocation"
    assert not trains_anew(SLURM_JOB_ID="1", SLURM_RESTART_COUNT="1")
    assert trains_anew(SLURM_JOB_ID="1", SLURM_RESTART_COUNT="1"), "a second command after the requeue"
    assert trains_anew(SLURM_JOB_ID="2", SLURM_RESTART_COUNT="2"), "requeued before it began the directory"
    assert trains_anew("seed=1", SLURM_JOB_ID="2", SLURM_RESTART_COUNT="3"), "other settings"


@pytest.mark.parametrize(
    ("first", "restarted", "other"),
    [
        (
            {"SLURM_JOB_ID": "5", "SLURM_ARRAY_JOB_ID": "5", "SLURM_ARRAY_TASK_ID": "0"},
            {"SLURM_RESTART_COUNT": "1"},
            {"SLURM_RESTART_COUNT": "2", "SLURM_ARRAY_TASK_ID": "1"},
        ),
        ({"SUBMITIT_LOCAL_JOB_ID": "5"}, {}, {"SUBMITIT_LOCAL_JOB_ID": "6"}),
        ({"TORCHELASTIC_RESTART_COUNT": "0"}, {"TORCHELASTIC_RESTART_COUNT": "1"}, {}),
    ],
)
def test_every_launchers_restart_is_told_from_a_new_job(first, restarted, other):
    sweep = ["-m"] if "SUBMITIT_LOCAL_JOB_ID" in first else []
    assert trains_anew(*sweep, **first)
    assert not trains_anew(*sweep, **first | restarted)
    assert trains_anew(*sweep, **first | other)


@pytest.mark.parametrize(
    ("owner", "name", "when", "then"),
    [
        (ExtremesJob, "check", lambda *_: True, "Fitting gev_mlp"),
        (Loop, "_validate", lambda loop: loop.outcome.step == 4, "Resuming from step 4"),
        (files, "_flush", lambda draft: draft.name == "model", "Resuming from step 4"),
        (ExtremesJob, "finish", lambda *_: True, "Run directory"),
    ],
)
def test_a_warning_at_any_moment_gives_the_code_for_a_requeue_and_loses_nothing(owner, name, when, then):
    with signalled(owner, name, signal.SIGUSR1, when):
        code, text = run(*NETWORK)
    assert code == 138 and text.count("error: ") == 1 and not leftovers()
    text = succeed(*NETWORK)
    assert then in text and ("Fitting" in text) == (name != "finish")


def test_a_warning_after_the_preparation_keeps_it():
    command = ("train", "data.shape=[8,9]", "data.train=[1991,1992]", "data.variables=[tas]", "model.width=4")
    with signalled(Loop, "__init__", signal.SIGUSR1):
        assert run(*command, "trainer=cpu", "run_dir=run")[0] == 138
    assert "Preparing" not in succeed(*command, "trainer.max_steps=2", "evaluate=false", "run_dir=other")


def test_a_warning_during_the_report_leaves_the_run_trained():
    with signalled(training, "write_report", signal.SIGUSR1):
        assert run(*BASELINE, "evaluate=true")[0] == 138
    assert "trained already" in succeed(*BASELINE)


def test_a_signal_ends_a_sweep_and_not_just_its_trial():
    with signalled(Loop, "step", signal.SIGTERM):
        code, text = run(*NETWORK, "seed=0,1", "-m")
    assert code == 143 and text.count("Fitting") == 1


def test_a_terminated_prediction_leaves_nothing():
    succeed(*BASELINE)
    with signalled(files, "_flush", signal.SIGTERM):
        assert run("predict", "run_dir=run", "output=levels.nc")[0] == 143
    assert list(Path().iterdir()) == [Path("run")]


@pytest.mark.parametrize("swallower", ["destructor", "library"])
def test_a_signal_is_not_lost_where_its_exception_is(monkeypatch, swallower):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGUSR1)

    def check(*_, **__):
        assert callable(signal.getsignal(signal.SIGUSR1))
        if swallower == "destructor":
            Doomed()
            time.sleep(30)
            went_on.append(True)  # no error would show, since the command blames any on the signal
        try:
            signal.raise_signal(signal.SIGUSR1)
        except BaseException:
            raise ImportError("initialisation failed") from None

    went_on = []
    monkeypatch.setattr(ExtremesJob, "check", check)
    assert run(*BASELINE)[0] == 138 and not went_on and not Path("run/model").exists()


@pytest.fixture
def submitit_job():
    """The handlers that submitit gives its jobs. Yields the job's environment, which is asked to requeue."""
    environment = mock.Mock(global_rank=0)
    submission = mock.Mock(_timeout_min=60, _timeout_countdown=3, function=None)
    handler = SignalHandler(environment, None, submission)
    own = {signal.SIGTERM: handler.bypass, signal.SIGUSR2: handler.checkpoint_and_try_requeue}
    previous = {number: signal.signal(number, work) for number, work in own.items()}
    yield environment
    for number, work in previous.items():
        signal.signal(number, work)


def test_a_submitit_job_saves_on_sigterm_and_goes_on_until_it_is_told_to_requeue(submitit_job):
    with (
        signalled(ExtremesJob, "check", signal.SIGTERM),
        signalled(Loop, "step", signal.SIGTERM, lambda loop, _: loop.outcome.step == 0),
        signalled(Loop, "step", signal.SIGUSR2, lambda loop, _: loop.outcome.step == 2),
    ):
        code, text = run(*NETWORK, "trainer.checkpoint_every=100", "run_dir=run")
    assert code == -1 and submitit_job._requeue.call_count == 1, text
    assert sorted(path.stem[-1] for path in Path("run/checkpoints").iterdir()) == ["1", "3"]
