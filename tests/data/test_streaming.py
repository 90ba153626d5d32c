"""The shuffle through the disk, and requests that cannot fit in memory."""

import dask.array as da
import numpy as np
import pytest
from helpers import weather
from hypothesis import given, settings
from hypothesis import strategies as st

from climbridge import ClimbridgeError
from climbridge.baselines import QuantileDeltaMapping
from climbridge.core import resources
from climbridge.data import chunking, streaming
from climbridge.data.scratch import scratch_space

chunks = st.tuples(*[st.integers(1, 7)] * 3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(chunks, chunks)
def test_a_shuffle_through_the_disk_keeps_every_value(tmp_path_factory, old, new):
    values, folder = np.arange(7 * 5 * 6.0).reshape(7, 5, 6), tmp_path_factory.mktemp("scratch")
    with pytest.MonkeyPatch.context() as patch, scratch_space(folder):
        patch.setattr(chunking, "IN_MEMORY_BYTES", 0)
        moved = streaming._rechunk(da.from_array(values, old), new)
        assert moved.chunks == da.from_array(values, new).chunks
        np.testing.assert_array_equal(moved, values)
        # Only an array that keeps its chunks or its whole fields may skip the disk.
        before = da.from_array(values, old)
        is_shuffled = before.chunks != moved.chunks and {*before.numblocks[1:], *moved.numblocks[1:]} != {1}
        assert any(path.is_file() for path in folder.rglob("*")) == is_shuffled
    assert not list(folder.iterdir())


def test_a_fit_that_cannot_fit_in_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(resources, "memory_limit", lambda: 1000)
    with pytest.raises(ClimbridgeError, match=r"needs .* GB of memory.*dask"):
        QuantileDeltaMapping().fit(weather(0), weather(1))
