"""Whether two maps of skill differ, given that neighbouring cells are not independent (Lanzante et al., app. B)."""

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
    fisher = np.abs(np.quantile(np.arctanh(r.clip(-0.999, 0.999)), [0.025, 0.975])).mean()
    sizes = np.nan_to_num([1 + 0.6325**2 / r.var(), 3 + 1.06 * (1.96 / fisher) ** 2], nan=1).clip(1, valid.sum())
    return float(sizes[0]), float(sizes[1])


def _shifted(maps: np.ndarray, valid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move the valid cells of each row, then of each column, round by a random share of their number."""
    for _ in range(2):
        counts = valid.sum(1)
        row, place = np.nonzero(valid)[0], np.cumsum(valid, 1)[valid] - 1
        source = np.arange(len(row)) - place + (place + (rng.random() * counts).astype(int)[row]) % counts[row]
        maps = maps.copy()
        maps[:, valid] = maps[:, valid][:, source]
        maps, valid = maps.swapaxes(1, 2), valid.T
    return maps


def block_layout(size: float, shape: tuple[int, ...]) -> tuple[int, int]:
    """Rows and columns of blocks that number about `size` and keep the grid's proportions."""
    rows = int(np.clip(round(np.sqrt(size * shape[0] / shape[1])), 1, shape[0]))
    return rows, int(np.clip(round(size / rows), 1, shape[1]))


def permutation_test(
    a: np.ndarray, b: np.ndarray, layout: tuple[int, int], rng: np.random.Generator, trials: int = 1000
) -> float:
    """The two-sided probability of so large a difference in the mean, if blocks could as well be in either map.

    All blocks of both maps are pooled and dealt again; one block is split so that the two new maps are of equal size.
    """
    valid = np.isfinite(a + b)
    rows, columns = np.nonzero(valid)
    # Bands of equally many cells, each cut into equally large blocks.
    band = np.argsort(np.argsort(rows, kind="stable")) * layout[0] // len(rows)
    label = np.empty(len(rows), int)
    for k in np.unique(band):
        own = band == k
        label[own] = k * layout[1] + np.argsort(np.argsort(columns[own], kind="stable")) * layout[1] // own.sum()
    counts = np.tile(np.bincount(label), 2)
    means = np.concatenate([np.bincount(label, a[valid]), np.bincount(label, b[valid])]) / np.maximum(counts, 1)
    order = rng.permuted(np.tile(np.arange(len(counts)), (trials, 1)), axis=1)
    taken = np.diff(np.minimum(np.cumsum(counts[order], 1), len(rows)), axis=1, prepend=0)
    differences = np.abs(2 * (taken * means[order]).sum(1) - counts @ means) / len(rows)
    return float((1 + np.count_nonzero(differences >= abs((a - b)[valid].mean()) - 1e-12)) / (1 + trials))
