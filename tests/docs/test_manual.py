"""The manual's commands run, and what it says of the code is so."""

import json
import re
import runpy
import shutil
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from commands import ROOT, scores, succeed
from helpers import save, series, weather
from manual import listings, read, run_commands

import climbridge
from climbridge.data.datasets.mountain_coast import world


def write_the_walkthroughs_files():
    rng = np.random.default_rng(0)
    Path("era5").mkdir(), Path("cosmo").mkdir()
    for year, data in weather(0, 2191, (3, 4)).groupby("time.year"):
        save(data, f"era5/{year}.nc")
    save(weather(1, 2190, (3, 4), warm=2, calendar="noleap"), "gcm.nc")
    save(weather(2, 1460, (3, 4), warm=5, start="2097-01-01", calendar="noleap"), "gcm_2100.nc")

    places = pd.DataFrame(rng.random((30, 3)), columns=["lon", "lat", "elevation"]).rename_axis("station")
    places.to_csv("places.csv")
    rows = places.reset_index().merge(pd.DataFrame({"year": range(1981, 2001)}), how="cross")
    rows.assign(**{"pr_max (mm)": rng.gumbel(30 + 10 * rows.elevation, 5)}).to_csv("maxima.csv", index=False)

    for path, size, step in (("cosmo/2000.nc", 6, 0.02), ("coarse_model.nc", 2, 0.06)):
        axes = {"lat": 46 + step * (np.arange(size) + 0.5), "lon": 7 + step * (np.arange(size) + 0.5)}
        layout, shape = {"start": "2000-06-01", "freq": "h", **axes}, (24 * 120, size, size)
        rain = series(rng.exponential(1, shape), "pr", units="mm h-1", **layout)
        save(xr.Dataset({"pr": rain, "tas": series(rng.normal(20, 3, shape), **layout)}), path)
        if size == 6:
            save(xr.DataArray(1000 * rng.random((6, 6)), axes, name="HSURF"), "terrain.nc")


def test_the_walkthrough(no_figures):
    write_the_walkthroughs_files()
    run_commands(read("how-to/own-files.md"), "debug=quick")
    assert {"unit", "qdm"} <= set(scores("comparison"))
    assert float(xr.load_dataset("corrected.nc").tas.mean()) == pytest.approx(15, abs=0.2)
    levels = pd.read_csv("levels.csv")
    assert len(levels) == 30 and (levels.return_level_10 < levels.return_level_upper_100).all()
    assert xr.load_dataset("levels.nc").overall_return_level.shape == (4, 6, 6)
    (script,) = listings(read("how-to/own-files.md"), "python")
    exec(script, names := {})
    assert float(names["corrected"].tas.mean()) == pytest.approx(15, abs=0.2)


def test_the_page_on_downscaling(no_figures):
    for name, years, model in (("fine", 2001, False), ("gcm", 2001, True), ("gcm_2100", 2097, True)):
        data = world.simulate((years, years + 1), (12, 16), model=model, seed=0)[["pr"]]
        save(data.sel(time=data.time.dt.month < 3), f"{name}.nc")
    save(world.elevation((12, 16), 0), "orog.nc")
    run_commands(read("how-to/downscale.md"), "trainer.max_steps=2")
    assert xr.load_dataset("fine_2100.nc").pr.shape == (118, 8, 12, 16)
    exec(*listings(read("how-to/downscale.md"), "python"), names := {})
    model, run = names["model"], names["open_climate"]("gcm_2100.nc")
    means = model.coarsen(names["fine"]).pr
    corrected = model.corrector.apply(run.sel(lat=means.lat, lon=means.lon)).pr
    assert means.count() > 0
    np.testing.assert_allclose(means, corrected.where(means.notnull()), rtol=1e-3, atol=1e-4)


def test_the_worked_example(real, no_figures, monkeypatch, capsys):
    shutil.copytree(real / "iberia" / "rda", "cache/iberia")  # so nothing is downloaded
    monkeypatch.setenv("CLIMBRIDGE_CACHE", str(Path("cache").absolute()))
    page = read("tutorials/iberia.md")
    run_commands(page, "debug=quick")

    table = scores("runs/iberia")
    raw, qm, qdm, unit, noise = (table[name] for name in ("raw", "qm", "qdm", "unit", "sampling noise"))
    for key in ("tas_quantiles", "wet_days"):
        assert max(qm[key], qdm[key], unit[key]) < 1.05 * noise[key] < raw[key] / 3
    assert unit["pr_spatial_corr"] < 0.75 * qdm["pr_spatial_corr"] and unit["pr_roughness"] < raw["pr_roughness"]
    assert unit["tas_roughness"] < 0.7 * qdm["tas_roughness"] and qm["tas_mean_change"] > raw["tas_mean_change"] + 0.5
    exec(*listings(page, "python"))
    assert f"`{capsys.readouterr().out.strip()}`" in page


def test_the_notebook(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for cell in json.loads(read("tutorials/files_to_scores.ipynb"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    table = names["table"].abs()
    assert table.scaling.tas_bias < 0.1 * table.raw.tas_bias
    assert table.qdm.wet_days < 0.1 * table.scaling.wet_days and table.qdm.rx1day < 0.5 * table.scaling.rx1day
    assert Path("quantiles.png").stat().st_size > 10_000


def test_the_page_on_scoring(no_figures):
    save(weather(0), "observed.nc"), save(weather(1, warm=2), "raw.nc"), save(weather(2), "corrected.nc")
    fine = world.simulate((2001, 2001), (12, 16), model=False, seed=0)[["pr"]].isel(time=slice(60))
    save(fine, "fine.nc"), save(xr.concat([fine, fine], "member"), "members.nc")
    succeed("train", "model=bcsd", "data=files", "data.reference=fine.nc", "data.factor=4", "run_dir=runs/detail")
    page, names = read("how-to/score.md"), {}
    corrections, ensembles = listings(page, "python")
    exec(corrections, names)
    assert names["table"].loc["tas_bias"].to_dict() == pytest.approx({"raw": 2, "mine": 0}, abs=0.15)
    exec(ensembles, names)
    run_commands(page)
    assert names["table"].theirs.pr_crps == scores("comparison")["members"]["pr_crps"] == pytest.approx(0, abs=1e-6)


def test_the_citation_has_the_packages_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == climbridge.__version__


def test_the_index_has_every_method_with_its_own_class():
    indexed = dict(re.findall(r"^\| `(\w+)` \| `(\w+)` \|.*tests/", read("reference/methods.md"), re.MULTILINE))
    classes = {}
    with hydra.initialize_config_module("climbridge.configs", version_base="1.3"):
        for path in ROOT.glob("climbridge/configs/model/*.yaml"):
            classes[path.stem] = hydra.compose("train", [f"model={path.stem}"]).model["_target_"].rpartition(".")[2]
    assert indexed == classes, "each model needs a row in the index of docs/reference/methods.md"


def test_functions_and_tests_are_in_the_files_that_the_manual_names():
    text = read("reference/methods.md") + read("explanation/architecture.md")
    functions = re.findall(r"\((\.\./\S+\.py)\): ((?:`\w+`(?:, )?)+)", text)
    tests = [(file, name) for name, file in re.findall(r"\[`(test_\w+)`\]\((\S+)\)", text)]
    assert functions and tests
    for file, names in functions + tests:
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", read(f"reference/{file}")), f"{file} has no {name}"


@pytest.mark.parametrize("script", ["describe_configs.py", "describe_python.py"])
def test_generated_text_is_up_to_date(script):
    for path, text in runpy.run_path(str(ROOT / "docs" / script))["generated"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is out of date: run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / link if link else page
            assert target.exists(), f"{page.name}: {link}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {link}#{anchor}"
