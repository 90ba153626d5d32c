import math

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from climbridge.core.kernels import gev
from climbridge.models.gev import GEV
from climbridge.models.gev.head import Head

SHAPES = [-0.7, -0.3, -0.04, -1e-8, 0.0, 1e-8, 1e-3, 0.015, 0.2, 0.45]


def double(*values):
    return [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in values]


@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_scipy_whose_c_is_minus_the_shape(shape):
    ours, theirs = GEV(*double(1.0, 2.0, shape)), stats.genextreme(-shape, 1, 2)
    y, p = np.linspace(-6, 14, 21), np.array([0, 1e-6, 0.1, 0.5, 0.999, 1])
    with torch.no_grad():
        np.testing.assert_allclose(ours.log_prob(torch.tensor(y)).exp(), theirs.pdf(y), atol=1e-12)
        np.testing.assert_allclose(ours.cdf(torch.tensor(y)), theirs.cdf(y), atol=1e-12)
        np.testing.assert_allclose(ours.icdf(torch.tensor(p)), theirs.ppf(p), rtol=1e-9)
        np.testing.assert_allclose(ours.return_level(50, blocks_per_year=2), theirs.isf(1 / 100), rtol=1e-9)
        np.testing.assert_allclose(
            [ours.mean, ours.variance, ours.entropy()], [*theirs.stats(), theirs.entropy()], 1e-6
        )
        assert theirs.pdf(ours.mode) >= theirs.pdf(ours.mode.item() + np.array([-0.01, 0.01])).max()


@pytest.mark.parametrize(("shape", "expected"), [(0.0, 0.276440963), (0.7, 0.458044365), (-0.7, 0.207621488)])
def test_crps_matches_r(shape, expected):
    assert GEV(*double(0.0, 1.0, shape)).crps(0.3).item() == pytest.approx(expected, abs=1e-9)
    assert GEV(0, 1, shape).crps(0.3).item() == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("y", [-30.0, -2.5, -1.3, -0.9, 0.0, 2.0, 5.0, 60.0])
def test_crps_is_its_defining_integral(shape, y):
    law = stats.genextreme(-shape)
    # By quantiles, CRPS = 2 * integral of the pinball loss, which has no infinite limits.
    pinball = lambda p: (float(y < law.ppf(p)) - p) * (law.ppf(p) - y)  # noqa: E731
    expected = 2 * integrate.quad(pinball, 0, 1, points=[law.cdf(y)], epsabs=1e-9)[0]
    assert GEV(*double(0.0, 1.0, shape)).crps(y).item() == pytest.approx(expected, abs=1e-6)
    assert GEV(0.0, 1.0, shape).crps(y).item() == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("shape", [*SHAPES, 0.05, -0.05, 0.02])
@pytest.mark.parametrize("method", ["crps", "nll", "cdf"])
def test_gradients_across_shape_zero_and_outside_the_support(method, shape):
    y = torch.tensor([-9.0, -2.0, -1.0, 0.31, 1.7, 5.0, 20.0], dtype=torch.float64)
    assert torch.autograd.gradcheck(lambda *p: getattr(GEV(*p), method)(y), double(0.1, 1.1, shape), atol=1e-6)


@pytest.mark.parametrize("shape", [-0.2, -1e-8, 0.0, 1e-8, 0.2])
def test_gradients_of_density_quantiles_and_moments(shape):
    def summary(*parameters):
        law = GEV(*parameters)
        return torch.stack([law.log_prob(-2.0), law.icdf(0.9), law.return_level(100), law.mean, law.variance])

    assert torch.autograd.gradcheck(summary, double(0.1, 1.1, shape))
    if abs(shape) < 1e-6:
        assert GEV(0.0, 1.0, shape).log_prob(-2.0).item() == pytest.approx(2 - math.exp(2), rel=1e-6)


def test_outside_the_support_the_density_is_zero_and_the_loss_moves_the_bound():
    loc, scale, shape = double(0.0, 1.0, -0.3)
    law = GEV(loc, scale, shape)
    assert law.log_prob(5.0) == -math.inf
    assert all(g.isfinite() for g in torch.autograd.grad(law.log_prob(5.0), [loc, scale, shape]))
    law.nll(5.0).backward()
    assert law.nll(5.0).isfinite() and loc.grad < 0 and scale.grad < 0 and shape.grad < 0
    assert law.nll(1.0).item() == pytest.approx(-law.log_prob(1.0).item())


def test_sampled_crps_is_unbiased_even_with_few_samples():
    torch.manual_seed(0)
    law = GEV(torch.zeros(200_000), 1.0, 0.1)
    assert law.crps(0.3, samples=4).mean().item() == pytest.approx(law.crps(0.3)[0].item(), abs=0.003)


def test_samples_follow_the_law_and_carry_gradients():
    torch.manual_seed(0)
    loc, scale, shape = double(1.0, 2.0, 0.2)
    draws = GEV(loc, scale, shape).rsample((20_000,))
    assert stats.kstest(draws.detach(), stats.genextreme(-0.2, 1, 2).cdf).pvalue > 0.01
    draws.mean().backward()
    assert loc.grad.item() == pytest.approx(1) and shape.grad > 0


@pytest.mark.parametrize("levels", [(0.5, 0.75), (0.25, 0.75), (0.9, 0.95)])
def test_head_outputs_are_the_quantiles_whatever_the_shape(levels):
    head = Head(levels, "local", 0.1, (-0.3, 0.7))
    law = head(torch.tensor([[0.0, 0.0, 0.0], [1.5, 0.0, 2.0], [0.0, -50.0, -3.0]]))
    pooled = stats.genextreme(-0.1).ppf(levels)
    np.testing.assert_allclose([law.loc[0], law.scale[0], law.shape[0]], [0, 1, 0.1], atol=1e-3)
    np.testing.assert_allclose([law.icdf(p)[1] for p in levels], pooled + 1.5, atol=1e-3)
    assert law.scale[2] > 0 and law.shape.min() > -0.3 and law.shape.max() < 0.7


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.25])
def test_losses_above_a_threshold(shape):
    y, above = torch.tensor([[0.0, 14, 9, 11], [12, 12, -np.inf, 25]], dtype=torch.float64)
    parameters = [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in (10.0, 3.0, shape)]
    law, theirs = GEV(*parameters), stats.genextreme(-shape, 10, 3)
    expected = gev.tail_crps(y.numpy(), above.numpy(), 10, 3, shape)
    np.testing.assert_allclose(law.crps(y, above=above).detach(), expected, atol=1e-5)
    torch.manual_seed(0)
    np.testing.assert_allclose(law.crps(y, 100_000, above=above).detach(), expected, atol=0.02)
    likelihood = np.where(y > above, theirs.logpdf(y), theirs.logcdf(above))
    np.testing.assert_allclose(law.nll(y, above=above).detach(), -likelihood, atol=1e-4)
    assert torch.autograd.gradcheck(lambda *p: GEV(*p).crps(y, above=above), parameters, atol=1e-4)
