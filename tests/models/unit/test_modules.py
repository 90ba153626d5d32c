"""The torch modules and losses of the translation networks."""

import pytest
import torch

from climbridge.models.unit import variograms
from climbridge.models.unit.higher_moments import HigherMoments
from climbridge.models.unit.paper.discriminator import Discriminator
from climbridge.models.unit.paper.generator import PaperGenerator
from climbridge.models.unit.paper.scaling import PaperScaling
from climbridge.models.unit.paper.task import translation_losses


@pytest.mark.parametrize("shape", [(68, 92), (37, 50), (5, 7)])
def test_odd_sizes_keep_their_shape(shape):
    fields, context = torch.randn(1, 2, *shape), torch.randn(1, 1, *shape)
    assert PaperGenerator([True, False], 1, 4, 2, 2, 1)(fields, context).shape == fields.shape


def test_the_variogram_loss_is_unbiased():
    torch.manual_seed(0)
    ones = torch.ones(4, 1, 300, 300)
    assert variograms.squared_mean(torch.randn_like(ones) + 0.5 - 0.2, ones) == pytest.approx(0.09, abs=0.005)


def test_the_papers_channels_and_back():
    names = ["tas", "tasmin", "tasmax", "pr", "z500"]
    scaling = PaperScaling(names, [9, 9, 9, 9, 5500], [5, 1, 1, 1, 100], ["pr"])
    fields = torch.tensor([10.0, 5, 20, 16, 5600]).reshape(1, 5, 1, 1)
    assert scaling(fields).ravel().tolist() == [2, 1, 2, 2, 1] and scaling.positive == [False, True, True, True, False]
    torch.testing.assert_close(scaling.inverse(scaling(fields)), fields)


def test_each_player_learns_only_from_its_own_loss():
    generator, discriminators = (
        PaperGenerator([False], 1, 4, 1, 1, 0),
        torch.nn.ModuleList(Discriminator(2, 8, 4, 4, 3) for _ in "ab"),
    )
    a, b, land = torch.randn(3, 2, 1, 8, 8)
    _, contests = translation_losses(generator, discriminators, a, b, land, torch.ones_like(a))
    for name, learner, other in (
        ("generator", generator, discriminators),
        ("discriminator", discriminators, generator),
    ):
        learner.zero_grad(), other.zero_grad()
        sum(getattr(contest, name) for contest in contests).backward(retain_graph=True)
        assert all(p.grad is not None for p in learner.parameters()) and all(p.grad is None for p in other.parameters())


def test_the_drift_is_the_square_of_a_shift_in_cells():
    rows, columns = torch.meshgrid(torch.arange(40.0), torch.arange(40.0), indexing="ij")

    def waves(shift):
        return (torch.sin((columns - shift) / 4) * torch.cos(rows / 3))[None, None]

    valid = torch.ones(1, 1, 40, 40)
    assert variograms.drift_loss(waves(0.5), waves(0), valid) == pytest.approx(0.25, rel=0.1)
    assert variograms.drift_loss(1.2 * waves(0), waves(0), valid) < 0.01


def test_the_higher_moments_ask_for_shape_and_not_for_size():
    moments, generator = HigherMoments(channels=2, rain=0, gridded=True), torch.Generator().manual_seed(0)
    noise = torch.randn(2, 200, 2, 20, 20, generator=generator)
    smooth = 5 * torch.nn.functional.avg_pool2d(noise[0], 5, stride=1)
    valid = torch.ones_like(smooth)
    # Patchy rain, and a sawtooth of temperature.
    truth = torch.stack([0.8 * smooth[:, 0] + 0.6 * noise[1, :, 0, 2:-2, 2:-2], smooth[:, 1]], 1)
    truth[:, 1] += 0.2 * ((torch.arange(16) + torch.arange(200)[:, None, None]) % 8 - 3.5)

    def means(z):
        values, known = moments.maps(z, valid)
        return (values * known).sum((0, 2, 3)) / known.sum((0, 2, 3))

    def losses(after):
        return moments.losses(smooth, after, valid, means(smooth), means(truth))

    untrained, stretched, right = losses(smooth), losses(1.15 * smooth), losses(truth)
    for term in ("gradients", "extremes"):
        assert abs(right[term]) < 0.05 * untrained[term] and stretched[term] > 0.5 * untrained[term]
