"""The figures of a comparison of corrections. The first four are those of Fulton and Clarke."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy import ndimage

from climbridge.baselines.multivariate.dependence import dependence_statistics, without_drizzle
from climbridge.data.calendars import Days, iso
from climbridge.evaluation import change, indices, marginals, spatial
from climbridge.evaluation.comparison import NOISE, RAW, REFERENCE, Series
from climbridge.evaluation.drawing import labelled, legend, lines, maps, panels, pretty, styles
from climbridge.evaluation.report import Plot
from climbridge.evaluation.scorecard import Scorecard

Curve = tuple[np.ndarray, np.ndarray]


class Figures:
    def __init__(self, card: Scorecard) -> None:
        self.card, self.comparison, self.name = card, card.comparison, card.shown
        self.grid, self.valid = card.comparison.grid, card.comparison.valid
        self.style = styles(card.sampled)
        self.area = self.comparison.weights[card.sample.cells]
        self.series = {name: series for name, series in card.sampled.items() if name != NOISE}

    def __iter__(self) -> Iterator[Plot]:
        if self.grid.has_cells:
            yield self.example_day()
            yield self.means()
        if any(len(scores) for scores in self.card.similarities.values()):
            yield self.similarity()
        if "pr" in self.card.units and (
            heat := next((v for v in ("tas", "tasmax", "tasmin") if v in self.card.units), None)
        ):
            yield self.joint(heat)
        yield self.quantiles()
        if self.grid.has_cells:
            yield from self.biases()
        yield from self.structure()
        yield from self.in_time()

    def _masked(self, field: np.ndarray) -> np.ndarray:
        return np.where(self.valid, field, np.nan)

    def _root(self, name: str) -> str:
        return "fourth root of pr (mm/day)" if name == "pr" else labelled(name, self.card.units[name])

    def example_day(self) -> Plot:
        def pick(name: str) -> int:
            return int(
                np.argsort(np.nan_to_num(marginals.mean(self.series[name][self.name].T)))[
                    int(0.85 * len(self.series[name].days))
                ]
            )

        stamp = self.series[RAW].days.stamp[pick(RAW)]
        fields = {}
        for name, method in self.comparison.methods.items():
            for day in np.flatnonzero(Days.of(method.test).stamp == stamp):
                fields[name] = method.test[self.name][day].values
        same = np.flatnonzero((self.series[REFERENCE].days.stamp == stamp) & self.comparison.paired)
        title = REFERENCE if len(same) else "reference (another day)"
        fields[title] = self.comparison.reference[self.name][same[0] if len(same) else pick(REFERENCE)].values
        power = 0.25 if self.name == "pr" else 1
        fields = {name: self._masked(without_drizzle(self.name, field) ** power) for name, field in fields.items()}
        figure = maps(fields, self.grid, self._root(self.name), "YlGnBu" if self.name == "pr" else "viridis")
        caption = (
            f"The model's {iso(stamp)} and its corrections. It is the day at the 85th percentile of the area mean."
        )
        return Plot.of("example_day", figure, caption)

    def means(self) -> Plot:
        wanted = self._masked(self.comparison.reference[self.name].mean("time").values)
        biases = {name: bias for name, bias in self.card.maps[f"{self.name}_bias"].items() if name != NOISE}
        fields = {REFERENCE: wanted} | {name: wanted + bias.reshape(wanted.shape) for name, bias in biases.items()}
        figure = maps(
            fields,
            self.grid,
            labelled(f"mean {self.name}", self.card.units[self.name]),
            "YlGnBu" if self.name == "pr" else "viridis",
        )
        return Plot.of("mean", figure, f"Mean {self.name} over the test period.")

    def similarity(self) -> Plot:
        figure, (axes,) = panels(1, size=(5.5, 2.9))
        scores = {name: values for name, values in self.card.similarities.items() if len(values)}
        edges = np.linspace(min(v.min() for v in scores.values()) - 0.02, 1, 61)
        curves = {
            name: (
                (edges[1:] + edges[:-1]) / 2,
                ndimage.gaussian_filter1d(np.histogram(values.clip(max=1), edges, density=True)[0], 2),
            )
            for name, values in scores.items()
        }
        lines(
            axes,
            curves,
            self.style,
            xlabel=f"best-match SSIM of {self.name}",
            ylabel="probability density",
            ylim=(0, None),
        )
        caption = (
            "How closely each day resembles its best match among the reference's test days. "
            "The grey curve is what real days score."
        )
        return Plot.of("ssim", legend(figure), caption)

    def joint(self, heat: str) -> Plot:
        cell = int(np.nanargmax(marginals.wet_days(self.series[REFERENCE]["pr"])))
        points = {name: np.stack([s[heat][:, cell], s["pr"][:, cell] ** 0.25]) for name, s in self.series.items()}
        points = {name: xy[:, np.isfinite(xy).all(0)] for name, xy in points.items()}
        x, y = (
            np.linspace(v.min() - 0.05 * np.ptp(v) - 1e-3, v.max() + 0.05 * np.ptp(v) + 1e-3, 51)
            for v in np.hstack(list(points.values()))
        )
        figure, axes = panels(len(points), 4, (2.5, 2.3), sharex=True, sharey=True)
        for own, (name, xy) in zip(axes, points.items()):
            own.plot(*xy[:, :: 1 + xy.shape[1] // 1500], ".", color=self.style[name]["color"], markersize=2, alpha=0.35)
            density = ndimage.gaussian_filter(np.histogramdd(xy[:, xy[1] > 0].T, [x, y])[0], 2.8).T
            if density.any():
                own.contour(
                    (x[1:] + x[:-1]) / 2,
                    (y[1:] + y[:-1]) / 2,
                    density / density.max(),
                    [0.15, 0.45, 0.8],
                    colors="black",
                    linewidths=0.7,
                )
            own.set_title(name)
        figure.supxlabel(labelled(heat, self.card.units[heat]), fontsize=9)
        figure.supylabel(self._root("pr"), fontsize=9)
        lat, lon = (
            (v.ravel()[self.card.sample.cells[cell]] for v in self.grid.positions) if self.grid.located else (0, 0)
        )
        place = f" (latitude {lat:.2f}, longitude {lon:.2f})" if self.grid.located else ""
        caption = (
            f"Temperature and rain where it rains most often{place}. "
            "Contours are at 15, 45 and 80% of the wet days' peak density."
        )
        return Plot.of("joint_distribution", figure, caption)

    def _by_variable(
        self, key: str, caption: str, curve: Callable[[str, str], Curve], names: list[str], **labels: str
    ) -> Plot:
        """One panel a variable, one line a dataset. Labels may hold {units}."""
        figure, axes = panels(len(self.card.units))
        for own, (variable, units) in zip(axes, self.card.units.items()):
            texts = {key: text.format(units=pretty(units)) for key, text in labels.items()}
            lines(own, {name: curve(name, variable) for name in names}, self.style, title=variable, **texts)
        return Plot.of(key, legend(figure), caption)

    def _area_mean(self, values: np.ndarray) -> np.ndarray:
        return np.ma.filled(np.ma.average(np.ma.masked_invalid(values), axis=-1, weights=self.area), np.nan)

    def quantiles(self) -> Plot:
        levels = np.concatenate([[0.002, 0.005], marginals.PERCENTILES, [0.995, 0.998]])

        def curve(name: str, variable: str) -> Curve:
            got, wanted = (
                self._area_mean(marginals.quantiles(self.card.sampled[n][variable], levels)) for n in (name, REFERENCE)
            )
            return wanted, got - wanted

        caption = "Error of each quantile from 0.2% to 99.8%, averaged over the area."
        return self._by_variable(
            "quantiles",
            caption,
            curve,
            list(self.card.sampled),
            ylabel="error ({units})",
            xlabel="the reference's quantile ({units})",
        )

    def biases(self) -> Iterator[Plot]:
        for variable in [name for name in self.card.units if name in ("pr", "tas", "tasmax")][:2]:
            label = labelled(f"{variable} bias", self.card.units[variable])
            figure = maps(
                self.card.maps[f"{variable}_bias"],
                self.grid,
                label,
                "BrBG" if variable == "pr" else "RdBu_r",
                centred=True,
            )
            yield Plot.of(f"bias_{variable}", figure, f"Bias of mean {variable} over the test period.")

    def structure(self) -> Iterator[Plot]:
        cells, names = self.card.sample.cells, list(self.card.sampled)

        def correlogram(name: str, variable: str) -> Curve:
            statistics = dependence_statistics({variable: self.card.sampled[name].ranks(variable)}, np.empty(0))
            return spatial.correlogram(statistics[f"{variable}_spatial_corr"], self.grid, cells)

        @cache
        def power(name: str, variable: str) -> Curve:
            data = self.comparison.candidates.get(name, self.comparison.reference)
            return spatial.spectrum(spatial.some_fields(data, variable)[0], self.valid)

        def spectrum(name: str, variable: str) -> Curve:
            (wavelength, own), (_, wanted) = power(name, variable), power(REFERENCE, variable)
            return wavelength, own / np.where(wanted > 0, wanted, np.nan)

        if self.grid.located and len(cells) > 5:
            yield self._by_variable(
                "correlogram",
                "Rank correlation between cells.",
                correlogram,
                names,
                ylabel="rank correlation",
                xlabel="distance (km)",
            )
        if spatial.has_room(self.valid):
            caption = "Spatial spectra of daily anomalies (for rain, of its fourth root). Low on the left is a blur."
            yield self._by_variable(
                "spatial_spectrum",
                caption,
                spectrum,
                names,
                ylabel="power / the reference's",
                xlabel="wavelength (cells)",
                xscale="log",
                yscale="log",
            )

    def in_time(self) -> Iterator[Plot]:
        def memory(name: str, variable: str) -> Curve:
            lags = np.arange(1, 9)
            return lags, self._area_mean(
                np.array([indices.autocorrelation(self.card.sampled[name], variable, lag) for lag in lags.tolist()])
            )

        yield self._by_variable(
            "autocorrelation",
            "Rank autocorrelation in time.",
            memory,
            list(self.card.sampled),
            ylabel="rank correlation",
            xlabel="lag (days)",
        )
        future = self.comparison.methods[RAW].future
        period, series = "test period", self.series
        if future is not None:
            period = "future"
            series = {
                name: Series.of(method.future, self.card.sample.cells, list(self.card.units))
                for name, method in self.comparison.methods.items()
                if method.future is not None and np.array_equal(Days.of(method.future).year, Days.of(future).year)
            }

        def annual(name: str, variable: str) -> Curve:
            years = series[name].whole_years
            means = np.array([marginals.mean(series[name][variable][year]) for year in years])
            return series[name].days.climate_year[[year[0] for year in years]], self._area_mean(means)

        if len(series[RAW].whole_years) > 2:
            yield self._by_variable(
                "annual_means",
                f"Annual area means in the {period}.",
                annual,
                list(series),
                ylabel="mean ({units})",
                xlabel="year",
            )
        if series[RAW].follows.sum() > 30:
            yield self._by_variable(
                "time_spectrum",
                f"Power spectra in time, in the {period}.",
                lambda n, v: change.power_spectrum(series[n], v, self.area),
                list(series),
                ylabel="power [({units})² day]",
                xlabel="frequency (cycles a day)",
                xscale="log",
                yscale="log",
            )
            yield self._by_variable(
                "variability",
                f"Variability by averaging length, in the {period}.",
                lambda n, v: change.variability(series[n], v, self.area),
                list(series),
                ylabel="standard deviation ({units})",
                xlabel="averaging length (days)",
                xscale="log",
                yscale="log",
            )
