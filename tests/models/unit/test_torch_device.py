"""The transport's steps by torch, against the same by numpy."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import weather

from climbridge.baselines import GaussianTransport
from climbridge.baselines.multivariate import pyramid, season_map
from climbridge.baselines.multivariate.reordering import Transport
from climbridge.data.datasets import demo
from climbridge.methods.device import CPU
from climbridge.models import UNIT, Refiner
from climbridge.models.unit.torch_device import TorchDevice


class Remote(torch.Tensor):
    """As a tensor on a GPU does, it refuses to mix with numpy's arrays or with other tensors, except as indices."""

    @classmethod
    def __torch_function__(cls, function, types, arguments=(), options=None):
        name = getattr(function, "__name__", "")
        operands = [arguments[0], *arguments[2:]] if name in ("__getitem__", "__setitem__") else arguments
        for operand in torch.utils._pytree.tree_leaves([operands, options]):
            is_host = isinstance(operand, np.ndarray) or (type(operand) is torch.Tensor and operand.ndim > 0)
            assert not is_host, f"{name} mixes the device with the host"
        assert name not in ("__array__", "numpy"), "numpy reads from the device"
        return super().__torch_function__(function, types, arguments, options)


class StandIn(TorchDevice):
    # torch.asarray keeps a tensor on its device, but would drop its class.
    xp = SimpleNamespace(**vars(torch) | {"asarray": lambda array, dtype: array.to(dtype)})

    def __init__(self, has_room):
        super().__init__(torch.device("cpu"))
        self._has_room = lambda size: has_room

    def put(self, array):
        return super().put(array).clone().as_subclass(Remote)

    def empty(self, shape):
        return torch.full(shape, torch.nan).as_subclass(Remote)

    def get(self, array):
        return array.as_subclass(torch.Tensor).numpy()


DEVICES = [
    pytest.param(lambda: StandIn(has_room=True), id="roomy"),
    pytest.param(lambda: StandIn(has_room=False), id="small"),
    pytest.param(
        lambda: TorchDevice(torch.device("cuda")),
        id="cuda",
        marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU"),
    ),
]


def coast(model):
    """With a sea, some gaps, and a variable that is ranked."""
    data = demo.simulate((1991, 1993), (10, 11), model=model, seed=0)
    data = data.sel(time=data.time.dt.month < 3)
    data["tas"][5, 4:6, 5:8] = data["pr"][9, 3, 3:7] = np.nan
    return data[["pr", "tas"]].assign(sfcWind=np.abs(data.tasmax - data.tasmin).assign_attrs(units="m s-1"))


def assert_nearly_equal(ours, expected):
    """Rounding may swap a few days whose normal scores all but tie."""
    for name in expected:
        np.testing.assert_array_equal(np.sort(ours[name], axis=0), np.sort(expected[name], axis=0))
        np.testing.assert_array_equal(np.isnan(ours[name]), np.isnan(expected[name]))
        assert (np.abs(ours[name] - expected[name]) > 0).mean() < 0.005


@pytest.mark.parametrize("make", DEVICES)
@pytest.mark.parametrize(
    "options", [{}, {"dependence": "observed", "persistence": True}, {"scores": "ranks"}, {"trade_within": "season"}]
)
@pytest.mark.parametrize("places", ["grid", "stations"])
def test_the_whole_transport_runs_on_the_device_and_gives_numpys_order(monkeypatch, make, options, places):
    monkeypatch.setattr(season_map, "MOST_FEATURES_OF_FIXED_MAP", 100)
    monkeypatch.setattr(pyramid, "PATCH_FEATURES", 108)
    pair = [coast(False), coast(True)] if places == "grid" else [weather(seed, 1096, (4,)) for seed in range(2)]
    model = GaussianTransport(**options).fit(*pair)
    run = pair[1].assign(pr=pair[1].pr.copy(data=4 * pair[1].pr.values))  # beyond the scale of the training years
    expected = model.apply(run)
    monkeypatch.setattr(GaussianTransport, "_transport", property(lambda self: Transport(self, device=make())))
    assert_nearly_equal(model.apply(run), expected)
    assert not expected.equals(model.marginals.apply(run))


@pytest.mark.parametrize("has_room", [True, False])
@pytest.mark.parametrize(("kind", "reverse"), [(UNIT, False), (UNIT, True), (Refiner, False)])
def test_so_it_does_with_a_network_in_between(monkeypatch, kind, reverse, has_room):
    model = kind(width=4, steps=5, validation_fraction=0).fit(coast(False), coast(True))
    expected = model.apply(coast(not reverse), reverse=reverse)
    monkeypatch.setattr(kind, "_device", TorchDevice(torch.device("cpu")))
    monkeypatch.setattr(TorchDevice, "_has_room", lambda *_: has_room)
    assert_nearly_equal(model.apply(coast(not reverse), reverse=reverse), expected)


@pytest.mark.parametrize("make", DEVICES[::2])
@pytest.mark.parametrize("seed", range(3))
def test_each_operation_agrees_with_ties_and_gaps(make, seed):
    rng, device = np.random.default_rng(seed), make()
    series, keys = rng.integers(-3, 9, (2, 40, 7)).astype("f4")
    gaps = rng.random(series.shape) < 0.2
    gaps[:, 0] = True
    series[gaps] = keys[gaps] = np.nan
    knots, targets = np.sort(rng.integers(0, 6, (2, 5, 7)).astype("f4"), axis=1)
    fields = rng.standard_normal((2, 5, 7)).astype("f4")
    calls = {
        "normal_ranks": [series],
        "in_order_of": [keys, series],
        "on_lines": [series, knots, targets],
        "smoothed": [fields, 4, 8],
        "square_means": [series, 3],
    }
    for name, arguments in calls.items():
        on_device = [device.put(each) if isinstance(each, np.ndarray) else each for each in arguments]
        found = device.get(getattr(device, name)(*on_device))
        np.testing.assert_allclose(found, getattr(CPU, name)(*arguments), atol=1e-5, err_msg=name)
