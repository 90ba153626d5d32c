"""Downscaling through the three commands."""

import json
from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray as xr
from commands import refuse, scores, succeed
from helpers import save

from climbridge.baselines import ConstructedAnalogues
from climbridge.data import chunking, streaming
from climbridge.data.datasets.mountain_coast import world

SHAPE = (16, 20)
QUICK = ("trainer.max_steps=2", "model.width=4", "model.batch_size=2", "model.validation_fraction=0")


@pytest.fixture
def inputs():
    def run(years):
        data = world.simulate(years, SHAPE, model=True, seed=0)[["pr", "tasmax"]]
        return data.assign(pr=(data.pr / 86400).assign_attrs(units="kg m-2 s-1"))

    save(world.simulate((2001, 2004), SHAPE, model=False, seed=0)[["pr", "tasmax"]], "fine.nc")
    save(run((2001, 2004)), "gcm.nc"), save(run((2081, 2082)), "future.nc"), save(world.elevation(SHAPE, 0), "orog.nc")
    return "data=files", "data.reference=fine.nc", "data.elevation=orog.nc"


def test_the_chain_from_files_to_a_report_and_an_ensemble(inputs, no_figures):
    runs = ("data.historical=gcm.nc", "data.future=future.nc")
    succeed("train", "model=superres", *inputs, *runs, *QUICK, "report.resamples=3", "run_dir=run")
    table = scores("run")
    assert {"superres", "bcsd", "analogues", "raw", "corrected only", "reference"} <= set(table)
    assert all(table[name]["pr_leak"] < 1e-3 for name in ("superres", "bcsd", "analogues"))
    assert (
        table["analogues"]["pr_spread_skill"] > 0.5
        and "superres: GaussianTransport" in Path("run/report.html").read_text()
    )
    assert table["reference"]["pr_record"] == pytest.approx(float(xr.load_dataset("fine.nc").pr.sel(time="2004").max()))
    assert table["superres"]["tasmax_mean_change"] == pytest.approx(table["raw"]["tasmax_mean_change"], abs=0.1)
    assert table["bcsd"]["tasmax_quantiles"] < table["corrected only"]["tasmax_quantiles"]
    assert any("Wrong" in text for text in json.loads(Path("run/metrics.json").read_text())["warnings"]["superres"])

    succeed("predict", "run_dir=run", "input=future.nc", "output=out.nc", "members=2")
    out = xr.load_dataset("out.nc")
    assert out.pr.shape == (730, 2, *SHAPE) and out.pr.units == "kg m-2 s-1" and out.time.dt.calendar == "noleap"
    runner = pytest.importorskip("compliance_checker.runner")
    runner.CheckSuite.load_all_available_checkers()
    passed, _ = runner.ComplianceChecker.run_checker("out.nc", ["cf:1.8"], 0, "lenient", output_filename="cf.txt")
    assert passed, Path("cf.txt").read_text()


def test_the_report_and_the_output_repeat_a_models_own_warning(inputs, no_figures):
    run = xr.load_dataset("gcm.nc")
    save(run.assign(pr=run.pr.copy(data=np.random.default_rng(0).permuted(run.pr.values, axis=0))), "rough.nc")
    succeed(
        "train",
        "model=superres",
        "model.patterns=false",
        *inputs,
        "data.historical=rough.nc",
        *QUICK,
        "report.resamples=0",
        "run_dir=run",
    )
    warnings = json.loads(Path("run/metrics.json").read_text())["warnings"]
    assert sum(text.startswith("Rough model") for text in warnings["superres"]) == 1
    succeed("predict", "run_dir=run", "input=future.nc", "output=out.nc")
    assert "Rough model" in xr.load_dataset("out.nc").attrs["cautions"]


def test_one_year_and_a_factor_are_enough(inputs, no_figures):
    year = xr.load_dataset("fine.nc").sel(time="2001")
    save(year, "fine.nc"), save(year.coarsen(lat=4, lon=4).mean(), "coarse.nc")
    assert "last days of each month" in succeed(
        "train", "model=bcsd", "model.conserve=true", *inputs, "data.factor=4", "run_dir=run"
    )
    assert (
        "48 of 48" in Path("run/report.html").read_text() and "annual maxima" not in Path("run/report.html").read_text()
    )
    succeed("predict", "run_dir=run", "input=coarse.nc", "output=given.nc")
    succeed("predict", "run_dir=run", "output=own.nc")
    given = xr.load_dataset("given.nc")
    np.testing.assert_allclose(given.tasmax, xr.load_dataset("own.nc").tasmax, atol=1e-3)
    np.testing.assert_allclose(given.pr.coarsen(lat=4, lon=4).mean(), xr.load_dataset("coarse.nc").pr, atol=1e-4)
    save(xr.load_dataset("coarse.nc").isel(lat=slice(3)), "part.nc")
    assert "has no values in" in succeed("predict", "run_dir=run", "input=part.nc", "output=some.nc")
    assert "has no values in" in xr.load_dataset("some.nc").attrs["cautions"]
    save(xr.load_dataset("coarse.nc").coarsen(lat=2, lon=2, boundary="trim").mean(), "coarser.nc")
    assert "times as large" in refuse("predict", "run_dir=run", "input=coarser.nc", "output=low.nc")
    assert "means nothing" in refuse("predict", "run_dir=run", "output=back.nc", "reverse=true")
    succeed("evaluate", "run_dir=run")
    succeed("train", "-m", "model=analogues", *inputs, "data.factor=4", "model.analogues=5,20", "run_dir=sweep")
    assert len(Path("sweep/sweep.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    ("override", "inner"), [("model.corrector.group=season", "marginals"), ("model.corrector=qdm", "published")]
)
def test_the_default_corrector_takes_the_keys_of_qdm_and_a_chosen_one_is_not_wrapped(inputs, override, inner):
    succeed(
        "train", "model=superres", override, *inputs, "data.historical=gcm.nc", *QUICK, "evaluate=false", "run_dir=run"
    )
    corrector = json.loads(Path("run/model/model.json").read_text())["model"]["corrector"]
    assert inner in corrector and corrector.get("marginals", {"group": "season"})["group"] == "season"


def test_an_island_in_utm_whose_sides_the_factor_does_not_divide(no_figures):
    utm, rng = pyproj.CRS.from_epsg(25831), np.random.default_rng(0)
    axes = {"y": 4_400_000 - 100.0 * np.arange(19), "x": 480_000 + 100.0 * np.arange(23)}
    is_land = np.hypot(*(np.indices((19, 23)) - np.array([10, 13])[:, None, None])) < 10
    rain = np.where(is_land, rng.gamma(2, 3, (120, 19, 23)), np.nan)
    fields = {"pr": (("time", "y", "x"), rain, {"units": "mm/day", "grid_mapping": "spatial_ref"})}
    fields["spatial_ref"] = ((), 0, {"spatial_ref": utm.to_wkt("WKT1_GDAL")})
    xr.Dataset(fields, {"time": xr.date_range("2001-01-01", periods=120), **axes}).to_netcdf("utm.nc")
    succeed("train", "model=superres", "data=files", "data.reference=utm.nc", "data.factor=4", *QUICK, "run_dir=run")
    succeed("predict", "run_dir=run", "input=utm.nc", "output=out.nc")

    out = xr.load_dataset("out.nc")
    assert (out.pr.notnull() == is_land).all() and out.x.units == "m" and (out.y == axes["y"]).all()
    assert pyproj.CRS.from_cf(out[out.pr.grid_mapping].attrs).to_epsg() == 25831
    lon, lat = pyproj.Transformer.from_crs(utm, 4258, always_xy=True).transform(480_000, 4_400_000)
    assert (float(out.lon[0, 0]), float(out.lat[0, 0])) == pytest.approx((lon, lat))
    given, made = (data.pr.coarsen(y=4, x=4, boundary="pad").mean().values for data in (xr.load_dataset("utm.nc"), out))
    np.testing.assert_allclose(made, given, rtol=1e-4)


@pytest.mark.parametrize("ending", ["nc", "zarr", "csv"])
def test_a_large_ensemble_draws_each_day_once_and_needs_no_scratch(inputs, ending, monkeypatch):
    save(xr.load_dataset("fine.nc").isel(time=slice(40)), "fine.nc")
    succeed("train", "model=analogues", *inputs, "data.factor=4", "evaluate=false", "run_dir=run")
    succeed("predict", "run_dir=run", "output=small.nc", "members=3")
    drawn, add_detail = [], ConstructedAnalogues._add_detail
    monkeypatch.setattr(
        ConstructedAnalogues, "_add_detail", lambda *args: drawn.append(len(args[1].days)) or add_detail(*args)
    )
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 100_000)
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 40_000)
    monkeypatch.setattr(streaming, "_Shuffle", None)
    succeed("predict", "run_dir=run", f"output=large.{ending}", "members=3")
    assert sum(drawn) == 3 * 40
    if ending != "csv":
        xr.testing.assert_allclose(xr.load_dataset(f"large.{ending}").tasmax, xr.load_dataset("small.nc").tasmax)


def test_unit_can_be_the_corrector(inputs):
    chain = ("model=superres", "model.corrector=unit", "model.corrector.width=4", "data.historical=gcm.nc")
    succeed("train", *chain, *inputs, *QUICK, "evaluate=false", "run_dir=run")
    assert Path("run/model/corrector/weights.safetensors").exists()
    succeed("predict", "run_dir=run", "input=future.nc", "output=out.nc")
    assert xr.load_dataset("out.nc").pr.count() == 730 * xr.load_dataset("fine.nc").pr[0].count()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([], "Give one of the two"),
        (["data.factor=4", "data.historical=gcm.nc"], "Give one of the two"),
        (["data.factor=40"], "does not suit"),
        (["data.historical=fine.nc"], "hardly finer"),
        (["data.historical=far.nc"], "does not overlap"),
        (["data.factor=4", "protocol=kfold"], "protocol=split"),
        (["data.factor=4", "compare=[qdm]"], "QuantileDeltaMapping cannot be compared"),
        (["data.factor=4", "model=qdm"], "for downscaling"),
    ],
)
def test_mistakes_get_one_message(inputs, overrides, message):
    run = xr.load_dataset("gcm.nc")
    save(run.assign_coords(lat=run.lat - 30), "far.nc")
    model = [] if "model=qdm" in overrides else ["model=bcsd"]
    assert message in refuse("train", *model, *inputs, *overrides, "run_dir=run")
