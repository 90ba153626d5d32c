"""Figures of held-out days: the fields themselves, rank histograms, spectra and tails."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure

from climbridge.data.calendars import iso
from climbridge.data.spatial.grids import Grid
from climbridge.data.variables import describe
from climbridge.evaluation.comparison import REFERENCE
from climbridge.evaluation.downscaling import HeldOut
from climbridge.evaluation.reports.downscaling.scores import VariableScores
from climbridge.evaluation.reports.drawing import Curve, labelled, legend, lines, maps, panels, styles
from climbridge.evaluation.reports.page import Plot
from climbridge.evaluation.scores.detail import rank_counts

_MOST_MAPPED = 3  # variables
_EXCEEDANCES = np.geomspace(0.2, 1e-5, 30)


def detail_figures(held_out: HeldOut, scores: list[VariableScores]) -> Iterator[Plot]:
    """All figures, in the order of the page."""
    date = iso(held_out.days.stamp[held_out.shown_day])
    for each in scores[:_MOST_MAPPED]:
        caption = f"{each.name} on {date}: the coarse means, the truth, and what each method makes of those means."
        yield Plot.of(f"detail_{each.name}", day_maps(held_out, each), caption)
    if any(sampled.ranks.any() for sampled in scores[0].sampled.values()):
        caption = "The truth's rank among the members. Level is right, a U is too little spread, and a dome too much."
        yield Plot.of(
            "detail_ranks",
            _by_variable(scores, _ranks, xlabel="rank", ylabel="share / even share", ylim=(0, 2)),
            caption,
        )
    if any(map(_ranks_of_maxima, scores)):
        caption = "The truth's rank among the members' annual maxima. If it falls to the right, theirs are too high."
        figure = _by_variable(scores, _ranks_of_maxima, xlabel="rank", ylabel="share / even share")
        yield Plot.of("detail_ranks_of_maxima", figure, caption)
    labels = {"xlabel": "wavelength (fine cells)", "ylabel": "power", "xscale": "log", "yscale": "log"}
    caption = "The spectrum of the departures from the interpolated coarse field."
    yield Plot.of("detail_spectra", _by_variable(scores, _spectra, **labels), caption)
    caption = "The upper tail of all cells and days together."
    yield Plot.of("detail_tails", _by_variable(scores, _tails, xlabel="values for one above", xscale="log"), caption)


def day_maps(held_out: HeldOut, scores: VariableScores) -> Figure:
    """The coarse, the true and the sampled fields of one day, side by side."""
    truth = scores.fields[REFERENCE][held_out.shown_day]
    coarse = scores.coarse[held_out.shown_day][scores.nesting.parents]
    fields = {"coarse": np.where(np.isfinite(truth), coarse, np.nan), "truth": truth}
    for method, sampled in scores.sampled.items():
        for number, member in enumerate(sampled.shown, 1):
            fields[f"{method}, member {number}" if len(sampled.shown) > 1 else method] = member
    colours = "YlGnBu" if describe(scores.name).has_dry_days else "RdYlBu_r"
    return maps(fields, Grid.of(held_out.truth), labelled(scores.name, scores.units), colours)


def _by_variable(
    scores: list[VariableScores], curves: Callable[[VariableScores], dict[str, Curve]], **labels: object
) -> Figure:
    figure, all_axes = panels(len(scores))
    for axes, each in zip(all_axes, scores):
        lines(axes, curves(each), styles(each.fields), title=labelled(each.name, each.units), **labels)
    return legend(figure)


def _ranks(scores: VariableScores) -> dict[str, Curve]:
    counts = {method: sampled.ranks for method, sampled in scores.sampled.items() if sampled.ranks.any()}
    return {method: (1 + np.arange(len(ranks)), ranks / ranks.mean()) for method, ranks in counts.items()}


def _ranks_of_maxima(scores: VariableScores) -> dict[str, Curve]:
    *methods, _ = scores.maxima
    true, rng = scores.maxima[REFERENCE][0, scores.whole_years], np.random.default_rng(0)
    counts = {method: rank_counts(scores.maxima[method][:, scores.whole_years], true, rng) for method in methods}
    return {
        m: (1 + np.arange(len(ranks)), ranks / ranks.mean())
        for m, ranks in counts.items()
        if len(ranks) > 2 and ranks.any()
    }


def _spectra(scores: VariableScores) -> dict[str, Curve]:
    return {
        label: (1 / frequency, np.where(power > 0, power, np.nan))
        for label, (frequency, power) in scores.spectra.items()
    }


def _tails(scores: VariableScores) -> dict[str, Curve]:
    return {
        label: (1 / _EXCEEDANCES, np.nanquantile(fields, 1 - _EXCEEDANCES)) for label, fields in scores.fields.items()
    }
