"""Which Metropolis moves each sweep makes. It sets how fast a chain mixes, and not what it samples."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import numpy as np

from bayesrate.market.sampler.layout import Layout
from bayesrate.market.sampler.steps import state

# The most moves of each kind in one sweep. The others wait their turn.
_SPREADS = 10
_COLLAPSED_PAIRS = 3
_HELD_PAIRS = 30
_LOADINGS = 8
_TRADES = 2

_PLENTY = 8
"""Quotes for each of the companies' effects. With more, the errors are all but known once the effects are drawn."""
_ROWS_FOR_A_REPEAT = 5000
_MOST_REPEATS = 3
"""With plenty of quotes, the sum of two variances is known far better than either, so each moves in short steps.
Those moves are a small part of a long sweep, and are repeated in it."""
_MOSTLY = 0.5
_CHOOSING_ROWS = 4000
"""About how many rows one sweep reads to let companies choose their families."""
_LEAST_CHOOSERS = 0.5
_MOST_CHOOSERS = 2
_SCARCE = 2
"""Quotes for each of the companies' effects. With fewer, held factors or cells can fix the families."""
_MOST_REGROUPED = 1000
_REGROUPED_IN_A_SWEEP = 280
"""`Regrouping` so many rows takes about as long as a sweep. The work goes by the cube of their number."""
_MANY_DOUBTS = 50
"""Slips are looked for in every other sweep, or in each if the warm-up doubted a quote more often than this."""


class Schedule:
    """The attributes are arguments of the steps. Those that are iterators differ from sweep to sweep."""

    def __init__(self, layout: Layout) -> None:
        quotes, tariffs, family = layout.quotes, layout.tariffs, layout.family
        learned = layout.scalars.learned_among
        rows = len(quotes.y)
        typical = [state.DISPERSION, state.CORRELATION]
        correlations = [layout.scalars.place[name] for name in family.correlation_vector().element_names()]
        pairs = correlations if quotes.is_full else []

        effects = tariffs.own.size + sum(len(wide.own) for wide in layout.wide)
        is_plenty = rows >= _PLENTY * effects
        repeats = min(1 + rows // _ROWS_FOR_A_REPEAT, _MOST_REPEATS) if is_plenty else 1

        is_thin = rows < _PLENTY * tariffs.own.size
        of_errors = (
            learned([*typical, *some] if is_thin else []) for some in _in_turns(pairs, _COLLAPSED_PAIRS)
        )
        traded = learned(tariffs.spread[1 : tariffs.first_steepness] if is_thin else [])
        of_columns = learned([*tariffs.learned, *([] if layout.wide else [state.GAP])])
        self.of_spreads = zip(
            of_errors,
            map(learned, _in_turns(list(traded), _TRADES)),
            (np.tile(learned(some), repeats) for some in _in_turns(list(of_columns), _SPREADS)),
            strict=True,
        )
        first_wide = layout.first_wide
        is_mostly_lone = np.mean(np.bincount(first_wide.cell) == 1) > _MOSTLY
        self.trades = _TRADES if is_mostly_lone and len(learned([first_wide.spread])) else 0
        # A full matrix has a factor for all companies but one. Held, they would leave no variance room to move.
        variances = range(state.VECTORS, state.VECTORS + layout.companies * quotes.is_full)
        # Nor would the held departures of lone quotes leave a loading any.
        turns = _in_turns(correlations, _HELD_PAIRS if quotes.is_full else _LOADINGS * bool(self.trades))
        again = np.tile(learned(typical), repeats - 1)
        self.of_errors = (np.append(learned([*typical, *variances, *some]), again) for some in turns)

        self.of_wide = []
        for wide in layout.wide:
            moved = [wide.spread, *wide.levels.learned, *[state.GAP] * wide.is_shared]
            is_traded_already = wide is first_wide and self.trades
            self.of_wide.append(learned(moved if is_traded_already else [*moved, state.DISPERSION]))

        own = [state.DISPERSION]
        own += [state.POWER] * family.own_powers
        own += [state.CORRELATION] * (not is_plenty and not quotes.is_full)
        self.own_scalars = cycle(int(place) for place in learned(own))
        choosers = np.clip(_CHOOSING_ROWS / rows, _LEAST_CHOOSERS, _MOST_CHOOSERS)
        self.chance_of_choice = float(choosers / layout.companies) if family.structure.terms else 0.0
        is_held_fast = rows < _SCARCE * effects and (bool(layout.wide) or quotes.factors.shape[1] > 1)
        self.regroups = bool(self.chance_of_choice) and is_held_fast and rows <= _MOST_REGROUPED
        rests = max(round((rows / _REGROUPED_IN_A_SWEEP) ** 3) - 1, 1) if self.regroups else 0
        self.is_turn_of_regrouping = cycle([True, *[False] * rests])
        self._is_turn_of_slips = cycle([True, False])

    def checks_slips(self, doubt: np.ndarray) -> bool:
        return next(self._is_turn_of_slips) or bool(doubt.max() > _MANY_DOUBTS)


def _in_turns(places: Sequence[int], most: int) -> Iterator[list[int]]:
    turns = cycle(places)
    while True:
        yield list(islice(turns, min(len(places), most)))
