import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CLIMBRIDGE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data_folder():
    """Found before any test changes folder, since CLIMBRIDGE_DATA may be a relative path."""
    folder = os.environ.get("CLIMBRIDGE_DATA")
    return Path(folder).resolve() if folder else None


@pytest.fixture(scope="session")
def real(data_folder):
    """The folder of real data, which is not ours to ship."""
    if data_folder is None:
        pytest.skip("CLIMBRIDGE_DATA does not name the folder of real data")
    return data_folder


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch, data_folder):
    """Commands write where they are run."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    """Figures are built but not rendered, which is most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
