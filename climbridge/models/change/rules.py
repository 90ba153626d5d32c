"""What differs between rain, which changes by a factor, and temperature, which changes by a difference."""

from dataclasses import dataclass

import numpy as np

from climbridge.core.kernels.gev_likelihood import Prior


@dataclass(frozen=True)
class Rule:
    """Changes and errors are added up on a working scale, which for rain is the logarithm."""

    is_ratio: bool
    threshold: float  # maxima up to this are censored
    reference_shape: Prior
    model_shape: Prior
    rate_spread: float  # the usual standard deviation of the rate a degree, between places and between models

    def to_working(self, values: np.ndarray) -> np.ndarray:
        """From levels or factors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(values) if self.is_ratio else values

    def from_working(self, values: np.ndarray) -> np.ndarray:
        """The reverse."""
        return np.exp(values) if self.is_ratio else values


# Long gauges have shapes of about 0.11 +- 0.07. A model's may be further off, and its own 150 years say more.
RAIN = Rule(True, 0.1, (0.11, 0.07), (0.1, 0.12), 0.03)
HEAT = Rule(False, -np.inf, (-0.2, 0.1), (-0.2, 0.12), 0.4)
