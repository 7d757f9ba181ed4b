"""A table of priors whose levels are ranges, such as "18-24" and "65+", on the numbers or bands of a term."""

from collections.abc import Sequence
from dataclasses import replace

from bayesrate.data.labels import match
from bayesrate.data.ranges import Range, read_range, read_ranges
from bayesrate.errors import SpecError, listing
from bayesrate.priors import Centred


def on_levels(table: Centred, levels: Sequence[str], term: str) -> Centred:
    """The table with the relativity of each level's range. Any other table is returned as it is."""
    labels = list(table.relativities)
    ranges = read_ranges(labels)
    if ranges is None:
        return table
    positions = match(levels, labels)
    is_restated = False
    for i, level in enumerate(levels):
        own = read_range(level)
        if positions[i] >= 0 or own is None:
            continue
        holding = _holding(own, ranges)
        if len(holding) > 1:
            raise SpecError(
                f"The level {level!r} of {term!r} spans {listing([labels[j] for j in holding], quote=True)} in its "
                "prior, so it has no one value there. Cut the bands where the prior does, or restate the prior."
            )
        if holding:
            positions[i] = holding[0]
            is_restated = True
    if not is_restated:
        return table
    values = list(table.relativities.values())
    found = {level: values[at] for level, at in zip(levels, positions, strict=True) if at >= 0}
    return replace(table, relativities=found)


def _holding(own: Range, ranges: Sequence[Range]) -> list[int]:
    """The ranges that share a whole number with a level, or failing those, any number."""
    shared = {i: common for i, each in enumerate(ranges) if (common := own.shared_with(each)) is not None}
    return [i for i, common in shared.items() if common.has_whole_number] or list(shared)
