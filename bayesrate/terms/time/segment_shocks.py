"""An `Interaction` of a factor with a `Trend`: each level has a shock of its own in each period."""

from dataclasses import dataclass, replace

from bayesrate.errors import SpecError
from bayesrate.terms.base import Context
from bayesrate.terms.encodings import Crossed, Levels, absent_from, cell_labels
from bayesrate.terms.interaction import Interaction
from bayesrate.terms.time.periods import Periods

_SPREAD_SCALE = 0.1
"""Of the prior of the spread. A segment strays from its book in one period far less than levels differ."""


@dataclass(frozen=True, repr=False, init=False)
class SegmentShocks(Interaction):
    """The shocks are pooled, so that a future period has new ones, of the size seen."""

    is_segment_shock = True

    @classmethod
    def like(cls, term: Interaction) -> "SegmentShocks":
        is_plain = term.pooled and term.groups is None and term.segments is None
        if not (is_plain and len(term.of) == 2 and all(isinstance(part, str) for part in term.of)):
            raise _cannot_cross(term)
        return cls(*term.of)

    def spread_scale(self, context: Context) -> float:
        return min(super().spread_scale(context), _SPREAD_SCALE)

    def learn(self, context: Context) -> Crossed:
        parts = []
        for name in self.builds_on:
            encoding = context.encodings[name]
            if isinstance(encoding, Periods):
                (shown,) = encoding.level_parts
                others = absent_from(shown.levels, list(cell_labels(context.cells[name], None).categories))
                encoding = replace(shown, levels=(*shown.levels, *others))
            if not isinstance(encoding, Levels):
                raise _cannot_cross(self)
            parts.append(encoding)
        return Crossed.learn(parts, context.cells, complete=True)


def _cannot_cross(term: Interaction) -> SpecError:
    return SpecError(
        f"{term!r} would have no rate for a future period. A Trend can be crossed only with one factor that is not "
        'nested, and with no other setting: Interaction("area", "year").'
    )
