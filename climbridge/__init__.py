"""Bias correction of climate models and downscaling of rainfall extremes."""

from climbridge.core.errors import ClimbridgeError

__version__ = "0.1.0"
__all__ = ["ClimbridgeError", "__version__"]
