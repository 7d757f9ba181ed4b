"""`Earned`: the table that `earn` returns."""

import pandas as pd

from bayesrate.data.source import CARRIED_NOTES


class Earned(pd.DataFrame):
    """A data frame with a row for each policy in each period, which also knows the claims that it was made from.

    It has every column of the policies, and these:

    - `period`: the year as a number, or a label such as "2024Q1" or "2024-01".
    - `exposure`: the years of cover in that period.
    - `earned_premium`: the part of the premium that pays for them, if one was named.
    - `claims`, and the claims' column of amounts: the number and the cost of the claims in that cover.
    - `cover`: the row's own number, by which `single_claims` finds it.

    Whatever is made from it, such as a selection of its rows, is an ordinary data frame.

    Examples
    --------
    >>> import bayesrate as br
    >>> import pandas as pd
    >>> policies = pd.DataFrame({"id": [1], "from": ["2023-01-01"], "to": ["2023-12-31"]})
    >>> claims = pd.DataFrame({"id": [1, 1], "on": ["2023-05-02", "2024-01-09"]})
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     earned = br.earn(policies, start="from", end="to", claims=claims, date="on", policy="id")
    >>> earned.outside
       id          on                reason
    1   1  2024-01-09  no cover on that day
    """

    _metadata = ["_single_claims", "_outside"]  # noqa: RUF012
    _single_claims: pd.DataFrame
    _outside: pd.DataFrame

    @property
    def single_claims(self) -> pd.DataFrame:
        """The claims that fell in a cover, with its `cover` and `period`: for a model with ``policy="cover"``."""
        return self._single_claims

    @property
    def outside(self) -> pd.DataFrame:
        """Every other claim, on the index of the claims' table, with the `reason`."""
        return self._outside

    @property
    def notes(self) -> list[str]:
        """What was assumed, cut short or left out, in plain sentences. A fit of these rows repeats them."""
        return list(self.attrs[CARRIED_NOTES])
