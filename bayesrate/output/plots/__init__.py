"""`fit.plot`: every figure of a fit."""

from collections.abc import Collection, Sequence

from matplotlib.figure import Figure

from bayesrate.data.source import Data
from bayesrate.errors import SpecError, listing, require_choice
from bayesrate.level.backtest import backtest
from bayesrate.level.history import History
from bayesrate.output.plots import style
from bayesrate.output.plots.checks import (
    actual_vs_expected_figure,
    pit_figure,
    residuals_figure,
    rootogram_figure,
)
from bayesrate.output.plots.lift import FitLike, double_lift_figure, lift_figure
from bayesrate.output.plots.maps import map_figure, mapped_terms
from bayesrate.output.plots.overview import power_figure
from bayesrate.output.plots.pooling import credibility_figure
from bayesrate.output.plots.relativities import relativity_figure
from bayesrate.output.plots.review import review_figure
from bayesrate.output.plots.tail import tail_figure
from bayesrate.output.plots.time import backtest_figure, fan_figure
from bayesrate.output.plots.worth import worth_figure
from bayesrate.output.words import measure
from bayesrate.rating.tariff import Tariff
from bayesrate.results.result import Result
from bayesrate.selection.worth import worth
from bayesrate.tariff.credibility import credibility, pooled_terms
from bayesrate.tariff.relativities import relativities
from bayesrate.tariff.review import Review
from bayesrate.tariff.steering import marked_relativities


class Plots:
    """The figures of a fit, as ``fit.plot`` gives them.

    Each method returns a Matplotlib figure. A notebook shows it; in a script, call its `savefig`. The figures
    are made without pyplot, so ``plt.show()`` does not see them.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(5_000, seed=1)
    >>> model = br.Frequency(["area"], claims="claims", exposure="exposure")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> fit.plot.relativities("area").savefig("area.png")
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    def __repr__(self) -> str:
        calls = [f".{name}()" for name in vars(Plots) if not name.startswith("_")]
        return f"Plots: {', '.join(calls)}"

    def relativities(self, term: str | None = None, *, prob: float = 0.9) -> Figure:
        """Relativities with their intervals, above bars of exposure.

        Parameters
        ----------
        term : str, optional
            The name of one term, as in the `term` column of `Fit.relativities`. By default every term is drawn.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each term. A factor has a point for each level, hollow if its data is thin; more than 40
            levels are ranked, unless they are ordered or banded. A number has a curve with a band. Two factors'
            interaction is a coloured grid, and that of a factor and a number has a curve for each of the 6
            largest levels. Where a few claims steer a level, a red cross shows its relativity without them, and
            a line under the panel names them.
        """
        if term is not None:
            self._result.term(term)  # Raises if there is no such term.
        elif not self._result.terms:
            raise SpecError(
                "This model has no terms, so it has no relativities. parameters() gives its rate."
            )
        table = marked_relativities(self._result, prob)
        if term is not None:
            table = table[table["term"] == term]
        return relativity_figure(self._result, table, prob)

    def review(
        self, tariff: Tariff, current: Tariff | None = None, *, term: str | None = None, prob: float = 0.9
    ) -> Figure:
        """The observed, current, indicated and selected relativities together, above bars of exposure.

        Parameters
        ----------
        tariff : Tariff
            The selected tariff, whose base levels every figure is stated against.
        current : Tariff, optional
            The tariff that is charged today.
        term : str, optional
            The name of one term, as in the `term` column of `Fit.review`. By default every term is drawn.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each term of `Fit.review`. Of more than 30 levels it shows the largest, and those selected
            furthest from the indicated. An observed figure beyond the scale is an arrowhead at its edge.
        """
        review = Review(self._result, tariff, current, prob)
        if term is not None:
            require_choice("term", term, review.tables)
        elif not review.tables:
            raise SpecError(
                "Neither the tariff nor the fit has a table. review() gives their base rates, in attrs."
            )
        return review_figure(review, list(review.tables) if term is None else [term])

    def worth(self) -> Figure:
        """What each term is worth, as `Fit.worth` estimates it.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each part, with a bar for each term: the share of the model's gain that is lost without it.
            A bar is pale if it is within two standard errors of zero.
        """
        table = worth(self._result)
        if table.empty:
            raise SpecError("This model has no terms. parameters() gives its rate.")
        return worth_figure(table)

    def trend(self, *, prob: float = 0.9) -> Figure:
        """The book's rate in past and future periods, as a fan.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that the outer band holds a period's true rate, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            Every period has the mix of risks of the whole fitted book. The dots are its experience.
        """
        return fan_figure(History.of(self._result), measure(self._result), prob)

    def backtest(
        self,
        period: str,
        data: Data | None = None,
        *,
        first: str | int | None = None,
        prob: float = 0.9,
        claims: Data | None = None,
    ) -> Figure:
        """Each period's experience against the range that `Fit.backtest` forecasts for it.

        Parameters
        ----------
        period : str
            The column of periods.
        data : data frame or path, optional
            Rows with outcomes, in place of the fitted ones. They are needed if the model does not read `period`.
        first : str or int, optional
            The first period to forecast. By default, the second that there is.
        prob : float, default 0.9
            The probability that each range holds, between 0 and 1.
        claims : data frame or path, optional
            The table of single claims that goes with `data`, for a model that has a `policy`.

        Returns
        -------
        matplotlib.figure.Figure
            A bar for each range and a dot for what happened, for one unit of exposure.
        """
        table = backtest(self._result, period, data, first=first, prob=prob, claims=claims)
        return backtest_figure(table, measure(self._result), prob)

    def credibility(self, term: str | None = None, *, prob: float = 0.9) -> Figure:
        """Each level of a pooled term, moving from its observed value towards its complement.

        Parameters
        ----------
        term : str, optional
            The name of a pooled term. It may be left out if the model has only one.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each level of `Fit.credibility`, the largest first, with its credibility Z and its exposure.
            Of more than 30 levels it shows 30, spread evenly by size. Where the complements differ, each level's
            rates are divided by its own.
        """
        pooled = pooled_terms(self._result)
        if term is None:
            term = _the_only({name for _, name in pooled}, "pooled", "br.Pooled")
        table = credibility(self._result, term, prob)
        part_name = next(part for part, name in pooled if name == term)
        noun = measure(self._result.only(part_name)).noun
        weight = measure(self._result).weight
        return _titled(credibility_figure(table, noun, weight, prob), term)

    def map(self, term: str | None = None) -> Figure:
        """The relativities of a `Spatial` term at its coordinates, or laid out by its neighbours.

        Parameters
        ----------
        term : str, optional
            The name of a spatial term. It may be left out if the model has only one.

        Returns
        -------
        matplotlib.figure.Figure
            A dot for each area, larger for more exposure: blue below the average relativity, and red above it.
            Up to 40 areas are named.
        """
        mapped = mapped_terms(self._result)
        if term is None:
            term = _the_only(mapped, "spatial", "br.Spatial")
        self._result.term(term)  # Raises if there is no such term.
        if term not in mapped:
            raise SpecError(
                f"{term!r} has no map. Fit it as br.Spatial({term!r}, coordinates=...) or with neighbours=."
            )
        table = relativities(self._result)
        rows = table[table["term"] == term]
        weight = measure(self._result).weight
        return _titled(map_figure(mapped[term], rows, weight), term)

    def power(self, *, prob: float = 0.9) -> Figure:
        """The posterior of a learned power, against the multiplicative and additive forms.

        The model must have learned how its factors combine, as one with ``form="boxcox"`` and no `power` does.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that the darker bars hold, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            A histogram of the power's draws, with a line at each form of `Fit.forms`.
        """
        return _titled(power_figure(self._result, prob), "How the factors combine")

    def tail(self, *, prob: float = 0.9) -> Figure:
        """The tail of the claims as seen and as fitted, and the Pareto shape above each cap that might be set.

        It needs a `Severity`, `FrequencySeverity` or `Tweedie` fit, with or without a cap, most of whose claims
        have a row to themselves. A `Tweedie` fit without counts takes each row's cost as one claim.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            Two panels. The left has the share of single claims above each amount, on log axes: those seen, the
            fit's share with its interval, and the range in which chance should leave those seen. The right has
            the shape of a generalised Pareto above each cap that ``cap="auto"`` tries, filled where it fits the
            claims. The fit's own cap is marked in both.

        Examples
        --------
        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
        >>> model = br.Severity(["vehicle"], amount="amount", claims="claims", cap="auto")
        >>> model.fit(policies, seed=1, progress=False).plot.tail().savefig("tail.png")
        """
        return tail_figure(self._result, prob)

    def pit(self) -> Figure:
        """Taylor's quantile plot: whether the rows fall where the model's distributions say.

        A row's PIT (probability integral transform) is the model's probability of an outcome below the one
        observed. If the model is right, these lie evenly between 0 and 1.

        Returns
        -------
        matplotlib.figure.Figure
            Two panels for each part of the fit. The left has the share of rows below each percentile, less the
            share expected, and should stay inside its 90% band. The right has the same on the normal scale,
            which shows the tails.
        """
        return pit_figure(self._result)

    def residuals(
        self, against: str | None = None, data: Data | None = None, *, claims: Data | None = None
    ) -> Figure:
        """Quantile residuals against the fitted values or a column.

        If the model is right, the residuals are standard normal wherever they are drawn.

        Parameters
        ----------
        against : str, optional
            The column for the horizontal axis. One that is not a rating column needs `data`. By default the
            axis has the fitted values.
        data : DataFrame, path or File, optional
            Rows with their outcomes, fitted or new. By default the fitted rows.
        claims : DataFrame, path or File, optional
            The single claims of `data`, for a `FrequencySeverity` model with `policy`. No other model takes them.

        Returns
        -------
        matplotlib.figure.Figure
            Two panels for each part of the fit: the residuals of up to 4,000 rows, and the mean of all the rows
            in each level or band, with the 90% range that chance allows.
        """
        return residuals_figure(self._result, against, data, claims)

    def rootogram(self) -> Figure:
        """How many rows have each outcome, beside the number that the model expects.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each part of the fit, with a bar for each number of claims or range of outcomes, and the
            expected number with its 90% range. The scale is the square root, which shows rare outcomes.
        """
        return rootogram_figure(self._result)

    def actual_vs_expected(
        self, by: str | Sequence[str], data: Data | None = None, *, claims: Data | None = None
    ) -> Figure:
        """Actual over expected for each level of `by`, with the band that chance allows.

        Parameters
        ----------
        by : str or list of str
            The columns that split the rows. One that is not a rating column needs `data`.
        data : DataFrame, path or File, optional
            Rows with their outcomes, fitted or new. By default the fitted rows.
        claims : DataFrame, path or File, optional
            The single claims of `data`, for a `FrequencySeverity` model with `policy`. No other model takes them.

        Returns
        -------
        matplotlib.figure.Figure
            The ratios of `Fit.actual_vs_expected` in their 90% ranges, above bars of exposure. A ratio outside
            its range is a red diamond.
        """
        return actual_vs_expected_figure(self._result, by, data, claims)

    def lift(self, data: Data | None = None, *, bands: int = 10, claims: Data | None = None) -> Figure:
        """Actual and predicted rates in bands of equal exposure, from the lowest price to the highest.

        Parameters
        ----------
        data : DataFrame, path or File, optional
            Rows with their outcomes. By default the fitted rows; new ones are a sterner test.
        bands : int, default 10
            The number of bands, at least 2.
        claims : DataFrame, path or File, optional
            The single claims of `data`, for a `FrequencySeverity` model with `policy`. No other model takes them.

        Returns
        -------
        matplotlib.figure.Figure
            The table of `Fit.lift`: the predicted rates as a line, and the actual ones as points with their 90%
            range of chance.
        """
        return lift_figure(self._result, data, bands=bands, claims=claims)

    def double_lift(
        self, other: FitLike, data: Data | None = None, *, bands: int = 10, claims: Data | None = None
    ) -> Figure:
        """Actual rates and two fits' predictions, in bands by the ratio of this fit's prices to the other's.

        The fit that stays nearer the actual rates is the better.

        Parameters
        ----------
        other : Fit
            Another fit of the same outcome.
        data : DataFrame, path or File, optional
            Rows with their outcomes. By default the fitted rows, which must then be the same for both fits.
        bands : int, default 10
            The number of bands of equal exposure, at least 2.
        claims : DataFrame, path or File, optional
            The single claims of `data`, for a `FrequencySeverity` model with `policy`. No other model takes them.

        Returns
        -------
        matplotlib.figure.Figure
            A line for each fit, and the actual rates as points with their 90% range of chance. This fit is
            cheapest against the other on the left, and dearest on the right.
        """
        return double_lift_figure(self._result, other, data, bands=bands, claims=claims)


def _the_only(terms: Collection[str], kind: str, maker: str) -> str:
    """The name of the one term of this `kind`. `maker` is the class that makes such terms."""
    if not terms:
        raise SpecError(f"This model has no {kind} term to plot. Fit a column with {maker}.")
    if len(terms) > 1:
        raise SpecError(
            f"This model has several {kind} terms. Name one of {listing(sorted(terms), quote=True)}."
        )
    return next(iter(terms))


def _titled(figure: Figure, text: str) -> Figure:
    style.title(figure.axes[0], style.shorten(text, 40))
    return figure
