"""From a user's maxima, or hourly files, to return levels."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import refuse, scores, succeed
from helpers import save, series
from scipy import stats

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"station": [f"s{k}" for k in range(40)], "lon": rng.random(40), "lat": rng.random(40)})
    rows = places.merge(pd.DataFrame({"year": range(1980, 2010)}), how="cross").sample(frac=0.9, random_state=0)
    rows["rain (mm)"] = stats.genextreme(-0.1, 20 + 10 * rows.lon, 4).rvs(random_state=0)
    rows.to_csv("maxima.csv", index=False)
    return "data=maxima", "data.path=maxima.csv", "data.target=rain", "data.predictors=[lon,lat]"


def test_a_table_in_gives_a_table_out_with_intervals(table):
    succeed("train", "model=gev_vglm", *table, "members=10", "run_dir=run")
    Path("new.csv").write_text("Name;LAT;Lon\n=here;0,5;0,25\ngap;0,5;\nthere;0,5;0,75\n")
    assert "1 of 3 predictions are missing" in succeed(
        "predict", "run_dir=run", "input=new.csv", "output=out.csv", "return_periods=[50]"
    )
    out = pd.read_csv("out.csv")
    assert out.Name.tolist() == ["'=here", "gap", "there"]
    np.testing.assert_allclose(out["loc"], [22.5, np.nan, 27.5], atol=0.5)
    np.testing.assert_allclose(
        out.return_level_50, stats.genextreme(-out["shape"], out["loc"], out.scale).isf(0.02), rtol=1e-5
    )
    assert out.return_level_lower_50[0] < out.return_level_50[0] < out.return_level_upper_50[0]
    assert json.loads(Path("run/run.json").read_text())["fit"]["coefficients"]["loc.lon"]["estimate"] == pytest.approx(
        10, abs=1.5
    )
    Path("bad.csv").write_text("lon,height\n1,2\n")
    assert "has no column 'lat'" in refuse("predict", "run_dir=run", "input=bad.csv", "output=bad_out.csv")
    assert "has no column 'height'" in refuse("train", "model=gev_glm", *table, "data.predictors=[height]")


def test_spatial_cross_validation_tests_every_place_and_runs_can_be_compared(table):
    succeed("train", "model=gev_glm", *table, "data.split=blocks", "protocol=kfold", "run_dir=folds")
    assert json.loads(Path("folds/metrics.json").read_text())["facts"]["Maxima"] == "1080 test"
    succeed("train", "model=gev_local", *table, "evaluate=false", "run_dir=local")
    succeed(
        "train",
        "model=gev_mlp",
        *table,
        "data.predictors=[lon]",
        "trainer.max_steps=100",
        "evaluate=false",
        "run_dir=mlp",
    )
    succeed("evaluate", "runs=[local,mlp]")
    # An untrained network ties with no predictors, and may win by rounding.
    assert scores("comparison")["mlp"]["test_crps"] < 0.93 * scores("comparison")["no predictors"]["test_crps"]
    succeed("train", "model=gev_glm", *table, "data.split=region", "evaluate=false", "run_dir=east")
    assert "other test maxima" in refuse("evaluate", "runs=[local,east]", "overwrite=true")


def test_from_hourly_cosmo_files_to_levels_for_a_coarse_model():
    def cosmo(seed, size, step):
        rng, shape = np.random.default_rng(seed), (24 * 365 * 2, size, size)
        axes = {
            "lat": 46 + step * (np.arange(size) + 0.5),
            "lon": 7 + step * (np.arange(size) + 0.5),
            "freq": "h",
            "calendar": "noleap",
        }
        rain = series(rng.exponential(1 / 3600, shape).astype("f4"), "TOT_PR", units="kg m-2 s-1", **axes)
        return xr.Dataset(
            {"TOT_PR": rain, "T_2M": series(rng.normal(290, 3, shape).astype("f4"), "T_2M", units="K", **axes)}
        )

    fine = cosmo(0, 6, 0.02)
    save(fine, "fine.nc"), save(cosmo(1, 2, 0.06), "gcm.nc")
    save(xr.DataArray(np.arange(36.0).reshape(6, 6), [fine.lat, fine.lon], name="HSURF"), "ground.nc")
    data = (
        "data.path=fine.nc",
        "data.block=week",
        "data.months=[6,7,8]",
        "data.elevation=ground.nc",
        "data.predictors=[lon,elevation]",
        "data.coarse_predictors=[tas]",
        "data.factor=3",
        "data.neighbours=2",
        "data.split=region",
    )
    succeed("train", "model=gev_glm", "data=maxima", *data, "run_dir=run")
    for name in ("gcm", "fine"):
        succeed("predict", "run_dir=run", f"input={name}.nc", f"output={name}_levels.nc")
        out = xr.load_dataset(f"{name}_levels.nc")
        assert (
            float(out["loc"].mean()) == pytest.approx(np.log(168), abs=0.5) and "heavy-tailed" in out.shape_convention
        )
        assert out.overall_return_level.dims == ("return_period", "lat", "lon") and out.sizes["lat"] == 6
        assert float(out.overall_return_level.sel(return_period=2).mean()) == pytest.approx(
            np.log(2 * 92 * 24), abs=0.5
        )
    save(cosmo(1, 2, 0.06).isel(time=slice(24 * 200)), "spring.nc")
    assert "training had 13 (months 6 7 8)" in refuse("predict", "run_dir=run", "input=spring.nc", "output=no.nc")
    if shutil.which("cdo"):
        assert (
            "overall_return_level"
            in subprocess.run(["cdo", "sinfon", "gcm_levels.nc"], capture_output=True, text=True, check=True).stdout
        )


def test_coarse_parameters_interpolation_and_the_robustness_gap():
    framing = (
        "data.coarse_predictors=[loc,scale,shape]",
        "data.predictors=[elevation]",
        "data.split=years",
        "data.shape=[18,24]",
    )
    succeed(
        "train",
        "model=gev_glm",
        *framing,
        "data.future_years=[2079,2089]",
        "compare=[gev_interpolation,gev_local]",
        "run_dir=run",
    )
    table = scores("run")
    assert table["gev_interpolation"]["robustness_gap"] == 0 < table["gev_local"]["robustness_gap"]
    succeed("predict", "run_dir=run", "output=out.nc")
    assert xr.load_dataset("out.nc").return_level.shape == (4, 18, 24)


def test_a_real_grid_of_maxima(real):
    path = real / "maxima" / "colorado.nc"
    succeed(
        "train",
        "model=gev_unet",
        "data=maxima",
        f"data.path={path}",
        "data.predictors=[lon,lat,elevation]",
        "data.split=split",
        "run_dir=run",
    )
    assert scores("run")["gev_unet"]["test_crps"] < 9.745  # mgcv's splines
    succeed("predict", "run_dir=run", f"input={path}", "output=out.nc")
    assert xr.load_dataset("out.nc")["loc"].shape == (16, 28)


def test_every_flag_reaches_the_output_and_the_log():
    wild = [42.3, 58.6, 34.2, 150, 52.2, 36.2, 68.8, 113.8, 53.9, 34.9, 181.1, 58.6, 37.1, 69.9, 52.9]
    sound = stats.genextreme(-0.1, 40, 9).ppf(np.arange(1, 16) / 16)
    columns = {
        "station": np.repeat(["a", "b"], 15),
        "lon": np.repeat([10, 11], 15),
        "lat": 40,
        "pr_max": [*wild, *sound],
    }
    pd.DataFrame(columns).to_csv("maxima.csv", index=False)
    succeed("train", "model=gev_local", "data=maxima", "data.path=maxima.csv", "data.split=none", "run_dir=run")
    assert "Implausible shape: 1 of 2" in " ".join(
        json.loads(Path("run/metrics.json").read_text())["warnings"]["gev_local"]
    )
    assert "Implausible shape: 15 of 30" in succeed("predict", "run_dir=run", "output=out.csv")
    assert pd.read_csv("out.csv")["flags"].fillna("")[[0, 15]].tolist() == ["implausible_shape", ""]
    succeed("predict", "run_dir=run", "output=out.nc", "place=a")
    out = xr.load_dataset("out.nc")
    assert out["flags"].item() == out["flags"].flag_masks[0] and "DO NOT TRUST" in out.cautions
    assert "no such station" in refuse("predict", "run_dir=run", "output=c.nc", "place=c")


def test_curves_of_several_durations_for_a_map_and_a_place():
    rng = np.random.default_rng(0)
    rain = series(rng.gamma(0.3, 12, (365 * 14, 3, 4)).astype("f4"), "pr", "1991-01-01", calendar="noleap")
    data = ("data=maxima", f"data.path={save(rain, 'rain.nc')}", "data.block=year", "data.hours=[48,24,120]")
    succeed("train", "model=gev_local", *data, "data.split=none", "members=3", "run_dir=run")
    assert scores("run")["gev_local"]["120h_train_crps"] > scores("run")["gev_local"]["24h_train_crps"]
    assert "Adjusted between durations" in succeed("predict", "run_dir=run", "output=map.nc")
    out = xr.load_dataset("map.nc")
    assert out.duration.values.tolist() == [24, 48, 120] and out.intensity.units == "mm h-1"
    for end in ("", "_lower", "_upper"):
        assert (out["return_level" + end].diff("duration") > -1e-3).all() and (
            out["intensity" + end].diff("duration") < 1e-3
        ).all()
    assert (out.return_level_lower <= out.return_level).all() and (out.return_level <= out.return_level_upper).all()
    five_days = rain.rolling(time=5).sum().groupby("time.year").max()
    assert float(out.return_level.sel(duration=120, return_period=2).mean()) == pytest.approx(
        float(five_days.median()), rel=0.05
    )

    place = out.isel(lat=1, lon=2)
    succeed("predict", "run_dir=run", "output=place.csv", f"place=[{place.lat.item() + 0.01},{place.lon.item()}]")
    table = pd.read_csv("place.csv")
    assert table["duration (h)"].tolist() == [24, 48, 120]
    np.testing.assert_allclose(
        table["intensity_100 (mm h-1)"], place.return_level.sel(return_period=100) / [24, 48, 120], rtol=1e-5
    )
    assert Path("place.png").exists() and Path("map.png").exists()
    assert "km from the nearest" in refuse("predict", "run_dir=run", "output=far.csv", "place=[-60,100]")
    assert "map.png: already exists" in refuse("predict", "run_dir=run", "output=map.csv")


def test_ready_made_maxima_of_several_durations(table):
    rows = pd.read_csv("maxima.csv")
    rows.assign(**{"day (mm)": 3 * rows["rain (mm)"]}).to_csv("maxima.csv", index=False)
    durations = ("train", "model=gev_vglm", *table, "data.target=[day,rain]", "evaluate=false", "run_dir=run")
    assert "Give depths" in refuse(*durations, "data.hours=[1,24]")
    assert "a data.target for each" in refuse(*durations)
    succeed(*durations, "data.hours=[24,1]")
    Path("new.csv").write_text("station,lat,lon\nhere,0.5,0.25\nthere,0.5,0.75\n")
    succeed("predict", "run_dir=run", "input=new.csv", "output=out.csv")
    out = pd.read_csv("out.csv")
    assert out.station.tolist() == ["here", "here", "there", "there"] and out["duration (h)"].tolist() == [1, 24] * 2
    np.testing.assert_allclose(out["return_level_10 (mm)"][1::2], 3 * out["return_level_10 (mm)"][::2], rtol=1e-4)
    succeed("predict", "run_dir=run", "input=new.csv", "output=one.csv", "place=[0.5,0.7]")
    assert pd.read_csv("one.csv").station.tolist() == ["there", "there"]
