"""An array on the disk against a numpy one."""

import gc
import os

import dask.array as da
import numpy as np
import pytest

from climbridge.data import chunking, disk_array
from climbridge.data.disk_array import DiskArray
from climbridge.data.scratch import scratch_space, workspace


@pytest.mark.parametrize("shape", [(20, 3, 5, 11), (9, 4, 3), (6, 10)])
def test_random_reads_and_writes_equal_numpys_and_the_file_goes_with_the_array(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(disk_array, "STRIP", 4)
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


@pytest.mark.parametrize("box", [None, (1, 1, 7), (2, 9, 40), (3, 50, 3)])
def test_any_boxes_give_numpys_values_for_any_selection_also_when_opened_again(tmp_path, box):
    rng = np.random.default_rng(0)
    values = rng.random((6, 3, 30, 40))
    DiskArray.zeros(tmp_path / "a", values.shape, values.dtype, box)[...] = values
    stored = DiskArray.open(tmp_path / "a")
    for key in (..., np.s_[[4, 0, 4], :, 3:9, 30:], np.s_[::-2, 1], np.s_[:, :, ::7, ::-1], np.s_[:, :, :, [9, 2]]):
        np.testing.assert_array_equal(stored[key], values[key], strict=True)
    np.testing.assert_array_equal(stored.lazy()[1:, :, 20:2:-3], values[1:, :, 20:2:-3])


def test_a_file_that_was_cut_short_is_an_error_and_not_zeros(tmp_path):
    stored = DiskArray.of(da.ones((50, 40), chunks=(7, 9)), tmp_path / "a")
    assert stored[...].sum() == 2000
    os.truncate(stored.path, 9000)
    with pytest.raises(OSError, match="cut short"):
        stored[...]
