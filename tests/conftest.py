import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CLIMBRIDGE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real():
    """The folder of real data, which is not ours to ship."""
    folder = os.environ.get("CLIMBRIDGE_DATA")
    if not folder:
        pytest.skip("CLIMBRIDGE_DATA does not name the folder of real data")
    return Path(folder).resolve()
