"""How much of the gap between two covariances is bias, and how much is the chance of the training years.

A map that closes the whole gap carries that chance to new years. So the gap is cut into blocks, between bands of EOFs
(empirical orthogonal functions) from the largest patterns to the smallest. Each block is kept as far as it stands out
from the scatter between years.
"""

from typing import NamedTuple

import numpy as np

from climbridge.baselines.multivariate.gaussian_maps import Moments

# By chance, a block's squared gap is chi-squared about its expected value. It must be this many standard deviations
# above that to count, which asks most of the leading blocks, since they have few entries.
_DEVIATIONS = 3


class Years(NamedTuple):
    """The year of each day of two samples."""

    source: np.ndarray
    target: np.ndarray


def shrunk_moments(source: np.ndarray, target: np.ndarray, years: Years, ridge: float) -> tuple[Moments, Moments]:
    """The moments A of the (day, feature) sample `source`, and the moments to aim for, between A and the target's B.

    The aim is A + s (B - A), where each block has s = max(0, 1 - (chance / gap)^2), and both are sums of squares.
    """
    of_source, of_target = Moments.of(source), Moments.of(target)
    if len(np.union1d(*years)) < 2:
        return of_source, of_target

    # In units of each EOF's own variance, the entries of a block are of one size.
    variances, eofs = np.linalg.eigh((of_source.covariance + of_target.covariance) / 2)
    spreads, eofs = np.sqrt(variances[::-1] + ridge), eofs[:, ::-1]
    to_eofs, from_eofs = eofs / spreads, eofs * spreads
    start = to_eofs.T @ of_source.covariance @ to_eofs
    gap = to_eofs.T @ of_target.covariance @ to_eofs - start
    source_amplitudes = _amplitudes(source - of_source.mean, to_eofs)
    target_amplitudes = _amplitudes(target - of_target.mean, to_eofs)
    noise = _variance_of_gap(source_amplitudes, target_amplitudes, years)

    # The bands hold 1, 2, 4, 8, ... EOFs.
    band = np.log2(np.arange(1, len(gap) + 1)).astype(int)
    in_band = np.eye(band[-1] + 1)[band]
    sizes = in_band.sum(0)
    entries = np.outer(sizes, sizes) - np.diag(sizes * (sizes - 1) / 2)  # a block on the diagonal is symmetric
    chance = in_band.T @ noise @ in_band * (1 + _DEVIATIONS * np.sqrt(2 / entries))
    found = in_band.T @ gap**2 @ in_band
    share = 1 - (chance / np.maximum(found, chance + 1e-30)) ** 2

    # Blocks with different shares can contradict each other, which shows as a negative variance.
    variances, axes = np.linalg.eigh(start + share[np.ix_(band, band)] * gap)
    root = from_eofs @ (axes * np.sqrt(variances.clip(min=0)))
    return of_source, Moments(of_target.mean, root @ root.T)


def _amplitudes(anomalies: np.ndarray, to_eofs: np.ndarray) -> np.ndarray:
    """In single precision, which is quicker. They only give the noise, which is known to a digit or two."""
    without_gaps = np.nan_to_num(anomalies.astype(np.float32), copy=False)
    return without_gaps @ to_eofs.astype(np.float32)


def _variance_of_gap(source: np.ndarray, target: np.ndarray, years: Years) -> np.ndarray:
    """The sampling variance of each entry of B - A, from what each year adds to it.

    A year that both samples have counts once, so that the weather which a reanalysis shares with the reference cancels.
    """
    labels = np.union1d(*years)
    squares = np.zeros((source.shape[1], source.shape[1]))
    source_covariance, target_covariance = (sample.T @ sample / len(sample) for sample in (source, target))
    for year in labels:
        of_source, of_target = source[years.source == year], target[years.target == year]
        source_share = (of_source.T @ of_source - len(of_source) * source_covariance) / len(source)
        target_share = (of_target.T @ of_target - len(of_target) * target_covariance) / len(target)
        squares += (target_share - source_share) ** 2
    return squares * len(labels) / (len(labels) - 1)
