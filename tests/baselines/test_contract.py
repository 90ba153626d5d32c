"""What every corrector must give on its own training run, in all seasons. limits.md lists the exceptions."""

import numpy as np
import pytest
import xarray as xr
from helpers import monthly_means, series

from climbridge.data import align, open_climate

LIMITS = {"monthly mean": 0.05, "mean": 0.03, "rx1day": 0.07}
# The limits that a method cannot keep, for all data or for one pair, with the looser one that it does keep.
EXCEPTIONS = {
    "scaling": {"rx1day": np.inf},  # it corrects the mean alone
    "qm_gamma": {"rx1day": np.inf, "monthly mean": 0.09, ("drizzle", "mean"): 0.07},  # a fit is not the sample
    "msbc_trend": {("far too dry", "monthly mean"): 0.08},
    "msbc_nm": {"monthly mean": 0.12, ("too dry", "mean"): 0.06, ("packed", "mean"): 0.06, ("packed", "rx1day"): 0.1}
    | {("far too dry", score): 0.6 for score in LIMITS},
}


def rain(seed, wet, shape, scale, late=0):
    """30 years at 4 stations, with a wet season that is `late` by some days."""
    rng, size = np.random.default_rng(seed), (365 * 30, 4)
    season = 1 + 0.4 * np.cos(2 * np.pi * (np.arange(size[0])[:, None] - late) / 365)
    amounts = np.where(rng.random(size) < wet * season, 0.1 + rng.gamma(shape, scale * season, size), 0)
    temperature = 10 * season + late / 10 + rng.normal(0, 3 + late / 20, size)
    return xr.Dataset({"pr": series(amounts, "pr", calendar="noleap"), "tas": series(temperature, calendar="noleap")})


def packed(data):
    """Half the dry days hold the same trace."""
    trace = 0.00864 * (np.random.default_rng(0).random(data.pr.shape) < 0.5)
    return data.assign(pr=data.pr.where(data.pr > 0, trace))


@pytest.fixture(scope="module")
def synthetic():
    return {
        "too dry": (rain(0, 0.3, 0.7, 6), rain(1, 0.15, 0.7, 6, late=30)),
        "far too dry": (rain(2, 0.1, 0.7, 6), rain(3, 0.03, 0.7, 6)),
        "drizzle": (rain(4, 0.3, 0.6, 15), rain(5, 2, 1.2, 2, late=-20)),
        "packed": (rain(6, 0.3, 0.7, 6), packed(rain(7, 0.15, 0.7, 6))),
    }


@pytest.fixture(scope="module")
def cmip6(real):
    pairs, years = {}, (1985, 2014)
    reference = open_climate(real / "cmip6" / "reference.nc", period=years).load()
    for path in sorted(real.glob("cmip6/*_historical.nc")):
        historical = open_climate(path, period=years).load()
        names = ["pr", "tas" if "tas" in historical else "tasmax"]
        pairs[path.name.partition("_")[0]] = align(reference[names], historical[names])
    return pairs


def statistics(pr):
    return {"monthly mean": monthly_means(pr), "mean": pr.mean("time"), "rx1day": pr.groupby("time.year").max().mean()}


@pytest.mark.parametrize("source", ["synthetic", "cmip6"])
def test_the_training_run_gets_the_references_climate(make, method, source, request):
    failures, exceptions = [], EXCEPTIONS.get(method, {})
    for name, (reference, historical) in request.getfixturevalue(source).items():
        corrected = make().fit(reference, historical).apply(historical)
        found, expected = statistics(corrected.pr), statistics(reference.pr)
        for score, limit in LIMITS.items():
            error = float(np.max(np.abs(found[score] / expected[score] - 1)))
            if not error < exceptions.get((name, score), exceptions.get(score, limit)):
                failures.append(f"{name}: {score} is off by {error:.1%}")
        (temperature,) = set(reference) - {"pr"}
        np.testing.assert_allclose(*(monthly_means(data[temperature]) for data in (corrected, reference)), atol=0.15)
    assert not failures


@pytest.mark.parametrize(("source", "name"), [("synthetic", "too dry"), ("cmip6", "MIROC6")])
def test_the_reference_as_its_own_model_comes_back(make, method, source, name, request):
    if method == "transport_observed":
        pytest.skip("it is meant to give every two years the dependence of all the years")
    reference, _ = request.getfixturevalue(source)[name]
    corrected = make().fit(reference, reference).apply(reference)
    for variable, array in reference.items():
        assert float(np.sqrt(((corrected[variable] - array) ** 2).mean()) / array.std()) < (
            0.1 if method == "msbc_nm" else 0.04
        )


@pytest.mark.parametrize("years", [2, 5])
def test_a_few_years_of_the_reference_keep_their_wettest_days(make, method, years, synthetic):
    if method in ("delta", "transport_observed"):
        pytest.skip("it does not return the days of its input")
    reference, _ = synthetic["too dry"]
    part = reference.isel(time=slice(365 * years))
    corrected = make().fit(reference, reference).apply(part)
    assert float(statistics(corrected.pr)["rx1day"] / statistics(part.pr)["rx1day"]) == pytest.approx(1, abs=0.07)
