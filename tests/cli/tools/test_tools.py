"""Preparing once, the cache's command, estimates of the disk, and the check of the GPU."""

import shutil
import sys
from pathlib import Path
from unittest import mock

import pytest
import torch
import xarray as xr
from commands import refuse, spawn, succeed
from helpers import save, weather

from climbridge.baselines import QuantileDeltaMapping
from climbridge.cli import tools
from climbridge.cli.jobs.correction import CorrectionJob
from climbridge.core.files import folder_size
from climbridge.data import chunking
from climbridge.data.cache import Entry, cache_entry, holding_entries
from climbridge.data.datasets import demo
from climbridge.data.disk_array import DiskArray
from climbridge.data.scratch import scratch_space
from climbridge.methods.corrector import footprint
from climbridge.models import UNIT
from climbridge.training.networks import HoldsNetwork

TRAIN = ("train", "data=files", "data.reference=obs.nc", "data.historical=gcm.nc", "evaluate=false")
UNIT_RUN = (*TRAIN, "model.width=4", "trainer.max_steps=2", "trainer.threads=1")


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("CLIMBRIDGE_CACHE", str(tmp_path / "cache"))
    save(weather(0), "obs.nc")
    save(weather(1, warm=2, wet=0.7), "gcm.nc")


@pytest.fixture
def tool(capsys):
    def call(*words):
        with mock.patch.object(sys, "argv", ["climbridge", *words]):
            tools.main()
        return capsys.readouterr().out

    return call


def test_after_one_preparation_other_seeds_and_networks_start_at_once_and_learn_the_same():
    assert "Preparing" in succeed(*UNIT_RUN, "prepare=true", "trainer=gpu", "run_dir=a") and not Path("a").exists()
    for number, change in enumerate(["seed=0", "seed=1", "model.dilations=[1]", "data.paired=true"]):
        assert "Preparing" not in succeed(*UNIT_RUN, change, f"run_dir={number}")
    shutil.rmtree("cache")
    assert "Preparing" in succeed(*UNIT_RUN, "run_dir=afresh")
    for name in ("0", "afresh"):
        succeed("predict", f"run_dir={name}", "input=gcm.nc", f"output={name}.nc")
    xr.testing.assert_equal(xr.load_dataset("0.nc"), xr.load_dataset("afresh.nc"))


@pytest.mark.parametrize(
    "change", ["model.ridge=0.1", "model.marginals.trace=0.1", "model.validation_fraction=0", "data.months=[1,2]"]
)
def test_what_a_preparation_depends_on_makes_it_anew(change):
    succeed(*UNIT_RUN, "prepare=true")
    assert "Preparing" in succeed(*UNIT_RUN, change, "prepare=true")


def test_so_does_a_change_in_the_code_of_its_marginals(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    code = "from climbridge.baselines import QuantileDeltaMapping\nclass Mine(QuantileDeltaMapping): ...\n"
    command = (*UNIT_RUN, "model.marginals._target_=own_marginals.Mine", "prepare=true")
    for edit, prepares in (("", True), ("", False), ("# edited", True)):
        Path("own_marginals.py").write_text(code + edit)
        assert ("Preparing" in succeed(*command)) == prepares
    assert sum("prepared" in entry.title for entry in Entry.all()) == 1


def test_jobs_that_start_together_prepare_once():
    jobs = [spawn("-c", "from climbridge import cli; cli.train()", *UNIT_RUN[1:], f"seed={k}") for k in range(2)]
    logs = [job.communicate()[0] for job in jobs]
    assert [job.returncode for job in jobs] == [0, 0] and sum("Preparing" in log for log in logs) == 1


def test_settings_that_leave_the_training_data_alone_add_nothing_to_the_cache():
    succeed(*TRAIN, "model=qdm")
    size = folder_size(Path("cache"))
    for change in ("data.paired=true", "data.future=gcm.nc", "data.train=[1990,1992]", "data.reference=./obs.nc"):
        succeed(*TRAIN, "model=qdm", change)
    assert folder_size(Path("cache")) == size > 0


def test_a_file_that_is_replaced_while_it_is_read_stops_the_job_and_is_not_cached(monkeypatch):
    def replace_the_file(*_):
        Path(save(weather(1, warm=7), "new.nc")).replace("gcm.nc")
        return []

    with mock.patch.object(CorrectionJob, "training_needs", lambda job, *_: job.data and replace_the_file()):
        assert "gcm.nc: has changed" in refuse(*TRAIN, "model=scaling")
    assert not Entry.all()


def test_what_reading_has_to_say_reaches_runs_that_read_from_the_cache(monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 40_000)  # so that the samples miss it
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    reference = weather(0, shape=(20, 20))
    reference.pr[250, 3, 3] = 5432.1
    save(reference, "obs.nc")
    save(weather(1, shape=(20, 20)), "gcm.nc")
    assert "Impossible" not in succeed(*TRAIN, "model=scaling", "check=true")
    assert "Impossible" in succeed(*TRAIN, "model=scaling", "prepare=true")
    assert "Impossible" in succeed(*TRAIN, "model=scaling", "run_dir=run")
    assert "Impossible" in Path("run/run.json").read_text()


def test_the_scratch_of_a_killed_preparation_goes_with_the_next_one_or_with_the_cache(tool):
    for clear_up in (lambda: succeed(*TRAIN, "model=qdm", "prepare=true"), lambda: tool("cache", "clear")):
        with mock.patch("tempfile.TemporaryDirectory._rmtree"):
            succeed(*TRAIN, "model=qdm", "prepare=true")
        assert list(Path("cache/temporary").iterdir())
        clear_up()
        assert not list(Path("cache/temporary").iterdir())


def test_the_cache_is_shown_and_cleared_but_for_what_is_in_use_or_not_ours(tool):
    succeed(*UNIT_RUN, "prepare=true")
    Path("cache/arrays/mine").mkdir()
    shown = tool("cache").splitlines()
    assert "3 entries" in shown[0] and "obs.nc as read" in shown[1] and "prepared for UNIT" in shown[3]
    assert "2 entries" in tool("cache", "clear", shown[1].split()[0])
    with pytest.raises(SystemExit, match="has no entry"):
        tool("cache", "clear", "../..")
    with holding_entries():
        held = cache_entry("request", "old files", "held", lambda _: None)
        cache_entry("request", "new files", "newer", lambda _: None)
        text = tool("cache", "clear")
        assert "Removed 2" in text and text.count("in use") == 2 and held.exists()
    assert "has 0 entries" in tool("cache", "clear") and Path("cache/arrays/mine").exists()


@pytest.mark.parametrize("make", [QuantileDeltaMapping, lambda: UNIT(width=4, steps=1, validation_fraction=0)])
def test_the_estimate_of_a_fit_is_close_and_not_too_high(make):
    reference, historical = (demo.simulate((1991, 1994), (9, 10), model=True, seed=k)[["pr", "tas"]] for k in (0, 1))
    estimate = footprint(make(), reference, historical).fit
    make().fit(reference, historical).save("model")
    assert 0.6 < estimate / folder_size(Path("model")) <= 1


def test_a_preparation_takes_about_the_scratch_space_that_was_estimated(monkeypatch):
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 20_000)
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 200_000)
    records = [demo.simulate((1991, 2002), (6, 6), model=True, seed=k)[["pr", "tas"]] for k in (0, 1)]
    zeros, sizes = DiskArray.zeros, []

    def measuring(*arguments):
        array = zeros(*arguments)
        sizes.append(folder_size(Path("scratch")))
        return array

    monkeypatch.setattr(DiskArray, "zeros", measuring)
    model = UNIT(width=4, steps=1)
    with scratch_space(Path("scratch")):
        model.fit(*(record.chunk(time=1000) for record in records))
    assert 0.7 < max(sizes) / footprint(model, *records).scratch < 1.1


def test_a_job_that_will_not_fit_on_the_disk_is_refused_before_any_work(monkeypatch):
    succeed(*TRAIN, "model=qdm", "run_dir=run")
    shutil.rmtree("cache")
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: mock.Mock(free=300_000))  # each need alone would fit
    text = refuse(*TRAIN, "model=qdm", "run_dir=other")
    assert all(need in text for need in ("fitted model", "temporary data", "cache of the inputs")) and not Entry.all()
    text = refuse("predict", "run_dir=run", "input=gcm.nc", "output=out.nc")
    assert "the output" in text and "temporary data" in text and not Path("out.nc").exists()


def test_the_check_of_the_gpu_passes_equal_results_and_no_others(tool, monkeypatch):
    assert "All agree" in tool("gpu", "refiner", "gev_mlp", "--device", "cpu")
    read = HoldsNetwork._read

    def unreliably(model, folder):
        read(model, folder)
        for weights in model._network.parameters():
            weights += 0.1 * torch.randn_like(weights)

    monkeypatch.setattr(HoldsNetwork, "_read", unreliably)
    with pytest.raises(SystemExit, match="refiner, gev_mlp: the results differ"):
        tool("gpu", "refiner", "gev_mlp", "--device", "cpu")


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_without_a_gpu_the_check_says_so(tool):
    with pytest.raises(SystemExit, match="can use no GPU"):
        tool("gpu")
