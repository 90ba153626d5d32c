"""Writing netCDF."""

import numpy as np
import xarray as xr
from helpers import weather

from climbridge.data.io.writing.output import write_climate
from climbridge.data.spatial.grids import Grid


def test_chunks_that_we_compress_ourselves_are_what_the_netcdf_library_would_write(tmp_path):
    data = weather(0, 700, (30, 31)).astype("f4")
    data.tas[3, 4:9] = np.nan
    write_climate(data, tmp_path / "library.nc", Grid.of(data), {})
    write_climate(data.chunk(time=450), tmp_path / "ours.nc", Grid.of(data), {})
    library, ours = (xr.load_dataset(tmp_path / name, mask_and_scale=False) for name in ("library.nc", "ours.nc"))
    xr.testing.assert_identical(ours.assign_attrs(history=""), library.assign_attrs(history=""))
    assert ours.tas.encoding["zlib"] and ours.tas.encoding["chunksizes"] == library.tas.encoding["chunksizes"]
    assert (tmp_path / "ours.nc").stat().st_size < 1.2 * (tmp_path / "library.nc").stat().st_size
