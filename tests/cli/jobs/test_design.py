"""Design values from the commands, and models of extremes that are asked about another climate."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import refuse, succeed
from manual import listings, read, run_commands

from climbridge.data.datasets.ensemble import synthetic

YEARS = np.arange(1981, 2011)
DESIGN = ("model=gev_change", "data=ensemble", "data.runs=cmip6", "run_dir=design")


@pytest.fixture
def inputs():
    rng, climate = np.random.default_rng(0), synthetic.Climate(np.arange(44.0, 48), np.arange(5.0, 9))
    runs, warming = synthetic.models(rng, [climate] * 6, np.ones(6))
    Path("cmip6").mkdir()
    for run in runs:
        run.to_netcdf(f"cmip6/{run.source_id}.nc")
    warming.tas.to_pandas().to_csv("global_tas.csv")
    climate.maxima(rng, YEARS, 0.0 * YEARS).to_netcdf("grid.nc")
    places = pd.DataFrame({"station": ["<b>Low", "=High"], "lat": [45, 46], "lon": [6, 7], "size": [1, 3]})
    rows = places.merge(pd.DataFrame({"year": YEARS}), how="cross")
    rows["pr_max (mm)"] = rows.pop("size") * rng.gumbel(40, 10, len(rows))
    rows.to_csv("gauges.csv", index=False)
    return rows


def test_the_tutorial(inputs):
    page = read("tutorials/design.md")
    run_commands(page)
    exec(*listings(page, "python"), names := {})
    design = xr.load_dataset("design.nc")
    np.testing.assert_allclose(design.return_level, names["design"].return_level, rtol=1e-5)
    assert design.change_factor_by_model.sel(model="synthetic-1").shape == (2, 2)

    table = pd.read_csv("levels.csv")
    assert table.station.tolist() == ["<b>Low"] * 6 + ["'=High"] * 6
    assert table.warming.tolist() == [1.5, 1.5, 2, 2, 3, 3] * 2
    np.testing.assert_allclose(table["return_level (mm)"], table["present_level (mm)"] * table.change_factor, rtol=1e-5)
    html = Path("design.html").read_text()
    level = design.return_level.sel(return_period=100)[0].item()
    assert f"At &lt;b&gt;Low, for 2070-2099 in ssp585, the 100-year 24-hour rain is {level:.0f} mm" in html
    assert "<b>Low" not in html and Path("page/report.html").exists()
    assert "design.html: already exists" in refuse("predict", "run_dir=runs/design", "output=design.csv")
    assert "`input` means nothing" in refuse("predict", "run_dir=runs/design", "output=a.nc", "input=grid.nc")


def test_a_trained_model_of_extremes_gets_its_future(inputs):
    succeed(
        "train", "model=gev_local", "data=maxima", "data.path=grid.nc", "data.split=none", "members=5", "run_dir=now"
    )
    succeed("predict", "run_dir=now", "output=now.nc", "return_periods=[10,100]")
    succeed("train", *DESIGN, "data.reference=now")
    succeed("predict", "run_dir=design", "output=later.nc")
    now, later = xr.load_dataset("now.nc"), xr.load_dataset("later.nc")
    for end in ("", "_upper"):
        np.testing.assert_allclose(later[f"present_level{end}"], now[f"return_level{end}"], rtol=1e-4)
    assert float((later.return_level / now.return_level).mean()) == pytest.approx(1.19, abs=0.06)
    assert "Duration assumed" in later.cautions and Path("design/figures/change_maps.png").exists()
    succeed("predict", "run_dir=design", "output=one.csv", "place=[45,6]")
    np.testing.assert_allclose(pd.read_csv("one.csv")["return_level (mm)"], later.return_level.sel(lat=45, lon=6), 1e-5)


@pytest.mark.parametrize("model", [("model=gev_local",), ("model=gev_vglm", "data.predictors=[lat,lon]")])
def test_no_model_of_extremes_ignores_a_future_run_or_a_period(inputs, model):
    succeed("train", *model, "data=maxima", "data.path=grid.nc", "data.split=none", "run_dir=now")
    inputs.assign(year=inputs.year + 189).to_csv("future.csv", index=False)
    inputs.drop(columns="year").assign(date="2091-05-01").to_csv("days.csv", index=False)
    for question in ("input=cmip6/synthetic-1.nc", "input=future.csv", "input=days.csv", "period=[2070,2099]"):
        assert "model=gev_change" in refuse("predict", "run_dir=now", "output=a.csv", question)
    assert "`warming` means nothing" in refuse("predict", "run_dir=now", "output=a.csv", "warming=2")
    xr.load_dataset("grid.nc").isel(lat=[0, 1]).to_netcdf("part.nc")
    assert "Years unused" in succeed("predict", "run_dir=now", "output=a.nc", "input=part.nc")


def test_gev_local_finds_stations_without_positions_by_name(inputs):
    inputs.drop(columns=["lat", "lon"]).to_csv("named.csv", index=False)
    succeed("train", "model=gev_local", "data=maxima", "data.path=named.csv", "data.split=none", "run_dir=now")
    succeed("predict", "run_dir=now", "output=levels.csv")
    np.testing.assert_allclose(pd.read_csv("levels.csv")["loc"], np.repeat([40, 120], 30), rtol=0.15)


WUPPER = ("data.target=xdat", "data.reference_options.units={pr:mm/h}")


@pytest.mark.parametrize(("file", "more"), [("hourly_essen.nc", ()), ("wupper_annual_maxima.csv", WUPPER)])
def test_curves_of_real_gauges_never_cross(real, file, more):
    data = (f"data.runs={real}/cmip6/*_r1*.nc", f"data.warming={real}/cmip6_global_tas.nc", "data.hours=[1,4,24,48]")
    succeed("train", *DESIGN, *data, f"data.reference={real}/gauges/{file}", *more, "evaluate=false")
    succeed("predict", "run_dir=design", "output=curves.nc")
    curves = xr.load_dataset("curves.nc")
    assert curves.sizes["model"] == 8 and "Daily change carried" in curves.cautions
    assert (
        not (curves.return_level.diff("duration") < -1e-3).any()
        and not (curves.intensity.diff("duration") > 1e-3).any()
    )
    assert ("up to 2670 mm" in curves.cautions) == ("wupper" in file)
    assert 70 < curves.present_level.sel(duration=24, return_period=100).median() < 110
