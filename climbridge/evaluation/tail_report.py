"""Lanzante et al.'s figure 1 and table 3, as additions to the report of a perfect-model experiment."""

from itertools import combinations

import numpy as np

from climbridge.core.resources import progress
from climbridge.evaluation import perfect_model, significance
from climbridge.evaluation.comparison import RAW, Comparison, Series, weighted_mean
from climbridge.evaluation.drawing import house_style, legend, lines, panels, styles
from climbridge.evaluation.perfect_model import CATEGORIES, POINTS, TAIL_WEIGHTS
from climbridge.evaluation.protocols import Member
from climbridge.evaluation.report import Plot, Report, Row, Table, Value, ranked


def add_tail_skill(report: Report, comparison: Comparison, members: list[Member]) -> None:
    variable = next((name for name in ("tasmax", "tas") if name in comparison.variables), comparison.variables[0])
    maps = _skill_maps(comparison, members, variable)
    means = {n: np.apply_along_axis(weighted_mean, -1, skill, comparison.weights) for n, skill in maps.items()}
    rows = [
        Row(
            f"tail_skill_{points.replace(' ', '_')}_{category}",
            ranked({name: Value(skill[p, c]) for name, skill in means.items()}, 100, list(means)),
            f"{points}, category {c + 1}", "%",
        )
        for p, points in enumerate(POINTS)
        for c, category in enumerate(CATEGORIES)
    ]  # fmt: skip
    caption = (
        f"Reduction of the raw model's biweight mean absolute error in {variable}, over {len(members)} member(s). "
        "Bounds are those of CDFt with its defaults."
    )
    report.tables[:0] = [Table("Skill in the tails", rows, caption), *_significance(maps, comparison.grid.shape)]
    with house_style():
        figure, axes = panels(len(POINTS), size=(3.4, 3), sharey=True)
        floor = max(min(np.nanmin(skill) for skill in means.values()), -100) - 5
        for p, own in enumerate(axes):
            curves = {name: (np.arange(9), skill[p]) for name, skill in means.items()}
            marked = {name: style | {"marker": "o", "markersize": 3} for name, style in styles(means).items()}
            lines(own, curves, marked, title=POINTS[p], xlabel="rank in the month's sample", ylim=(floor, 100))
            own.set_xticks(range(9), CATEGORIES, rotation=45)
            own.axhline(0, color="#888888", linewidth=0.6)
        axes[0].set_ylabel(f"skill for {variable} (%)")
        report.plots.insert(
            0,
            Plot.of(
                "tail_skill", legend(figure), "Skill by distributional category. Values under -100% are off the scale."
            ),
        )


def _skill_maps(comparison: Comparison, members: list[Member], variable: str) -> dict[str, np.ndarray]:
    """(points, category, cell) for each method."""
    names = [name for name in members[0][2] if name != RAW]
    maps = {name: np.full((len(POINTS), len(CATEGORIES), comparison.grid.size), np.nan) for name in names}
    for cells in progress(list(comparison.bands()), desc="tails"):
        errors: dict[str, list[np.ndarray]] = {name: [] for name in (RAW, *names)}
        for truth, flags, outputs in members:
            true, outside, raw = (Series.of(data, cells, [variable]) for data in (truth, abs(flags), outputs[RAW]))
            for name, output in outputs.items():
                values = Series.of(output, cells, [variable])[variable]
                errors[name] += perfect_model.tail_errors(
                    values, true[variable], raw[variable], outside[variable] > 0, true.days
                )
        for name in names:
            maps[name][..., cells] = perfect_model.skill(np.array(errors[name]), np.array(errors[RAW]))
    return maps


def _significance(maps: dict[str, np.ndarray], shape: tuple[int, ...]) -> list[Table]:
    rng = np.random.default_rng(0)
    tails = {
        name: (TAIL_WEIGHTS @ np.nan_to_num(skill[-1]) / TAIL_WEIGHTS.sum() + 0 * skill[-1, 4]).reshape(shape)
        for name, skill in maps.items()
    }
    rows = []
    for first, second in combinations(tails, 2):
        a, b = tails[first], tails[second]
        layouts = [
            (2, 4),
            *(significance.block_layout(size, shape) for size in significance.effective_sizes(a, b, rng)),
        ]
        values = {"difference (points)": Value(float(np.nanmean(a - b)))}
        for label, layout in zip(("4 x 2", "conservative", "liberal"), layouts):
            values[f"p, {label}"] = Value(significance.permutation_test(a, b, layout, rng))
        blocks = " and ".join(f"{columns} x {rows}" for rows, columns in layouts[1:])
        rows.append(Row(f"{first} against {second}", values, f"effective blocks: {blocks}"))
    caption = (
        "Block permutation tests of mean skill over the eight tail categories, for three estimates of the count of "
        "independent blocks. Neighbouring blocks of a smooth map are not quite independent, so doubt a p near 0.05."
    )
    return [Table("Are the differences real?", rows, caption)] if rows else []
