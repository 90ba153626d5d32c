"""A scratch array against a numpy one."""

import gc

import numpy as np
import pytest

from climbridge.data import chunking, scratch_array
from climbridge.data.scratch import scratch_space, workspace


@pytest.mark.parametrize("shape", [(20, 3, 5, 11), (9, 4, 3), (6, 10)])
def test_random_reads_and_writes_equal_numpys_and_the_file_goes_with_the_array(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(scratch_array, "STRIP", 4)
    rng = np.random.default_rng(0)

    def key():
        spans = [slice(*sorted(rng.integers(0, length + 1, 2))) for length in shape]
        if rng.random() < 0.3:
            return (rng.permutation(shape[0])[:5], *spans[1:])
        parts = [int(rng.integers(length)) if rng.random() < 0.2 else span for length, span in zip(shape, spans)]
        return tuple(parts[: rng.integers(1, len(shape) + 1)])

    with scratch_space(tmp_path):
        stored, expected = workspace(shape), np.zeros(shape, np.float32)
        for _ in range(200):
            written, read = key(), key()
            stored[written] = expected[written] = rng.random(expected[written].shape, np.float32)
            np.testing.assert_array_equal(stored[read], expected[read], strict=True)
        np.testing.assert_array_equal(stored.lazy().compute(), expected)
        assert list(tmp_path.rglob("*.bin"))
        del stored
        gc.collect()
        assert not list(tmp_path.rglob("*.bin"))
