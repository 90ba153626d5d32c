"""Files in, checked xarray out. Importing this does not import torch."""

from climbridge.data.alignment import align
from climbridge.data.maxima import block_maxima
from climbridge.data.opening import open_climate

__all__ = ["align", "block_maxima", "open_climate"]
