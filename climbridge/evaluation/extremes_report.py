"""The report on models of block maxima."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from climbridge.baselines import return_levels
from climbridge.baselines.gev import formulas
from climbridge.baselines.gev.model import PARAMETERS
from climbridge.core.errors import ClimbridgeError
from climbridge.data.grids import Grid
from climbridge.data.maxima_files import SPLITS
from climbridge.evaluation.comparison import REFERENCE
from climbridge.evaluation.drawing import house_style, labelled, legend, lines, maps, panels, styles
from climbridge.evaluation.extremes_scores import LEVELS, Outcomes, on_maxima
from climbridge.evaluation.report import Plot, Report, Row, Table, Value, ranked

POOLED, TRUTH = "no predictors", "truth"


@dataclass
class Predictions:
    """Maxima as (time, *space), the split of each, and every method's parameters."""

    maxima: xr.DataArray
    split: xr.DataArray
    methods: dict[str, xr.Dataset]
    blocks_per_year: float = 1
    notes: dict[str, str] = field(default_factory=dict)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.maxima)

    @cached_property
    def outcomes(self) -> dict[str, dict[str, Outcomes]]:
        """By split and method, on the maxima that every method predicts."""
        predicted = [np.isfinite(on_maxima(parameters["loc"], self.maxima)) for parameters in self.methods.values()]
        known = np.isfinite(self.maxima.values) & np.logical_and.reduce(predicted)
        if not known.any():
            raise ClimbridgeError("No maximum has a prediction from every method. Check the predictors for gaps.")
        masks = {name: known & (on_maxima(self.split, self.maxima) == code) for code, name in enumerate(SPLITS)}
        return {
            split: {name: Outcomes.of(self.maxima, p, mask, self.grid.areas) for name, p in self.methods.items()}
            for split, mask in masks.items()
            if mask.any()
        }

    @property
    def last_split(self) -> str:
        return list(self.outcomes)[-1]

    @property
    def units(self) -> str:
        return self.maxima.attrs.get("units", "")


def extremes_report(
    present: Predictions, period: float, resamples: int, future: tuple[Predictions, Predictions] | None = None
) -> Report:
    """`future` holds the future period as predicted by the same models, and by models trained on it."""
    rows = {
        split: dict(_rows(split, outcomes, present.units, resamples)) for split, outcomes in present.outcomes.items()
    }
    last = present.last_split
    headline = [own["crps"] for own in rows.values()] + [
        rows[last][key] for key in ("skill", "log_score", "quantile_score_95", "above_95")
    ]
    if TRUTH in present.methods:
        headline.append(_level_errors(present, period))
    if future:
        headline += _robustness(*future, resamples)
    caption = (
        "Area-weighted means over maxima, with 95% intervals from resampling whole years. The best method is marked."
    )
    tables = [Table(f"All scores: {split}", list(own.values())) for split, own in rows.items()]
    facts = present.notes | {
        "Maxima": ", ".join(f"{len(own[POOLED].y)} {split}" for split, own in present.outcomes.items())
    }
    warnings = {
        name: list(_cautions(rows[last], name, last)) for name in present.methods if name not in (POOLED, TRUTH)
    }
    with house_style():
        plots = [*_maps(present, period), *_calibration(present)]
    return Report(
        "Which model of extremes to trust", facts, Table("Scorecard", headline, caption), warnings, tables, plots
    )


def _rows(split: str, outcomes: dict[str, Outcomes], units: str, resamples: int) -> Iterator[tuple[str, Row]]:
    scores = {name: own.scores() for name, own in outcomes.items()}
    rivals = [name for name in outcomes if name != TRUTH]
    about = {
        "crps": ("continuous ranked probability score", units, 0.0),
        "log_score": ("minus the log density", "", -1e6),
        "impossible": ("maxima outside the predicted support", "%", 0.0),
    }
    for percent in (round(100 * level) for level in LEVELS):
        about[f"quantile_score_{percent}"] = (f"pinball loss of the {percent}% quantile", units, 0.0)
        about[f"above_{percent}"] = (
            f"maxima above the {percent}% quantile; {100 - percent} is right",
            "%",
            100.0 - percent,
        )
    for key, (description, unit, ideal) in about.items():
        values = {name: Value(*own.mean(scores[name][key], resamples)) for name, own in outcomes.items()}
        yield key, Row(f"{split}_{key}", ranked(values, ideal, rivals), description, unit)
    shapes = {name: Value(float(np.mean(own.parameters[2]))) for name, own in outcomes.items()}
    yield "shape", Row(f"{split}_shape", shapes, "mean GEV shape; positive is heavy-tailed")
    pooled = scores[POOLED]["crps"]
    skill = {n: Value(*own.mean(100 * (pooled - scores[n]["crps"]), resamples, pooled)) for n, own in outcomes.items()}
    yield "skill", Row(f"{split}_skill", ranked(skill, 100, rivals), "CRPS saved over one GEV for all places", "%")


def _cautions(rows: dict[str, Row], name: str, split: str) -> Iterator[str]:
    above, skill, impossible = (rows[key].values[name] for key in ("above_95", "skill", "impossible"))
    low, high = above.interval or (above.value, above.value)
    if above.value > 8 and low > 5:
        yield f"Tail too thin: {above.value:.1f}% of {split} maxima exceed the 95% quantile."
    if above.value < 3 and high < 5:
        yield f"Tail too heavy: only {above.value:.1f}% of {split} maxima exceed the 95% quantile."
    if skill.value < -0.1:
        yield f"No skill: its {split} CRPS is {-skill.value:.1f}% worse than that of one GEV for all places."
    if impossible.value > 0.1:
        yield f"{impossible.value:.2f}% of {split} maxima are impossible under its predictions."


def _levels(present: Predictions, name: str, period: float) -> xr.Dataset:
    parameters = present.methods[name]
    over = "time" if "time" in parameters.dims else None
    return return_levels(parameters, [period], blocks_per_year=present.blocks_per_year, over=over).isel(return_period=0)


def _level_errors(present: Predictions, period: float) -> Row:
    outcomes = present.outcomes[present.last_split]
    levels = {
        n: formulas.quantile(1 - 1 / (period * present.blocks_per_year), *own.parameters) for n, own in outcomes.items()
    }
    values = {
        n: Value(100 * float(np.median(np.abs(level / levels[TRUTH] - 1)))) for n, level in levels.items() if n != TRUTH
    }
    description = f"median error of the {period:g}-year level against the known truth"
    return Row(f"{present.last_split}_return_level_error", ranked(values, 0, list(values)), description, "%")


def _robustness(carried: Predictions, retrained: Predictions, resamples: int) -> list[Row]:
    """Largeau et al. (2025): the extra error in a future climate from having been trained in the present one."""
    both = Predictions(
        carried.maxima, carried.split, carried.methods | {f"{n} again": p for n, p in retrained.methods.items()}
    )
    outcomes = both.outcomes[both.last_split]
    crps = {name: own.scores()["crps"] for name, own in outcomes.items()}
    errors = {name: Value(*outcomes[name].mean(crps[name], resamples)) for name in carried.methods}
    gaps = {n: Value(*outcomes[n].mean(crps[n] - crps[f"{n} again"], resamples)) for n in retrained.methods}
    return [
        Row(
            "future_crps",
            ranked(errors, 0, [n for n in errors if n != TRUTH]),
            "CRPS on the future's held-out maxima",
            carried.units,
        ),
        Row("robustness_gap", gaps, "that CRPS, less that of the same model trained on the future", carried.units),
    ]


def _maps(present: Predictions, period: float) -> Iterator[Plot]:
    grid, names = present.grid, [name for name in present.methods if name != POOLED]
    if grid.size < 2 or not (grid.located or len(grid.dims) == 2):
        return

    def field(array: xr.DataArray) -> np.ndarray:
        return on_maxima(array.mean("time") if "time" in array.dims else array, present.maxima[0])

    levels = {name: _levels(present, name, period) for name in names}
    label = labelled(f"{period:g}-year return level", present.units)
    figure = maps({name: field(own.return_level) for name, own in levels.items()}, grid, label, "viridis")
    yield Plot.of("return_level", figure, f"The level exceeded once in {period:g} years on average.")
    if widths := {
        n: field(own.return_level_upper - own.return_level_lower) for n, own in levels.items() if len(own) > 1
    }:
        figure = maps(widths, grid, labelled("width of the 90% interval", present.units), "cividis")
        yield Plot.of(
            "return_level_interval", figure, "Uncertainty of the return level, from refits to resampled years."
        )
    for parameter in PARAMETERS:
        label = labelled(parameter, "" if parameter == "shape" else present.units)
        fields = {name: field(present.methods[name][parameter]) for name in names}
        if any(np.nanstd(own) > 1e-4 * np.abs(np.nanmean(own)) for own in fields.values()):
            figure = maps(fields, grid, label, "viridis")
            yield Plot.of(parameter, figure, f"The GEV {parameter} parameter, averaged over blocks.")


def _calibration(present: Predictions) -> Iterator[Plot]:
    split = present.last_split
    outcomes, style = present.outcomes[split], styles([REFERENCE, *present.methods])
    y = outcomes[POOLED].y
    figure, (pit, qq, density) = panels(3, size=(3.3, 2.9))
    edges = np.linspace(0, 1, 11)
    curves = {
        n: (edges.repeat(2)[1:-1], np.histogram(own.pit, edges, density=True)[0].repeat(2))
        for n, own in outcomes.items()
    }
    pit.axhline(1, color="black", linewidth=0.8)
    lines(
        pit,
        curves,
        style,
        title="PIT histogram",
        xlabel="predicted probability of the maximum",
        ylabel="density",
        ylim=(0, None),
    )

    edge = -np.log(-np.log([max(1 / (len(y) + 1), 1e-3), 1 - max(2 / len(y), 1e-4)]))
    gumbel = np.linspace(edge[0], edge[1], 80)
    curves = {
        n: (gumbel, -np.log(-np.log(np.quantile(own.pit, np.exp(-np.exp(-gumbel))).clip(1e-9, 1 - 1e-9))))
        for n, own in outcomes.items()
    }
    qq.plot(edge, edge, color="black", linewidth=0.8)
    lines(qq, curves, style, title="QQ plot", xlabel="expected (Gumbel scale)", ylabel="observed (Gumbel scale)")

    x = np.linspace(y.min(), np.quantile(y, 0.995), 100)
    density.hist(
        y,
        bins=25,
        range=(x[0], x[-1]),
        weights=np.full(len(y), 25 / len(y) / (np.ptp(x) or 1)),
        color="#dddddd",
        label="maxima",
    )
    some = slice(None, None, 1 + len(y) // 3000)
    curves = {
        n: (x, np.exp(formulas.log_density(x[:, None], *(p[some] for p in own.parameters))).mean(1))
        for n, own in outcomes.items()
    }
    lines(
        density, curves, style, title="Pooled distribution", xlabel=labelled("maximum", present.units), ylabel="density"
    )
    caption = f"Calibration on the {split} maxima. A sound model has a flat histogram and follows the diagonal."
    yield Plot.of("calibration", legend(figure), caption)
