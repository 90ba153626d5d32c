"""Every config composes, and agrees with its class."""

import dataclasses

import hydra
import pytest
from commands import ROOT

from climbridge.baselines import Corrector
from climbridge.cli.jobs import job_for
from climbridge.cli.launch import CONFIGS
from climbridge.cli.options import plain
from climbridge.core.fitted import Fitted, from_config, to_config
from climbridge.training import Trainer


def composed(*overrides):
    with hydra.initialize_config_module(CONFIGS.removeprefix("pkg://"), version_base="1.3"):
        return plain(hydra.compose("train", ["name=any", *overrides]))


def choices(group):
    return sorted(path.stem for path in ROOT.glob(f"climbridge/configs/{group}/*.yaml"))


@pytest.mark.parametrize("name", choices("model"))
def test_a_model_config_lists_every_setting_with_the_default_of_its_class(name):
    config = composed(f"model={name}")["model"]
    model = from_config(config, "model", Fitted)
    assert set(config) == set(to_config(model))
    presets = ("qm_gamma", "gev_glm", "gev_vgam", "gev_unet_report", "gev_mlp_report", "gev_interpolation_maxima")
    if name not in presets:  # of another's class
        inner = (
            {"corrector": type(model.corrector)()}
            if isinstance(model, Corrector) and hasattr(model, "corrector")
            else {}
        )
        assert to_config(model) == to_config(type(model)(**inner))


@pytest.mark.parametrize(
    "choice",
    [f"{group}={name}" for group in ("data", "trainer", "protocol", "experiment", "debug") for name in choices(group)],
)
def test_every_other_config_composes(choice):
    daily = ["data.reference=a.nc"]
    required = {"data=files": daily, "experiment=fulton_monsoon": daily, "data=maxima": ["data.path=a.nc"]}
    config = composed(choice, *(required | {"data=ensemble": [*daily, "data.runs=runs"]}).get(choice, []))
    job = job_for(config)
    for key, built in (("data", job.source), ("protocol", job.protocol), ("trainer", Trainer(**config["trainer"]))):
        assert {field.name for field in dataclasses.fields(built)} == set(config[key]) - {"name"}
