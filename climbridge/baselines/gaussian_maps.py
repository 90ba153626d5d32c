"""The optimal transport between two Gaussian distributions of fields, for domains of any size."""

from itertools import product

import numpy as np
from scipy import ndimage

MOST_DIMENSIONS = 1200  # of one dense map; the cost grows with the cube


def transport(fields: np.ndarray, target: np.ndarray, prior: np.ndarray, trust: float, ridge: float) -> np.ndarray:
    """Give (day, channel, y, x) fields the mean and covariance of `target` while moving them least.

    Their own covariance, with the weight `trust`, is blended with that of `prior`. A domain too large for
    one map gets a coarse map for its large scales, then maps on overlapping patches, blended so as to leave no seams.
    """
    stacks = [fields, target, prior]
    used = np.logical_and.reduce([np.isfinite(stack).any(0) for stack in stacks])
    if used.sum() <= MOST_DIMENSIONS:
        return fields + _shift(stacks, trust, ridge)
    channels, ny, nx = used.shape
    if ny > 1:
        factor = int(np.ceil(np.sqrt(used.size / MOST_DIMENSIONS)))
        coarse = _shift([_pooled(stack, factor) for stack in stacks], trust, ridge)
        smooth = ndimage.uniform_filter(coarse.repeat(factor, 2).repeat(factor, 3), (1, 1, factor, factor))
        stacks[0] = fields = fields + smooth[..., :ny, :nx]
    height = min(ny, max(1, int(np.sqrt(MOST_DIMENSIONS / 2 / channels))))
    width = min(nx, max(1, MOST_DIMENSIONS // 2 // channels // height))
    tent = np.outer(*(np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) ** 2 for n in (height, width)))
    total, weight = np.zeros_like(fields), np.zeros((ny, nx), np.float32)
    for top, left in product(_starts(ny, height), _starts(nx, width)):
        patch = (..., slice(top, top + height), slice(left, left + width))
        total[patch] += tent * _shift([stack[patch] for stack in stacks], trust, ridge)
        weight[patch] += tent
    return fields + total / weight


def _starts(length: int, size: int) -> np.ndarray:
    return np.linspace(0, length - size, int(np.ceil((length - size) / (0.65 * size))) + 1).round().astype(int)


def _pooled(stack: np.ndarray, factor: int) -> np.ndarray:
    stack = np.pad(stack, [(0, 0), (0, 0), *((0, -n % factor) for n in stack.shape[2:])], constant_values=np.nan)
    parts = [stack[..., y::factor, x::factor] for y, x in np.ndindex(factor, factor)]
    count = sum(np.isfinite(part).astype(stack.dtype) for part in parts)
    return sum(np.where(np.isfinite(part), part, 0) for part in parts) / np.where(count, count, np.nan)


def _shift(stacks: list[np.ndarray], trust: float, ridge: float) -> np.ndarray:
    """T(x) - x for T = A^-1/2 (A^1/2 B A^1/2)^1/2 A^-1/2, which is L (L' A L)^-1/2 L' where B = L L'.

    It is all numpy: scipy has a pool of threads of its own, and the two slow each other down.
    """
    used = np.logical_and.reduce([np.isfinite(stack).any(0) for stack in stacks])
    shift = np.zeros_like(stacks[0])
    if not used.any():
        return shift
    (x, mean, own), (_, goal, b), (_, prior_mean, prior) = (_moments(stack[:, used]) for stack in stacks)
    padding = ridge * np.eye(len(own))
    lower = np.linalg.cholesky(b + padding)
    values, vectors = np.linalg.eigh(lower.T @ (trust * own + (1 - trust) * prior + padding) @ lower)
    half = lower @ (vectors * np.maximum(values, ridge**2) ** -0.25)
    centred = x + (1 - trust) * (mean - prior_mean)
    shift[:, used] = centred @ half @ half.T + goal - (x + mean)
    return shift


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Anomalies, mean and covariance. Gaps count as no anomaly, and their column is scaled up to keep its variance."""
    known = np.isfinite(values)
    counts = known.sum(0)
    anomalies = np.where(known, values, 0).astype(np.float64)
    mean = anomalies.sum(0) / counts
    anomalies -= mean
    anomalies *= known
    return anomalies, mean, (anomalies.T @ anomalies) / np.sqrt(np.outer(counts, counts))
