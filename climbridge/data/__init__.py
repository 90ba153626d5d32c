"""Files in, checked xarray out. Importing this does not import torch."""

from climbridge.data.datasets.block_maxima import block_maxima
from climbridge.data.datasets.ensemble.annual import annual_maxima
from climbridge.data.datasets.ensemble.runs import open_runs
from climbridge.data.io.daily_files import open_climate
from climbridge.data.spatial.alignment import align

__all__ = ["align", "annual_maxima", "block_maxima", "open_climate", "open_runs"]
