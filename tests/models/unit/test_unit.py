"""UNIT and the refiner, as a user of the Python interface meets them."""

import numpy as np
import pytest
import xarray as xr
from helpers import linked, monsoon, monthly_means, series, smooth_fields, weather
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from climbridge.baselines import (
    Corrector,
    GaussianTransport,
    NormalizationModule,
    QuantileDeltaMapping,
    QuantileMapping,
)
from climbridge.baselines.multivariate.records import NormalScores
from climbridge.data.calendars import Days
from climbridge.data.datasets import demo
from climbridge.data.spatial import tiles
from climbridge.evaluation import score
from climbridge.models import UNIT, Refiner
from climbridge.training import Trainer

WEAK_TRANSPORT = {"match_neighbours": False, "ridge": 3}  # which leaves the texture for the network to learn


@pytest.fixture(scope="module", params=[UNIT, Refiner])
def trained(request, pair, tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    with Trainer(max_steps=150).at(folder):
        settings = {"width": 8, "tile": 10, "batch_size": 16, "dilations": (1, 2), **WEAK_TRANSPORT}
        return request.param(validation_fraction=0, **settings).fit(*pair), folder


@pytest.mark.parametrize("network", [UNIT, Refiner])
def test_the_checkpoint_is_chosen_on_held_back_years(network, pair, tmp_path):
    with Trainer(max_steps=6, validate_every=2).at(tmp_path):
        model = network(width=4, batch_size=4, learning_rate=0.3).fit(*pair)  # so fast that it only does harm
    scores = [e.value for e in EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/score")]
    assert model.validation["step"] == 0 and model.validation["score"] == pytest.approx(scores[0])
    assert scores[0] < 1 and min(scores[1:]) > scores[0] + 0.03


def test_its_losses_and_pictures_are_in_tensorboard(trained):
    model, folder = trained
    tags = EventAccumulator(str(folder / "tensorboard")).Reload().Tags()
    heading, losses, ways = "train", {"variogram", "anchor"}, ["model_to_reference"]
    if isinstance(model, UNIT):
        losses |= {"reconstruction", "kl", "cycle", "adversarial", "gradients", "extremes", "drift"}
        heading, ways = "generator", [*ways, "reference_to_model"]
    assert {f"{heading}/{name}" for name in losses} <= set(tags["scalars"])
    assert set(tags["images"]) == {f"{way}/{name}" for way in ways for name in ("pr", "tas")}


def test_each_months_values_are_exactly_those_of_qdm_and_four_kelvin_in_is_four_out(trained, pair):
    model, future = trained[0], pair[1].astype("f8")
    corrected = model.apply(future)
    mapped = QuantileDeltaMapping(keep_mean=True, compact=True).fit(*pair).apply(future)
    for (_, got), (_, expected) in zip(corrected.groupby("time.month"), mapped.groupby("time.month")):
        for name in corrected:
            np.testing.assert_array_equal(np.sort(got[name], 0), np.sort(expected[name], 0))
    warmer = model.apply(future.assign(tas=future.tas + 4))
    np.testing.assert_allclose(warmer.tas, corrected.tas + 4, atol=1e-9)
    xr.testing.assert_equal(warmer.pr, corrected.pr)


def test_on_new_years_the_network_improves_on_transport_alone(pair, trained):
    reference, historical = (
        demo.simulate((2001, 2012), (9, 11), model=m, seed=0)[["pr", "tas"]] for m in (False, True)
    )
    models = {"network": trained[0], "transport": GaussianTransport(**WEAK_TRANSPORT).fit(*pair)}
    errors = score(reference, {name: model.apply(historical) for name, model in models.items()}).loc["tas_roughness"]
    assert errors["network"] < 0.8 * errors["transport"]


def test_tiles_leave_no_seams(trained, monkeypatch, pair):
    ramp = np.linspace(-2, 2, 99).reshape(9, 11) + np.random.default_rng(0).normal(0, 0.5, (2, 3, 2, 9, 11))
    scores, original = NormalScores(ramp[0].astype("f4"), Days.of(pair[1])[:3]), ramp[1].astype("f4")
    whole = trained[0]._network.translate(scores, original)
    monkeypatch.setattr(tiles, "TILE_SIDE", 2)
    np.testing.assert_allclose(trained[0]._network.translate(scores, original), whole, atol=1e-5)
    assert np.abs(whole - scores.fields).max() > 0.01


def test_unit_starts_as_the_identity_in_both_directions(pair):
    model = UNIT(steps=1, learning_rate=1e-30, width=4, validation_fraction=0).fit(*pair)
    # Day by day, since the network only changes the order of the days.
    xr.testing.assert_allclose(
        model.apply(pair[1]), GaussianTransport(marginals=UNIT().marginals).fit(*pair).apply(pair[1])
    )
    scores = NormalScores(np.random.default_rng(0).standard_normal((3, 2, 9, 11), np.float32), Days.of(pair[1])[:3])
    for reverse in (False, True):
        np.testing.assert_array_equal(model._network.translate(scores, None, reverse=reverse), scores.fields)


def test_the_adversaries_alone_teach_the_texture_of_the_reference():
    reference, historical = (
        series(10 + smooth_fields(seed, length, 730, (10, 10))[:, 0]).to_dataset()
        for seed, length in enumerate([0.7, 2])
    )

    # With so large a ridge the transport does nothing, and without the other losses only the discriminators can teach.
    def error(adversarial):
        model = UNIT(
            adversarial=adversarial, variogram=0, gradients=0, anchor=0, ridge=1e4, match_neighbours=False,
            width=8, tile=10, batch_size=8, dilations=(1,), steps=200, learning_rate=2e-3, validation_fraction=0,
        )  # fmt: skip
        corrected = model.fit(reference, historical).apply(historical)
        return abs(np.log(float(corrected.tas.diff("lon").std() / reference.tas.diff("lon").std())))

    assert error(adversarial=1) < 0.5 * error(adversarial=0)


def test_it_learns_fronts_and_its_validation_sees_them():
    dates = xr.date_range("1971-01-01", "2000-12-31")
    januaries = dates[dates.month == 1]

    def fields(seed, steepening):
        smooth = smooth_fields(seed, 1.5, len(januaries), (8, 16))[:, 0]
        for _ in range(4):  # warm air moves along the rows
            smooth = smooth - steepening / 4 * smooth * np.gradient(smooth, axis=2)
        return series(10 + smooth).to_dataset().assign_coords(time=januaries)

    reference, historical, run = fields(0, 1), fields(1, 0), fields(2, 0)
    model = UNIT(steps=250, width=8, dilations=(1,), batch_size=12, gradients=5).fit(reference, historical)
    candidates = {"unit": model.apply(run), "transport": GaussianTransport().fit(reference, historical).apply(run)}
    errors = score(reference, candidates, paired=False).loc["tas_gradient_skew"]
    assert errors["unit"] < 0.75 * errors["transport"]
    assert model.validation["score"] < 0.93


@pytest.mark.parametrize("marginals", [QuantileDeltaMapping, QuantileMapping])
def test_in_reverse_observations_get_the_models_values_and_dependence(marginals, tmp_path):
    reference, historical = linked(0, -0.5, years=6), linked(1, 0.4, years=6)
    historical = historical.assign(tas=historical.tas + 3, pr=historical.pr * 2)
    UNIT(marginals=marginals(), steps=2, width=4, validation_fraction=0).fit(reference, historical).save(tmp_path / "m")
    translated = Corrector.load(tmp_path / "m").apply(reference, reverse=True)
    mapped = marginals().fit(historical, reference).apply(reference)
    for name in translated:
        np.testing.assert_allclose(
            np.sort(translated[name], 0), np.sort(mapped[name], 0), rtol=3e-4, atol=1e-5
        )  # ties are broken by 0.01%
    assert float(xr.corr(mapped.pr, mapped.tas)) < -0.3 and float(xr.corr(translated.pr, translated.tas)) > 0.15


def test_a_late_monsoon_gets_the_observed_months():
    reference, historical = monsoon(0), monsoon(1, months_late=1)
    corrected = UNIT(steps=5, width=4).fit(reference, historical).apply(historical)
    np.testing.assert_allclose(monthly_means(corrected.pr), monthly_means(reference.pr), rtol=0.05, atol=0.05)


def test_the_preparation_is_kept_for_the_same_data_and_not_for_other_data(pair, tmp_path, monkeypatch):
    monkeypatch.setenv("CLIMBRIDGE_CACHE", "cache")
    prepare, calls = UNIT._prepare, []
    monkeypatch.setattr(UNIT, "_prepare", lambda *arguments: calls.append(1) or prepare(*arguments))

    def fit(reference):
        with Trainer(max_steps=2).at(tmp_path):
            return UNIT(width=4, validation_fraction=0).fit(reference, pair[1]).apply(pair[1])

    first = fit(pair[0])
    assert fit(pair[0]).equals(first) and len(calls) == 1
    warmer = fit(pair[0].assign(tas=pair[0].tas + 1))
    assert len(calls) == 2 and float((warmer.tas - first.tas).mean()) == pytest.approx(1, abs=1e-3)


def test_the_same_seed_gives_the_same_result_also_inside_a_wrapper_and_after_saving(pair, tmp_path):
    def fit(seed):
        return NormalizationModule(UNIT(steps=6, width=4, seed=seed, validation_fraction=0)).fit(*pair)

    fit(0).save(tmp_path / "m")
    first = Corrector.load(tmp_path / "m").apply(pair[1])
    assert first.equals(fit(0).apply(pair[1])) and not first.equals(fit(1).apply(pair[1]))


def test_it_says_so_when_it_is_no_better(caplog):
    # The model already has the held-back year's dependence, and the other years teach the wrong one.
    historical = weather(0, shape=(3, 3))
    reference = historical.where(
        historical.time.dt.year == 1993, historical.isel(lat=0, lon=0, drop=True) + 0.05 * historical
    )
    UNIT(steps=2, width=4).fit(reference.transpose("time", ...), historical)
    assert "no better than quantile mapping" in caplog.text
