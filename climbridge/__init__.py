"""Bias correction of climate models and downscaling of rainfall extremes."""

from climbridge.core.cautions import Caution
from climbridge.core.errors import ClimbridgeError

__version__ = "0.2.0"
__all__ = ["Caution", "ClimbridgeError", "__version__"]
