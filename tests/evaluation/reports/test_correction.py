"""Who is called best, and what the verdict says."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import world

from climbridge.baselines import GaussianTransport, QuantileDeltaMapping
from climbridge.evaluation.comparison import RAW, Comparison, Method
from climbridge.evaluation.reports.correction import correction_report
from climbridge.methods.corrector import aims_of


@pytest.fixture(scope="module")
def records():
    """The reference and the model, in the training years and in the test years."""
    return [world(years, model)[["pr", "tas"]] for years in ((1991, 1998), (1999, 2006)) for model in (False, True)]


def metrics(reference, methods, resamples=20):
    correction_report(Comparison(reference, methods), resamples).write(Path())
    return json.loads(Path("metrics.json").read_text())


def test_a_method_is_best_only_if_resampling_separates_it(records, no_figures):
    reference, historical, tested, run = records
    model = QuantileDeltaMapping().fit(reference, historical)
    corrected = model.apply(run)
    twin = corrected.assign(pr=corrected.pr * (1 + np.random.default_rng(0).normal(0, 0.01, corrected.pr.shape)))
    methods = {
        RAW: Method(run),
        "qdm": Method(corrected, aims=aims_of(model)),
        "twin": Method(twin.assign(tas=run.tas)),
    }
    found = metrics(tested, methods)
    assert found["best"]["tas_quantiles"] == "qdm" and "pr_quantiles" not in found["best"]
    assert found["verdict"][0].startswith("qdm is clearly best on tas_quantiles")
    assert {"tas_quantiles", "wet_days"} < set(found["optimised"]["qdm"]) and list(found["optimised"]) == ["qdm"]
    assert not {"rx5day", "pr_area_rx1day", "pr_joint_exceedance", "pr_between_years", "pr_lag1"} & set(
        found["optimised"]["qdm"]
    )
    page = Path("report.html").read_text()
    assert page.index(found["verdict"][0]) < page.index("<table>") and "†</sup>" in page


def test_shuffled_input_cannot_win(records, no_figures):
    reference, historical, tested, run = records
    rng = np.random.default_rng(0)
    junk = [
        data.copy(data={name: rng.permuted(data[name].values, axis=0) for name in data}) for data in (historical, run)
    ]
    methods = {
        RAW: Method(run),
        "real": Method(GaussianTransport().fit(reference, historical).apply(run)),
        "shuffled": Method(GaussianTransport().fit(reference, junk[0]).apply(junk[1])),
    }
    found = metrics(tested, methods)
    real, shuffled = found["scores"]["real"], found["scores"]["shuffled"]
    assert shuffled["tas_lag1"] > 5 * real["tas_lag1"] and shuffled["pr_weather_kept"] < 0.5 < real["pr_weather_kept"]
    assert "shuffled" not in found["best"].values()
    assert any("shuffled: " in sentence and "weather scrambled" in sentence for sentence in found["verdict"])
