"""The cache, the shuffle through the disk, and downloads."""

import functools
import http.server
import os
import threading

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from helpers import save, weather
from hypothesis import given, settings
from hypothesis import strategies as st

from climbridge import ClimbridgeError
from climbridge.baselines import QuantileDeltaMapping
from climbridge.core import resources
from climbridge.data import cache, iberia, open_climate, streaming
from climbridge.data.cases import Files
from climbridge.data.grids import Grid
from climbridge.data.writing import write_climate

chunks = st.tuples(*[st.integers(1, 7)] * 3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(chunks, chunks)
def test_a_shuffle_through_the_disk_keeps_every_value(tmp_path_factory, old, new):
    values, folder = np.arange(7 * 5 * 6.0).reshape(7, 5, 6), tmp_path_factory.mktemp("scratch")
    with pytest.MonkeyPatch.context() as patch, streaming.scratch_space(folder):
        patch.setattr(cache, "IN_MEMORY_BYTES", 0)
        moved = streaming._rechunk(da.from_array(values, old), new)
        assert moved.chunks == da.from_array(values, new).chunks
        np.testing.assert_array_equal(moved, values)
    assert not list(folder.iterdir())


def test_the_cache_is_built_once_and_again_when_an_input_changes(tmp_path, monkeypatch):
    files = Files(
        reference=str(save(weather(0), tmp_path / "o.nc")), historical=str(save(weather(1), tmp_path / "h.nc"))
    )
    first = files.case().train[1]
    with monkeypatch.context() as patch:
        patch.setattr(cache, "write_array", None)
        xr.testing.assert_equal(files.case().train[1], first)
    save(weather(1, warm=2), tmp_path / "new.nc").replace(tmp_path / "h.nc")
    np.testing.assert_allclose(files.case().train[1].tas, first.tas + 2)


def test_periods_are_split_in_time_and_must_not_overlap(tmp_path):
    paths = {"reference": str(save(weather(0), tmp_path / "o.nc"))}
    case = Files(**paths, historical=str(save(weather(1, 3000, start="1988-01-01"), tmp_path / "h.nc"))).case()
    assert (case.train_period, case.test_period) == (("1990-01-01", "1992-12-31"), ("1993-01-01", "1993-12-31"))
    with pytest.raises(ClimbridgeError, match=r"overlap\. Keep them apart"):
        Files(**paths, train=(1990, 1992), test=(1992, 1993)).case()
    with pytest.raises(ClimbridgeError, match="periods do not overlap"):
        Files(**paths, historical=str(save(weather(1, start="2050-01-01"), tmp_path / "f.nc"))).case()


def test_a_fit_that_cannot_fit_in_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(resources, "memory_limit", lambda: 1000)
    with pytest.raises(ClimbridgeError, match=r"needs .* GB of memory.*dask"):
        QuantileDeltaMapping().fit(weather(0), weather(1))


@pytest.fixture
def serve(monkeypatch, tmp_path):
    monkeypatch.setenv("CLIMBRIDGE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []

    def start(folder):
        handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=os.fspath(folder))
        servers.append(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
        threading.Thread(target=servers[-1].serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_iberia_is_downloaded_converted_and_kept(real, serve, tmp_path, caplog):
    caplog.set_level("INFO")
    paths = iberia.fetch(serve(real / "iberia" / "rda"))
    assert "non-commercial" in caplog.text
    for path in paths[:2]:
        xr.testing.assert_allclose(open_climate(path), open_climate(real / "iberia" / path.name))
    assert iberia.fetch(serve(tmp_path)) == paths


def test_a_download_with_the_wrong_checksum_is_refused(serve, tmp_path):
    (tmp_path / "EOBS_Iberia_pr.rda").write_text("something else")
    with pytest.raises(ClimbridgeError, match="could not be downloaded intact"):
        iberia.fetch(serve(tmp_path))
    assert not list((tmp_path / "cache" / "iberia").iterdir())


def test_chunks_that_we_compress_ourselves_are_what_the_netcdf_library_would_write(tmp_path):
    data = weather(0, 700, (30, 31)).astype("f4")
    data.tas[3, 4:9] = np.nan
    write_climate(data, tmp_path / "library.nc", Grid.of(data), {})
    write_climate(data.chunk(time=450), tmp_path / "ours.nc", Grid.of(data), {})
    library, ours = (xr.load_dataset(tmp_path / name, mask_and_scale=False) for name in ("library.nc", "ours.nc"))
    xr.testing.assert_identical(ours.assign_attrs(history=""), library.assign_attrs(history=""))
    assert ours.tas.encoding["zlib"] and ours.tas.encoding["chunksizes"] == library.tas.encoding["chunksizes"]
    assert (tmp_path / "ours.nc").stat().st_size < 1.2 * (tmp_path / "library.nc").stat().st_size
