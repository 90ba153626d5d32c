"""The manual's commands run, and its list of keys is the configs'."""

import dataclasses
import re
import runpy
import shlex
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import ROOT, SMALL_DEMO, scores, succeed
from helpers import save, series, weather

from climbridge.cli.context import plain, protocol_of, source_of
from climbridge.cli.jobs import CONFIGS
from climbridge.core.fitted import from_config, to_config
from climbridge.training import Trainer


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run_commands(page, *quick):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        _, script, *arguments = shlex.split(line)
        succeed(Path(script).stem, *arguments, *(quick if script == "train.py" else ()))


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
    run_commands("walkthrough.md", "debug=quick")
    assert {"unit", "qdm"} <= set(scores("comparison"))
    assert float(xr.load_dataset("corrected.nc").tas.mean()) == pytest.approx(15, abs=0.2)
    levels = pd.read_csv("levels.csv")
    assert len(levels) == 30 and (levels.return_level_10 < levels.return_level_upper_100).all()
    assert xr.load_dataset("levels.nc").overall_return_level.shape == (4, 6, 6)
    (script,) = blocks("walkthrough.md", "python")
    exec(script, names := {})
    assert float(names["corrected"].tas.mean()) == pytest.approx(15, abs=0.2)


def test_adding_a_method(no_figures, monkeypatch):
    Path("my_configs/model").mkdir(parents=True)
    Path("median_shift.py").write_text(*blocks("architecture.md", "python"))
    Path("my_configs/model/median_shift.yaml").write_text(*blocks("architecture.md", "yaml"))
    monkeypatch.syspath_prepend(Path.cwd())
    run_commands("architecture.md", *SMALL_DEMO, "debug=quick")
    table = scores("runs/mine")
    assert abs(table["median_shift"]["tas_bias"]) < table["raw"]["tas_bias"] / 3


def test_the_list_of_keys_is_up_to_date_and_links_lead_somewhere(capsys):
    runpy.run_path(ROOT / "docs" / "write_configuration.py", run_name="__main__")
    assert capsys.readouterr().out == (ROOT / "docs" / "configuration.md").read_text(), "run `make docs`"
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


def composed(*overrides):
    with hydra.initialize_config_module(CONFIGS.removeprefix("pkg://"), version_base="1.3"):
        return plain(hydra.compose("train", ["name=any", *overrides]))


def choices(group):
    return sorted(path.stem for path in ROOT.glob(f"climbridge/configs/{group}/*.yaml"))


@pytest.mark.parametrize("name", choices("model"))
def test_a_model_config_lists_every_setting_with_the_default_of_its_class(name):
    config = composed(f"model={name}")["model"]
    model = from_config(config, "model")
    assert set(config) == set(to_config(model))
    if name not in ("qm_gamma", "gev_glm", "gev_vgam", "gev_unet_report"):  # presets of another's class
        inner = {"corrector": type(model.corrector)()} if hasattr(model, "corrector") else {}
        assert to_config(model) == to_config(type(model)(**inner))


@pytest.mark.parametrize(
    "choice",
    [f"{group}={name}" for group in ("data", "trainer", "protocol", "experiment", "debug") for name in choices(group)],
)
def test_every_other_config_composes(choice):
    daily = ["data.reference=a.nc"]
    config = composed(
        choice,
        *{"data=files": daily, "experiment=fulton_monsoon": daily, "data=maxima": ["data.path=a.nc"]}.get(choice, []),
    )
    for key, built in (
        ("data", source_of(config["data"])),
        ("protocol", protocol_of(config["protocol"])),
        ("trainer", Trainer(**config["trainer"])),
    ):
        assert {field.name for field in dataclasses.fields(built)} == set(config[key]) - {"name"}
