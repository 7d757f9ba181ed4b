"""`Fixed`: a scale that is given, not estimated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.data.labels import match
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.priors import relativity_table
from bayesrate.terms.base import Context, Effects
from bayesrate.terms.encodings import Levels
from bayesrate.terms.factor import LevelTerm


@dataclass(frozen=True, repr=False)
class Fixed(LevelTerm):
    """Relativities that are given, such as a no-claim discount scale: ``{level: relativity}``.

    The other terms are estimated around them (an offset). The base is the level whose relativity is 1,
    if there is one. `fit.justified_scale(name)` sets the scale beside the one that experience supports.
    """

    relativities: Mapping[Any, float]

    is_given = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(relativities=relativity_table(self.relativities))

    def learn(self, context: Context) -> Levels:
        if not context.multiplicative:
            raise SpecError(
                f"Fixed({self.column!r}) multiplies the rate, so it needs a multiplicative model."
            )
        encoding = self.levels(context, self.relativities)
        found = match(encoding.levels, list(self.relativities))
        if absent := [text for text, at in zip(encoding.levels, found, strict=True) if at < 0]:
            raise DataError(
                f"The fixed scale has no relativity for {listing(absent, quote=True)} of column {self.column!r}. "
                "Add them to it."
            )
        return encoding

    def _scale(self, encoding: Levels) -> np.ndarray:
        return np.array(list(self.relativities.values()))[match(encoding.levels, list(self.relativities))]

    def effects(self, encoding: Levels, context: Context) -> Effects:
        return Effects([], np.log(self._scale(encoding)))

    def base_value(self, encoding: Levels) -> Any:
        at_one = np.flatnonzero(self._scale(encoding) == 1)
        if self.base is None and len(at_one):
            return encoding.grid()[self.column].iloc[at_one[0]]
        return super().base_value(encoding)
