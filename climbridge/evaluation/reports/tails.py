"""What a perfect-model experiment adds to the report: skill in the tails, and tests of its differences."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from climbridge.baselines import Corrector
from climbridge.core.resources import progress
from climbridge.evaluation.comparison import RAW, REFERENCE, Comparison, weighted_mean
from climbridge.evaluation.protocols import Member
from climbridge.evaluation.reports import tail_figures
from climbridge.evaluation.reports.drawing import house_style
from climbridge.evaluation.reports.page import Report, Row, Table, Value
from climbridge.evaluation.resampling import year_permutation_test
from climbridge.evaluation.scores.indices import daytime_temperature
from climbridge.evaluation.scores.perfect_model import significance, tails
from climbridge.evaluation.scores.perfect_model.tails import CATEGORIES, POINTS, TAIL_WEIGHTS
from climbridge.evaluation.series import Series
from climbridge.methods.dependence import CellSample

_MOST_METHODS = 8  # of which every pair is tested; among more, only the run's own model is tested against each


@dataclass(frozen=True)
class _Skill:
    """Each method's skill."""

    maps: dict[str, np.ndarray]  # (points, category, cell)
    yearly_errors: dict[str, np.ndarray]  # in the tails, as percentages of the raw model's error over all years


def add_tail_skill(
    report: Report, comparison: Comparison, members: list[Member], models: Mapping[str, Corrector]
) -> None:
    """Put the tables and the figures first among the report's."""
    variable = daytime_temperature(comparison.variables) or comparison.variables[0]
    skill = _skill(comparison, members, variable)
    weights = comparison.weights
    means = {name: np.apply_along_axis(weighted_mean, -1, maps, weights) for name, maps in skill.maps.items()}
    in_tails = {name: weighted_mean(_mean_over_tails(maps), weights) for name, maps in skill.maps.items()}
    report.tests, test_tables = _tests(skill, comparison.grid.shape)
    report.verdict = [*_verdict(in_tails, report.tests), *report.verdict]
    report.tables = [_skill_table(means, in_tails, variable, len(members)), *test_tables, *report.tables]

    cells = CellSample.of(comparison.valid, gridded=False, most=200).cells
    sampled = [_series(member, cells, variable) for member in members]
    with house_style():
        report.plots = [
            tail_figures.skill_by_category(means, variable),
            *tail_figures.skill_by_npt(in_tails, models),
            *tail_figures.hardest_place(sampled, variable, comparison.reference[variable].attrs.get("units", "")),
            *report.plots,
        ]


def _verdict(skills: dict[str, float], tests: list[dict[str, str | float]]) -> list[str]:
    ranking = sorted((name for name in skills if np.isfinite(skills[name])), key=skills.__getitem__, reverse=True)
    if len(ranking) < 2:
        return []
    first, second, last = ranking[0], ranking[1], ranking[-1]
    text = (
        f"In the tails, {first} has the most skill ({skills[first]:.0f}%) and {last} the least ({skills[last]:.0f}%)."
    )
    for test in tests:
        if {test["first"], test["second"]} == {first, second}:
            text += f" The lead over the next, {second}, has p = {test['p']:.2g}."
    return [text]


def _series(member: Member, cells: np.ndarray, variable: str) -> dict[str, Series]:
    datasets = {REFERENCE: member.reference, **member.outputs}
    return {name: Series.of(data, cells, [variable]) for name, data in datasets.items()}


def _skill(comparison: Comparison, members: list[Member], variable: str) -> _Skill:
    names = [name for name in members[0].outputs if name != RAW]
    maps = {name: np.full((len(POINTS), len(CATEGORIES), comparison.grid.size), np.nan) for name in names}
    yearly_errors = dict.fromkeys(names, np.zeros(()))
    shares = comparison.weights / comparison.weights[comparison.valid.ravel()].sum()
    for cells in progress(list(comparison.bands()), desc="tails"):
        by_month: dict[str, list[np.ndarray]] = {name: [] for name in (RAW, *names)}
        by_year: dict[str, list[np.ndarray]] = {name: [] for name in (RAW, *names)}
        for member in members:
            series = _series(member, cells, variable)
            reference, raw, days = series[REFERENCE][variable], series[RAW][variable], series[REFERENCE].days
            outside = Series.of(abs(member.out_of_bounds), cells, [variable])[variable] > 0
            for name in member.outputs:
                by_month[name] += tails.tail_errors(series[name][variable], reference, raw, outside, days)
                by_year[name] += list(tails.tail_errors_by_year(series[name][variable], reference, raw, days))
        raw_total = np.sum(by_year[RAW], axis=0)
        weights = 100 * shares[cells] / np.where(raw_total > 0, raw_total, np.inf)
        for name in names:
            maps[name][..., cells] = tails.skill(np.array(by_month[name]), np.array(by_month[RAW]))
            yearly_errors[name] = yearly_errors[name] + np.array(by_year[name]) @ weights
    return _Skill(maps, yearly_errors)


def _skill_table(means: dict[str, np.ndarray], in_tails: dict[str, float], variable: str, members: int) -> Table:
    overall = {name: Value(skill) for name, skill in in_tails.items()}
    rows = [Row("tail_skill", overall, "all points, mean of the eight categories of the tails", "%")]
    for row, points in enumerate(POINTS):
        for column, category in enumerate(CATEGORIES):
            values = {name: Value(skill[row, column]) for name, skill in means.items()}
            key = f"tail_skill_{points.replace(' ', '_')}_{category}"
            rows.append(Row(key, values, f"{points}, category {column + 1}", "%"))
    caption = (
        f"Reduction of the raw model's biweight mean absolute error in {variable}, over {members} member(s). "
        "Bounds are those of CDFt with its defaults."
    )
    return Table("Skill in the tails", rows, caption)


def _mean_over_tails(skill: np.ndarray) -> np.ndarray:
    """Each cell's skill over the eight categories of the tails, for all points."""
    by_category = skill[POINTS.index("all points")]
    unscored = np.isnan(by_category[CATEGORIES.index("all")])
    return np.where(unscored, np.nan, TAIL_WEIGHTS @ np.nan_to_num(by_category) / TAIL_WEIGHTS.sum())


def _tests(skill: _Skill, shape: tuple[int, ...]) -> tuple[list[dict[str, str | float]], list[Table]]:
    """The tests for metrics.json, and their two tables."""
    pairs = list(combinations(skill.maps, 2))
    if len(skill.maps) > _MOST_METHODS:
        own = next((name for name in skill.maps if name != "qm"), "qm")
        pairs = [pair for pair in pairs if own in pair]
    rng = np.random.default_rng(0)
    tests: list[dict[str, str | float]] = []
    by_years, by_zones = [], []
    for first, second in pairs:
        gains = skill.yearly_errors[second] - skill.yearly_errors[first]
        values = {"difference (points)": Value(float(gains.sum())), "p": Value(year_permutation_test(gains))}
        by_years.append(Row(f"{first} against {second}", values, f"{len(gains)} years"))
        a, b = (_mean_over_tails(skill.maps[name]).reshape(shape) for name in (first, second))
        by_zones.append(_lanzantes_test(f"{first} against {second}", a, b, rng))

        test: dict[str, str | float] = {"first": first, "second": second, "years": len(gains)}
        test |= {"difference": float(gains.sum()), "p": values["p"].value}
        zones = {key: value.value for key, value in by_zones[-1].values.items() if key.startswith("p, ")}
        tests.append(test | {f"p_zones_{key[3:].replace(' ', '')}": p for key, p in zones.items()})
    if not tests:
        return [], []
    years_caption = (
        "The first method's lead in skill on the days in the tails, by plain mean absolute errors. The test exchanges "
        "the two methods' whole maps within years, so it holds its level on smooth maps."
    )
    zones_caption = (
        "Permutation tests of mean skill over the eight tail categories, for three estimates of the count of "
        "independent zones. They reject too often on smooth maps, and are here to reproduce the paper."
    )
    return tests, [
        Table("Are the differences real?", by_years, years_caption, has_scores=False),
        Table("Lanzante's test", by_zones, zones_caption),
    ]


def _lanzantes_test(key: str, a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> Row:
    shape = a.shape
    conservative, liberal = (significance.zone_layout(n, shape) for n in significance.effective_sizes(a, b, rng))
    values = {"difference (points)": Value(float(np.nanmean(a - b)))}
    for label, layout in (("4 x 2", (2, 4)), ("conservative", conservative), ("liberal", liberal)):
        values[f"p, {label}"] = Value(significance.permutation_test(a, b, layout, rng))
    zones = " and ".join(f"{across} x {down}" for down, across in (conservative, liberal))
    return Row(key, values, f"effective zones: {zones}")
