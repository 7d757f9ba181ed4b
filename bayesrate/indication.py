"""`Indication`: what users do with the rate change that a book needs."""

import textwrap
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from bayesrate.lazy import heavy_import
from bayesrate.level.caveats import assumptions_of, warnings_on
from bayesrate.level.need import Need
from bayesrate.rating.tariff import Tariff

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINE_WIDTH = 110
_MOST_ROWS = 30


class Indication:
    """The change in rates that a book needs, with its interval and its causes, as `Fit.indication` gives it.

    Printing it shows the answer in words. Changes are shares of the premium at today's rates: 0.05 is a rise of 5%.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> policies["year"] = 2021 + policies["policy"] % 3
    >>> model = br.Tweedie(["area", br.Trend("year", selected=0.04)], amount="amount", exposure="exposure")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> needed = fit.indication(policies, premium="premium", variable_expense=0.25, profit=0.05)
    >>> proposed = needed.tariff()
    >>> raised = proposed.price(policies) @ policies["exposure"] / policies["premium"].sum()
    >>> bool(abs(raised - 1 - needed.change) < 1e-9)
    True
    """

    def __init__(self, need: Need) -> None:
        self._need = need

    @property
    def change(self) -> float:
        """The mean change that the whole book needs."""
        return float(self._need.total["change"])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each segment, and then "total".

        - `exposure`, `premium`: the sums, with premium at today's rates.
        - `cost`, `loss_ratio`: the final claims that are expected under the new rates, and those over the premium.
        - `needed`: the premium that pays for them, and for the expenses and profit.
        - `change`, `lower`, `upper`: that over the premium, less 1, and its interval.
        - `probability_too_little`: that the change needed is more than the `chosen` one.
        """
        return self._need.table.copy()

    @property
    def causes(self) -> pd.DataFrame:
        """The book's change by cause, from claims as reported to the premium that is charged.

        `amount` is for one unit of exposure, and `change` is a share of today's premium. That column adds up to the
        change needed.
        """
        return self._need.causes.copy()

    @property
    def uncertainty(self) -> pd.Series:
        """The shares of the change's variance that come from "rates", "trend", "development" and "large losses"."""
        return self._need.uncertainty.copy()

    @property
    def notes(self) -> list[str]:
        """What could make the answer wrong, what time it is for, and what it takes as given."""
        need = self._need
        return [*warnings_on(need), *filter(None, [need.when]), *assumptions_of(need)]

    def probability_too_little(self, change: float) -> float:
        """The probability that the whole book needs more than some change.

        Parameters
        ----------
        change : float
            A share: 0.05 for a rise of 5%.

        Returns
        -------
        float
            Between 0 and 1.
        """
        return self._need.probability_too_little(change)

    def tariff(self, tariff: Tariff | None = None, *, change: float | None = None) -> Tariff:
        """A tariff of premiums, whose base rate raises the premium that is needed on the indication's data.

        Expenses for each unit of exposure are spread in proportion to the price. It is for the time of the new
        rates, so it has no table of periods.

        Parameters
        ----------
        tariff : Tariff, optional
            The one whose relativities to keep, such as a selected or the current tariff. By default the fit's own.
        change : float, optional
            A chosen change of the total premium, in place of the indicated one: 0.05 for a rise of 5%.

        Returns
        -------
        Tariff
            With one more step. Its `rebalance` keeps the new level.
        """
        return self._need.tariff(tariff, change)

    def plot(self) -> "Figure":
        """The causes of the change, as a waterfall.

        Returns
        -------
        matplotlib.figure.Figure
            A bar for each row of `causes`, and one for the change with its interval.
        """
        with heavy_import():
            from bayesrate.output.plots.time import causes_figure

        return causes_figure(self._need.causes, self._need.total)

    def _paragraphs(self) -> list[str]:
        from bayesrate.output.level_words import answer, headline, sources_of_doubt

        need = self._need
        return [" ".join([f"{headline(need)}.", *answer(need), sources_of_doubt(need)]), " ".join(self.notes)]

    def __repr__(self) -> str:
        summary, notes = (textwrap.fill(text, _LINE_WIDTH) for text in self._paragraphs())
        shown = [self._shown().to_string(max_rows=_MOST_ROWS), self._shown_causes().to_string()]
        return "\n\n".join([summary, *shown, notes]).replace("−", "-")

    def _repr_html_(self) -> str:
        summary, notes = (f"<p>{escape(text)}</p>" for text in self._paragraphs())
        tables = self._shown().to_html(max_rows=_MOST_ROWS) + self._shown_causes().to_html()
        return f'<div class="tex2jax_ignore mathjax_ignore">{summary}{tables}{notes}</div>'

    def _shown(self) -> pd.DataFrame:
        columns = ["loss_ratio", "change", "lower", "upper", "probability_too_little"]
        return self._need.table[columns].round(3)

    def _shown_causes(self) -> pd.DataFrame:
        return self._need.causes.round({"amount": 2, "change": 3})
