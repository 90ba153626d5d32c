"""best_match_ssim against a loop over scikit-image, on synthetic 68 x 92 fields."""

import numpy as np
from measure import print_table, seconds
from scipy import ndimage
from skimage.metrics import structural_similarity

from climbridge.baselines import best_match_ssim

DAYS, LOOPED = 500, 10


def main() -> None:
    noise = np.random.default_rng(0).standard_normal((2, DAYS, 68, 92))
    fields, library = ndimage.gaussian_filter(noise, (0, 0, 3, 3)).clip(min=0).astype("f4")
    span = float(np.ptp(library))

    def loop() -> list[float]:
        return [max(structural_similarity(a, b, data_range=span) for b in library) for a in fields[:LOOPED]]

    ours = seconds(lambda: best_match_ssim(fields, library)) / DAYS**2
    theirs = seconds(loop) / (LOOPED * DAYS)
    difference = float(np.abs(best_match_ssim(fields[:LOOPED], library) - loop()).max())
    row = {"ours (µs a pair)": 1e6 * ours, "scikit-image (µs a pair)": 1e6 * theirs, "ratio": theirs / ours}
    print_table([row | {"largest difference": difference}])


if __name__ == "__main__":
    main()
