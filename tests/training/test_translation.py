"""The two translation networks, as a user of the Python interface meets them."""

import numpy as np
import pytest
import torch
import xarray as xr
from helpers import save, series, weather
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from climbridge.baselines import Corrector, GaussianTransport, NormalizationModule, QuantileDeltaMapping
from climbridge.data import demo
from climbridge.models.unit import variograms
from climbridge.models.unit.discriminator import Discriminator
from climbridge.models.unit.losses import translation_losses
from climbridge.models.unit.paper import PaperGenerator
from climbridge.models.unit.residual import ResidualGenerator
from climbridge.models.unit.scaling import PaperScaling
from climbridge.training import UNIT, PaperUNIT, Trainer


@pytest.fixture(scope="module")
def pair():
    return [demo.simulate((1991, 1996), (9, 11), model=model, seed=0)[["pr", "tas"]] for model in (False, True)]


@pytest.fixture(scope="module")
def trained(pair, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unit")
    with Trainer(max_steps=120).at(folder):
        return UNIT(width=8, tile=8).fit(*pair), folder


def test_it_beats_quantile_mapping_on_held_back_years_and_logs_to_tensorboard(trained):
    model, folder = trained
    assert model.validation["score"] < 0.7 and model.validation["weather_kept"] > 0.8
    board = EventAccumulator(str(folder / "tensorboard")).Reload()
    assert {"train/variogram", "validation/score"} <= set(board.Tags()["scalars"]) and len(board.Tags()["images"]) == 2


def test_marginals_are_exactly_those_of_qdm_and_four_kelvin_in_is_four_out(trained, pair):
    model, future = trained[0], pair[1].astype("f8")
    corrected = model.apply(future)
    mapped = QuantileDeltaMapping(keep_mean=True, rain_months=3).fit(*pair).apply(future)
    for name in corrected:
        np.testing.assert_array_equal(np.sort(corrected[name], 0), np.sort(mapped[name], 0))
    warmer = model.apply(future.assign(tas=future.tas + 4))
    np.testing.assert_allclose(warmer.tas, corrected.tas + 4, atol=1e-9)
    xr.testing.assert_equal(warmer.pr, corrected.pr)


def test_the_same_seed_gives_the_same_result_also_inside_a_wrapper_and_after_saving(pair, tmp_path):
    def fit(seed):
        return NormalizationModule(UNIT(steps=6, width=4, seed=seed, validation_fraction=0)).fit(*pair)

    fit(0).save(tmp_path / "m")
    first = Corrector.load(tmp_path / "m").apply(pair[1])
    assert first.equals(fit(0).apply(pair[1])) and not first.equals(fit(1).apply(pair[1]))


def test_it_says_so_when_it_is_no_better(caplog):
    # The model already has the held-back year's dependence, and the other years teach the wrong one.
    modelled = weather(0, shape=(3, 3))
    observed = modelled.where(modelled.time.dt.year == 1993, modelled.isel(lat=0, lon=0, drop=True) + 0.05 * modelled)
    UNIT(steps=2, width=4).fit(observed.transpose("time", ...), modelled)
    assert "NO BETTER THAN QUANTILE MAPPING" in caplog.text


def test_the_network_improves_on_transport_alone(pair, trained):
    def edges(data):
        wet = (data.pr >= 0.1).where(pair[0].pr[0].notnull().drop_vars("time"))
        return float(abs(wet.diff("lon")).mean() + abs(wet.diff("lat")).mean())

    errors = [abs(edges(m.apply(pair[1])) - edges(pair[0])) for m in (trained[0], GaussianTransport().fit(*pair))]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("shape", [(68, 92), (37, 50), (5, 7)])
def test_odd_sizes_keep_their_shape_and_tiles_leave_no_seams(shape):
    torch.manual_seed(0)
    ramp = torch.linspace(0, 20, shape[0] * shape[1]).reshape(1, 1, *shape) + torch.randn(1, 2, *shape)
    context = torch.randn(1, 1, *shape)
    assert PaperGenerator([True, False], 1, 4, 2, 2, 1)(ramp, context).shape == ramp.shape
    network = ResidualGenerator(2, 1, 4, (1, 2, 4), gridded=True)
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    with torch.no_grad():
        for tile in (16, 23):
            torch.testing.assert_close(
                network.in_tiles(ramp, context, tile), network(ramp, context), atol=1e-4, rtol=1e-5
            )


def test_the_variogram_loss_is_unbiased():
    torch.manual_seed(0)
    ones = torch.ones(4, 1, 300, 300)
    assert variograms.variogram_loss(torch.randn_like(ones) + 0.5, 0 * ones, ones, 0.2, 1.0) == pytest.approx(
        0.09, abs=0.005
    )


def test_the_papers_channels_and_back():
    names = ["tas", "tasmin", "tasmax", "pr", "z500"]
    scaling = PaperScaling(names, [9, 9, 9, 9, 5500], [5, 1, 1, 1, 100], ["pr"])
    fields = torch.tensor([10.0, 5, 20, 16, 5600]).reshape(1, 5, 1, 1)
    assert scaling(fields).ravel().tolist() == [2, 1, 2, 2, 1] and scaling.positive == [False, True, True, True, False]
    torch.testing.assert_close(scaling.inverse(scaling(fields)), fields)


def test_each_player_learns_only_from_its_own_loss():
    generator, judges = (
        PaperGenerator([False], 1, 4, 1, 1, 0),
        torch.nn.ModuleList(Discriminator(2, 8, 4, 4, 3) for _ in "ab"),
    )
    a, b, land = torch.randn(3, 2, 1, 8, 8)
    losses = translation_losses(generator, judges, (a, b), land, torch.ones_like(a))
    for name, learner, other in (("adversarial", generator, judges), ("discriminator", judges, generator)):
        learner.zero_grad(), other.zero_grad()
        losses[name].backward(retain_graph=True)
        assert all(p.grad is not None for p in learner.parameters()) and all(p.grad is None for p in other.parameters())


def test_the_papers_network_steps_at_full_size_keeps_physics_and_cannot_see_warming(tmp_path):
    observed, modelled = (
        demo.simulate((1991, 1991), (68, 92), model=m, seed=0).isel(time=slice(2)) for m in (False, True)
    )
    land = series(100.0 * demo.coast((68, 92))[None], "sftlf", lat=observed.lat.values, lon=observed.lon.values)
    with Trainer(max_steps=2).at():
        model = PaperUNIT(land_mask=str(save(land, tmp_path / "land.nc"))).fit(modelled + 0, modelled)
    np.testing.assert_array_equal(model.state.land, demo.coast((68, 92)))
    corrected = model.apply(modelled)
    assert (
        (corrected.tasmin <= corrected.tas).all()
        and (corrected.tas <= corrected.tasmax).all()
        and corrected.pr.min() >= 0
    )
    warmer = modelled.assign({name: modelled[name] + 4 for name in ("tas", "tasmin", "tasmax")})
    np.testing.assert_allclose(model.apply(warmer).tas, corrected.tas, atol=0.05)


def test_the_papers_network_learns_is_validated_and_streams(pair, tmp_path):
    model = PaperUNIT(
        width=4,
        blocks=1,
        shared_blocks=1,
        steps=60,
        batch_size=8,
        learning_rate=3e-3,
        adversarial=0.1,
        validation_fraction=0.2,
    )
    with Trainer(log_every=1).at(tmp_path):
        model.fit(*pair).save(tmp_path / "m")
    losses = [
        event.value
        for event in EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("train/reconstruction")
    ]
    assert np.mean(losses[-10:]) < 0.6 * np.mean(losses[:3]) and "score" in model.validation
    images = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["images"]
    assert images == ["input_translation_cycle/pr", "input_translation_cycle/tas"]
    xr.testing.assert_allclose(
        Corrector.load(tmp_path / "m").apply(pair[1].chunk(time=500)).compute(), model.apply(pair[1]), atol=1e-3
    )
