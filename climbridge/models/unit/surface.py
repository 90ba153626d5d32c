"""The cells that a translation network works on, and the land that it sees."""

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.io.static_fields import LAND_MASK, open_static
from climbridge.data.spatial.grids import Grid


def land_mask(path: str | None, reference: xr.Dataset, has_reference: np.ndarray) -> np.ndarray:
    """The land fraction from a file; without one, the cells in which `has_reference` marks any channel."""
    if path is None:
        return np.asarray(has_reference.any(0), np.float32)
    land = np.nan_to_num(open_static(path, LAND_MASK, Grid.of(reference)).values).reshape(has_reference.shape[1:])
    in_percent = land.max() > 1.5
    return (land / 100 if in_percent else land).astype(np.float32)


def require_common_cells(valid: np.ndarray) -> None:
    """Refuse a pair of records that have values in different cells only."""
    if not valid.any():
        raise ClimbridgeError("No cell has values in both the reference and the historical run. Check their masks.")
