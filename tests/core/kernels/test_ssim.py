"""Best-match SSIM against a loop over scikit-image."""

import numpy as np
import pytest
from helpers import smooth_fields
from skimage.metrics import structural_similarity

from climbridge.baselines import best_match_ssim


@pytest.mark.parametrize("device", [None, "cpu"])
@pytest.mark.parametrize(("shape", "level"), [((68, 92), 0), ((7, 9), 0), ((20, 15), 280)])
def test_best_match_ssim_equals_scikit_image(device, shape, level):
    a, b = (level + smooth_fields(seed, 1.5, count, shape)[:, 0] for seed, count in ((0, 3), (1, 5)))
    expected = [max(structural_similarity(x, y, data_range=np.ptp(b)) for y in b) for x in a]
    np.testing.assert_allclose(best_match_ssim(a, b, device=device), expected, atol=1e-5)

    land = np.tri(*shape, 3, dtype=bool)
    maps = [[structural_similarity(x * land, y * land, data_range=9, full=True)[1] for y in b] for x in a]
    expected = np.array(maps)[..., 3:-3, 3:-3][..., land[3:-3, 3:-3]].mean(-1).max(1)
    masked = best_match_ssim(a, np.where(land, b, np.nan), data_range=9, device=device)
    np.testing.assert_allclose(masked, expected, atol=1e-5 if not level else 2e-2)
