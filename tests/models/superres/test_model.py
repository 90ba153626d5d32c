"""What the network learns, and how it is applied in tiles."""

import numpy as np
import pytest
import torch
import xarray as xr
from helpers import series
from scipy import ndimage, signal

from climbridge.data.datasets.mountain_coast import world
from climbridge.data.spatial import conservation
from climbridge.data.spatial.nesting import Nesting, box_weights
from climbridge.models import SuperResolution
from climbridge.models.superres import model as superres
from climbridge.models.superres.conservation import TileCells, TileNesting
from climbridge.models.superres.gate import gated
from climbridge.models.superres.muon import orthogonalised
from climbridge.models.superres.noise import SLOW_CORRELATION, daily_noise
from climbridge.training import Trainer

UNTRAINED = {"steps": 1, "learning_rate": 1e-30}


def small_network(steps=300, learning_rate=0.01, **others):
    return SuperResolution(
        width=8, steps=steps, batch_size=8, validation_fraction=0, learning_rate=learning_rate, **others
    )


def lasting_detail(seed, days, persistence=0.8):
    """A smooth field, plus detail of a known size that lasts from day to day."""
    rng = np.random.default_rng(seed)
    detail = ndimage.gaussian_filter(rng.standard_normal((days, 16, 16)), 1, axes=(1, 2), mode="wrap")
    detail = signal.lfilter([1], [1, -persistence], detail, axis=0)
    return series(10 + 3 * rng.standard_normal((days, 1, 1)) + detail / detail.std()).to_dataset()


def skill(persistence, **training):
    """The members' spread over their error, their roughness over the truth's, and their persistence."""
    model = small_network(**training).fit(lasting_detail(0, 1500, persistence), factor=4)
    test = lasting_detail(1, 300, persistence)
    members = model.apply(model.coarsen(test), members=4).tas.values.swapaxes(0, 1)
    spread = np.sqrt(members.var(0, ddof=1).mean() * 1.25 / ((members.mean(0) - test.tas.values) ** 2).mean())
    roughness = np.diff(members).std() / np.diff(test.tas.values).std()
    # Not the report's lag 1, which takes out each month's mean and so reads low on a record of one year.
    departures = members - members.mean(0)
    return spread, roughness, (departures[:, 1:] * departures[:, :-1]).mean() / departures.var()


def test_it_learns_the_size_the_texture_and_the_persistence_of_the_detail():
    # Any network has some persistence by chance, so it must learn both more than that and less.
    lasting, fleeting = skill(0.8, steps=300, learning_rate=0.02), skill(0, steps=200, learning_rate=0.02)
    truth, tolerances = np.array([1, 1, 0.8]), [0.3, 0.25, 0.25]
    assert (np.abs(lasting - truth) < tolerances).all()
    assert fleeting[:2] == pytest.approx((1, 1), abs=0.2) and fleeting[2] < lasting[2] - 0.3
    assert (np.abs(skill(0.8, **UNTRAINED) - truth) > tolerances).all()


def showers(seed, days):
    """Rain where a random field passes a level. On a light day that is in few places, and on a heavy one everywhere."""
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.standard_normal((days, 16, 16)), 1, axes=(1, 2), mode="wrap")
    return series(4 * np.maximum(field / field.std() + rng.normal(0, 2, (days, 1, 1)), 0), "pr").to_dataset()


def wet_areas(**training):
    """Over the truth's, in coarse cells with light and with heavy rain; and light rain's wettest 0.1% and maximum."""
    model, test = small_network(**training), showers(1, 300)
    coarse = model.fit(showers(0, 1500), factor=4).coarsen(test)
    member, truth, means = model.apply(coarse).pr.values, test.pr.values, coarse.pr.values.repeat(4, 1).repeat(4, 2)
    areas = [(member[cells] > 0.1).mean() / (truth[cells] > 0.1).mean() for cells in (means < 1, means > 8)]
    return *areas, *(np.quantile(member[means < 1], [0.999, 1]) / np.quantile(truth[means < 1], [0.999, 1]))


def test_it_learns_that_light_rain_is_patchy_and_heavy_rain_is_not():
    light, heavy, wettest, maximum = wet_areas()
    assert 0.6 < light < 1.8 and heavy == pytest.approx(1, abs=0.01) and wettest == pytest.approx(1, abs=0.3)
    assert maximum < 2.5  # one cell's value is noisy, so this only rules out spikes
    light, _, wettest, _ = wet_areas(**UNTRAINED)
    assert light > 2.5 and wettest < 0.55


@pytest.mark.parametrize("is_rough", [False, True])
def test_a_rough_models_rain_is_not_piled_up_and_is_warned_of(is_rough, caplog):
    run = showers(1, 1500).coarsen(lat=4, lon=4).mean()
    if is_rough:  # each cell gets its own order of days
        run = run.copy(data={"pr": np.random.default_rng(0).permuted(run.pr.values, axis=0)})
    reference = showers(0, 1500)
    chain = small_network(steps=150, patterns=False)
    fine = chain.fit(reference, run).apply(run)
    assert ("varies much more from cell to cell" in caplog.text) == is_rough
    np.testing.assert_allclose(chain.coarsen(fine).pr, chain.corrector.apply(run).pr, rtol=1e-3, atol=1e-4)

    def unevenness(rain):
        """Within the coarse cells, which shows piled-up rain more clearly than the wettest cells do."""
        return np.sqrt(rain.pr.values.reshape(-1, 4, 4, 4, 4).var((2, 4)).mean())

    assert float(fine.pr.quantile(0.999) / reference.pr.quantile(0.999)) == pytest.approx(1, abs=0.3)
    assert 0.8 < unevenness(fine) / unevenness(reference) < 1.5  # an untrained network gives 0.5 to 0.65
    chain.state.smoothing[:] = 0
    assert (unevenness(chain.apply(run)) > 1.15 * unevenness(fine)) == is_rough


def test_the_default_chain_smooths_a_rough_model_by_the_transport():
    run = showers(1, 1500).coarsen(lat=4, lon=4).mean()
    rough = run.copy(data={"pr": np.random.default_rng(0).permuted(run.pr.values, axis=0)})

    def neighbours(patterns):
        chain = small_network(steps=1, patterns=patterns).fit(showers(0, 1500), rough)
        coarse = chain.coarsen(chain.apply(rough)).pr.values
        return np.corrcoef(coarse[..., 1:].ravel(), coarse[..., :-1].ravel())[0, 1]

    assert neighbours(False) < 0.1 and neighbours(None) > 0.7


@pytest.mark.parametrize("shift", [0, 0.5])
def test_the_spread_widens_by_the_drift_of_the_reference_but_not_for_a_corrected_run(shift):
    """Noise of 1, and a pattern of `shift` that appears halfway: errors of 1 + s^2 across, and 1 + s^2 / 4 in all."""
    rng = np.random.default_rng(0)
    days = series(rng.standard_normal((2922, 8, 8))).to_dataset()
    days.tas[1461:] += shift * np.sqrt(15 / 16) * (-1.0) ** np.indices((8, 8)).sum(0)
    run = days.coarsen(lat=4, lon=4).mean()
    model = small_network(**UNTRAINED).fit(days, run)
    factor = float(model.state.widening[0])
    assert factor == pytest.approx(np.sqrt((1 + shift**2) / (1 + shift**2 / 4)), abs=0.02)

    def spreads():
        return np.array([model.apply(run, members=2, correct=c).tas.diff("member").std() for c in (False, True)])

    widened, model.widen = spreads(), False
    np.testing.assert_allclose(widened / spreads(), [factor, 1], rtol=1e-3)


@pytest.mark.parametrize("shape", [(16, 144), (48, 16)])
def test_muons_update_is_the_gradient_with_level_singular_values(shape):
    gradient = torch.randn(shape, generator=torch.Generator().manual_seed(0)) * torch.logspace(-1, 0, shape[1])
    left, _, right = torch.linalg.svd(gradient, full_matrices=False)
    levelled = left.T @ orthogonalised(gradient) @ right.T
    assert ((levelled.diag() > 0.6) & (levelled.diag() < 1.25)).all()
    torch.testing.assert_close(levelled, levelled.diag().diag(), atol=1e-3, rtol=0)


def test_muon_resumes_exactly(tmp_path):
    def weights(folder):
        with Trainer(checkpoint_every=2, threads=1).at(tmp_path / folder):
            return small_network(steps=4).fit(showers(0, 60), factor=4)._network.state_dict()

    whole = weights("run")
    max((tmp_path / "run").glob("checkpoints/step-*")).unlink()
    torch.testing.assert_close(weights("run"), whole, atol=0, rtol=0)


def test_gates_open_until_a_cell_has_its_rain():
    logits = torch.linspace(-24, -4, 64).reshape(1, 8, 8)
    cell, amounts = TileCells(torch.zeros(8, 8).long(), torch.full((8, 8), 1 / 64), 1), torch.full((1, 8, 8), 4.0)
    rain = gated(amounts, logits, amounts / 4, cell)
    assert 0.6 < rain.mean() < 1.5 and rain.max() <= 4.1 and (rain < 0.1).float().mean() > 0.4
    enough = gated(amounts, logits + 14, amounts / 4, cell)
    torch.testing.assert_close(enough, amounts * (logits + 14).sigmoid(), atol=0.02, rtol=0)


@pytest.mark.parametrize("weather", [lasting_detail, showers])
def test_every_parameter_gets_a_gradient_as_several_processes_need(weather, monkeypatch):
    def one_step(task, plan):
        batch = task.draw(np.random.default_rng(0))
        tensors = {key: torch.tensor(a).float() for key, a in batch.items() if isinstance(a, np.ndarray)}
        task(batch | tensors)["loss"].backward()
        unused.append([name for name, p in task.named_parameters() if p.requires_grad and p.grad is None])
        return train(task, plan)

    unused, train = [], superres.train
    monkeypatch.setattr(superres, "train", one_step)
    SuperResolution(width=4, steps=1, batch_size=2, validation_fraction=0).fit(weather(0, 40), factor=4)
    assert unused == [[]]


def test_tiles_leave_no_seams(monkeypatch):
    reference = world.simulate((2001, 2001), (45, 122), model=False, seed=0).isel(time=slice(40))
    model = SuperResolution(width=4, steps=2, batch_size=2, validation_fraction=0).fit(reference, factor=3)
    coarse = model.coarsen(reference.isel(time=slice(3)))
    whole = model.apply(coarse)
    monkeypatch.setattr(superres, "PREDICTION_TILE", 20)
    xr.testing.assert_allclose(model.apply(coarse), whole, atol=1e-3)


def test_noise_is_standard_and_lasts_as_training_assumes():
    (noise,) = daily_noise((0, 0), np.arange(-30, 30), (60, 60), np.array([[0.0, 0.7]], "f4"))
    np.testing.assert_allclose(noise.std((2, 3)), 1, atol=0.05)
    correlations = (noise[1:] * noise[:-1]).mean((2, 3))
    np.testing.assert_allclose(correlations, np.tile([0, 0.7 * SLOW_CORRELATION], (59, 1)), atol=0.08)


@pytest.mark.parametrize("method", ["shifted_to", "scaled_to"])
def test_training_conserves_as_prediction_does(method):
    valid = np.hypot(*np.indices((12, 16))) > 5
    nesting = Nesting.of_squares(valid, 4)
    fine, truth = np.random.default_rng(0).gamma(2, 1, (2, 1, 12, 16)).astype("f4") * valid
    pieces = [torch.tensor(array[None]) for array in (nesting.parents.astype(int), nesting.weights)]
    box = torch.tensor(box_weights(4), dtype=torch.float32)
    tiles = TileNesting(*pieces, 12, (box, box), conservation.SMOOTH_STEPS, conservation.LARGEST_LOG_FACTOR)
    in_torch = getattr(tiles, method)(torch.tensor(fine), torch.tensor(truth), torch.tensor(valid[None]).float())
    in_numpy = getattr(conservation, method)(fine, nesting.means(truth), nesting)
    np.testing.assert_allclose(in_torch[0][valid], in_numpy[0][valid], atol=1e-4)
