"""What every downscaler promises, on a coast and on grids that do not nest."""

import numpy as np
import pytest
import xarray as xr
from helpers import series

from climbridge import ClimbridgeError
from climbridge.baselines import BCSD, ConstructedAnalogues, Downscaler, GaussianTransport, QuantileDeltaMapping
from climbridge.core.fitted import unfitted_copy
from climbridge.data import chunking
from climbridge.data.datasets.mountain_coast import world
from climbridge.data.scratch import scratch_space
from climbridge.models import SuperResolution

SHAPE = (20, 26)
MODELS = {
    "bcsd": lambda: BCSD(conserve=True),
    "analogues": lambda: ConstructedAnalogues(conserve=True),
    "regional analogues": lambda: ConstructedAnalogues(conserve=True, local=False),
    "superres": lambda: SuperResolution(width=4, steps=3, batch_size=2, validation_fraction=0),
}


def simulated(years, model):
    data = world.simulate(years, SHAPE, model=model, seed=0)
    # A mean that lies close under the maximum, and a humidity that is often near its bound.
    tas = (data.tasmax - 0.02 * (data.tasmax - data.tasmin)).assign_attrs(units="degC", standard_name="air_temperature")
    return data.assign(tas=tas, hurs=(80 + 5 * data.pr).clip(max=100).assign_attrs(units="%", standard_name=""))


@pytest.fixture(scope="module")
def reference():
    return simulated((2001, 2002), model=False)


@pytest.fixture(scope="module", params=MODELS)
def model(request, reference):
    return MODELS[request.param]().fit(reference, simulated((2001, 2002), True), elevation=world.elevation(SHAPE, 0))


@pytest.fixture(scope="module")
def coarse(model):
    return model.coarsen(simulated((2003, 2003), model=False).isel(time=slice(20)))


def test_means_bounds_and_order(model, coarse, reference):
    fine = model.apply(coarse, correct=False)
    assert (fine.pr.notnull() == reference.pr[0].notnull()).all()
    assert fine.pr.min() >= 0 and fine.hurs.max() <= 100
    assert not ((fine.tasmin > fine.tas) | (fine.tas > fine.tasmax)).any()
    for name, back in model.coarsen(fine).items():
        assert np.abs(back - coarse[name]).mean() < 1e-3 * coarse[name].std(), name


def test_a_warmer_input_is_warmer_in_every_cell(model, coarse):
    warmer = {name: coarse[name].copy(data=coarse[name].values + 15) for name in ("tasmin", "tas", "tasmax")}
    before, after = (model.apply(run, correct=False) for run in (coarse, coarse.assign(warmer)))
    assert np.abs(after.tasmin - before.tasmin - 15).max() < 0.01


def test_heavy_rain_grows_by_the_factor_of_the_input_in_every_cell(model, coarse):
    runs = (coarse.assign(pr=coarse.pr.copy(data=factor * (coarse.pr.values + 60))) for factor in (1, 3))
    before, after = (model.apply(run, correct=False).pr for run in runs)
    np.testing.assert_allclose(after, 3 * before, rtol=0.01)


def test_the_chain_corrects_and_keeps_names_units_and_calendar(model, reference):
    run = simulated((2001, 2002), model=True)
    kelvin = run.assign(tasmax=(run.tasmax + 273.15).assign_attrs(units="K")).rename(tasmax="tx")
    fine = model.apply(kelvin)
    assert fine.tx.units == "K" and fine.indexes["time"].equals(run.indexes["time"])
    assert float(fine.tx.mean() - 273.15) == pytest.approx(float(reference.tasmax.mean()), abs=0.1)
    assert abs(float(run.tasmax.mean() - reference.tasmax.mean())) > 1


def test_a_member_depends_on_the_seed_and_the_date_alone(model, coarse, monkeypatch, tmp_path):
    whole = model.apply(coarse, members=3, correct=False)
    assert whole.pr.dims == ("time", "member", "lat", "lon")
    assert whole.pr.variable[:, 0].equals(whole.pr.variable[:, 1]) != model.is_random
    assert whole.pr[:, 0].equals(model.apply(coarse, members=1, seed=1, correct=False).pr[:, 0]) != model.is_random
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 200_000)
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 0)
    model.save(tmp_path / "model")
    with scratch_space(tmp_path):
        days = [2, 3, 4, 11, 17]
        part = Downscaler.load(tmp_path / "model").apply(coarse.isel(time=days).chunk(time=2), members=2, correct=False)
        assert part.pr.chunks
        xr.testing.assert_allclose(part.compute(), whole.isel(time=days, member=[0, 1]), atol=2e-3, rtol=1e-3)


def test_a_gap_stays_in_its_own_cell_day_and_variable(model, coarse):
    gappy = coarse.copy(deep=True)
    row, column = np.argwhere(coarse.tas[0].notnull().values)[4]
    gappy.tas[3, row, column] = np.nan
    gappy.pr[5] = np.nan
    whole, fine = (model.apply(run, correct=False) for run in (coarse, gappy))
    lost = (fine.isnull() & whole.notnull()).sum(["lat", "lon"])
    assert 0 < lost.tas[3] <= 64 and lost.pr[5] == whole.pr[5].count()
    assert lost.to_dataarray().sum() == lost.tas[3] + lost.pr[5]


def test_members_of_the_input_each_get_their_own(model, coarse):
    fine = model.apply(xr.concat([coarse, coarse + 0], "realization").assign_coords(realization=[4, 7]), correct=False)
    assert (
        fine.realization.values.tolist() == [4, 7]
        and fine.tas.variable[:, 0].equals(fine.tas.variable[:, 1]) != model.is_random
    )


def test_the_fine_fields_themselves_give_every_cell_a_value(model, reference):
    days = reference.isel(time=slice(5))
    xr.testing.assert_allclose(
        model.apply(days, correct=False), model.apply(model.coarsen(days), correct=False), atol=2e-3, rtol=1e-3
    )
    assert (model.apply(days).pr.notnull() == days.pr.notnull()).all()


def test_a_model_of_the_land_alone_leaves_no_coast_out(reference):
    rain = reference[["pr"]]
    rain = rain.isel(lon=slice(24))
    inland = rain.coarsen(lat=4, lon=4).reduce(np.mean)  # a square with any sea has no value
    assert inland.pr[0].count() < rain.coarsen(lat=4, lon=4).mean().pr[0].count()
    fine = BCSD(conserve=True).fit(rain, inland).apply(inland)
    assert fine.pr.count() == rain.pr.count()


@pytest.mark.parametrize("over_land", [True, False])
def test_an_input_needs_values_over_a_cells_land_and_not_its_sea(over_land):
    fine = series(np.ones((40, 16, 16)), "pr").where(lambda rain: (rain.lon < 8) | (rain.lon >= 14))
    halved = series(np.ones((40, 16, 16)), "pr").coarsen(lat=2, lon=2).mean()
    run = halved.where((halved.lon < 8) | (halved.lon > 14 if over_land else halved.lon < 10))
    assert (BCSD().fit(fine, factor=8).apply(run)[..., 14:].notnull() == over_land).all()


def test_a_model_that_lacks_inland_cells_leaves_them_empty():
    fine = series(np.random.default_rng(0).gamma(2, 2, (800, 8, 16)), "pr")
    run = fine.coarsen(lat=4, lon=4).mean().where(lambda rain: rain.lon < 8)
    assert (BCSD().fit(fine, run).apply(run).notnull() == (fine.lon < 8)).all()


def test_only_superres_corrects_patterns_by_default_and_a_chosen_corrector_stays():
    assert type(SuperResolution().corrector) is GaussianTransport and SuperResolution().corrector.marginals.keep_mean
    for model in (BCSD(), SuperResolution(patterns=False), SuperResolution(corrector=QuantileDeltaMapping())):
        assert type(model.corrector) is QuantileDeltaMapping
    wrapped = BCSD(corrector=QuantileDeltaMapping(group="season"), patterns=True)
    assert unfitted_copy(wrapped).corrector.marginals.group == "season"


def test_what_is_refused(reference):
    winter = BCSD().fit(reference.sel(time=reference.time.dt.month < 3), factor=4)
    coarse = winter.coarsen(reference)
    one_in_sixteen = xr.DataArray(~(np.indices(SHAPE) % 4).any(0), dims=("lat", "lon"))
    for work, message in [
        (lambda: winter.apply(coarse), "not trained on March"),
        (lambda: winter.apply(coarse[["pr"]]), "fitted on"),
        (lambda: BCSD().fit(reference), "either"),
        (lambda: BCSD().fit(reference.assign_coords(lon=(reference.lon + 368) % 360), factor=4), "longitudes jump"),
        (lambda: BCSD().fit(reference, factor=30), "does not suit"),
        (lambda: BCSD().fit(reference, reference), "hardly finer"),
        (lambda: BCSD().fit(reference.where(one_in_sixteen), factor=4), "no detail to add"),
        (lambda: BCSD().fit(reference, factor=4, elevation=world.elevation((12, 12), 0)), "elevation"),
    ]:
        with pytest.raises(ClimbridgeError, match=message):
            work()
