"""Whether two maps of skill differ, given that neighbouring cells are not independent (Lanzante et al., app. B).

The maps are cut into zones that are taken as independent. The paper calls those blocks.
"""

import numpy as np
from scipy import stats


def effective_sizes(a: np.ndarray, b: np.ndarray, rng: np.random.Generator, trials: int = 1000) -> tuple[float, float]:
    """A conservative and a liberal count of independent cells, from how the maps correlate with shifted copies.

    The first inverts the standard error of Spearman's r (eq. B2), and the second the z-score of its Fisher transform.
    """
    valid = np.isfinite(a + b)
    if valid.sum() < 4:
        return 1.0, 1.0
    ranks = np.full((2, *a.shape), np.nan)
    ranks[:, valid] = stats.zscore(stats.rankdata([a[valid], b[valid]], axis=1), axis=1)
    r = np.array([rng.choice([-1, 1]) * np.nanmean(ranks * _shifted(ranks, valid, rng)) for _ in range(trials)])

    conservative = 1 + 0.6325**2 / r.var()
    fisher = np.abs(np.quantile(np.arctanh(r.clip(-0.999, 0.999)), [0.025, 0.975])).mean()
    liberal = 3 + 1.06 * (1.96 / fisher) ** 2
    conservative, liberal = np.nan_to_num([conservative, liberal], nan=1).clip(1, valid.sum())
    return float(conservative), float(liberal)


def _shifted(maps: np.ndarray, valid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move the valid cells of each row, then of each column, round by a random share of their number."""
    for _ in range(2):
        counts = valid.sum(1)
        row, _ = np.nonzero(valid)
        place = np.cumsum(valid, 1)[valid] - 1  # among the valid cells of its row
        shift = (rng.random() * counts).astype(int)
        first_of_row = np.arange(len(row)) - place
        source = first_of_row + (place + shift[row]) % counts[row]
        maps = maps.copy()
        maps[:, valid] = maps[:, valid][:, source]
        maps, valid = maps.swapaxes(1, 2), valid.T
    return maps


def zone_layout(count: float, shape: tuple[int, ...]) -> tuple[int, int]:
    """Rows and columns of zones that number about `count` and keep the grid's proportions."""
    height, width = shape
    rows = int(np.clip(round(np.sqrt(count * height / width)), 1, height))
    return rows, int(np.clip(round(count / rows), 1, width))


def permutation_test(
    a: np.ndarray, b: np.ndarray, layout: tuple[int, int], rng: np.random.Generator, trials: int = 1000
) -> float:
    """The two-sided probability of so large a difference in the mean, if zones could as well be in either map.

    All zones of both maps are pooled and dealt again. One zone is split so that the two new maps are of equal size.
    """
    valid = np.isfinite(a + b)
    cells = np.count_nonzero(valid)
    zone = _zones(valid, *layout)
    sizes = np.tile(np.bincount(zone), 2)
    means = np.concatenate([np.bincount(zone, a[valid]), np.bincount(zone, b[valid])]) / np.maximum(sizes, 1)

    order = rng.permuted(np.tile(np.arange(len(sizes)), (trials, 1)), axis=1)
    dealt_so_far = np.minimum(np.cumsum(sizes[order], 1), cells)
    in_first_map = np.diff(dealt_so_far, axis=1, prepend=0)  # the cells that each zone gives it
    first_sum = (in_first_map * means[order]).sum(1)
    differences = np.abs(2 * first_sum - sizes @ means) / cells

    actual = abs((a - b)[valid].mean())
    return float((1 + np.count_nonzero(differences >= actual - 1e-12)) / (1 + trials))


def _zones(valid: np.ndarray, bands: int, per_band: int) -> np.ndarray:
    """The zone of each valid cell: bands of equally many cells, each cut into equally large zones."""

    def equal_parts(positions: np.ndarray, count: int) -> np.ndarray:
        ranks = np.argsort(np.argsort(positions, kind="stable"))
        return ranks * count // len(positions)

    rows, columns = np.nonzero(valid)
    band = equal_parts(rows, bands)
    zone = np.empty(len(rows), int)
    for number in np.unique(band):
        zone[band == number] = number * per_band + equal_parts(columns[band == number], per_band)
    return zone
