"""Models of maxima at the test places of three real data sets, on the synthetic demo, and on the UKCP grid."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import command, print_table, real_data

STATIONS = ["gev_vglm", "gev_vgam", "gev_mlp"]
GRIDS = [*STATIONS, "gev_unet", "gev_transformer"]
DATA_SETS = {
    "Colorado": ("colorado.nc data.predictors=[lon,lat,elevation] data.split=split", GRIDS),
    "Switzerland": (
        "swiss_stations.csv data.target=pr_max_mm data.predictors=[x_km,y_km,elevation_m] data.split=split",
        STATIONS,
    ),
    "Norway": (
        "norway_hourly.csv data.target=pr_max_mm data.predictors=[lon,lat,elevation_m] data.split=split",
        STATIONS,
    ),
    "demo": ("", [*GRIDS, "gev_unet_report", "gev_mlp model.loss=sampled_crps", "gev_unet model.loss=sampled_crps"]),
    "UKCP": (
        "ukcp_5km_annual_max_hourly.nc data.coarse_predictors=[loc,scale,shape] data.factor=6 data.split=years "
        "data.years=[1981,2000] data.future_years=[2061,2080]",
        ["gev_interpolation", "gev_vgam", "gev_unet"],
    ),
}
KEYS = ("test_crps", "test_above_95", "test_return_level_error", "future_crps", "robustness_gap")


def rows(name: str, folder: Path) -> Iterator[dict[str, Any]]:
    settings, models = DATA_SETS[name]
    file, _, options = settings.partition(" ")
    times = {}
    data = ["data=maxima", f"data.path={real_data() / 'maxima' / file}", *options.split()] if file else []
    for model in models:
        label = model.replace(" model.loss=", "-")
        taken, _ = command(
            "train", *f"model={model}".split(), *data, "evaluate=false", "overwrite=true", f"run_dir={folder / label}"
        )
        times[label] = f"{taken:.0f}"
    runs = ",".join(str(folder / label) for label in times)
    command("evaluate", f"runs=[{runs}]", f"output_dir={folder}/report", "overwrite=true")
    for label, scores in json.loads((folder / "report" / "metrics.json").read_text())["scores"].items():
        yield {
            "data": name,
            "model": label,
            **{key: scores.get(key, "") for key in KEYS},
            "seconds": times.get(label, ""),
        }


if __name__ == "__main__":
    print_table(row for name in sys.argv[1:] or DATA_SETS for row in rows(name, Path("runs/gev_skill", name)))
