"""The optimal transport between two Gaussian distributions: the linear map that moves their samples least.

It is all numpy: scipy has a pool of threads of its own, and the two slow each other down.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from climbridge.methods.device import Array, Device


@dataclass(frozen=True)
class Moments:
    """The mean and covariance of some features."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> Self:
        """From a (day, feature) sample. Each pair of features uses the days that both have."""
        known = np.isfinite(sample)
        anomalies = np.where(known, sample, 0).astype(np.float64)
        mean = anomalies.sum(0) / np.maximum(known.sum(0), 1)
        anomalies = (anomalies - mean) * known
        products = anomalies.T @ anomalies
        if known.all():
            return cls(mean, products / len(sample))
        present = known.astype(np.float64)
        # Pairs with different days can contradict each other, which shows as a negative variance.
        variances, axes = np.linalg.eigh(products / np.maximum(present.T @ present, 1))
        return cls(mean, (axes * variances.clip(min=0)) @ axes.T)

    def blended(self, other: "Moments", weight: float) -> "Moments":
        """These moments, moved towards `other` by `weight`."""
        mean = (1 - weight) * self.mean + weight * other.mean
        return Moments(mean, (1 - weight) * self.covariance + weight * other.covariance)


@dataclass(frozen=True)
class LinearMap:
    """y = x + change x + offset, where `change` is a symmetric matrix."""

    offset: Array
    change: Array

    def packed(self) -> np.ndarray:
        """The offset and the lower triangle in half precision, which errs by 0.03% of a move. netCDF has no such type,
        so their bits are given as integers."""
        lower_triangle = self.change[np.tri(len(self.offset), dtype=bool)]
        return np.concatenate([self.offset, lower_triangle]).astype(np.float16).view(np.int16)

    @staticmethod
    def packed_length(features: int) -> int:
        """The numbers that `packed` gives."""
        return features + features * (features + 1) // 2

    @classmethod
    def unpacked(cls, packed: np.ndarray, features: int, device: Device) -> Self:
        """The way back, onto a device. Anything after the map's own numbers is ignored."""
        halves = device.put(packed[: cls.packed_length(features)].view(np.float16))
        numbers = device.xp.asarray(halves, dtype=device.xp.float32)
        return cls(numbers[:features], numbers[features:].take(_places_in_triangle(features, device)))


@lru_cache(4)
def _places_in_triangle(size: int, device: Device) -> Array:
    """(size, size): where each entry of a symmetric matrix is in its lower triangle, row after row."""
    index = np.arange(size)
    row, column = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return device.put(row * (row + 1) // 2 + column)


def optimal_transport(source: Moments, target: Moments, ridge: float) -> LinearMap:
    """y = m_B + T (x - m_A), where T = A^-1/2 (A^1/2 B A^1/2)^1/2 A^-1/2 turns the covariance A into B.

    With B = L L', that is T = L (L' A L)^-1/2 L'. `ridge` is added to the diagonals of both A and B.
    """
    padding = ridge * np.eye(len(source.mean))
    lower = np.linalg.cholesky(target.covariance + padding)
    values, vectors = np.linalg.eigh(lower.T @ (source.covariance + padding) @ lower)
    half = lower @ (vectors * np.maximum(values, ridge**2) ** -0.25)
    matrix = half @ half.T
    return LinearMap(target.mean - matrix @ source.mean, matrix - np.eye(len(matrix)))
