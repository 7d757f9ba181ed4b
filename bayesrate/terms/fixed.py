"""`Fixed`: a scale that is given, not estimated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrate.data.labels import kept_apart, match, without_own
from bayesrate.data.table import Column
from bayesrate.errors import DataError, SpecError, listing
from bayesrate.priors import relativity_table
from bayesrate.terms.base import Context, Effects
from bayesrate.terms.encodings import Levels
from bayesrate.terms.factor import LevelTerm


@dataclass(frozen=True, repr=False)
class Fixed(LevelTerm):
    """A term whose relativities are given, such as a no-claim discount scale.

    The other terms are estimated around it: in a GLM it would be an offset. It needs a multiplicative model.
    `Fit.justified_scale` sets the scale beside the one that experience supports.

    Parameters
    ----------
    column : str
        The rating column.
    relativities : dict or pandas.Series
        ``{level: relativity}``, each above 0. It must have every level in the data, and may have more, which
        can then be priced.
    base : str or float, optional
        The level that relativities are stated against; with `bands`, a band or a number in it. By default,
        the first level whose relativity is 1, or if there is none, the level with most exposure.
    bands : list of float, optional
        Rising cut points that turn a number into levels, upper ends included: ``[25, 40]`` gives "<=25",
        "(25, 40]" and ">40". Without them, each distinct value is a level.
    missing : {"raise", "level"}, default "raise"
        What to do with blanks: raise a `DataError` that names them, or give them the level "not recorded",
        which `relativities` must then have.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> scale = br.Fixed("vehicle", {"small": 0.95, "medium": 1.0, "large": 1.05})
    >>> model = br.Frequency(["area", scale], claims="claims", exposure="exposure")
    >>> table = model.fit(policies, seed=1, progress=False).relativities()
    >>> table.loc[table["term"] == "vehicle", ["level", "mean", "lower", "upper"]].round(2)
        level  mean  lower  upper
    3   large  1.05   1.05   1.05
    4  medium  1.00   1.00   1.00
    5   small  0.95   0.95   0.95
    """

    relativities: Mapping[Any, float]

    is_given = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(relativities=relativity_table(self.relativities))

    @property
    def advice_on_new_levels(self) -> str:
        return "To price new levels, add them to the fixed scale and fit again."

    def columns(self) -> list[Column]:
        apart = kept_apart(list(self.relativities))
        return [replace(column, apart=apart) for column in super().columns()]

    def learn(self, context: Context) -> Levels:
        if not context.multiplicative:
            raise SpecError(
                f"Fixed({self.column!r}) multiplies the rate, so it needs a multiplicative model."
            )
        encoding = self.levels(context, self.relativities)
        absent = without_own(list(self.relativities), encoding.levels)
        if absent:
            raise DataError(
                f"The fixed scale has no relativity for {listing(absent, quote=True)} of column {self.column!r}. "
                "Add them to it."
            )
        return encoding

    def _scale(self, encoding: Levels) -> np.ndarray:
        """The relativity of each level."""
        positions = match(encoding.levels, list(self.relativities))
        return np.array(list(self.relativities.values()))[positions]

    def effects(self, encoding: Levels, context: Context) -> Effects:
        return Effects([], np.log(self._scale(encoding)))

    def base_value(self, encoding: Levels) -> str | float | None:
        at_one = np.flatnonzero(self._scale(encoding) == 1)
        if self.base is None and len(at_one):
            return encoding.grid()[self.column].iloc[at_one[0]]
        return super().base_value(encoding)
