"""A region in tiles against the same region at once."""

import numpy as np
import pytest
import torch

from climbridge.models.gev import networks, predictor
from climbridge.models.gev.head import Head

BODIES = {
    "mlp": lambda: networks.MLP(3, 3, 4, 1, "tanh"),
    "shallow unet": lambda: networks.UNet(3, 3, 4, 1, "silu"),
    "deep unet": lambda: networks.UNet(3, 3, 4, 3, "silu"),
    "berthier": lambda: networks.BerthierNet(3, 3, 4),
}


@pytest.mark.parametrize("name", BODIES)
def test_tiles_give_the_whole_maps_parameters(name, monkeypatch):
    torch.manual_seed(0)
    model = predictor.Predictor(BODIES[name](), Head((0.5, 0.75), "local", 0.1, (-0.4, 0.7)), None)
    for parameter in model.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    maps = np.random.default_rng(0).standard_normal((2, 203, 230, 3), np.float32)
    with torch.no_grad():
        law = model(torch.from_numpy(maps))
    whole = np.stack([law.loc, law.scale, law.shape])
    seen = []
    model.body.register_forward_hook(lambda _, inputs, __: seen.append(inputs[0].shape[1:3]))
    monkeypatch.setattr(predictor, "PREDICTION_TILE", 24)
    np.testing.assert_allclose(model.predict(maps), whole, atol=1e-5)
    assert np.max(seen) <= 168
    if name != "mlp":
        model.body.reach = 0
        assert np.abs(model.predict(maps) - whole).max() > 1e-3
