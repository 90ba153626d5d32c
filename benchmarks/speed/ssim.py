"""best_match_ssim against a loop over scikit-image, on the fourth root of rain at 68 x 92.

Pairs that cannot win are dropped early, which pays where fields have good matches. The demo's showers have none.
"""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage.metrics import structural_similarity

from benchmarks.measure import print_table, real_data, seconds
from climbridge.baselines import best_match_ssim
from climbridge.data import open_climate
from climbridge.data.datasets.demo import simulate

DAYS, LOOPED, SHAPE = 900, 4, (68, 92)


def row(name: str, rain: np.ndarray) -> dict[str, Any]:
    fields, library = np.split(rain[: 2 * DAYS] ** 0.25, 2)
    span = float(np.ptp(library))

    def loop() -> list[float]:
        return [max(structural_similarity(a, b, data_range=span) for b in library) for a in fields[:LOOPED]]

    ours = seconds(lambda: best_match_ssim(fields, library)) / DAYS**2
    theirs = seconds(loop) / (LOOPED * DAYS)
    difference = float(np.abs(best_match_ssim(fields[:LOOPED], library) - loop()).max())
    times = {"ours (µs a pair)": 1e6 * ours, "scikit-image (µs a pair)": 1e6 * theirs}
    return {"fields": name, **times, "ratio": theirs / ours, "largest difference": difference}


if __name__ == "__main__":
    racmo = open_climate(real_data() / "iberia" / "racmo_hist.nc").pr.values
    zoomed = ndimage.zoom(racmo, (1, *np.divide(SHAPE, racmo.shape[1:])), order=1)
    synthetic = simulate((2000, 2004), SHAPE, model=True, seed=0).pr.values
    print_table([row("RACMO22E, interpolated", zoomed), row("synthetic showers", synthetic)])
