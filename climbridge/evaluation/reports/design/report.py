"""The page of design values: the answer in a sentence, then its table, its figures and its uncertainty."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from climbridge.core.cautions import Caution
from climbridge.core.errors import ClimbridgeError
from climbridge.data.spatial.coordinates import place_names
from climbridge.data.spatial.grids import Grid
from climbridge.evaluation.reports.design import figures
from climbridge.evaluation.reports.design.figures import change_name
from climbridge.evaluation.reports.drawing import house_style, place_title, pretty
from climbridge.evaluation.reports.page import Plot, Report, Row, Table, Value

_MOST_PLACES = 6  # that are shown one by one
_TYPICAL = "the median place"
_SHARES = {
    "share_reference": "the reference's record",
    "share_model_sampling": "the models' records",
    "share_model_spread": "the spread between models",
}
_AGREEMENT = ("does not stand out from natural variability", "differs in sign between the models", "is robust")
Places = dict[str, xr.Dataset]  # each without dimensions of space, by its title


def design_report(
    design: xr.Dataset, return_periods: Sequence[float] | None = None, cautions: Sequence[str] = ()
) -> Report:
    """The page for what `GEVChange.predict` gives. `.write(folder)` saves it, and `.verdict` is the answer in words.

    The tables have the `return_periods`, by default all. `cautions` are shown as warnings: give the model's.
    """
    periods = sorted(return_periods or design.return_period.values)
    if set(periods) - set(design.return_period.values):
        raise ClimbridgeError(f"The design values have only the return periods {design.return_period.values}.")
    design = design if "duration" in design.dims else _with_duration(design)
    like = design.present_level.isel(duration=0, return_period=0, drop=True)
    grid = Grid.within(design, like.dims, like.shape)
    places, futures = _places(design, grid), _futures(design)
    shown = {"return_period": periods[-1], "duration": design.duration.sel(duration=24, method="nearest").item()}
    sentences = [
        _sentence(title, place.sel(shown), when)
        for title, whole in places.items()
        for when, place in _futures(whole).items()
    ]
    if _TYPICAL in places:
        sentences.append(_over_places(*list(futures.items())[-1], shown))
    facts = {
        "Present": f"{design.baseline}, from {design.reference}",
        "Models": f"{design.sizes['model']}, in {design.scenario}",
        "Interval": "90%, from the reference's record, the models' records and the spread between the models",
    }
    chosen = {title: place.sel(return_period=periods) for title, place in places.items()}
    with house_style():
        plots = list(_plots(design, places, grid, periods, shown))
    heard = {"this answer": [Caution(text) for text in dict.fromkeys(cautions)]}
    title = "Design rain" if design.attrs["variable"] == "pr" else "Design heat"
    return Report(title, facts, _levels(chosen), heard, [_shares(chosen)], plots, sentences)


def of_scenarios(reports: dict[str, Report]) -> Report:
    """One page for several scenarios. Their rows are named by the scenario already."""
    first, *others = reports.values()
    if not others:
        return first

    def joined(tables: Sequence[Table]) -> Table:
        return dataclasses.replace(tables[0], rows=[row for table in tables for row in table.rows])

    headline, *tables = map(joined, zip(*([each.headline, *each.tables] for each in reports.values())))
    return Report(
        first.title,
        first.facts | {"Models": "; ".join(each.facts["Models"] for each in reports.values())},
        headline,
        {name: [text for texts in each.warnings.values() for text in texts] for name, each in reports.items()},
        tables,
        [
            dataclasses.replace(plot, name=f"{plot.name}_{n}")
            for n, one in enumerate(reports.values())
            for plot in one.plots
        ],
        [sentence for each in reports.values() for sentence in each.verdict],
    )


def _with_duration(design: xr.Dataset) -> xr.Dataset:
    return design.drop_vars("duration").expand_dims(duration=[design.duration.item()])


def _places(design: xr.Dataset, grid: Grid) -> Places:
    """Each place that has an answer if they are few, and otherwise their median."""
    has_answer = design.return_level.notnull()
    has_answer = has_answer.any([dim for dim in has_answer.dims if dim not in grid.dims])
    numbers = np.flatnonzero(has_answer.values)
    if not len(numbers):
        raise ClimbridgeError("There is no answer here, for want of the reference's maxima or of a model's cell.")
    if len(numbers) > _MOST_PLACES:
        with warnings.catch_warnings(action="ignore"):  # of warming levels without an answer
            fields = design.drop_vars("reached", errors="ignore").where(design.present_level.notnull())
            return {_TYPICAL: fields.median(grid.dims, keep_attrs=True)}
    each = [design.isel(dict(zip(grid.dims, np.unravel_index(n, grid.shape) if grid.dims else ()))) for n in numbers]
    if grid.size == 1 and not grid.located and place_names(design) is None:
        return {"the reference's place": each[0]}
    titles = [place_title(place, int(number)) for place, number in zip(each, numbers)]
    return {f"{t} ({n + 1})" if titles.count(t) > 1 else t: place for t, n, place in zip(titles, numbers, each)}


def _futures(design: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each future that has an answer, by its name."""
    if "warming" not in design.coords:
        return {f"{design.period} in {design.scenario}": design}
    each = [design.sel(warming=level) for level in design.warming.values] if "warming" in design.dims else [design]
    return {f"{one.warming.item():g} K of global warming": one for one in each if one.return_level.notnull().any()}


def _quantity(place: xr.Dataset) -> str:
    years = f"{place.return_period.item():g}-year"
    if place.attrs["variable"] == "pr":
        return f"{years} {place.duration.item():.3g}-hour rain"
    return f"{years} {'highest' if place.attrs['variable'] == 'tasmax' else 'daily mean'} temperature"


def _sentence(title: str, place: xr.Dataset, when: str) -> str:
    if place.return_level.isnull():
        return f"At {title}, the {_quantity(place)} has no answer for {when}."
    units, name = pretty(place.return_level.units).removeprefix("1"), change_name(place)
    digits = 0 if name == "change_factor" and place.return_level >= 20 else 1
    low, level, high, now = (
        f"{place[key].item():.{digits}f}"
        for key in ("return_level_lower", "return_level", "return_level_upper", "present_level")
    )
    changes = [place[name + end].item() for end in ("_lower", "", "_upper")]
    least, change, most = (f"{c - 1:+.0%}" if name == "change_factor" else f"{c:+.1f} K" for c in changes)
    sentence = (
        f"At {title}, for {when}, the {_quantity(place)} is {level} {units} (90% interval {low} to {high}), against "
        f"{now} {units} in {place.baseline}: a change of {change} ({least} to {most})."
    )
    if title == _TYPICAL:
        return sentence
    return f"{sentence} The change in a usual year's maximum {_AGREEMENT[int(place.agreement)]}."


def _over_places(when: str, future: xr.Dataset, shown: dict[str, float]) -> str:
    own = future.sel(shown)
    known = own.return_level.notnull().values
    low, high = np.quantile(own.return_level.values[known], [0.05, 0.95]) if known.any() else (np.nan, np.nan)
    robust = (own.agreement.values[known] == len(_AGREEMENT) - 1).sum()
    return (
        f"For {when}, nine in ten of the {known.sum():,} places have {low:.3g} to {high:.3g} "
        f"{pretty(own.return_level.units).removeprefix('1')}, and the change is robust at {robust:,}."
    )


def _cases(places: Places) -> Iterator[tuple[str, xr.Dataset]]:
    """The name and the values of each row of a table."""
    for title, whole in places.items():
        for when, future in _futures(whole).items():
            start = f"{title}, {when}" if len(places) > 1 else when
            for hours in future.duration.values:
                label = f"{start}, {hours:.3g} h" if future.attrs["variable"] == "pr" else start
                for period in future.return_period.values:
                    yield f"{label}, {period:g} years", future.sel(duration=hours, return_period=period)


def _levels(places: Places) -> Table:
    first = next(iter(places.values()))
    name = change_name(first)
    word, digits = ("factor", 2) if name == "change_factor" else ("change", 1)
    columns = {"present": ("present_level", 1)}
    for heading, key, decimals in (("future", "return_level", 1), (word, name, digits)):
        columns |= {f"{heading}{end.replace('_', ', ')}": (key + end, decimals) for end in ("", "_lower", "_upper")}
    rows = [
        Row(label, {head: Value(case[key].item(), decimals=decimals) for head, (key, decimals) in columns.items()})
        for label, case in _cases(places)
    ]
    caption = f"Levels are in {pretty(first.return_level.units)}, with the ends of the 90% intervals."
    if _TYPICAL in places:
        caption += " Each figure is the median over the places. predict.py writes them all, and `place` chooses one."
    return Table("Design values", rows, caption, heading="")


def _shares(places: Places) -> Table:
    rows = [
        Row(label, {words: Value(100 * case[key].item(), decimals=0) for key, words in _SHARES.items()})
        for label, case in _cases(places)
    ]
    caption = "Each source's share of the future level's variance, in percent."
    return Table("Where the uncertainty comes from", rows, caption, has_scores=False, heading="")


def _plots(
    design: xr.Dataset, places: Places, grid: Grid, periods: list[float], shown: dict[str, float]
) -> Iterator[Plot]:
    futures = {when: each.sel(shown) for when, each in _futures(design).items()}
    last = list(futures)[-1]
    quantity = _quantity(futures[last])
    at_duration = {title: _futures(place.sel(duration=shown["duration"])) for title, place in places.items()}
    at_duration = {title: own for title, own in at_duration.items() if last in own}
    if at_duration:
        what = quantity.partition(" ")[2]
        caption = f"The {what} against the return period. The bands are the 90% intervals of the present and of {last}."
        yield Plot.of("levels", figures.against_period(at_duration), caption)
    for number, (title, own) in enumerate(at_duration.items(), 1):
        caption = f"Each model's change in the {quantity} at {title}, for {last}. The band is the 90% interval."
        yield Plot.of(f"models_{number}", figures.by_model(own[last].sel(return_period=periods[-1])), caption)
    if design.sizes["duration"] > 1:
        curves = {title: _futures(place.sel(return_period=periods)) for title, place in places.items()}
        caption = f"Intensity-duration-frequency curves, now and for {last}, with the rarest one's 90% interval."
        yield Plot.of(
            "idf", figures.against_duration({t: own[last] for t, own in curves.items() if last in own}), caption
        )
    if _TYPICAL in places and (grid.located or len(grid.dims) == 2):
        yield Plot.of("level_maps", figures.level_maps(futures, grid), f"The {quantity}.")
        caption = (
            f"The change in the {quantity}. Slanted lines, or x at a station, mark no robust change. Crossed lines, or "
            "+, mark models that conflict."
        )
        yield Plot.of("change_maps", figures.change_maps(futures, grid), caption)
