"""Downscaling on real data, with the defaults. Arguments choose among `india`, `iberia`, `ncep` and `isimip`."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.measure import command, print_table, real_data
from climbridge.baselines import BCSD, ConstructedAnalogues, Downscaler
from climbridge.data import align, open_climate
from climbridge.data.datasets.daily import Pair
from climbridge.data.spatial.coarsening import square_means
from climbridge.data.spatial.grids import Grid
from climbridge.evaluation import score
from climbridge.evaluation.scores import detail
from climbridge.models import SuperResolution

Row = dict[str, Any]
MEMBERS = 8
EXTREMES = ["tasmin", "tasmax"]
TRAIN, TEST = (1991, 2005), (2006, 2010)  # of E-OBS
TEST_YEARS = {  # of the chain, which trains on the others
    "1991-1997": range(1991, 1998),
    "1998-2004": range(1998, 2005),
    "2005-2010": range(2005, 2011),
    "even": range(1992, 2011, 2),
}


def rain_scores(members: np.ndarray, truth: np.ndarray, factor: int) -> Row:
    """Of (member, day, y, x) rain without gaps. The tail, wet area, seams and spikes are ratios to the truth's."""

    def power(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return detail.spectrum(days - days.mean((1, 2), keepdims=True))

    def seams(days: np.ndarray) -> float:
        """Steps across the edges of coarse cells, over steps within them."""
        steps = np.abs(np.diff(days, axis=1)).mean((0, 2)) + np.abs(np.diff(days, axis=2)).mean((0, 1))
        return np.mean(steps[factor - 1 :: factor]) / np.delete(steps, slice(factor - 1, None, factor)).mean()

    def spikes(days: np.ndarray) -> float:
        """How far a cell stands above all four neighbours, once in 10,000 times."""
        neighbours = [np.roll(days, step, axis) for step in (-1, 1) for axis in (1, 2)]
        return np.quantile((days - np.max(neighbours, axis=0))[:, 1:-1, 1:-1], 0.9999)

    first, count = members[0], len(members)
    variance = members.var(0, ddof=1).mean() * (count + 1) / count if count > 1 else 0.0
    ratios = {
        "q999": lambda x: np.quantile(x, 0.999),
        "wet area": lambda x: np.mean(x >= 1),
        "seams": seams,
        "spikes": spikes,
    }
    return {
        "crps": detail.fair_crps(members, truth).mean(),
        "spectrum (dB)": detail.spectrum_error(power(first), power(truth), factor),
        "spread / skill": np.sqrt(variance / np.mean((members.mean(0) - truth) ** 2)),
        **{name: of(first) / of(truth) for name, of in ratios.items()},
        "record": np.median(members.max((1, 2, 3))) / truth.max(),
        "leak": np.abs(square_means(members - truth, factor)).mean() / truth.mean(),
    }


def india(folder: Path) -> Iterator[Row]:
    data = real_data() / "india"
    truth = open_climate(data / "chirps_test.nc").pr.values.astype(float)
    inputs = ["data=files", f"data.reference={data}/chirps_train.nc", f"data.elevation={data}/orog.nc", "data.factor=8"]
    inputs += ["model.conserve=true"]
    for model, seed in [*(("superres", seed) for seed in range(3)), ("bcsd", 0), ("analogues", 0)]:
        run, count = folder / f"{model}-{seed}", 1 if model == "bcsd" else MEMBERS
        seconds, _ = command(
            "train", f"model={model}", *inputs, f"seed={seed}", "data.train=[2020,2020]", f"run_dir={run}"
        )
        command(
            "predict", f"run_dir={run}", f"input={data}/chirps_test_coarse.nc", f"output={run}.nc", f"members={count}"
        )
        members = xr.load_dataset(f"{run}.nc").pr.transpose("member", ...).values.astype(float)
        yield {"model": model, "seed": seed, "train (s)": seconds, **rain_scores(members, truth, 8)}


def regression_crps(train: xr.DataArray, test: xr.DataArray, factor: int) -> float:
    """Each cell's least squares on all coarse cells and the season. Its noise is the training residuals of like days:
    of the same month, or for rain of the same tenth of the predictions."""
    valid, rng = np.isfinite(train.values).all(0) & np.isfinite(test.values).all(0), np.random.default_rng(0)

    def predictors(array: xr.DataArray) -> np.ndarray:
        coarse = square_means(np.where(valid, array.values, np.nan), factor).reshape(len(array), -1)
        angles = 2 * np.pi * array.time.dt.dayofyear.values[:, None] / 365 * [1, 2]
        return np.column_stack([coarse[:, np.isfinite(coarse[0])], np.cos(angles), np.sin(angles), np.ones(len(array))])

    y, truth = train.values[:, valid], test.values[:, valid]
    coefficients = np.linalg.lstsq(predictors(train), y)[0]
    fitted, predicted = predictors(train) @ coefficients, predictors(test) @ coefficients
    members = np.empty((MEMBERS, *truth.shape))
    for cell in range(y.shape[1]):
        kinds, test_kinds = train.time.dt.month.values, test.time.dt.month.values
        if train.name == "pr":
            edges = np.quantile(fitted[:, cell], np.arange(1, 10) / 10)
            kinds, test_kinds = (np.searchsorted(edges, values[:, cell]) for values in (fitted, predicted))
        for kind in np.unique(test_kinds):
            days = test_kinds == kind
            noise = rng.choice((y[:, cell] - fitted[:, cell])[kinds == kind], (MEMBERS, days.sum()))
            members[:, days, cell] = predicted[days, cell] + noise
    crps = detail.fair_crps(members.clip(min=0 if train.name == "pr" else -np.inf), truth)
    return float(np.average(crps.mean(0), weights=Grid.of(train).areas[valid]))


def report(folder: Path, *overrides: str) -> dict[str, dict[str, float]]:
    command("train", "model=superres", "data=files", *overrides, "report.resamples=0", f"run_dir={folder}/run")
    return json.loads((folder / "run" / "metrics.json").read_text())["scores"]


def table(scores: dict[str, dict[str, float]], keys: list[str]) -> Iterator[Row]:
    for key in keys:
        yield {"score": key, **{method: own[key] for method, own in scores.items() if key in own}}


def iberia(folder: Path) -> Iterator[Row]:
    path = real_data() / "iberia" / "eobs_1991_2010.nc"
    scores = report(folder, f"data.reference={path}", "data.factor=4", f"data.test={list(TEST)}")
    train, test = (open_climate(path, period=period).load() for period in (TRAIN, TEST))
    scores["regression"] = {f"{name}_crps": regression_crps(train[name], test[name], 4) for name in train}
    keys = [
        f"{name}_{key}"
        for key in ("crps", "ensemble_rmse", "spread_skill", "spectrum", "detail_lag1")
        for name in train
    ]
    yield from table(scores, [*keys, "pr_record", "pr_level20"])


def wettest_day(data: xr.Dataset) -> float:
    """Of a year, as a mean over the years and the cells."""
    return float(data.pr.groupby("time.year").max().mean())


def ncep(folder: Path) -> Iterator[Row]:
    """The whole chain from a raw run. "Own change" is the ratio of wettest days that follows from keeping the model's
    change between the training years and the test years, where the reference has another."""
    eobs, run = (
        open_climate(real_data() / "iberia" / f"{name}_1991_2010.nc", "pr").load() for name in ("eobs", "ncep")
    )
    for label, years in TEST_YEARS.items():
        is_tested = eobs.time.dt.year.isin(years).values
        train, test = (Pair(eobs.isel(time=days), run.isel(time=days)) for days in (~is_tested, is_tested))
        models = {
            "superres": SuperResolution(),
            "bcsd": BCSD(conserve=True),
            "analogues": ConstructedAnalogues(conserve=True),
            "analogues, patterns=true": ConstructedAnalogues(conserve=True, patterns=True),
        }
        fine = {name: model.fit(*train).apply(test.historical) for name, model in models.items()}
        errors = score(test.reference, fine)
        on_land = [align(*pair, to="reference")[1].where(eobs.pr.notnull().any("time")) for pair in (train, test)]
        own_change = wettest_day(on_land[1]) / wettest_day(on_land[0]) * wettest_day(train.reference)
        for name, output in fine.items():
            row = {"test years": label, "model": name}
            row |= {key: errors[name][f"pr_{key}"] for key in ("roughness", "spatial_corr", "lag1", "quantiles")}
            yield row | {"wettest day": wettest_day(output) / wettest_day(test.reference)}
        yield {"test years": label, "model": "own change", "wettest day": own_change / wettest_day(test.reference)}


def with_extremes(data: xr.Dataset, tas: xr.DataArray) -> xr.Dataset:
    """Rain, and the day's lowest and highest temperature from ISIMIP's range and skewness."""
    tasmin = tas.values - data.tasskew.values * data.tasrange.values
    extremes = {"tasmin": tasmin, "tasmax": tasmin + data.tasrange.values}
    return data[["pr"]].assign({name: (tas.dims, values, {"units": "degC"}) for name, values in extremes.items()})


def isimip(folder: Path) -> Iterator[Row]:
    """The fine file lacks tas. So the coarse one's is interpolated, and the fine range and skewness are put on it."""
    data = real_data() / "isimip"
    fine, coarse = (open_climate(data / f"obs_hist_{name}.nc").load() for name in ("fine", "coarse"))
    inside = {
        axis: fine[axis].values.clip(coarse[axis].values.min(), coarse[axis].values.max()) for axis in ("lat", "lon")
    }
    tas = coarse.tas.interp(inside)
    inputs = {"reference": with_extremes(fine, tas)}
    for key, name in (("historical", "sim_hist_coarse"), ("future", "sim_fut_coarse")):
        run = open_climate(data / f"{name}.nc").load()
        inputs[key] = with_extremes(run, run.tas)
    for key, dataset in inputs.items():
        dataset.to_netcdf(folder / f"{key}.nc")
    scores = report(folder, *(f"data.{key}={folder}/{key}.nc" for key in inputs))
    yield from table(scores, [key for key in scores["raw"] if key.endswith("_mean_change")] + ["pr_wettest_day"])

    model, future = Downscaler.load(folder / "run" / "model"), inputs["future"]
    before = model.apply(future)
    warmer = model.apply(future.assign({name: future[name].copy(data=future[name].values + 4) for name in EXTREMES}))
    wetter = model.apply(future.assign(pr=future.pr.copy(data=1.3 * future.pr.values)))
    extra = (warmer - before)[EXTREMES].to_dataarray()
    yield {"score": "largest error of 4 K more (K)", "superres": float(np.abs(extra - 4).max())}
    yield {"score": "annual maxima with 1.3 times the rain", "superres": wettest_day(wetter) / wettest_day(before)}


if __name__ == "__main__":
    for experiment in (india, iberia, ncep, isimip):
        if experiment.__name__ in (sys.argv[1:] or [experiment.__name__]):
            with tempfile.TemporaryDirectory() as temporary:
                print_table(experiment(Path(temporary)))
