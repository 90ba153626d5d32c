"""Writing netCDF."""

import zlib
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from helpers import weather

from climbridge.data.io.writing import netcdf_chunks
from climbridge.data.io.writing.output import write_climate
from climbridge.data.spatial.grids import Grid


def test_chunks_that_we_compress_ourselves_are_what_the_netcdf_library_would_write(tmp_path):
    data = weather(0, 700, (30, 31)).astype("f4")
    data.tas[3, 4:9] = np.nan
    with mock.patch.object(netcdf_chunks, "_compressed", wraps=netcdf_chunks._compressed) as compressed:
        write_climate(data, tmp_path / "library.nc", Grid.of(data), {})
        assert not compressed.called
        write_climate(data.chunk(time=450), tmp_path / "ours.nc", Grid.of(data), {})
        assert compressed.called
    library, ours = (xr.load_dataset(tmp_path / name, mask_and_scale=False) for name in ("library.nc", "ours.nc"))
    xr.testing.assert_identical(ours.assign_attrs(history=""), library.assign_attrs(history=""))
    assert ours.tas.encoding["zlib"] and ours.tas.encoding["chunksizes"] == library.tas.encoding["chunksizes"]
    assert (tmp_path / "ours.nc").stat().st_size < 1.2 * (tmp_path / "library.nc").stat().st_size


@pytest.mark.parametrize("digits", [1, 9])
def test_noise_is_stored_and_the_rest_is_deflated_in_one_standard_stream(digits):
    values = np.random.default_rng(0).normal(280, 3, (10, 100, 120)).round(digits).astype("f4")
    shuffled = values.reshape(-1, 1).view("u1").T.tobytes()
    packed = netcdf_chunks._compressed(values)
    assert zlib.decompress(packed) == shuffled
    assert len(packed) < 1.15 * len(zlib.compress(shuffled, 1))
    assert (shuffled[:1000] in packed) == (digits == 9)
