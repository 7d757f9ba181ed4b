"""A table of priors whose levels are ranges, such as "18-24" and "65+", on the numbers or bands of a term."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from bayesrate.data.labels import match
from bayesrate.data.not_recorded import NOT_RECORDED
from bayesrate.data.ranges import Range, read_range, read_ranges
from bayesrate.errors import SpecError, listing
from bayesrate.priors import Centred
from bayesrate.terms.encodings import BETWEEN_LEVELS


def on_levels(table: Centred, levels: Sequence[Sequence[str]], term: str) -> Centred:
    """The table with the relativity of each level's range. Any other table is returned as it is.

    `levels` are those of each of the term's columns.
    """
    names = [name.split(BETWEEN_LEVELS) if len(levels) > 1 else [name] for name in table.relativities]
    if any(len(name) != len(levels) for name in names):
        return table
    by_column = [
        _levels_in_ranges(
            [label for label in dict.fromkeys(labels) if label != NOT_RECORDED], its_levels, term
        )
        for labels, its_levels in zip(zip(*names, strict=True), levels, strict=True)
    ]
    if not any(by_column):
        return table
    restated: dict[str, float] = {}
    for name, relativity in zip(names, table.relativities.values(), strict=True):
        covered = [within.get(label, [label]) for within, label in zip(by_column, name, strict=True)]
        restated |= {BETWEEN_LEVELS.join(each): relativity for each in product(*covered)}
    return replace(table, relativities=restated)


def _levels_in_ranges(labels: list[str], levels: Sequence[str], term: str) -> dict[str, list[str]]:
    """The levels that each label covers. It is empty unless the labels are ranges that need restating."""
    ranges = read_ranges(labels)
    if ranges is None:
        return {}
    within: dict[str, list[str]] = {label: [] for label in labels}
    is_restated = False
    for level, position in zip(levels, match(levels, labels), strict=True):
        if position >= 0:
            within[labels[position]].append(level)
            continue
        own = read_range(level)
        holding = [] if own is None else [labels[i] for i in _holding(own, ranges)]
        if len(holding) > 1:
            raise SpecError(
                f"The level {level!r} of {term!r} spans {listing(holding, quote=True)} in its "
                "prior, so it has no one value there. Cut the bands where the prior does, or restate the prior."
            )
        if holding:
            within[holding[0]].append(level)
            is_restated = True
    return within if is_restated else {}


def _holding(own: Range, ranges: Sequence[Range]) -> list[int]:
    """The ranges that share a whole number with a level, or failing those, any number."""
    shared = {i: common for i, each in enumerate(ranges) if (common := own.shared_with(each)) is not None}
    return [i for i, common in shared.items() if common.has_whole_number] or list(shared)
