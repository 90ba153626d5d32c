import dataclasses

import numpy as np
import pytest
import xarray as xr

from climbridge import ClimbridgeError
from climbridge.baselines import ExtremesModel, GEVRegression, return_levels
from climbridge.core.kernels import gev
from climbridge.data.datasets.maxima_sources import DemoMaxima
from climbridge.data.datasets.splits import TEST
from climbridge.evaluation.extremes import fit_to
from climbridge.models import GEVMLP, GEVTransformer, GEVUNet
from climbridge.models.gev import networks
from climbridge.models.gev.base import GEVMapNetwork

DEMO = DemoMaxima(
    predictors=["elevation"], coarse_predictors=["tas", "hurs"], neighbours=1, factor=6, split="region", folds=5,
    fold=0, years=(1999, 2009), future_years=None, return_periods=[100], shape=(37, 80), seed=0,
)  # fmt: skip
UNTRAINED = {"steps": 1, "learning_rate": 1e-30}


@pytest.fixture(scope="module")
def data():
    return DEMO.open()


LEARNERS = {
    "crps": GEVMLP(steps=400),
    "sampled": GEVMLP(steps=400, loss="sampled_crps", samples=8, levels=(0.9, 0.95), shape="fixed", batch_size=2048),
    "likelihood": GEVMLP(steps=400, loss="likelihood", levels=None, shape="local"),
    "unet": GEVUNet(steps=250, width=8, batch_size=8192, learning_rate=1e-2),
    "transformer": GEVTransformer(steps=250, width=16, depth=1, patch=18, batch_size=8192, learning_rate=1e-2),
}


def errors_against_the_truth(data, model):
    """In the held-out region: the CRPS's excess over the true GEV's, and the median error of a high quantile."""
    fitted, y = model.predict(data.predictors), data.only(TEST).values
    ours, truth = ([p[name].values for name in ("loc", "scale", "shape")] for p in (fitted, data.truth))
    excess = np.nanmean(gev.crps(y, *ours)) / np.nanmean(gev.crps(y, *truth)) - 1
    return excess, np.median(np.abs(gev.quantile(0.99, *ours) / gev.quantile(0.99, *truth) - 1)[np.isfinite(y)])


@pytest.mark.parametrize("model", LEARNERS.values(), ids=LEARNERS)
def test_networks_come_near_the_truth_in_the_held_out_region(data, model, tmp_path):
    # Networks that see maps carry over less well to a new region, and vary more with the seed.
    bounds = (0.05, 0.13) if isinstance(model, GEVMapNetwork) else (0.02, 0.1)
    untrained = fit_to(data, dataclasses.replace(model, **UNTRAINED))
    fit_to(data, model).save(tmp_path / "m")
    np.testing.assert_array_less(errors_against_the_truth(data, ExtremesModel.load(tmp_path / "m")), bounds)
    np.testing.assert_array_less(bounds, errors_against_the_truth(data, untrained))


def test_a_flux_gives_the_same_fit_as_millimetres(data):
    flux = dataclasses.replace(data, maxima=data.maxima.astype(float) / 3600)
    a, b = (fit_to(own, GEVMLP(steps=50)).predict(data.predictors) for own in (data, flux))
    np.testing.assert_allclose(
        [3600 * b["loc"], 3600 * b.scale, b["shape"]], [a["loc"], a.scale, a["shape"]], rtol=1e-3
    )


@pytest.mark.parametrize("model", [GEVUNet(steps=2), GEVUNet(steps=2, architecture="report"), GEVTransformer(steps=2)])
def test_any_grid_size_and_a_missing_predictor(data, model):
    small = data.predictors.isel(lat=slice(5), lon=slice(7)).copy(deep=True)
    small.elevation[0, 0] = np.nan
    fitted = fit_to(data, model).predict(small)
    assert fitted.scale.shape == (22, 5, 7) and fitted.scale.isnull().sum() == 22


@pytest.mark.parametrize("split", ["region", "years", "blocks"])
@pytest.mark.parametrize("coarse", [["tas"], ["loc", "scale"]])
def test_nothing_of_the_test_maxima_reaches_a_fit(monkeypatch, split, coarse):
    source = dataclasses.replace(DEMO, split=split, coarse_predictors=coarse, shape=(18, 24))
    clean, (data, _) = source.open(), source._read(False)
    tested = clean.only(TEST).notnull()
    assert tested.any()
    monkeypatch.setattr(DemoMaxima, "_read", lambda *_: (data.assign(pr_max=data.pr_max.where(~tested, 500)), None))
    spoiled = source.open()
    assert spoiled.only(TEST).min() == 500
    xr.testing.assert_identical(spoiled.predictors, clean.predictors)
    for make in (GEVRegression, lambda: GEVMLP(steps=3)):
        fits = [fit_to(data, make()) for data in (spoiled, clean)]
        xr.testing.assert_identical(*(fit.state for fit in fits))
        xr.testing.assert_identical(*(fit.predict(clean.predictors) for fit in fits))  # the state lacks the weights


def test_misuse_gets_a_message(data):
    with pytest.raises(ClimbridgeError, match="needs predictors"):
        GEVMLP().fit(data.maxima)
    with pytest.raises(ClimbridgeError, match="on a grid"):
        GEVUNet().fit(data.maxima[:, 0], data.predictors.isel(lat=0))
    with pytest.raises(ValueError, match="must rise"):
        GEVMLP(levels=(0.9, 0.5))


def test_a_network_that_learns_nothing_says_so(caplog):
    rng, side = np.random.default_rng(0), xr.Dataset({"side": ("site", [0.0, 1.0])})
    rising, falling = (xr.DataArray(rng.gumbel(loc, 1, (200, 2)), dims=("time", "site")) for loc in ([5, 9], [9, 5]))
    GEVMLP(steps=30, batch_size=400).fit(rising, side, validation=(falling, side))
    assert "never beat one GEV" in caplog.text


@pytest.mark.parametrize("steps", [1, 60])
@pytest.mark.parametrize("kind", [GEVMLP, GEVUNet, GEVTransformer])
def test_heavier_coarse_maxima_give_levels_heavier_by_as_much(monkeypatch, kind, steps):
    settings = {"coarse_predictors": ["loc", "scale", "shape"], "neighbours": 2, "split": "none", "shape": (12, 18)}
    source = dataclasses.replace(DEMO, **settings)
    present, (fine, _) = source.open(), source._read(False)
    monkeypatch.setattr(DemoMaxima, "_read", lambda *_: (fine.assign(pr_max=1.3 * fine.pr_max), None))
    model = fit_to(present, kind(steps=steps, batch_size=1024))
    before, after = (
        return_levels(model.predict(each.predictors), [100], blocks_per_year=2) for each in (present, source.open())
    )
    np.testing.assert_allclose(after.return_level / before.return_level, 1.3, rtol=0.005)


def test_a_refinement_learns_the_terrain_within_coarse_cells():
    data = dataclasses.replace(
        DEMO, coarse_predictors=["loc", "scale", "shape"], split="years", years=(1980, 2009)
    ).open()
    truth = return_levels(data.truth, [10], blocks_per_year=2, over="time").return_level
    untrained, trained = (fit_to(data, GEVMLP(steps=steps)).predict(data.predictors) for steps in (1, 300))
    errors = [
        abs(return_levels(each, [10], blocks_per_year=2).return_level / truth - 1).mean()
        for each in (untrained, trained)
    ]
    assert errors[1] < 0.85 * errors[0]


def test_berthiers_network_trains_on_whole_maps(monkeypatch):
    # It learns each place's own climate, which other years show and another region hardly does.
    data = dataclasses.replace(DEMO, split="years").open()
    seen, forward = set(), networks.BerthierNet.forward
    monkeypatch.setattr(
        networks.BerthierNet, "forward", lambda net, maps: seen.add(maps.shape[1:3]) or forward(net, maps)
    )
    trained, untrained = (
        fit_to(data, GEVUNet(architecture="report", width=20, **training)).validation["score"]
        for training in ({"steps": 120, "learning_rate": 3e-3}, UNTRAINED)
    )
    assert seen == {(37, 80)}
    assert trained < 0.96 * untrained


def test_berthiers_mlp_has_her_layers_and_learns(data):
    model = fit_to(
        data, GEVMLP(architecture="report", width=20, depth=3, steps=400, learning_rate=1e-2, batch_size=1024)
    )
    layers = [type(layer).__name__ for layer in model._network.body]
    assert layers == ["Linear", "ReLU", "Linear", "Sigmoid", "Linear", "ReLU", "Linear"]
    assert model.validation["score"] < 0.95 * fit_to(data, GEVMLP(steps=1)).validation["score"]
