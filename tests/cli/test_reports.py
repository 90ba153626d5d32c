"""evaluate.py, the protocols and the papers' experiments."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from commands import SMALL_DEMO, refuse, scores, succeed


def test_runs_and_files_share_one_page_on_which_names_stay_text(files):
    names = ["<script>console.error(1)<b>$x^$", "=1+1"]
    for name, model in zip(names, ("qdm", "delta")):
        succeed("train", f"model={model}", *files, "data.future=future.nc", f"run_dir='{name}'")
    succeed("predict", f"run_dir='{names[0]}'", "input=gcm.nc", "output=other_tool.nc")
    command = ("evaluate", f"runs=['{names[0]}','{names[1]}',other_tool.nc]", "report.resamples=0")
    succeed(*command)
    table = scores("comparison")
    assert list(table) == ["raw", "qm", *names, "other_tool", "sampling noise"]
    assert table["other_tool"]["tas_quantiles"] < table["raw"]["tas_quantiles"] / 3
    assert "'=1+1" in set(pd.read_csv("comparison/metrics.csv").method)
    assert "holds a report already" in refuse(*command)

    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
             "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND",
             "--enable-logging=stderr", f"--user-data-dir={Path('profile').absolute()}", "--dump-dom"]  # fmt: skip
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    page = subprocess.run(
        [browser, *flags, Path("comparison/report.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )
    assert "CONSOLE" not in page.stderr and "&lt;script&gt;console" in page.stdout
    assert "<script" not in page.stdout and "http" not in page.stdout.replace("http-equiv", "").split("<img")[0]
    assert page.stdout.count('<img src="data:image/png') == page.stdout.count("<img") > 5


def test_files_alone_can_be_scored_and_a_run_that_saw_the_test_years_cannot(files, no_figures):
    succeed("evaluate", "runs=[gcm.nc]", *files[:3], "output_dir=plain", "report.resamples=0")
    assert scores("plain")["gcm"]["tas_bias"] == pytest.approx(scores("plain")["raw"]["tas_bias"])
    succeed("train", "model=qm", *files, "run_dir=fair")
    succeed("train", "model=qm", *files[:3], "data.train=[1990,1993]", "run_dir=all")
    assert "overlaps the test period" in refuse("evaluate", "runs=[fair,all]")


def test_k_fold_corrects_each_year_without_having_seen_it(files, no_figures):
    succeed("train", "model=qm", *files[:3], "protocol=kfold", "protocol.folds=4", "model.quantiles=500", "run_dir=run")
    succeed("train", "model=qm", *files, "data.train=[1990,1992]", "run_dir=early", "model.quantiles=500")
    assert Path("run/parts/fold-4/model/model.json").exists()
    from climbridge.baselines import Corrector

    assert Corrector.load("run/parts/fold-4/model").state.equals(Corrector.load("early/model").state)
    assert 0.01 < scores("run")["qm"]["tas_quantiles"] < scores("run")["raw"]["tas_quantiles"] / 5


def experiment(name, *overrides):
    succeed("train", f"experiment={name}", "debug=quick", "run_dir=run", *overrides)
    return scores("run")


def figures():
    return {path.stem for path in Path("run/figures").iterdir()}


def test_fulton(no_figures):
    experiment("fulton", *SMALL_DEMO, "data.variables=[pr,tas]")
    assert {"example_day", "mean", "ssim", "joint_distribution", "seasonal_cycle"} <= figures()


def test_doss_gollin(no_figures):
    table = experiment("doss_gollin", *SMALL_DEMO, "data.variables=[pr,tas]")
    drift = {
        name: abs(row["tas_mean_change"] - table["raw"]["tas_mean_change"])
        for name, row in table.items()
        if "tas_mean_change" in row
    }
    assert max(drift["qdm"], drift["delta"]) < 0.02 < 0.2 < drift["qm"]


def test_grillakis(no_figures):
    table = experiment("grillakis", *SMALL_DEMO, "data.future_period=[2001,2040]", "protocol.folds=2")
    drift = {
        name: abs(table[name]["tasmax_mean_trend"] - table["raw"]["tasmax_mean_trend"]) for name in ("msbc_nm", "msbc")
    }
    assert drift["msbc_nm"] < drift["msbc"] / 3
    assert {"trend_mean", "trend_p10", "trend_p90", "annual_spread"} <= figures()


def test_lanzante(no_figures):
    table = experiment("lanzante", *SMALL_DEMO, "data.shape=[8,12]")
    assert (
        table["cdft LIM 10/10"]["tail_skill_all_points_max"]
        > -20
        > table["cdft nodes=100 tail=splice"]["tail_skill_all_points_max"]
    )
    assert min(table["p, 4 x 2"].values()) < 0.05
    tests = json.loads(Path("run/metrics.json").read_text())["tests"]
    (test,) = (test for test in tests if "LIM" in test["first"] and "splice" in test["second"])
    assert test["difference"] > 0 and test["p"] < 0.05 and test["years"] == 9
    assert test["p_zones_4x2"] == table["p, 4 x 2"][f"{test['first']} against {test['second']}"]
    assert {"tail_qq", "tail_return_levels", "tail_skill_by_npt"} <= figures()


def test_berthier(no_figures):
    table = experiment("berthier", "data.shape=[24,36]")
    assert table["truth"]["test_crps"] < table["gev_vgam"]["test_crps"] < table["no predictors"]["test_crps"]
