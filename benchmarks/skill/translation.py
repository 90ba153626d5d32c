"""Every kind of correction on the Iberian test winters. Runs are kept in the folder given, and are not made twice."""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import command, print_table, real_data, spread
from climbridge.baselines import GaussianTransport
from climbridge.core.files import atomic
from climbridge.data.datasets.daily_sources import Files

TRAIN, TEST = ("1982-12-01", "1996-02-29"), ("1996-12-01", "2002-02-28")
FILES = {"reference": "eobs.nc", "historical": "racmo_hist_on_eobs_grid.nc", "future": "racmo_rcp85_on_eobs_grid.nc"}
NARROW = "model=unit_paper model.width=16 model.downsamplings=1 model.batch_size=8 model.steps=1200"
OURS = {
    "qm": "model=qm",
    "qdm": "model=qdm",
    "transport": "model=transport",
    "refiner": "model=refiner",
    "unit_paper": NARROW,
}
OURS |= {f"unit-{seed}": f"model=unit seed={seed}" for seed in range(3)}
PEERS = ("MBCn", "dOTC", "R2D2")
SHUFFLED = "shuffled"  # transport, of a model whose every cell has had its days shuffled alone
TABLES = (
    ("ssim", "pr_spatial_corr", "tas_spatial_corr", "pr_roughness", "tas_roughness", "pr_tas_corr", "pr_lag1",
     "tas_lag1"),
    ("rx5day", "pr_area_rx1day", "pr_joint_exceedance", "tas_joint_exceedance", "pr_between_years",
     "tas_between_years"),
    ("pr_quantiles", "tas_quantiles", "wet_days", "pr_weather_kept", "tas_weather_kept", "pr_mean_change",
     "tas_mean_change", "seconds"),
)  # fmt: skip


def by_peer(name: str, *records: xr.Dataset) -> xr.Dataset:
    from benchmarks.multivariate_peers import correct  # which needs the peers

    return correct(name, *records)


def from_shuffled_days(name: str, reference: xr.Dataset, *runs: xr.Dataset) -> xr.Dataset:
    """This input holds no weather at all, so any score that it does well on can be had for nothing."""
    rng = np.random.default_rng(0)
    historical, run = (data.copy(data={key: rng.permuted(data[key].values, axis=0) for key in data}) for data in runs)
    return GaussianTransport().fit(reference, historical).apply(run)


def make(name: str, folder: Path) -> Path:
    """Train one of ours, or write a peer's corrections of the three periods. The time taken is noted beside it."""
    paths = {key: str(real_data() / "iberia" / file) for key, file in FILES.items()}
    result, timing = folder / (f"{name}.nc" if name not in OURS else name), folder / f"{name}.seconds"
    if timing.exists():
        return result
    if name not in OURS:
        data = Files(
            reference=paths["reference"], historical=paths["historical"], future=paths["future"], train=TRAIN, test=TEST
        ).open()
        assert data.future is not None
        correct = from_shuffled_days if name == SHUFFLED else by_peer
        start = time.perf_counter()
        tested = correct(name, *data.train, data.test.historical)
        taken = time.perf_counter() - start
        parts = [correct(name, *data.train, data.train.historical), tested, correct(name, *data.train, data.future)]
        with atomic(result) as draft:
            xr.concat(parts, "time").drop_encoding().to_netcdf(draft)
    else:
        overrides = [f"data.{key}={path}" for key, path in paths.items()]
        overrides += [f"data.train=[{','.join(TRAIN)}]", f"data.test=[{','.join(TEST)}]"]
        taken, _ = command(
            "train", *OURS[name].split(), "data=files", *overrides, "evaluate=false", f"run_dir={result}"
        )
    timing.write_text(str(taken))
    return result


def rows(scores: dict[str, dict[str, float]], keys: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    """Seeds share a row, which gives their range."""
    for method in dict.fromkeys(name.partition("-")[0] for name in scores):
        row = {"method": method}
        for key in keys:
            values = [
                own[key]
                for name, own in scores.items()
                if name.partition("-")[0] == method and own.get(key) is not None
            ]
            digits = 0 if key == "seconds" else 2 if key.endswith(("change", "kept", "quantiles", "day")) else 3
            row[key] = spread(values, digits)
        yield row


def main(folder: Path) -> None:
    names = [*list(OURS)[:2], *PEERS, *list(OURS)[2:], SHUFFLED]
    runs = ",".join(str(make(name, folder)) for name in names)
    command("evaluate", f"runs=[{runs}]", f"output_dir={folder}/report", "overwrite=true")
    scores = json.loads((folder / "report" / "metrics.json").read_text())["scores"]
    for name in names:
        scores[name]["seconds"] = float((folder / f"{name}.seconds").read_text())
    for keys in TABLES:
        print_table(rows(scores, keys))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/translation"))
