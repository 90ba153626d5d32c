"""Our own ways of reading a file's chunks, against the netCDF library's."""

import os
import pickle
from collections import Counter
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import save, series
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from climbridge import ClimbridgeError
from climbridge.baselines import QuantileDeltaMapping
from climbridge.data import chunking, open_climate
from climbridge.data.io.opening import deflated, long_chunks
from climbridge.data.io.opening.formats import open_file
from climbridge.data.scratch import scratch_space

SHAPE = (50, 9, 14)
PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 10.0, "_FillValue": -32000}
KEYS = [
    (...,),
    (7,),
    (slice(3, 41, 5), slice(None, None, -1), slice(2, 9)),
    ([40, 2, 2, 17], 4, [12, 13, 0, 1]),
    (slice(5, 5),),
    (0, [0, 0, 2, 3], 0),
]


@pytest.fixture(autouse=True)
def inflated(monkeypatch):
    """Small files are treated as large ones are. This counts how often each chunk is inflated by us."""
    monkeypatch.setattr(deflated, "SMALLEST_CHUNK", 1)
    monkeypatch.setattr(deflated, "SMALLEST_VARIABLE", 1)
    counts, plain = Counter(), deflated._chunk

    def counted(stream, layout, corner):
        chunk = plain(stream, layout, corner)
        counts[stream.name, corner] += 1
        return chunk

    monkeypatch.setattr(deflated, "_chunk", counted)
    return counts


def temperatures(shape=SHAPE, **options):
    values = np.random.default_rng(0).normal(10, 5, shape)
    values[3, 2:4] = np.nan
    return series(values, **options).to_dataset()


def assert_read_as_by_the_library(path):
    ((_, ours),) = open_file(path)
    library = xr.load_dataset(path)
    for key in KEYS:
        np.testing.assert_array_equal(ours.tas.variable[key].values, library.tas.variable[key].values, strict=True)


@pytest.mark.parametrize("chunk_bytes", [32e6, 2000])
@pytest.mark.parametrize("chunk_shape", [(1, 9, 14), (16, 4, 5), (50, 1, 1)])
@pytest.mark.parametrize("storage", [{"dtype": "f4"}, {"dtype": "f8"}, {"dtype": "f4", "shuffle": False}, PACKED])
def test_every_selection_is_the_librarys(tmp_path, monkeypatch, inflated, storage, chunk_shape, chunk_bytes):
    monkeypatch.setattr(chunking, "CHUNK_BYTES", chunk_bytes)
    encoding = {"tas": {"zlib": True, "chunksizes": chunk_shape} | storage}
    assert_read_as_by_the_library(save(temperatures(), tmp_path / "a.nc", encoding=encoding))
    assert inflated


@pytest.mark.parametrize("filters", [{"zlib": True, "fletcher32": True}, {"compression": "zstd"}, {}])
def test_other_filters_are_left_to_the_library(tmp_path, inflated, filters):
    assert_read_as_by_the_library(save(temperatures(), tmp_path / "a.nc", encoding={"tas": filters}))
    assert not inflated


@pytest.mark.filterwarnings("ignore:endian-ness")
@pytest.mark.parametrize("unlimited", [False, True])
def test_big_endian_values_and_days_that_were_never_written(tmp_path, inflated, unlimited):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in zip(("time", "lat", "lon"), SHAPE):
            file.createDimension(name, None if unlimited and name == "time" else size)
            file.createVariable(name, "f8", (name,))[:] = np.arange(size)
        file["time"].units = "days since 2000-01-01"
        options = {"zlib": True, "endian": "big", "chunksizes": (4, 9, 14), "fill_value": 1e20}
        file.createVariable("tas", ">f4", ("time", "lat", "lon"), **options)[:30] = temperatures().tas[:30].values
    assert_read_as_by_the_library(tmp_path / "a.nc")
    assert unlimited or inflated


@pytest.mark.parametrize("change", [os.replace, lambda new, old: old.unlink()])
def test_a_file_that_is_replaced_or_removed_while_it_is_open_is_read_as_it_was(tmp_path, change):
    encoding = {"tas": {"zlib": True, "chunksizes": (1, 9, 14)}}
    old, new = (
        save(series(np.full(SHAPE, value)), tmp_path / f"{value}.nc", encoding=encoding) for value in (10.0, 20.0)
    )
    lazy = open_climate(old)
    change(new, old)
    assert (lazy.tas == 10).all()


def test_a_damaged_chunk_is_an_error_that_names_the_file(tmp_path):
    path = save(temperatures(), tmp_path / "a.nc", encoding={"tas": {"zlib": True, "chunksizes": (1, 9, 14)}})
    raw = bytearray(path.read_bytes())
    raw[-3000:-2990] = bytes(10)
    path.write_bytes(raw)
    with pytest.raises(ClimbridgeError, match=r"a\.nc.*damaged"):
        open_climate(path).load()


def test_long_chunks_are_inflated_about_once_however_many_files_there_are(tmp_path, monkeypatch, inflated):
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 30_000)  # 59 days
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(long_chunks, "KEPT_SLABS", 4)
    whole = temperatures((365 * 12, 9, 14), calendar="noleap").astype("f4")
    for year, part in whole.groupby("time.year"):
        save(part, tmp_path / f"{year}.nc", encoding={"tas": {"zlib": True, "chunksizes": (365, 3, 5)}})
    model = QuantileDeltaMapping().fit(whole + 1, whole)
    with scratch_space(tmp_path / "scratch"):
        lazy = open_climate(tmp_path / "*.nc")
        inflated.clear()  # of the samples that were checked
        corrected = model.apply(lazy).tas.values
    np.testing.assert_allclose(corrected, whole.tas + 1, atol=1e-4)
    assert len(inflated) >= 9 * 9 and inflated.total() < 1.25 * len(inflated)  # it would be 7 times
    assert not list((tmp_path / "scratch").iterdir())


def test_long_chunks_without_room_on_the_disk_and_in_another_process(tmp_path, monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 2000)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Full", (), {"free": 0}))
    data = temperatures().transpose("lon", "time", "lat")
    path = save(data, tmp_path / "a.nc", encoding={"tas": {"zlib": True, "chunksizes": (3, 50, 3)}})
    sent = pickle.loads(pickle.dumps(open_climate(path)))
    np.testing.assert_array_equal(sent.tas, temperatures().tas)


@settings(max_examples=40, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    unlimited=st.tuples(*[st.booleans()] * 3),
    chunks=st.tuples(*(st.integers(2, side) for side in SHAPE)),
    version=st.sampled_from(["earliest", "v110"]),
    dtype=st.sampled_from(["<f4", ">f4", "<f8", "<i2"]),
    shuffle=st.booleans(),
)
def test_every_layout_of_hdf5_gives_the_librarys_values(tmp_path_factory, unlimited, chunks, version, dtype, shuffle):
    path, values = tmp_path_factory.mktemp("layout") / "a.nc", np.random.default_rng(0).integers(999, size=SHAPE)
    limits = [None if grows else side for grows, side in zip(unlimited, SHAPE)]
    with h5py.File(path, "w", libver=(version, "v110")) as file:
        stored = {"chunks": chunks, "maxshape": tuple(limits), "compression": "gzip", "shuffle": shuffle}
        field = file.create_dataset("field", data=values.astype(dtype), **stored)
        for axis, name in enumerate("abc"):
            scale = file.create_dataset(name, data=np.arange(SHAPE[axis]), maxshape=(limits[axis],))
            scale.make_scale(name)
            field.dims[axis].attach_scale(scale)
    np.testing.assert_array_equal(open_file(path)[0][1].field, values)


def test_chunks_that_are_listed_wrongly_are_left_to_the_library(monkeypatch):
    array, plain = series(np.random.default_rng(0).normal(size=SHAPE)), deflated._Layout
    path = save(array, "a.nc", encoding={"tas": {"zlib": True, "chunksizes": (10, 9, 7)}})

    def reversed_layout(chunk_shape, dtype, is_shuffled, extents):
        return plain(chunk_shape, dtype, is_shuffled, dict(zip(extents, reversed(extents.values()))))

    monkeypatch.setattr(deflated, "_Layout", reversed_layout)
    np.testing.assert_array_equal(open_file(Path(path))[0][1].tas, array)
