"""Each network trains briefly on the GPU, on synthetic data, and then predicts both there and on the CPU."""

import logging
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
import xarray as xr
from torch.optim.optimizer import register_optimizer_step_post_hook

from climbridge import models
from climbridge.cli.failures import explained_failures
from climbridge.core.errors import ClimbridgeError
from climbridge.core.fitted import Fitted
from climbridge.data.datasets import demo
from climbridge.data.datasets.maxima import MaximaData
from climbridge.data.datasets.maxima_sources import DemoMaxima
from climbridge.data.datasets.mountain_coast import world
from climbridge.evaluation.extremes import fit_to
from climbridge.training import Trainer, devices

STEPS = 20  # enough that no network is still the identity
# Of the rms difference, in standard deviations of the result. TF32 keeps 10 bits, and near ties may change places.
TOLERANCE = 0.03


class Trial(NamedTuple):
    """How one model is fitted, and how it predicts."""

    fit: Callable[[], Fitted]
    predict: Callable[[Any], xr.Dataset]


@cache
def _daily(model: bool) -> xr.Dataset:
    data = demo.simulate((1991, 1992), (16, 16), model=model, seed=0)[["pr", "tas"]]
    return data.sel(time=data.time.dt.month < 3)


@cache
def _fine() -> xr.Dataset:
    return world.simulate((2001, 2001), (32, 32), model=False, seed=0).isel(time=slice(60))


@cache
def _maxima() -> MaximaData:
    return DemoMaxima(
        predictors=["elevation"], coarse_predictors=["tas"], neighbours=1, factor=6, split="region", folds=5, fold=0,
        years=(2000, 2004), future_years=None, return_periods=[10], shape=(24, 36), seed=0,
    ).open()  # fmt: skip


def _translation(make: Callable[[], Any]) -> Trial:
    return Trial(lambda: make().fit(_daily(False), _daily(True)), lambda model: model.apply(_daily(True)))


def _extremes(make: Callable[[], Any]) -> Trial:
    return Trial(lambda: fit_to(_maxima(), make()), lambda model: model.predict(_maxima().predictors)[["loc", "scale"]])


TRIALS = {
    "unit": _translation(partial(models.UNIT, validation_fraction=0)),
    "refiner": _translation(partial(models.Refiner, validation_fraction=0)),
    "unit_paper": _translation(partial(models.PaperUNIT, width=16)),
    "superres": Trial(
        lambda: models.SuperResolution().fit(_fine(), factor=4), lambda model: model.apply(model.coarsen(_fine()))
    ),
    "gev_mlp": _extremes(models.GEVMLP),
    "gev_unet": _extremes(models.GEVUNet),
    "gev_transformer": _extremes(models.GEVTransformer),
}


def check(device: Literal["cpu", "cuda"], names: list[str]) -> None:
    """Print a line for each model, and raise if any differs between the two devices."""
    if unknown := set(names) - set(TRIALS):
        raise ClimbridgeError(f"{min(unknown)} has no network to check. Choose among {', '.join(TRIALS)}.")
    print(f"Checking {devices.device_name(devices.usable_device(Trainer(device=device)))} against the CPU.")
    print(f"{'model':16}{'steps a second':>16}{'predict (ms)':>14}{'on the CPU':>12}{'difference':>12}")
    failed = []
    logging.disable(logging.WARNING)  # cautions about such short training would only mislead
    try:
        for name in names or TRIALS:
            with tempfile.TemporaryDirectory() as folder, explained_failures():
                rate, here, on_cpu, difference = _measured(TRIALS[name], device, Path(folder))
            print(f"{name:16}{rate:16.1f}{1e3 * here:14.0f}{1e3 * on_cpu:12.0f}{difference:12.1e}", flush=True)
            if not difference <= TOLERANCE:
                failed.append(name)
    finally:
        logging.disable(logging.NOTSET)
    if failed:
        raise ClimbridgeError(
            f"{', '.join(failed)}: the results differ from the CPU's by over {TOLERANCE} standard deviations. "
            "Do not trust this device: use trainer=cpu and device=cpu, and report it."
        )
    print("All agree. These inputs are tiny, so a large job gains more from a GPU.")


def _measured(trial: Trial, device: Literal["cpu", "cuda"], folder: Path) -> tuple[float, float, float, float]:
    """The steps a second, the seconds to predict on the device and on the CPU, and the difference of the results."""
    times = []

    def note_time(*_: object) -> None:
        if device == "cuda":
            torch.cuda.synchronize()
        times.append(time.perf_counter())

    with Trainer(device=device, max_steps=STEPS, validate_every=STEPS).at():
        with register_optimizer_step_post_hook(note_time):
            fitted = trial.fit()
        fitted.save(folder / "model")

    def predicted(where: Literal["cpu", "cuda"]) -> tuple[xr.Dataset, float]:
        with Trainer(device=where).at():
            model = Fitted.load(folder / "model")
            trial.predict(model)  # the first call loads kernels
            start = time.perf_counter()
            return trial.predict(model), time.perf_counter() - start

    (result, seconds), (expected, cpu_seconds) = predicted(device), predicted("cpu")
    difference = np.max([_difference(result[name].values, expected[name].values) for name in expected])
    return STEPS / 2 / (times[-1] - times[len(times) // 2 - 1]), seconds, cpu_seconds, float(difference)


def _difference(result: np.ndarray, expected: np.ndarray) -> float:
    if not np.array_equal(np.isnan(result), np.isnan(expected)):
        return np.inf
    return float(np.sqrt(np.nanmean((result - expected) ** 2)) / np.nanstd(expected))
