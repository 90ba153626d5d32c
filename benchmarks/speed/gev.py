"""On synthetic maxima: per-cell fits against scipy, the VGLM against R, and the closed-form CRPS against samples."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from scipy.stats import genextreme

from benchmarks.measure import print_table, seconds
from climbridge.baselines import GEVRegression, LocalGEV
from climbridge.models.gev import GEV

BLOCKS, CELLS, LOOPED = 22, 7800, 200
VGLM = """
suppressMessages(library(VGAM))
d <- read.csv(commandArgs(TRUE)[1])
time <- system.time(fit <- vglm(y ~ ., gevff(lshape = "identitylink", zero = 3), data = d))
cat(time[["elapsed"]], logLik(fit))
"""
Row = dict[str, Any]


def row(job: str, peer: str, ours: float, theirs: float, check: str) -> Row:
    return {"job": job, "peer": peer, "ours (s)": ours, "peer (s)": theirs, "ratio": theirs / ours, "check": check}


def per_cell(maxima: xr.DataArray) -> Row:
    fits: list[tuple[float, ...]] = []
    some = maxima.values[:, :LOOPED]
    theirs = seconds(lambda: fits.extend(genextreme.fit(column) for column in some.T), 1) * CELLS / LOOPED
    ours = seconds(lambda: LocalGEV().fit(maxima))
    model = LocalGEV().fit(maxima[:, :LOOPED])
    loc, scale, shape, status = model.state.fits.values
    gain = genextreme.logpdf(some, -shape, loc, scale).sum(0) - genextreme.logpdf(some, *np.array(fits).T).sum(0)
    check = (
        f"log L is lower than scipy's by over 1e-6 in {np.count_nonzero((gain < -1e-6) & (status == 0))} of "
        f"{LOOPED} cells and higher by over 0.01 in {np.count_nonzero(gain > 0.01)}; {np.count_nonzero(status)} flagged"
    )
    return row(f"{CELLS} cells, {BLOCKS} maxima each", "scipy genextreme.fit", ours, theirs, check)


def regression(maxima: xr.DataArray, predictors: xr.Dataset) -> Iterator[Row]:
    if not shutil.which("Rscript"):
        print("Rscript is not installed, so the VGLM is not timed.")
        return
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "maxima.csv"), Path(folder, "fit.R")
        predictors.assign(y=maxima).to_dataframe().to_csv(table, index=False)
        script.write_text(VGLM)
        answer = subprocess.run(["Rscript", script, table], capture_output=True, text=True, check=True).stdout
    theirs, likelihood = map(float, answer.split())
    ours = seconds(lambda: GEVRegression().fit(maxima, predictors))
    check = f"log L {GEVRegression().fit(maxima, predictors).summary['log_likelihood']:.1f} against {likelihood:.1f}"
    yield row(f"VGLM, {maxima.size} maxima, 5 predictors", "R's VGAM", ours, theirs, check)


def crps(y: torch.Tensor, learned: bool) -> Row:
    loc, scale = (torch.full((CELLS,), value, requires_grad=True) for value in (20.0, 5.0))
    shape = torch.tensor(0.15, requires_grad=learned)

    def closed() -> torch.Tensor:
        return GEV(loc, scale, shape, validate_args=False).crps(y).mean()

    def pairwise() -> torch.Tensor:
        # As in training with predictors that change from block to block: 100 samples for each maximum.
        total = torch.zeros(())
        for block in y:
            x = GEV(loc, scale, shape, validate_args=False).rsample(torch.Size([100]))
            loss = ((x - block).abs().mean(0) - (x - x[:, None]).abs().sum((0, 1)) / (2 * 100 * 99)).mean() / BLOCKS
            loss.backward()
            total += loss.detach()
        return total

    def shared_samples() -> None:
        x = GEV(loc, scale, shape, validate_args=False).rsample(torch.Size([100]))
        ((x[:, None] - y).abs().mean(0) - (x - x[:, None]).abs().sum((0, 1)) / (2 * 100 * 99)).mean().backward()

    ours, theirs = seconds(lambda: closed().backward(), 10), seconds(pairwise, 1)
    check = (
        f"{closed():.4f} against {pairwise():.4f}; {seconds(shared_samples) / ours:.0f} times if blocks share samples"
    )
    job = f"CRPS and gradient, {y.numel()} maxima, {'learned' if learned else 'fixed'} shape"
    return row(job, "100 pairwise samples", ours, theirs, check)


def main() -> None:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((5, BLOCKS, CELLS))
    y = genextreme.rvs(-0.15, 20 + x[0] - 0.5 * x[1], 5 * np.exp(0.1 * x[2]), random_state=rng)
    maxima = xr.DataArray(y, dims=("time", "cell"))
    predictors = xr.Dataset({f"x{k}": (maxima.dims, column) for k, column in enumerate(x)})
    losses = (crps(torch.tensor(y, dtype=torch.float32), learned) for learned in (False, True))
    print_table([per_cell(maxima), *regression(maxima, predictors), *losses])


if __name__ == "__main__":
    main()
