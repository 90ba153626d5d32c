"""The manual's commands run, and what it says of the code is so."""

import re
import runpy
import shutil
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import ROOT, scores
from helpers import save, series, weather
from manual import listings, read, run_commands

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
    run_commands(read("walkthrough.md"), "debug=quick")
    assert {"unit", "qdm"} <= set(scores("comparison"))
    assert float(xr.load_dataset("corrected.nc").tas.mean()) == pytest.approx(15, abs=0.2)
    levels = pd.read_csv("levels.csv")
    assert len(levels) == 30 and (levels.return_level_10 < levels.return_level_upper_100).all()
    assert xr.load_dataset("levels.nc").overall_return_level.shape == (4, 6, 6)
    (script,) = listings(read("walkthrough.md"), "python")
    exec(script, names := {})
    assert float(names["corrected"].tas.mean()) == pytest.approx(15, abs=0.2)


def test_the_page_on_downscaling(no_figures):
    for name, years, model in (("fine", 2001, False), ("gcm", 2001, True), ("gcm_2100", 2097, True)):
        data = world.simulate((years, years + 1), (12, 16), model=model, seed=0)[["pr"]]
        save(data.sel(time=data.time.dt.month < 3), f"{name}.nc")
    save(world.elevation((12, 16), 0), "orog.nc")
    run_commands(read("downscaling.md"), "trainer.max_steps=2")
    assert xr.load_dataset("fine_2100.nc").pr.shape == (118, 8, 12, 16)
    exec(*listings(read("downscaling.md"), "python"), names := {})
    model, run = names["model"], names["open_climate"]("gcm_2100.nc")
    means = model.coarsen(names["fine"]).pr
    corrected = model.corrector.apply(run.sel(lat=means.lat, lon=means.lon)).pr
    assert means.count() > 0
    np.testing.assert_allclose(means, corrected.where(means.notnull()), rtol=1e-3, atol=1e-4)


def test_the_worked_example(real, no_figures, monkeypatch, capsys):
    shutil.copytree(real / "iberia" / "rda", "cache/iberia")  # so nothing is downloaded
    monkeypatch.setenv("CLIMBRIDGE_CACHE", str(Path("cache").absolute()))
    page = read("example.md")
    run_commands(page, "debug=quick")

    header, *rows = (line.split("|")[1:-1] for line in page.splitlines() if line.count("|") == 7 and "---" not in line)
    table = scores("runs/iberia")
    assert len(rows) == 8
    for key, *printed in rows:
        for method, text in zip(header[1:], printed):
            if text.strip() and "unit" not in method:  # which is hardly trained here
                assert table[method.strip(" `")][key.split("`")[1]] == pytest.approx(float(text), abs=0.001)
    exec(*listings(page, "python"))
    assert f"`{capsys.readouterr().out.strip()}`" in page


def test_the_index_has_every_method_with_its_own_class():
    indexed = dict(re.findall(r"^\| `(\w+)` \| `(\w+)` \|.*tests/", read("methods.md"), re.MULTILINE))
    classes = {}
    with hydra.initialize_config_module("climbridge.configs", version_base="1.3"):
        for path in ROOT.glob("climbridge/configs/model/*.yaml"):
            classes[path.stem] = hydra.compose("train", [f"model={path.stem}"]).model["_target_"].rpartition(".")[2]
    assert indexed == classes, "each model needs a row in the index of docs/methods.md"


def test_functions_and_tests_are_in_the_files_that_the_manual_names():
    text = read("methods.md") + read("architecture.md")
    functions = re.findall(r"\((\.\./\S+\.py)\): ((?:`\w+`(?:, )?)+)", text)
    tests = [(file, name) for name, file in re.findall(r"\[`(test_\w+)`\]\((\S+)\)", text)]
    assert functions and tests
    for file, names in functions + tests:
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", read(file)), f"{file} has no {name}"


@pytest.mark.parametrize("script", ["describe_configs.py", "describe_python.py"])
def test_generated_text_is_up_to_date(script):
    for path, text in runpy.run_path(str(ROOT / "docs" / script))["generated"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is out of date: run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / link if link else page
            assert target.exists(), f"{page.name}: {link}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {link}#{anchor}"
