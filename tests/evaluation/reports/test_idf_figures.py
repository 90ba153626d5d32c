import numpy as np
import pytest
import xarray as xr

from climbridge.evaluation.reports import idf_figures
from climbridge.methods.extremes.durations import idf_curves
from climbridge.methods.extremes.levels import with_return_levels


@pytest.mark.parametrize(
    ("places", "titles"), [(1, ["latitude 0, longitude 0\nimplausible shape: 24 h"]), (9, ["1 h", "24 h"])]
)
def test_a_place_gets_curves_and_many_get_maps(monkeypatch, places, titles):
    def levels(hours):
        loc = xr.DataArray(np.full(places, 10 * hours**0.3), dims="site", attrs={"units": "mm"})
        coords = {"lat": ("site", np.arange(places)), "lon": ("site", np.arange(places))}
        return with_return_levels(
            xr.Dataset(
                {"loc": loc, "scale": loc / 3, "shape": 0 * loc, "flags": (0 * loc + (hours == 24)).astype(int)}, coords
            ),
            [10, 100],
            1,
        )

    curves = idf_curves({1: levels(1), 24: levels(24)})
    monkeypatch.setattr(idf_figures.Plot, "of", lambda name, figure, caption: figure)
    figure = idf_figures.idf_plot(curves)
    assert [axes.get_title() for axes in figure.axes if axes.get_title()] == titles
    if places == 1:
        np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), curves.intensity[:, 1, 0])
