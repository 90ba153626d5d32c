"""A user's own networks and losses."""

import numpy as np
import pytest
import torch
import xarray as xr
from helpers import weather
from torch import nn

from climbridge import ClimbridgeError
from climbridge.baselines import Corrector, Downscaler
from climbridge.baselines.multivariate.records import NormalScores
from climbridge.data.calendars import Days
from climbridge.data.datasets.mountain_coast import world
from climbridge.data.spatial import tiles
from climbridge.models import GEVMLP, UNIT, SuperResolution
from climbridge.models.superres import model as superres
from climbridge.training.own_modules import OwnLosses, OwnNetwork


class Wide(nn.Sequential):
    def __init__(self, in_channels, out_channels, dilation=3, normalised=False):
        super().__init__(
            nn.Conv2d(in_channels, 4, 3, padding=dilation, dilation=dilation),
            nn.GroupNorm(1, 4) if normalised else nn.ReLU(),
            nn.Conv2d(4, out_channels, 3, padding=1),
        )


class Pooling(Wide):
    def forward(self, maps):
        coarse = nn.functional.avg_pool2d(maps, 4, ceil_mode=True)
        fine = coarse.repeat_interleave(4, 2).repeat_interleave(4, 3)
        return super().forward(maps + fine[..., : maps.shape[2], : maps.shape[3]])


class Shrinking(nn.Conv2d):
    def __init__(self, in_channels, out_channels):
        super().__init__(in_channels, out_channels, 3)


class Warmer(nn.Module):
    def forward(self, output, target, valid):
        return (output - 1).square().mean()


def own(cls, **settings):
    return {"_target_": f"{__name__}.{cls.__name__}", **settings}


def quick_unit(**settings):
    return UNIT(**{"steps": 10, "width": 4, "batch_size": 4, "validation_fraction": 0} | settings)


@pytest.fixture(scope="module")
def pair():
    return weather(0, 1096, (3, 70)), weather(1, 1096, (3, 70), warm=2)


@pytest.mark.parametrize(("settings", "reach"), [({}, 4), ({"dilation": 7}, 8), ({"normalised": True}, None)])
def test_the_reach_is_measured(settings, reach):
    assert OwnNetwork("backbone", {"backbone": own(Wide, **settings)}, 2, 3, from_zero=True).reach == reach


def test_unit_with_all_three_is_saved_and_has_no_seams(pair, tmp_path, monkeypatch):
    networks = dict.fromkeys(("encoder", "decoder", "discriminator"), own(Pooling))
    model = quick_unit(networks=networks, dilations=(), learning_rate=0.05).fit(*pair)
    model.save(tmp_path / "saved")
    loaded = Corrector.load(tmp_path / "saved")
    xr.testing.assert_equal(loaded.apply(pair[1]), model.apply(pair[1]))
    z = NormalScores(np.random.default_rng(0).standard_normal((3, 2, 3, 70), np.float32), Days.of(pair[1])[:3])
    whole = loaded._network.translate(z, None)
    monkeypatch.setattr(tiles, "TILE_SIDE", 16)
    np.testing.assert_allclose(loaded._network.translate(z, None), whole, atol=1e-5)
    assert np.abs(whole - z.fields).max() > 0.01 and isinstance(loaded._network.generator.encoders[0].network, Wide)


def test_a_class_that_has_changed_since_training_is_named(pair, tmp_path, monkeypatch):
    quick_unit(networks={"encoder": own(Wide)}, steps=1).fit(*pair).save(tmp_path / "saved")
    monkeypatch.setattr(Wide.__init__, "__defaults__", (3, True))
    with pytest.raises(ClimbridgeError, match=r"do not fit .*Wide: Missing key"):
        Corrector.load(tmp_path / "saved")


def test_a_network_that_sees_everything_has_a_caution(pair):
    model = quick_unit(networks={"encoder": own(Wide, normalised=True)}, steps=1).fit(*pair)
    assert "Network sees everything" in [caution.kind for caution in model.cautions]


def test_stations_are_not_taken_for_neighbours():
    network, stations = OwnNetwork("encoder", {"encoder": own(Wide)}, 2, 3, gridded=False), torch.randn(4, 2, 1, 9)
    torch.testing.assert_close(network(stations.flip(3)), network(stations).flip(3))


def test_superres_with_a_backbone_and_a_loss_has_no_seams(tmp_path, monkeypatch):
    fine = world.simulate((2001, 2001), (24, 96), model=False, seed=0)[["tasmax"]].isel(time=slice(60))
    settings = {"networks": {"backbone": own(Wide)}, "losses": {"warmer": own(Warmer, weight=0.01)}}
    SuperResolution(steps=3, batch_size=2, **settings).fit(fine, factor=4).save(tmp_path / "saved")
    model = Downscaler.load(tmp_path / "saved")
    whole = model.apply(model.coarsen(fine))
    monkeypatch.setattr(superres, "PREDICTION_TILE", 16)
    xr.testing.assert_allclose(model.apply(model.coarsen(fine)), whole, atol=1e-3)
    assert model.validation["warmer"] > 0


@pytest.mark.parametrize(("weight", "least", "most"), [(0, -0.3, 0.3), (100, 0.7, 1.3)])
def test_a_loss_teaches_by_its_weight(pair, weight, least, most):
    model = quick_unit(losses={"warmer": own(Warmer, weight=weight)}, steps=60, learning_rate=0.02, adversarial=0)
    z = NormalScores(np.zeros((3, 2, 3, 70), np.float32), Days.of(pair[1])[:3])
    assert least < model.fit(*pair)._network.translate(z, None).mean() < most


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"networks": {"encoder": own(Wide)}}, "not one of this model's networks: backbone"),
        ({"networks": {"backbone": {"hidden": 3}}}, "names no class"),
        ({"networks": {"backbone": own(Wide, hidden=3)}}, "unexpected keyword argument 'hidden'"),
        ({"networks": {"backbone": {"_target_": "os.system"}}}, "no class system that derives from Module"),
        ({"networks": {"backbone": {"_target_": "not_imported.Net"}}}, r"imports=\[not_imported\]"),
        ({"losses": {"mine": own(Warmer, weight=-1)}}, "weight=-1 is not valid"),
    ],
)
def test_a_wrong_choice_is_refused_before_any_work(settings, message):
    with pytest.raises(ValueError, match=message):
        GEVMLP(**settings)


def test_a_network_that_changes_the_size_is_refused():
    with pytest.raises(ClimbridgeError, match="keep the height and the width"):
        OwnNetwork("encoder", {"encoder": own(Shrinking)}, 2, 3)


def test_a_loss_cannot_take_the_place_of_the_models_own():
    with pytest.raises(ClimbridgeError, match="Rename it"):
        OwnLosses({"cycle": own(Warmer)}, taken=["cycle"])
