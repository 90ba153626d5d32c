"""The download of the Iberian example, from a server on this machine."""

import functools
import http.server
import os
import threading

import pytest
import xarray as xr

from climbridge import ClimbridgeError
from climbridge.data import open_climate
from climbridge.data.datasets import iberia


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
