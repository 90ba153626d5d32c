"""Models of maxima at the test places of three real data sets, on the synthetic demo, and on the UKCP grid.

Each difference of CRPS has a 95% interval from resampling the same years for both models. mgcv needs R.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.measure import command, print_table, real_data
from climbridge.baselines import ExtremesModel
from climbridge.cli.jobs import job_for
from climbridge.cli.run_directory import RunDirectory
from climbridge.data.datasets import splits
from climbridge.data.datasets.maxima import MaximaData
from climbridge.evaluation.extremes import Predictions
from climbridge.methods.extremes.model import as_parameters
from climbridge.methods.extremes.sample import MaximaSample

STATIONS = ["gev_vgam", "gev_vglm", "gev_mlp"]
GRIDS = [*STATIONS, "gev_unet", "gev_transformer"]
BERTHIER = ["gev_mlp_report", "gev_unet_report"]
DATA_SETS = {
    "Colorado": ("colorado.nc data.predictors=[lon,lat,elevation] data.split=split", [*GRIDS, *BERTHIER]),
    "Switzerland": (
        "swiss_stations.csv data.target=pr_max_mm data.predictors=[x_km,y_km,elevation_m] data.split=split",
        STATIONS,
    ),
    "Norway": (
        "norway_hourly.csv data.target=pr_max_mm data.predictors=[lon,lat,elevation_m] data.split=split",
        STATIONS,
    ),
    "demo": ("", [*GRIDS, *BERTHIER]),
    "UKCP": (
        "ukcp_5km_annual_max_hourly.nc data.coarse_predictors=[loc,scale,shape] data.factor=6 data.split=years "
        "data.years=[1981,2000] data.future_years=[2061,2080]",
        ["gev_vgam", "gev_mlp", "gev_unet", "gev_interpolation", "gev_interpolation_maxima"],
    ),
}
WITH_MGCV = ("Colorado", "Switzerland", "Norway")
MGCV_TERMS = {"linear": "{} + {} + {}", "splines": "s({}) + s({}) + s({})", "surface": "s({}, {}) + s({})"}
KEYS = ("test_crps", "test_above_95", "test_return_level_error", "future_crps", "robustness_gap")


def mgcv(data: MaximaData, terms: str, folder: Path) -> xr.Dataset:
    """The parameters of R's `gevlss`, fitted to the training maxima."""
    sample = MaximaSample(data.only(splits.TRAIN), data.predictors, data.names)
    rows, files = sample.rows(), [folder / f"{name}.csv" for name in ("train", "places", "mgcv")]
    pd.DataFrame(rows.features, columns=data.names).assign(y=rows.y).to_csv(files[0], index=False)
    pd.DataFrame(sample.features().reshape(-1, len(data.names)), columns=data.names).to_csv(files[1], index=False)
    subprocess.run(["Rscript", Path(__file__).with_name("mgcv.R"), *files, terms.format(*data.names)], check=True)
    return as_parameters(data.maxima.isel(time=0, drop=True), *pd.read_csv(files[2]).to_numpy().T)


def against_mgcv(runs: list[Path]) -> dict[str, dict[str, Any]]:
    """mgcv's models, and each model's difference from the one that does best on the validation maxima."""
    data = job_for(RunDirectory(runs[0]).config).source.open()
    theirs = {f"mgcv, {name}": mgcv(data, terms, runs[0].parent) for name, terms in MGCV_TERMS.items()}
    ours = {run.name: ExtremesModel.load(run / "model").predict(data.predictors) for run in runs}
    outcomes = Predictions.of(data, theirs | ours).outcomes
    rival = min(theirs, key=lambda name: float(np.mean(outcomes["validation"][name].scores()["crps"])))
    crps = {name: each.scores()["crps"] for name, each in outcomes["test"].items()}
    found = {}
    for name, each in outcomes["test"].items():
        difference, interval, _ = each.mean(crps[name] - crps[rival], 200)
        found[name] = {"test_crps": each.mean(crps[name], 0)[0], "less mgcv's": paired(difference, interval)}
    return found


def paired(difference: float, interval: tuple[float, float] | None) -> str:
    return f"{difference:+.3f} ({interval[0]:+.3f} to {interval[1]:+.3f})" if difference and interval else ""


def rows(name: str, folder: Path) -> Iterator[dict[str, Any]]:
    settings, models = DATA_SETS[name]
    file, _, options = settings.partition(" ")
    data = ["data=maxima", f"data.path={real_data() / 'maxima' / file}", *options.split()] if file else []
    runs, times = [folder / model for model in models], {}
    for run in runs:
        taken, _ = command("train", f"model={run.name}", *data, "evaluate=false", "overwrite=true", f"run_dir={run}")
        times[run.name] = f"{taken:.0f}"
    listed = ",".join(map(str, runs))
    command("evaluate", f"runs=[{listed}]", f"output_dir={folder}/report", "overwrite=true", "report.resamples=200")
    metrics = json.loads((folder / "report" / "metrics.json").read_text())

    found = against_mgcv(runs) if name in WITH_MGCV and shutil.which("Rscript") else {}
    for label, scores in metrics["scores"].items():
        difference = paired(scores["test_crps_difference"], metrics["intervals"][label]["test_crps_difference"])
        own = {key: scores.get(key, "") for key in KEYS} | {
            "less the VGAM's": difference,
            "seconds": times.get(label, ""),
        }
        found[label] = found.get(label, {}) | own
    for label, row in found.items():
        yield {"data": name, "model": label, **row}


if __name__ == "__main__":
    print_table(row for name in sys.argv[1:] or DATA_SETS for row in rows(name, Path("runs/gev_skill", name)))
