"""Each warning against a planted fault."""

from collections import Counter

import numpy as np
import pytest
from helpers import monsoon, weather, world
from scipy import ndimage

from climbridge.baselines import QuantileDeltaMapping
from climbridge.evaluation.comparison import NOISE, RAW, Comparison, Method
from climbridge.evaluation.reports.cautions import cautions
from climbridge.evaluation.scorecard import Scorecard


def test_warnings_fire_on_planted_faults_and_only_there():
    reference = world((2001, 2006))[["pr", "tas"]]
    parts = [world(years, seed=1)[["pr", "tas"]] for years in ((2001, 2006), (1991, 1996), (2081, 2084))]
    land = reference.tas[0].notnull().values

    def blur(array):
        smooth = [ndimage.uniform_filter(np.nan_to_num(x), (1, 3, 3)) for x in (array.values, land[None] * 1.0)]
        return array.copy(data=np.where(land, smooth[0] / np.maximum(smooth[1], 1e-9), np.nan))

    faults = {
        "Fields blurred": lambda d: d.assign(tas=blur(d.tas)),
        "Tail too thin": lambda d: d.assign(pr=d.pr.clip(max=d.pr.quantile(0.95, "time").drop_vars("quantile"))),
        "Tail too heavy": lambda d: d.assign(
            pr=d.pr.where(~(d.pr > d.pr.quantile(0.99, "time")), 2 * d.pr).drop_vars("quantile")
        ),
        "Mean wrong": lambda d: d.assign(tas=d.tas + 3),
        "Change signal distorted": lambda d: d.assign(tas=d.tas - d.tas.mean("time") + reference.tas.mean("time")),
        "Weather scrambled": lambda d: d.assign(tas=d.tas.copy(data=np.roll(d.tas.values, 365, axis=0))),
    }
    methods = {RAW: Method(*parts), "sound": Method(*parts)} | {
        name: Method(*map(f, parts)) for name, f in faults.items()
    }
    card = Scorecard(Comparison(reference, methods, world((1991, 1996))[["pr", "tas"]]), 20)
    found = {name: {text.split(":")[0] for text in texts} for name, texts in cautions(card).items()}
    expected = {"sound": set()} | {name: {name} for name in faults}
    expected["Change signal distorted"].add("Change in extremes distorted")  # its hottest days do not warm either
    assert found == expected
    assert card.values["tas_mean_change"][RAW] == pytest.approx(
        float(parts[2].tas.mean() - parts[1].tas.mean()), abs=0.02
    )
    assert NOISE in card.values["ssim"]


@pytest.mark.parametrize("shape", [(3, 3), (1, 2)])
def test_the_published_qdms_invented_change_in_extremes_is_noticed_and_the_default_has_none(shape):
    reference, later, historical, future = (weather(seed, 10957, shape, wet=0.1)[["pr"]] for seed in range(4))
    methods = {RAW: Method(future, historical, future)}
    for name, published in (("default", False), ("published", True)):
        model = QuantileDeltaMapping(published=published, keep_mean=True).fit(reference, historical)
        methods[name] = Method(model.apply(future), model.apply(historical), model.apply(future))
    card = Scorecard(Comparison(later, methods), 0)
    found = {name: [text for text in texts if "extremes" in text] for name, texts in cautions(card).items()}
    assert not found["default"] and "for pr, the change of the 20-year level is" in found["published"][0]
    before, after = (data.pr.groupby("time.year").max().mean("year") for data in (historical, future))
    assert card.values["pr_wettest_day_change"][RAW] == pytest.approx(
        float((100 * after / before - 100).mean()), abs=0.2
    )


def test_in_a_desert_the_noise_of_few_wet_days_raises_no_alarm_and_the_published_fault_does():
    alarms = Counter()
    for seed in range(0, 36, 3):
        reference, historical, future = (weather(seed + k, 10957, (1, 1), wet=0.01)[["pr"]] for k in range(3))
        methods = {RAW: Method(future, historical, future)}
        for published in (False, True):
            model = QuantileDeltaMapping(published=published).fit(reference, historical)
            methods[str(published)] = Method(model.apply(future), model.apply(historical), model.apply(future))
        found = cautions(Scorecard(Comparison(reference, methods), 0))
        alarms.update(name for name, texts in found.items() if any("extremes" in text for text in texts))
    assert alarms["False"] <= 1 and alarms["True"] >= 7


@pytest.mark.parametrize(("signs", "text"), [([1, 1], "and the model's is"), ([1, -1], "at a typical place")])
def test_a_wrong_change_in_the_hottest_days_is_noticed_even_if_it_cancels_between_places(signs, text):
    historical, future = (weather(seed, 7305, (2, 2))[["tas"]] for seed in (0, 1))
    is_hot = future.tas > future.tas.quantile(0.99)
    stretched = future.assign(tas=future.tas + 3 * is_hot.values * np.array(signs))
    methods = {RAW: Method(future, historical, future), "stretched": Method(future, historical, stretched)}
    (found,) = cautions(Scorecard(Comparison(historical, methods), 0))["stretched"]
    assert (
        found.startswith("Change in extremes distorted: for tas, the change of a year's hottest day") and text in found
    )


def test_a_late_monsoon_is_noticed_and_other_years_of_the_same_climate_are_not():
    methods = {RAW: Method(monsoon(1, 1)), "late": Method(monsoon(1, 1))}
    methods |= {f"seed {seed}": Method(monsoon(seed)) for seed in range(2, 12)}
    card = Scorecard(Comparison(monsoon(0), methods), 0)
    seasonal = {name: [text for text in texts if text.startswith("Season")] for name, texts in cautions(card).items()}
    assert [name for name, texts in seasonal.items() if texts] == ["late"]
    assert "mean pr of June" in seasonal["late"][0]
    assert card.values["pr_seasonal_cycle"]["late"] > 4 * card.values["pr_seasonal_cycle"]["seed 2"]


def test_doubling_only_the_very_wettest_days_is_noticed():
    reference, run = (weather(seed, 3652, (3, 3))[["pr"]] for seed in (0, 1))
    doubled = run.where(run < run.quantile(0.998, "time"), 2 * run).drop_vars("quantile")
    methods = {RAW: Method(run), "sound": Method(run), "doubled": Method(doubled)}
    found = cautions(Scorecard(Comparison(reference, methods), 20))
    assert not found["sound"] and found["doubled"][0].startswith("Tail too heavy: a year's wettest day")
