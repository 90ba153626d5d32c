"""Design values on synthetic models, whose true change is known."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.data import annual_maxima, open_runs
from climbridge.data.datasets.ensemble import synthetic
from climbridge.data.datasets.ensemble.synthetic import Climate, warming_over_baseline
from climbridge.models import GEVChange
from climbridge.models.change.rules import HEAT, RAIN
from climbridge.models.change.trend import fit_trends

PRESENT, FUTURE = np.arange(1981, 2011), (2070, 2099)
LATER = warming_over_baseline(1, np.arange(2070, 2100)).mean()


def world(side=3, rates=(0.05,) * 6, sensitivities=None, seed=0, **settings):
    rng = np.random.default_rng(seed)
    climate = Climate(*[0.5 * np.arange(side)] * 2, **settings)
    climates = [dataclasses.replace(climate, rate=rate) for rate in rates]
    runs, warming = synthetic.models(rng, climates, sensitivities or np.ones(len(rates)))
    return climates[0], climates[0].maxima(rng, PRESENT, warming_over_baseline(1, PRESENT)), runs, warming


def fitted(reference, runs, warming, **settings):
    return GEVChange(**settings).fit(annual_maxima(reference), open_runs(runs, warming=warming))


def kinds(model):
    return {caution.kind for caution in model.cautions}


@pytest.mark.parametrize("rule", [RAIN, HEAT])
def test_a_cells_fit_is_the_peak_of_scipys_likelihood(rule):
    warming = np.linspace(-1, 4, 150)
    maxima = stats.genextreme.rvs(0.0, 40 + 2 * warming, 8, random_state=1)

    def loss(parameters):
        m, log_s, shape, b, c = parameters
        loc = m * np.exp(b * warming) if rule.is_ratio else m + b * warming
        scale = np.exp(log_s + (c + b * rule.is_ratio) * warming)
        prior = stats.norm.logpdf(shape, *rule.model_shape) + stats.norm.logpdf(c)
        return -stats.genextreme.logpdf(maxima, -shape, loc, scale).sum() - prior

    peak = optimize.minimize(loss, [42, 2.2, 0.01, 0, 0], method="BFGS").x
    fit = fit_trends(maxima[None], warming, rule)
    c = fit.extra_rate.value
    ours = np.ravel([fit.loc, np.log(fit.scale), fit.shape, fit.rate.value + fit.slope * c, c])
    np.testing.assert_allclose(ours, peak, atol=2e-3)


@pytest.mark.parametrize("shape", [-0.6, -0.2, 0.11, 0.4])
def test_a_fit_with_a_pinned_shape_converges_however_far_that_is_from_the_samples(shape):
    maxima = stats.genextreme.rvs(-0.3, 40, 12, size=(30, 3000), random_state=0)
    np.testing.assert_allclose(fit_cells(maxima, prior=(shape, 0.002)).shape, shape, atol=0.005)


@pytest.mark.parametrize(("rate", "extra_rate"), [(0.05, 0), (0, 0), (0.05, 0.03)])
def test_the_factor_is_found_and_the_interval_covers(rate, extra_rate):
    climate, *data = world(20, [rate] * 6, extra_rate=extra_rate)
    design = fitted(*data).predict(FUTURE, return_periods=[100])
    level = climate.quantile(0.99, LATER)
    factor = level / climate.quantile(0.99, 0)
    assert np.sqrt((np.log(design.change_factor_by_model / factor) ** 2).mean()) < 0.08
    assert np.sqrt((np.log(design.change_factor / factor) ** 2).mean()) < 0.04
    assert 0.85 < ((design.return_level_lower < level) & (level < design.return_level_upper)).mean() < 0.985
    assert (design.return_level_upper / design.return_level_lower).median() < 2.2
    np.testing.assert_allclose(design.return_level, design.present_level * design.change_factor, rtol=1e-5)
    np.testing.assert_allclose(design.share_reference + design.share_model_sampling + design.share_model_spread, 1)


@pytest.mark.parametrize(("rates", "expected"), [([0] * 6, 0), ([0.15, -0.15] * 3, 1), ([0.15] * 6, 2)])
def test_agreement_has_the_three_classes_of_the_atlas(rates, expected):
    design = fitted(*world(2, rates)[1:]).predict(FUTURE)
    assert (design.agreement == expected).all()
    if expected == 1:
        assert (design.share_model_spread > 0.7).all()


def test_warming_levels_count_from_1850_and_leave_out_who_never_gets_there():
    model = fitted(*world(5, sensitivities=[0.5] + [1] * 5)[1:])
    design = model.predict(warming=[2, 4, 9])
    assert design.reached.sum("model").values.tolist() == [6, 5, 0] and "Level not reached" in kinds(model)
    assert design.change_factor_by_model.sel(warming=4, model="synthetic-1").isnull().all()
    assert design.return_level.sel(warming=9).isnull().all()
    in_baseline = -warming_over_baseline(1, np.arange(1850, 1901)).mean()
    assert float(design.change_factor.sel(warming=4).mean()) == pytest.approx(1.05 ** (4 - in_baseline), rel=0.03)


def test_without_warming_periods_work_and_levels_are_refused():
    _, reference, runs, _ = world(5)
    model = fitted(reference, runs, None)
    assert float(model.predict(FUTURE).change_factor.mean()) == pytest.approx(1.05**LATER, rel=0.03)
    with pytest.raises(ClimbridgeError, match="global temperature"):
        model.predict(warming=2)
    with pytest.raises(ClimbridgeError, match="No run covers"):
        model.predict((2120, 2150))


def test_a_model_with_many_members_counts_once():
    _, reference, runs, _ = world(4, [0.0] * 5 + [0.1])
    names = [("many", f"r{k}i1p1f1") for k in range(1, 6)] + [("one", "r1i1p1f1")]
    runs = [run.assign_attrs(source_id=name, variant_label=member) for run, (name, member) in zip(runs, names)]
    design = fitted(reference, runs, None).predict(FUTURE)
    assert design.model.values.tolist() == ["many", "one"]
    assert float(design.change_factor.mean()) == pytest.approx(1.1 ** (LATER / 2), rel=0.05)


def test_scenarios_are_not_mixed():
    _, reference, (low, high), _ = world(4, [0.0, 0.1])
    runs = [each.assign_attrs(source_id="a", experiment_id=name) for each, name in ((low, "ssp245"), (high, "ssp585"))]
    model = fitted(reference, runs, None)
    with pytest.raises(ClimbridgeError, match="ssp245, ssp585"):
        model.predict(FUTURE)
    factors = [float(model.predict(FUTURE, scenario=name).change_factor.mean()) for name in ("SSP2-4.5", "ssp585")]
    assert factors == pytest.approx([1, 1.1**LATER], rel=0.07)


def test_heat_changes_by_a_difference_in_any_units():
    rng, warming = np.random.default_rng(0), warming_over_baseline(1, synthetic.YEARS)

    def hottest(base, units):
        values = stats.genextreme.rvs(0.2, base + 1.5 * warming, 1.5, random_state=rng)
        return xr.Dataset({"tasmax_max": ("year", values, {"units": units})}, {"year": synthetic.YEARS})

    runs = [hottest(300, "K").assign_attrs(source_id=f"m{k}", experiment_id="ssp585") for k in range(6)]
    reference = annual_maxima(hottest(35, "degC").sel(year=slice(2020)), "tasmax")
    design = GEVChange().fit(reference, open_runs(runs, "tasmax")).predict(FUTURE, return_periods=[20])
    assert design.change.item() == pytest.approx(1.5 * LATER, abs=0.5)
    assert design.present_level.item() == pytest.approx(stats.genextreme.ppf(0.95, 0.2, 35, 1.5), abs=1)


def test_each_duration_has_its_own_change_or_the_daily_one_or_a_rate():
    _, reference, (daily, fast), _ = world(4, [0.03, 0.12])

    def by_duration(depths):
        return xr.concat([each * (hours / 24) ** 0.3 for hours, each in depths.items()], "duration").assign_coords(
            duration=list(depths)
        )

    run = by_duration({6: fast / 2, 24: daily}).assign_attrs(daily.attrs)
    maxima = annual_maxima(by_duration(dict.fromkeys((1, 6, 24), reference)), hours=[1, 6, 24])
    for rate, of_one_hour, kind in ((None, 1.03, "Daily change carried"), (0.07, 1.07, "Rate assumed")):
        model = GEVChange(subdaily_rate=rate).fit(maxima, open_runs([run]))
        design = model.predict(FUTURE, return_periods=[10])
        found = design.change_factor.mean(["lat", "lon", "return_period"]) ** (1 / LATER)
        np.testing.assert_allclose(found, [of_one_hour, 1.12, 1.03], atol=0.015)
        assert kind in kinds(model)
        for end in ("", "_lower", "_upper"):
            assert (design[f"return_level{end}"].diff("duration") >= -1e-6).all()
            assert (design[f"intensity{end}"].diff("duration") <= 1e-6).all()


def test_a_stub_of_a_year_and_a_history_in_other_units_do_not_reach_the_answer():
    _, reference, (run, other, *_), _ = world()
    expected = fitted(reference, [run.isel(year=slice(-1))], None).predict(FUTURE).change_factor
    run.pr_max[-1] = 1
    history = (other.sel(year=slice(2014)) / 24).assign_attrs(other.attrs | {"experiment_id": "historical"})
    model = fitted(reference, [run, history, other.sel(year=slice(2015, None))], None)
    np.testing.assert_allclose(model.predict(FUTURE).change_factor, expected)
    assert {"Last year left out", "Run left out"} <= kinds(model)


def test_a_saved_model_gives_the_same_answer():
    model = fitted(*world()[1:])
    model.save("saved")
    xr.testing.assert_identical(GEVChange.load("saved").predict(warming=[2, 3]), model.predict(warming=[2, 3]))
