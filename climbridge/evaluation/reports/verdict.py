"""What a report comes to, in a few sentences."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from climbridge.core.cautions import Caution
from climbridge.evaluation.reports.page import Row


def listed(words: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def alike(findings: Mapping[str, list[str]]) -> list[tuple[list[str], tuple[str, ...]]]:
    """The methods that have the same findings, with those findings, so that they can share a sentence."""
    names = defaultdict(list)
    for name, found in findings.items():
        if found:
            names[tuple(dict.fromkeys(found))].append(name)
    return [(group, found) for found, group in names.items()]


def leaders(rows: list[Row]) -> Iterator[str]:
    """Who is clearly best on which of the scores, and whether it was fitted to them."""
    tested = [row for row in rows if any(value.replicates for value in row.values.values())]
    if not tested:
        yield "No method is called best, because that takes report.resamples above 0 and three years to test on."
        return
    won = defaultdict(list)
    for row in tested:
        for name, value in row.values.items():
            if value.best:
                won[name].append((row.key, value.optimised))
    for name, scores in won.items():
        fitted = [key for key, optimised in scores if optimised]
        remark = ""
        if fitted:
            remark = f" Its fit aims at {listed(fitted) if len(fitted) < len(scores) else 'just that'}."
        yield f"{name} is clearly best on {listed(key for key, _ in scores)}.{remark}"
    if undecided := len(tested) - sum(map(len, won.values())):
        which = f"the other {undecided}" if won else f"all {undecided}"
        yield f"On {which} of the scorecard's resampled scores, no lead is clear."


def warned(warnings: Mapping[str, list[Caution]]) -> Iterator[str]:
    """Which methods have warnings, and of what kind."""
    kinds = {name: [text.kind.lower() for text in texts] for name, texts in warnings.items()}
    for names, their_kinds in alike(kinds):
        yield f"Read the warnings before you use {listed(names)}: {listed(their_kinds)}."
    if clean := [name for name, texts in warnings.items() if not texts]:
        yield f"There is no warning for {listed(clean)}."
