"""Statistics of series and of fields, against theory."""

import numpy as np
import pytest
from helpers import series
from scipy import stats

from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.scores import change, indices, marginals, spatial
from climbridge.evaluation.series import Series


def test_return_levels_trends_spectra_and_variability():
    rng, cells = np.random.default_rng(0), np.arange(30)
    white = Series.of(series(rng.gumbel(size=(365 * 40, 30)), calendar="noleap").to_dataset(), cells, ["tas"])
    assert indices.return_level(white, "tas").mean() == pytest.approx(stats.gumbel_r(np.log(365)).ppf(0.9), abs=0.15)
    variance = np.pi**2 / 6
    assert np.median(change.power_spectrum(white, "tas", np.ones(30))[1]) == pytest.approx(2 * variance, rel=0.03)
    lengths, deviations = change.variability(white, "tas", np.ones(30))
    np.testing.assert_allclose(deviations[:8], np.sqrt(variance / lengths[:8]), rtol=0.06)
    years, annual = change.annual(white, "tas")
    expected = stats.linregress(years, np.percentile(white["tas"][:, 0].reshape(40, 365), 90, axis=1)).slope
    assert change.trend("tas", years, annual)[3, 0] == pytest.approx(100 * expected, abs=1e-4)

    waves = rng.normal(size=(50, 1, 1)) * np.sin(2 * np.pi * np.arange(32) / 8) * np.ones((32, 1))
    wavelength, power = spatial.spectrum(waves, np.ones((32, 32), bool))
    assert wavelength[power.argmax()] == 8
    line = series(np.zeros((1, 3))).assign_coords(lat=("station", [0.0, 1, 2]), lon=("station", [0.0] * 3))
    got = spatial.correlogram(0.5 ** np.abs(np.subtract.outer(range(3), range(3))), Grid.of(line), np.arange(3))
    np.testing.assert_allclose(got, [[111.2, 222.4], [0.5, 0.25]], rtol=1e-3)


def test_gaps_end_spells_and_are_skipped():
    rain = series(np.zeros((30, 1)), "pr").drop_isel(time=[10])
    rain[22] = np.nan
    assert indices.longest_spell(Series.of(rain.to_dataset(), np.arange(1), ["pr"]), wet=False) == 12
    assert marginals.mean(np.array([[1, np.nan], [np.nan, np.nan]])).tolist()[0] == 1
