"""Each method against an answer worked out another way."""

import numpy as np
import pandas as pd
import pytest
from helpers import series, weather
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from climbridge.baselines import (
    MSBC,
    CDFt,
    Delta,
    LinearScaling,
    QuantileDeltaMapping,
    QuantileMapping,
    delta_change,
)

RNG = np.random.default_rng(0)  # for these three samples alone, so that no test depends on another
O, H, X = RNG.normal(10, 2, 900), RNG.normal(13, 3, 800), RNG.normal(17, 4, 700)  # noqa: E741


def corrected_by(model, o, h, x, name="tas"):
    return model.fit(series(o, name), series(h, name)).apply(series(x, name)).values


def test_the_lectures_july_example_and_its_tables():
    assert corrected_by(Delta(), np.full(365, 25.0), np.full(365, 27.0), np.full(365, 30.0)) == pytest.approx(28)
    idf = pd.DataFrame([[20.0, 30.0], [5.0, 8.0]], index=["1 h", "6 h"], columns=[10, 100])
    pd.testing.assert_frame_equal(delta_change(idf, idf / 2, idf * [0.55, 0.6], kind="ratio"), idf * [1.1, 1.2])
    assert delta_change(25, 27, 30) == 28


def test_the_lectures_drizzle_example():
    reference = np.resize([10.0, 0, 0], 900)
    historical = np.resize([5.0, 5, 0], 900) + 1e-3 * np.random.default_rng(1).random(900)
    corrected = corrected_by(QuantileMapping(group="none"), reference, historical, historical, "pr")
    assert (corrected > 0).mean() == pytest.approx(1 / 3) and set(corrected.round(5)) == {0, 10}


def test_delta_by_quantile_stretches_the_record():
    corrected = corrected_by(Delta(group="none", quantiles=200), O, O, 10 + 1.5 * (O - 10))
    assert np.median(np.abs(corrected - (10 + 1.5 * (O - 10)))) < 1e-9


def test_qm_is_the_papers_appendix_c_and_its_tails_differ():
    levels = np.linspace(0.001, 0.999, 100)
    knots, targets = np.quantile(H, levels), np.quantile(O, levels)
    np.testing.assert_allclose(
        corrected_by(QuantileMapping(group="none", tail="clamp"), O, H, X), np.interp(X, knots, targets)
    )
    beyond = {
        tail: corrected_by(QuantileMapping(group="none", tail=tail), H / 2, H, [40.0])[0]
        for tail in ("constant", "linear")
    }
    assert beyond == pytest.approx({"constant": 40 - knots[-1] / 2, "linear": 20})


@pytest.mark.parametrize("distribution", ["gamma_gamma", "empirical_gamma"])
def test_gamma_mapping_agrees_with_scipy(distribution):
    rng = np.random.default_rng(0)
    o, h = rng.gamma(2, 4, 2000) + 0.1, rng.gamma(3, 1, 2000)
    laws = [stats.gamma(*stats.gamma.fit(sample, floc=0)) for sample in (o, h)]
    x = np.quantile(h, levels := np.linspace(0.05, 0.95, 19))
    expected = laws[0].ppf(laws[1].cdf(x) if distribution == "gamma_gamma" else levels)
    got = corrected_by(QuantileMapping(group="none", distribution=distribution), o, h, x, "pr")
    np.testing.assert_allclose(got, expected, rtol=1e-3 if distribution == "gamma_gamma" else 0.02)


@pytest.mark.parametrize("method", [QuantileMapping, QuantileDeltaMapping, CDFt, MSBC])
@pytest.mark.parametrize("wet", [0.15, 0.9])
def test_wet_day_frequency_is_right_for_a_model_too_dry_or_too_wet(method, wet):
    reference, historical = weather(0, 3650).pr, weather(1, 3650, wet=wet).pr
    corrected = method().fit(reference, historical).apply(historical)
    np.testing.assert_allclose((corrected >= 0.1).mean("time"), (reference >= 0.1).mean("time"), atol=0.02)
    assert corrected.equals(method(seed=1).fit(reference, historical).apply(historical)) == (wet > 0.5)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 200), st.integers(0, 3))
def test_any_sample_gives_finite_ordered_rain(seed, size, decimals):
    rng = np.random.default_rng(seed)
    o, h, x = (rng.gamma(rng.uniform(0.05, 2), rng.uniform(0.1, 10), size).round(decimals) for _ in range(3))
    for method in (QuantileMapping, QuantileDeltaMapping, CDFt, MSBC):
        for name in ("pr", "tas"):
            corrected = corrected_by(method(group="none"), o, h, x, name)
            assert np.isfinite(corrected).all() and (name == "tas" or corrected.min() >= 0)
    assert (np.diff(corrected_by(QuantileMapping(group="none"), o, h, np.sort(x))) >= -1e-9).all()


def test_qdm_is_its_two_equations():
    p = (stats.rankdata(X) - 1) / (len(X) - 1)
    additive = np.quantile(O, p) + (X - np.quantile(H, p))
    np.testing.assert_allclose(corrected_by(QuantileDeltaMapping(group="none"), O, H, X), additive)
    ratio = np.quantile(O, p) * X / np.quantile(H, p)
    np.testing.assert_allclose(corrected_by(QuantileDeltaMapping(group="none"), O, H, X, "pr"), ratio)


def test_scaling_is_its_two_equations():
    np.testing.assert_allclose(corrected_by(LinearScaling(group="none"), O, H, X), X + O.mean() - H.mean())
    np.testing.assert_allclose(corrected_by(LinearScaling(group="none"), O, H, X, "pr"), X * O.mean() / H.mean())


def test_qdm_keeps_the_change_of_every_quantile_in_every_window():
    years = np.arange(365 * 90) / 365
    model = series(np.random.default_rng(0).normal(0.05 * years, 2 + 0.02 * years), calendar="noleap")
    past = model[: 365 * 30]
    qdm = QuantileDeltaMapping(group="none").fit(past.copy(data=past.values / 2 + 3), past)
    moving, single = (
        qdm.apply(model),
        QuantileDeltaMapping(group="none", years=None).fit(past.copy(data=past.values / 2 + 3), past).apply(model),
    )

    def change(data):
        return np.quantile(data[-365 * 30 :], [0.05, 0.5, 0.95]) - np.quantile(data[: 365 * 30], [0.05, 0.5, 0.95])

    np.testing.assert_allclose(change(moving), change(model), atol=0.2)
    assert np.abs(change(single) - change(model)).max() > 0.5


def test_cdft_tails_follow_lanzantes_equations():
    wide, x = 10 + 1.4 * (H - 13), np.sort(X)
    model = CDFt(group="none", tail="base")
    base = corrected_by(model, wide, H, x)
    flags = model.out_of_bounds(series(x)).values
    low, high = (flags < 0).sum(), (flags > 0).sum()
    assert low > 0 and high > 0 and np.array_equal(np.isnan(base), flags != 0)
    assert high == pytest.approx(len(x) * np.mean(wide > (H - H.mean() + wide.mean()).max()), abs=1)
    spliced = corrected_by(CDFt(group="none", tail="splice"), wide, H, x)
    for options, (k, m) in [
        ({"tail": "simple", "npt": 1}, (low, high)),
        ({"tail": "simple"}, (low, high)),
        ({"tln": 20}, (20, 20)),
    ]:
        n, expected = options.get("npt", 10), spliced.copy()
        expected[:k] = x[:k] + (spliced - x)[k : k + n].mean()
        expected[-m:] = x[-m:] + (spliced - x)[-m - n : -m].mean()
        np.testing.assert_allclose(corrected_by(CDFt(group="none", **options), wide, H, x), expected)


def test_msbc_follows_a_bend_and_offsets_its_edges():
    bent = np.where(H > 13, 13 + 2 * (H - 13), H)
    inner = np.linspace(9, 17, 30)
    np.testing.assert_allclose(
        corrected_by(MSBC(group="none"), bent, H, inner), np.maximum(inner, 2 * inner - 13), atol=0.1
    )
    assert np.diff(corrected_by(MSBC(group="none"), bent, H, [50.0, 60.0])) == pytest.approx(10)
    assert MSBC(group="none").fit(series(H + 1), series(H)).state["tas.knots"].count() == 2  # one segment is enough
