"""Ensembles in files: along a dimension, or one file a member."""

import numpy as np
import pytest
import xarray as xr
from commands import refuse, succeed
from helpers import save, weather

from climbridge import ClimbridgeError
from climbridge.data import open_climate

TRAIN = ("train", "model=qdm", "data=files", "data.reference=obs.nc", "debug=quick", "run_dir=run")


@pytest.fixture
def members():
    save(weather(0, 2922), "obs.nc")
    return [weather(seed, 2922, warm=seed) for seed in (1, 2, 3)]


def member_means(path, dim):
    corrected = xr.load_dataset(path).tas
    return corrected[dim].values.tolist(), corrected.mean(("time", "lat", "lon")).values


def test_members_along_a_dimension(members, no_figures):
    save(xr.concat(members, "realization").assign_coords(realization=[7, 8, 9]), "gcm.nc")
    assert "reading 3 members" in succeed(*TRAIN, "data.historical=gcm.nc", "protocol=kfold", "protocol.folds=2")
    for name, given in {"given": ["input=gcm.nc"], "own": []}.items():
        succeed("predict", "run_dir=run", *given, f"output={name}.nc")
        labels, means = member_means(f"{name}.nc", "realization")
        assert labels == [7, 8, 9] and means == pytest.approx([11, 12, 13], abs=0.15)
    succeed("predict", "run_dir=run", "input=gcm.nc", "options.member=9", "output=one.nc")
    np.testing.assert_allclose(xr.load_dataset("one.nc").tas, xr.load_dataset("own.nc").tas[:, 2], atol=1e-4)
    assert open_climate("own.nc", member="all").tas.dims == ("time", "realization", "lat", "lon")
    assert "has the members 7, 8, 9" in refuse(*TRAIN[:-1], "data.reference=gcm.nc", "data.historical=obs.nc")


def test_one_file_for_each_member_and_variable(members):
    for number, member in enumerate(members, 1):
        for name, array in member.items():
            save(array, f"{name}_day_r{number}i1p1f1_1990-1997.nc")
    succeed(*TRAIN, "data.historical=*_day_*.nc", "evaluate=false")
    succeed("predict", "run_dir=run", "input=*_day_*.nc", "output=out.nc")
    labels, means = member_means("out.nc", "member")
    assert labels == [0, 1, 2] and means == pytest.approx([11, 12, 13], abs=0.15)
    assert open_climate("out.nc", member="all").member.values.tolist() == ["r1i1p1f1", "r2i1p1f1", "r3i1p1f1"]
    assert float(open_climate("out.nc", member="r2i1p1f1").tas.mean()) == pytest.approx(means[1])

    save(members[0].isel(time=slice(999)), "xx_day_r4i1p1f1.nc")
    assert "the member r4i1p1f1 has" in refuse("predict", "run_dir=run", "input=*_day_*.nc", "output=more.nc")


def test_two_labels_in_turn_are_one_run_and_two_models_are_refused(members):
    save(members[0].isel(time=slice(999)), "a_r1i1p1.nc"), save(members[0].isel(time=slice(998, None)), "a_r2i1p1.nc")
    assert open_climate("a_*.nc", member="all").tas.shape == members[0].tas.shape
    for number, model in enumerate(("MIROC6", "CanESM5")):
        save(members[number].assign_attrs(source_id=model), f"b_r{number}i1p1.nc")
    with pytest.raises(ClimbridgeError, match="differ in CanESM5, MIROC6"):
        open_climate("b_*.nc", member="all")
    for number, scenario in enumerate(("ssp126", "ssp585")):
        save(members[number], f"c_MIROC6_{scenario}_r{number}i1p1f1.nc")
    with pytest.raises(ClimbridgeError, match="differ in ssp126, ssp585"):
        open_climate("c_*.nc", member="all")


def test_files_whose_member_dimension_has_one_element(members):
    for number, member in enumerate(members):
        save(member.expand_dims("realization"), f"m_r{number}i1p1f1.nc")
    assert open_climate("m_*.nc", member="all").sizes["realization"] == 3
