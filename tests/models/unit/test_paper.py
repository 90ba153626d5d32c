"""The UNIT of Fulton and Clarke."""

import numpy as np
import pytest
import xarray as xr
from helpers import save, series, weather
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from climbridge.baselines import Corrector
from climbridge.data.datasets import demo
from climbridge.models import PaperUNIT
from climbridge.training import Trainer


def test_the_papers_network_steps_at_full_size_keeps_physics_and_cannot_see_warming(tmp_path):
    reference, historical = (
        demo.simulate((1991, 1991), (68, 92), model=m, seed=0).isel(time=slice(2)) for m in (False, True)
    )
    land = series(100.0 * demo.coast((68, 92))[None], "sftlf", lat=reference.lat.values, lon=reference.lon.values)
    with Trainer(max_steps=2).at():
        model = PaperUNIT(land_mask=str(save(land, tmp_path / "land.nc"))).fit(historical + 0, historical)
    np.testing.assert_array_equal(model.state.land, demo.coast((68, 92)))
    corrected = model.apply(historical)
    assert (
        (corrected.tasmin <= corrected.tas).all()
        and (corrected.tas <= corrected.tasmax).all()
        and corrected.pr.min() >= 0
    )
    warmer = historical.assign({name: historical[name] + 4 for name in ("tas", "tasmin", "tasmax")})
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
        for event in EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("generator/reconstruction")
    ]
    # Against the first step alone, as the second has already learned much. Without learning the ratio is about 1.
    assert np.mean(losses[-10:]) < 0.7 * losses[0] and "score" in model.validation
    images = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["images"]
    assert set(images) == {
        f"{way}/{name}" for way in ("model_to_reference", "reference_to_model") for name in ("pr", "tas")
    }
    xr.testing.assert_allclose(
        Corrector.load(tmp_path / "m").apply(pair[1].chunk(time=500)).compute(), model.apply(pair[1]), atol=1e-3
    )


def test_the_papers_network_on_tiles_learns_both_directions():
    reference, historical = weather(0, 365, (7, 9), spread=1), weather(1, 365, (7, 9), spread=1, warm=15)
    # It keeps its last weights, whose level swings by several kelvin unless the learning rate falls.
    model = PaperUNIT(
        width=4, blocks=1, downsamplings=1, tile=4, steps=160, batch_size=8, learning_rate=1e-2, halve_every=40,
        adversarial=0.1,
    )  # fmt: skip
    model.fit(reference[["tas"]], historical[["tas"]])
    # It is blind to the level of its input, so the level that comes out is that of the decoder's domain.
    assert float(model.apply(historical.tas).mean()) == pytest.approx(12, abs=4)
    assert float(model.apply(reference.tas, reverse=True).mean()) == pytest.approx(27, abs=4)
