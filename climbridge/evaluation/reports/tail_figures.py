"""The figures of a perfect-model experiment: Lanzante et al.'s figures 1, 3, 4 and 5."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from climbridge.baselines import CDFt, Corrector
from climbridge.core.kernels import gev
from climbridge.core.kernels.gev_likelihood import fit_cells
from climbridge.data.calendars import MONTHS
from climbridge.evaluation.comparison import RAW, REFERENCE
from climbridge.evaluation.reports.drawing import Curve, labelled, legend, lines, panels, styles
from climbridge.evaluation.reports.page import Plot
from climbridge.evaluation.scores import marginals
from climbridge.evaluation.scores.perfect_model.tails import CATEGORIES, POINTS
from climbridge.evaluation.series import Series

_MARKED = {"marker": "o", "markersize": 3}
_RETURN_PERIODS = np.array([2, 3, 5, 10, 20, 30])


def skill_by_category(means: dict[str, np.ndarray], variable: str) -> Plot:
    """From each method's (points, category) skill."""
    figure, all_axes = panels(len(POINTS), size=(3.4, 3), sharey=True)
    floor = max(min(np.nanmin(skill) for skill in means.values()), -100) - 5
    marked = {name: style | _MARKED for name, style in styles(means).items()}
    positions = np.arange(len(CATEGORIES))
    for row, axes in enumerate(all_axes):
        curves = {name: (positions, skill[row]) for name, skill in means.items()}
        lines(axes, curves, marked, title=POINTS[row], xlabel="rank in the month's sample", ylim=(floor, 100))
        axes.set_xticks(positions, CATEGORIES, rotation=45)
        axes.axhline(0, color="#888888", linewidth=0.6)
    all_axes[0].set_ylabel(f"skill for {variable} (%)")
    caption = "Skill by distributional category. Values under -100% are off the scale."
    return Plot.of("tail_skill", legend(figure), caption)


def skill_by_npt(skills: Mapping[str, float], models: Mapping[str, Corrector]) -> Iterator[Plot]:
    """One line for each kind of CDFt tail that was fitted with several values of `npt`."""
    points = defaultdict(list)
    for name, skill in skills.items():
        if isinstance(model := models[name], CDFt) and model.tail in ("simple", "limited"):
            points["SIM" if model.tail == "simple" else f"LIM, TLN = {model.tln}"].append((model.npt, skill))
    curves: dict[str, Curve] = {}
    for label, found in points.items():
        if len(found) > 1:
            npt, skill_at_npt = np.transpose(sorted(found))
            curves[label] = npt, skill_at_npt
    if curves:
        figure, (axes,) = panels(1, size=(5, 3))
        marked = {name: style | _MARKED for name, style in styles(curves).items()}
        lines(axes, curves, marked, xlabel="NPT", ylabel="skill in the tails (%)")
        yield Plot.of("tail_skill_by_npt", legend(figure), "Mean skill over the eight categories of the tails.")


def hardest_place(members: list[dict[str, Series]], variable: str, units: str) -> Iterator[Plot]:
    """A q-q plot and return levels, for the cell and month in which the model's maxima fall furthest short.

    They are chosen by the mean of all years' maxima. One record would choose a fluke, which flatters an overshoot.

    Each member holds the series of REFERENCE, RAW and every method.
    """

    def month_maxima(name: str, month: int) -> np.ndarray:
        """(year, cell), over all members."""
        maxima = []
        for series in (member[name] for member in members):
            days_by_year = (year[series.days.month[year] == month] for year in series.years)
            maxima += [np.fmax.reduce(series[variable][days]) for days in days_by_year if len(days)]
        return np.array(maxima)

    months = np.unique(members[0][REFERENCE].days.month)
    shortfalls = [marginals.mean(month_maxima(REFERENCE, month) - month_maxima(RAW, month)) for month in months]
    row, cell = np.unravel_index(np.nanargmax(shortfalls), np.shape(shortfalls))
    month, style = months[row], styles(members[0])
    where = f"in {MONTHS[month - 1]}, in the cell where the model's maxima fall furthest short"

    samples = {name: np.sort(each[variable][each.days.month == month, cell]) for name, each in members[0].items()}
    figure, (axes,) = panels(1, size=(5, 3.6))
    curves = {name: (samples[RAW], sample) for name, sample in samples.items()}
    label = labelled(variable, units)
    lines(axes, curves, {name: style[name] | _MARKED for name in style}, xlabel=f"raw {label}", ylabel=label)
    yield Plot.of("tail_qq", legend(figure), f"Quantiles against the raw model's {where}.")

    curves = {}
    for name in members[0]:
        fit = fit_cells(month_maxima(name, month), fewest=5, likelihood=False)
        levels = gev.quantile(1 - 1 / _RETURN_PERIODS, fit.loc[:, None], fit.scale[:, None], fit.shape[:, None])
        curves[name] = _RETURN_PERIODS, marginals.mean(levels)
    if np.isfinite(curves[REFERENCE][1]).all():
        figure, (axes,) = panels(1, size=(5, 3.2))
        lines(axes, curves, style, xlabel="return period (years)", ylabel=label, xscale="log")
        caption = f"Return levels of {MONTHS[month - 1]}'s maxima by L-moments, averaged over the cells."
        yield Plot.of("tail_return_levels", legend(figure), caption)
