"""A long run, corrected one stretch of years at a time."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import succeed
from helpers import save, weather

from climbridge import ClimbridgeError
from climbridge.baselines import CDFt, GaussianTransport, LinearScaling, NormalizationModule, QuantileMapping
from climbridge.baselines import QuantileDeltaMapping as QDM
from climbridge.baselines.multivariate.reordering import Transport
from climbridge.core.cautions import collected
from climbridge.core.files import folder_size
from climbridge.data import chunking
from climbridge.data.calendars import Days
from climbridge.data.scratch import scratch_space
from climbridge.methods.stretches import corrected_by_stretches, stretches_of
from climbridge.models import UNIT


class Own(QDM):
    pass


MODELS = {
    "qdm": lambda: QDM(keep_mean=True, smooth_cycle=True),
    "short windows": lambda: QDM(years=11, rain_months=3),
    "cdft": lambda: CDFt(pool_tail=True),
    "qm": QuantileMapping,
    "scaling": LinearScaling,
    "transport": GaussianTransport,
    "unit": lambda: UNIT(width=4, steps=3, validation_fraction=0),
}


@pytest.fixture(scope="module")
def pair():
    reference = weather(0, 2922, (2, 2))
    reference.pr[reference.time.dt.month.isin([6, 7, 8]), 0, 0] = np.nan  # a gauge that is never read in summer
    return reference, weather(1, 2922, (2, 2), warm=2, wet=0.6)


def projection(years, start="2015-01-01"):
    run = weather(2, 365 * years, (2, 2), wet=0.6, start=start, calendar="noleap")
    growth = np.linspace(1, 1.4, 365 * years)[:, None, None]
    return run.copy(data={name: array.values * growth for name, array in run.items()})


def by_stretches(model, run, ahead=0, **options):
    parts = stretches_of(model, Days.of(run))
    assert len(parts) > 1
    with (
        scratch_space(Path("scratch")),
        corrected_by_stretches(lambda days: model.apply(days, **options), run, parts, ahead) as corrected,
    ):
        return xr.concat([part.compute() for part in corrected], "time")


@pytest.mark.parametrize("name", MODELS)
def test_the_result_is_that_of_the_whole_run(pair, name):
    model, run = MODELS[name]().fit(*pair), projection(86)
    with collected() as of_whole:
        whole = model.apply(run)
    with collected() as of_stretches:
        xr.testing.assert_allclose(by_stretches(model, run), whole, rtol=1e-6)
    assert {each.kind for each in of_stretches.cautions} >= {each.kind for each in of_whole.cautions}
    if name == "unit":
        xr.testing.assert_allclose(by_stretches(model, run, reverse=True), model.apply(run, reverse=True), rtol=1e-6)


@pytest.mark.parametrize("ahead", [0, 2])
@pytest.mark.parametrize("kind", ["winters", "slices"])
def test_so_it_is_for_winters_and_time_slices_and_through_the_disk(pair, monkeypatch, kind, ahead):
    model, run = GaussianTransport().fit(*pair), projection(140, "1961-01-01")
    years = run.time.dt.year
    run = run.sel(time=run.time.dt.month.isin([12, 1, 2]) if kind == "winters" else (years < 2015) | (years > 2070))
    if kind == "slices":
        run = xr.concat([run, projection(45, "2151-01-01")], "time")
    whole = model.apply(run)
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 100_000)
    xr.testing.assert_allclose(by_stretches(model, run.chunk(time=3000), ahead), whole, rtol=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: QDM(years=None),
        lambda: QuantileMapping(pool_tail=True),
        lambda: NormalizationModule(QDM()),
        lambda: GaussianTransport(marginals=Own()),
    ],
)
def test_a_method_that_needs_all_years_gets_them(make):
    assert len(stretches_of(make(), Days.of(projection(100)))) == 1


def test_a_caution_is_given_although_the_last_stretch_has_no_cause_for_it(pair):
    model, run = QDM().fit(*(record.isel(time=slice(730)) for record in pair)), projection(86)
    with collected() as heard:
        by_stretches(model, run.where(run.time.dt.year < 2040))
    assert "No pooled tail" in [each.kind for each in heard.cautions]


@pytest.mark.parametrize("ahead", [0, 2])
def test_a_failure_in_one_stretch_is_raised_and_leaves_no_scratch(pair, ahead):
    model, run = QDM().fit(*pair), projection(120)

    def correct(days):
        if days.time.dt.year.min() > 2050:
            raise ClimbridgeError("too late")
        return model.apply(days)

    with scratch_space(Path("scratch")):
        parts = stretches_of(model, Days.of(run))
        with (
            pytest.raises(ClimbridgeError, match="late"),
            corrected_by_stretches(correct, run, parts, ahead) as results,
        ):
            list(results)
        assert len(list(Path("scratch").rglob("*"))) == 1


@pytest.fixture
def trained(pair):
    files = (f"data.{role}={save(data, f'{role}.nc')}" for role, data in zip(("reference", "historical"), pair))
    succeed("train", "model=transport", "data=files", *files, "evaluate=false", "run_dir=run")


@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_the_command_writes_the_same_file_by_stretches(trained, monkeypatch, suffix):
    run = projection(75).astype("f4")
    if suffix != "csv":
        run = xr.concat([run, run.assign(tas=run.tas + 1)], "member").assign_coords(member=["a", "b"])
    save(run, "run.nc")
    monkeypatch.setattr(
        "climbridge.data.io.writing.output._chunk_shape",
        lambda a, _: (min(len(a), 1000), *[1] * (a.ndim - 3), *a.shape[1:][-2:]),
    )
    assert "Correcting" not in succeed("predict", "run_dir=run", "input=run.nc", f"output=whole.{suffix}")
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 100_000)
    assert succeed("predict", "run_dir=run", "input=run.nc", f"output=parts.{suffix}").count("Correcting") > 1
    if suffix == "csv":
        assert Path("parts.csv").read_text() == Path("whole.csv").read_text()
        return
    whole, parts = (xr.load_dataset(f"{name}.{suffix}").assign_attrs(history="") for name in ("whole", "parts"))
    xr.testing.assert_identical(parts, whole)
    assert whole.tas.notnull().all() and whole.pr.isnull().any()


def test_the_scratch_space_does_not_grow_with_the_run(trained, monkeypatch):
    monkeypatch.setattr(chunking, "IN_MEMORY_BYTES", 1000)
    reorder, sizes = Transport.put_in_order, []

    def measuring(*arguments):
        sizes.append(folder_size(Path("scratch")))
        reorder(*arguments)

    monkeypatch.setattr(Transport, "put_in_order", measuring)
    peaks = []
    for years in (100, 200):
        save(projection(years, "2001-01-01"), f"{years}.nc")
        succeed("predict", "run_dir=run", f"input={years}.nc", f"output=out{years}.nc", "scratch=scratch")
        peaks.append(max(sizes))
    assert peaks[0] > 0 and peaks[1] < 1.15 * peaks[0]
