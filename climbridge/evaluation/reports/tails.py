"""Lanzante et al.'s figure 1 and table 3, as additions to the report of a perfect-model experiment."""

from itertools import combinations

import numpy as np

from climbridge.core.resources import progress
from climbridge.evaluation.comparison import RAW, Comparison, weighted_mean
from climbridge.evaluation.protocols import Member
from climbridge.evaluation.reports.drawing import house_style, legend, lines, panels, styles
from climbridge.evaluation.reports.page import Plot, Report, Row, Table, Value, ranked
from climbridge.evaluation.scores.indices import daytime_temperature
from climbridge.evaluation.scores.perfect_model import significance, tails
from climbridge.evaluation.scores.perfect_model.tails import CATEGORIES, POINTS, TAIL_WEIGHTS
from climbridge.evaluation.series import Series


def add_tail_skill(report: Report, comparison: Comparison, members: list[Member]) -> None:
    """Put the tables and the figure first among the report's."""
    variable = daytime_temperature(comparison.variables) or comparison.variables[0]
    skill_maps = _skill_maps(comparison, members, variable)
    means = {
        name: np.apply_along_axis(weighted_mean, -1, skill, comparison.weights) for name, skill in skill_maps.items()
    }
    tables = [_skill_table(means, variable, len(members)), *_significance(skill_maps, comparison.grid.shape)]
    report.tables = [*tables, *report.tables]
    with house_style():
        report.plots = [_skill_figure(means, variable), *report.plots]


def _skill_maps(comparison: Comparison, members: list[Member], variable: str) -> dict[str, np.ndarray]:
    """(points, category, cell) for each method."""
    names = [name for name in members[0].outputs if name != RAW]
    skill_maps = {name: np.full((len(POINTS), len(CATEGORIES), comparison.grid.size), np.nan) for name in names}
    for cells in progress(list(comparison.bands()), desc="tails"):
        errors: dict[str, list[np.ndarray]] = {name: [] for name in (RAW, *names)}  # by member and month
        for member in members:
            reference = Series.of(member.reference, cells, [variable])
            outside = Series.of(abs(member.out_of_bounds), cells, [variable])[variable] > 0
            outputs = {name: Series.of(data, cells, [variable])[variable] for name, data in member.outputs.items()}
            for name, values in outputs.items():
                errors[name] += tails.tail_errors(values, reference[variable], outputs[RAW], outside, reference.days)
        for name in names:
            skill_maps[name][..., cells] = tails.skill(np.array(errors[name]), np.array(errors[RAW]))
    return skill_maps


def _skill_table(means: dict[str, np.ndarray], variable: str, members: int) -> Table:
    rows = []
    for row, points in enumerate(POINTS):
        for column, category in enumerate(CATEGORIES):
            values = {name: Value(skill[row, column]) for name, skill in means.items()}
            key = f"tail_skill_{points.replace(' ', '_')}_{category}"
            rows.append(Row(key, ranked(values, 100, list(means)), f"{points}, category {column + 1}", "%"))
    caption = (
        f"Reduction of the raw model's biweight mean absolute error in {variable}, over {members} member(s). "
        "Bounds are those of CDFt with its defaults."
    )
    return Table("Skill in the tails", rows, caption)


def _skill_figure(means: dict[str, np.ndarray], variable: str) -> Plot:
    figure, all_axes = panels(len(POINTS), size=(3.4, 3), sharey=True)
    floor = max(min(np.nanmin(skill) for skill in means.values()), -100) - 5
    marked = {name: style | {"marker": "o", "markersize": 3} for name, style in styles(means).items()}
    positions = np.arange(len(CATEGORIES))
    for row, axes in enumerate(all_axes):
        curves = {name: (positions, skill[row]) for name, skill in means.items()}
        lines(axes, curves, marked, title=POINTS[row], xlabel="rank in the month's sample", ylim=(floor, 100))
        axes.set_xticks(positions, CATEGORIES, rotation=45)
        axes.axhline(0, color="#888888", linewidth=0.6)
    all_axes[0].set_ylabel(f"skill for {variable} (%)")
    caption = "Skill by distributional category. Values under -100% are off the scale."
    return Plot.of("tail_skill", legend(figure), caption)


def _mean_over_tails(skill: np.ndarray) -> np.ndarray:
    """Each cell's skill over the eight categories of the tails, for all points."""
    by_category = skill[POINTS.index("all points")]
    unscored = np.isnan(by_category[CATEGORIES.index("all")])
    return np.where(unscored, np.nan, TAIL_WEIGHTS @ np.nan_to_num(by_category) / TAIL_WEIGHTS.sum())


def _significance(skill_maps: dict[str, np.ndarray], shape: tuple[int, ...]) -> list[Table]:
    rng = np.random.default_rng(0)
    tail_skill = {name: _mean_over_tails(skill).reshape(shape) for name, skill in skill_maps.items()}
    rows = []
    for first, second in combinations(tail_skill, 2):
        a, b = tail_skill[first], tail_skill[second]
        conservative, liberal = (significance.zone_layout(n, shape) for n in significance.effective_sizes(a, b, rng))
        values = {"difference (points)": Value(float(np.nanmean(a - b)))}
        for label, layout in (("4 x 2", (2, 4)), ("conservative", conservative), ("liberal", liberal)):
            values[f"p, {label}"] = Value(significance.permutation_test(a, b, layout, rng))
        zones = " and ".join(f"{across} x {down}" for down, across in (conservative, liberal))
        rows.append(Row(f"{first} against {second}", values, f"effective zones: {zones}"))
    caption = (
        "Permutation tests of mean skill over the eight tail categories, for three estimates of the count of "
        "independent zones. Neighbouring zones of a smooth map are not quite independent, so doubt a p near 0.05."
    )
    return [Table("Are the differences real?", rows, caption)] if rows else []
