"""`Fit`: what users do with a fitted model. Each method hands over to the folder that answers its question.

The output folder is imported on first use, so that loading a fit and pricing with it stay quick.
"""

import datetime
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, cast

import pandas as pd

from bayesrate import checks
from bayesrate.checks.actual_vs_expected import actual_vs_expected
from bayesrate.checks.interactions import screen_interactions
from bayesrate.comparison import validation
from bayesrate.data.source import Data
from bayesrate.errors import SpecError
from bayesrate.indication import Indication
from bayesrate.lazy import heavy_import
from bayesrate.level.backtest import backtest
from bayesrate.level.loadings import Loadings
from bayesrate.level.need import Need, Request
from bayesrate.priors import Prior
from bayesrate.rating.tariff import Tariff
from bayesrate.results import storage
from bayesrate.results.result import Diagnostics, Result
from bayesrate.results.segments import By
from bayesrate.risk.forecast import forecast
from bayesrate.risk.simulation import simulate
from bayesrate.selection.merges import merges
from bayesrate.selection.worth import worth
from bayesrate.tariff import carry_forward, credibility, parameters, prediction, relativities
from bayesrate.tariff.base_premium import base_premium
from bayesrate.tariff.dislocation import dislocation
from bayesrate.tariff.indicated import indicated_tariff
from bayesrate.tariff.layers import Amounts, layer_factors
from bayesrate.tariff.review import review
from bayesrate.tariff.steering import marked_relativities

if TYPE_CHECKING:
    import xarray

    from bayesrate.output.plots import Plots

type Path = str | os.PathLike[str]


class Fit:
    """A fitted model, with every table, check, plot and report that it can give.

    A model's `fit` returns one, and `load` opens a saved one. It holds the draws and the fitted rows, so it
    needs neither the data nor PyMC. Wherever a method takes data, that is a pandas, Polars, DuckDB or Spark
    frame, a file's path, or a `File`.

    - What to charge: `relativities`, `predict`, `tariff`, `review`, `rates`, `credibility`, `base_premium`,
      `layer_factors`, `dislocation`.
    - What may happen: `forecast`, `simulate`.
    - Whether to trust it: `diagnostics`, `check`, `actual_vs_expected`, `screen_interactions`, `validate`.
    - To hand on: `report`, `to_excel`, `plot`, `save`, `as_priors`.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(5_000, seed=1)
    >>> model = br.Frequency(["area"], claims="claims", exposure="exposure")
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> list(fit.relativities().columns)
    ['term', 'level', 'mean', 'lower', 'upper', 'exposure', 'thin', 'steered_by']
    >>> fit.save("frequency.nc")
    >>> br.load("frequency.nc").predict(policies).equals(fit.predict(policies))
    True
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    # What was fitted

    @property
    def model(self) -> Any:
        """The model that was fitted, with its settings as attributes. For ``cap="auto"`` it has the amount chosen."""
        return self._result.model

    @property
    def base(self) -> dict[str, str]:
        """The base level of each main term, at which its relativity is 1."""
        return relativities.base_levels(self._result)

    @property
    def seed(self) -> int:
        """The seed that repeats this fit."""
        return self._result.seed

    @property
    def left_out(self) -> pd.DataFrame:
        """The rows that were not fitted, a line for each reason.

        The columns are what the rows have (`reason`), their `count`, and their labels (`rows`): those of the
        first 10,000 faulty rows, or of the first 100 that hold no experience.
        """
        rows = [(item.reason, item.count, list(item.rows)) for item in self._result.left_out]
        return pd.DataFrame(rows, columns=["reason", "count", "rows"])

    @property
    def notes(self) -> list[str]:
        """What was done to the data or noticed in it, in plain sentences.

        They include any cap and why it was chosen, and say when the mean rests on the bound of a heavy tail.
        """
        return [*self._result.cautions, *self._result.notes]

    @property
    def frequency(self) -> "Fit":
        """The frequency part of a `FrequencySeverity` fit, on the same base.

        Under a deductible, its base rate and tables count all losses, those too small to be paid included.
        """
        return Fit(self._result.only("frequency"))

    @property
    def severity(self) -> "Fit":
        """The severity part of a `FrequencySeverity` fit, on the same base."""
        return Fit(self._result.only("severity"))

    @cached_property
    def idata(self) -> "xarray.DataTree":
        """The draws as ArviZ takes them: parameters, and each term's relativities by level.

        With a cap, ``large_loss_<term>`` has the relativities of the chance of a loss above it. Replicates scatter
        as `simulate` does, cut at any cap as the observed rows are. The log likelihood is the family's own.
        """
        with heavy_import():
            from bayesrate.output.idata import inference_data

        return inference_data(self._result)

    # What to charge

    def relativities(self, prob: float = 0.9, *, base: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The rate tables: each level's expected value over the base level's.

        In a multiplicative model the base rate times these gives the mean price. With a cap they include the large
        losses. With a deductible or limit they are from the ground up.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.
        base : dict, optional
            Other levels to state the tables against, ``{term: level}``. By default they are `Fit.base`.

        Returns
        -------
        pandas.DataFrame
            A row for each level of each term, and for some points along each curve.

            - `term`, `level`: their names.
            - `mean`, `lower`, `upper`: the relativity and its interval.
            - `exposure`: the level's, or its claims for a `Severity` model.
            - `thin`: True if the level's own data fixes its rate no better than 20%, as 25 Poisson claims do.
              A robust fit judges that by the scatter seen. True too if other columns leave its effect as unsure.
            - `frequency`, `severity`, each with `_lower` and `_upper`: the parts of a `FrequencySeverity` fit.
            - `difference`, with `_lower` and `_upper`: where the form is not multiplicative, the gap from the
              base in the rate's units. Both figures then hold with the other factors at their base.
            - `steered_by`: empty, unless one to three rows lift the level's rate by over 20%, and by more than its
              largest claims ordinarily would. It then names them, and gives about what the relativity would be
              without them. Such rows in a base level steer, and are named at, every level of the term. A row's
              position counts from 0, as in ``data.iloc``.
        """
        table = marked_relativities(relativities.rebased(self._result, base), prob)
        return table.drop(columns="without")

    def parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """The base rate and the model's other single numbers, such as its dispersion, slopes and spreads.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            `mean`, `sd`, `lower` and `upper`, indexed by name. `base_rate` comes first: the expected value of
            the base risk, for one unit of exposure. The parts of a `FrequencySeverity` fit follow it, with
            names that start with ``frequency_`` and ``severity_``.

            - `overdispersion`: in a robust fit, the variance seen over the family's. The log likelihood is divided
              by this one number, so its `sd` is 0.
            - `cap`, `large_loss_loading`, `large_loss_chance`: with a cap, its amount, the book's cost over its
              capped cost, and the share of losses above it.
            - `tail_shape`, `tail_scale`: of the generalised Pareto above the cap. The scale is in money.
            - ``large_loss_<term>_spread``: how far the chance of a large loss departs from the capped cost.
        """
        return parameters.parameters(self._result, prob)

    def forms(self) -> pd.DataFrame:
        """How plausible the multiplicative and additive forms are, for a model that learned its power.

        Returns
        -------
        pandas.DataFrame
            A row for each form.

            - `power`: the form's own, 0 or 1.
            - `distance`: of the learned power from that, in standard deviations.
            - `probability`: twice the posterior's tail beyond the form's power.
            - `plausible`: True if that is at least 0.05.
            - `sentence`: the verdict in words.
        """
        return parameters.forms(self._result)

    def predict(self, data: Data, prob: float = 0.9) -> pd.DataFrame:
        """The expected value of each row for one unit of exposure, or for one claim of a `Severity` model.

        It includes any cost above a cap. For a `FrequencySeverity` model with a deductible or limit, it is what is
        paid under the row's own: the base rate, times the tables, times the row's `layer_factors`.

        Parameters
        ----------
        data : data frame or path
            The rows to price. Only the rating columns are needed, and for such a model its deductible and limit.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            On the index of `data`.

            - `mean`, `lower`, `upper`: the expected value and its interval. For the chance in the outcome
              itself, see `simulate` and `forecast`.
            - `new_level`: if the model has pooled terms or curves, True for rows that are unlike any fitted. A level
              never seen is priced at its complement, with a wider interval. A number is marked if it lies far
              outside the fitted range, as a placeholder such as 999 does.
        """
        return prediction.predict(self._result, data, prob)

    def rates(self, prob: float = 0.9) -> pd.DataFrame:
        """The fitted rate of every combination of levels, empty ones too.

        Parameters
        ----------
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            A row for each combination, with the rating columns first.

            - `exposure`, `observed`: its weight in the fitted data and its average outcome there, if any.
            - `mean`, `lower`, `upper`: as `predict` gives them.

            For a `FrequencySeverity` model with a deductible or limit, the rates are from the ground up, while
            `observed` is what was paid; ``attrs["note"]`` says so. `layer_factors` gives the share of a layer.

            With an `Offset`, the rates and `observed` are for an offset of 1, and ``attrs["note"]`` says so.
        """
        return prediction.rates(self._result, prob)

    def credibility(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """The credibility of each level of a pooled term, and its credibility-weighted rate.

        Parameters
        ----------
        term : str
            The name of a term whose levels are pooled. If both parts of a `FrequencySeverity` fit pool it, ask
            `Fit.frequency` or `Fit.severity`.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            Indexed by level. Rates are for the level with the other factors at their base.

            - `observed`: the level's own experience, adjusted for its mix of the other factors.
            - `complement`: the collective mean, which is the price of a level never seen.
            - `z`: the credibility of `observed`, from 0 to 1. In a robust fit it follows the scatter seen.
            - `mean`, `lower`, `upper`: the credibility-weighted rate, which lies between those two, and its interval.
            - `exposure`: the level's.
        """
        return credibility.credibility(self._result, term, prob)

    def exposure_for_credibility(self, term: str, z: float, prob: float = 0.9) -> pd.Series:
        """The exposure that a typical level of a pooled term needs to reach a given credibility.

        Parameters
        ----------
        term : str
            The name of a term whose levels are pooled.
        z : float
            The credibility to reach, between 0 and 1.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.Series
            `median`, `lower` and `upper`, in the units of the exposure column.
        """
        return credibility.exposure_for_credibility(self._result, term, z, prob)

    def exceedance(self, term: str, levels: Sequence[Any] | None = None) -> pd.DataFrame:
        """The probability that one level's rate is higher than another's, for each pair of levels.

        Parameters
        ----------
        term : str
            The name of the term.
        levels : list, optional
            The levels to compare, at most 1,000. By default, all of them.

        Returns
        -------
        pandas.DataFrame
            Levels by levels: the probability that the row's exceeds the column's. The diagonal is blank.
        """
        return relativities.exceedance(self._result, term, levels)

    def justified_scale(self, term: str, prob: float = 0.9) -> pd.DataFrame:
        """A `Fixed` term's given scale beside the one that experience supports.

        This fits the model again, with the scale free.

        Parameters
        ----------
        term : str
            The name of a `Fixed` term.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            Indexed by level: the `given` relativity, then `mean`, `lower`, `upper`, `exposure` and `thin` as
            `relativities` has them for the free scale. Both are on one base.
        """
        return carry_forward.justified_scale(self._result, term, prob)

    def tariff(self, data: Data | None = None, *, claims: Data | None = None) -> Tariff:
        """The fit as plain tables to edit, save and charge, balanced to the actual cost.

        For a multiplicative fit they are those of `relativities`, with more points along curves, and a row for a
        new level of each pooled term. For any other form, and under a deductible or limit, they are the
        multiplicative tariff nearest to `predict`, and the first of its `steps` says how far off that is.

        Parameters
        ----------
        data : data frame or path, optional
            The book to balance on, with the rating columns and the exposure. If it has the model's outcome, prices add
            up to that; otherwise they keep the level that balances the fitted book. Its new levels get rows of their
            own. By default, the fitted rows.
        claims : data frame or path, optional
            The table of single claims that goes with `data`, for a `FrequencySeverity` model with ``policy=``.

        Returns
        -------
        Tariff
            Its `notes` give the balancing factor, and how near its prices are to `predict`.
        """
        return indicated_tariff(self._result, data, claims)

    def review(self, tariff: Tariff, current: Tariff | None = None, prob: float = 0.9) -> pd.DataFrame:
        """The current, indicated and selected relativities side by side, with the experience behind them.

        All are stated against the base levels of `tariff`. If one of those was itself selected away from 1, its table
        is divided by that value and the base rate multiplied by it, which changes no price.

        Parameters
        ----------
        tariff : Tariff
            The selected tariff: this fit's, or any other.
        current : Tariff, optional
            The tariff that is charged today. Its bands and base levels may differ.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            A row for each level of each table. A curve has the fit's points, and those that were selected. A factor
            that only the fit or `current` has comes last, selected at 1. A figure that is not known is blank.

            - `term`, `level`: their names.
            - `exposure`, `observed`: the level's in the fitted rows, and its one-way relativity there.
            - `current`: today's relativity, averaged over the level if it varies within it.
            - `indicated`, `lower`, `upper`: the fit's relativity and its interval, as in `relativities`. For a form
              that is not multiplicative, or under a deductible or limit, those of the nearest tariff that is.
            - `selected`, `change`: the tariff's relativity, and that over the current one, less 1.
            - `probability_too_low`: that the true relativity is above the selected.
            - `thin`: True if the level's data says little.

            ``attrs`` has the `base` levels, the same figures for the `base_rate`, and `notes` on every restatement.

        Examples
        --------
        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(5_000, seed=1)
        >>> model = br.Frequency(["area"], claims="claims", exposure="exposure")
        >>> fit = model.fit(policies, seed=1, progress=False)
        >>> tariff = fit.tariff().select("area", {"city": 0.5}, reason="to win business")
        >>> table = fit.review(tariff).set_index("level")
        >>> bool(table.loc["city", "probability_too_low"] > 0.99)
        True
        """
        return review(self._result, tariff, current, prob)

    def as_priors(self, *, sd: float, scale: float = 1.0) -> dict[str, Prior]:
        """Priors for another model, centred on this multiplicative tariff.

        Parameters
        ----------
        sd : float
            How far the next fit may move: the prior's standard deviation on the log scale, so that 0.1 is
            about 10%. See `Centred`.
        scale : float, default 1.0
            Multiplies the base rate, for inflation or a loss ratio.

        Returns
        -------
        dict
            A `LogNormal` for ``"base_rate"`` and a `Centred` table for each term, to pass as ``priors=``.
        """
        return carry_forward.as_priors(self._result, sd, scale)

    def base_premium(
        self,
        data: Data | None = None,
        *,
        period: str | None = None,
        prob: float = 0.9,
        claims: Data | None = None,
    ) -> pd.DataFrame:
        """The base premium that balances the relativities to actual cost, in all and for each period.

        It is actual cost over the sum of exposure times relativity, so a change in the mix of business does
        not move it.

        Parameters
        ----------
        data : data frame or path, optional
            Experience, with the model's outcome columns. By default, the fitted rows.
        period : str, optional
            The column that names each row's period, such as a year. With none, there is only the total.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.
        claims : data frame or path, optional
            The table of single claims that goes with `data`, for a `FrequencySeverity` model with ``policy=``.

        Returns
        -------
        pandas.DataFrame
            A row for each period, and then "total".

            - `exposure`, `actual`: totals. Cost above a cap is included.
            - `average_relativity`: weighted by exposure.
            - `mean`, `lower`, `upper`: the base premium for one unit of exposure. Its interval holds the
              uncertainty of the relativities and the chance in the actual cost.
        """
        return base_premium(self._result, data, period=period, prob=prob, claims=claims)

    def layer_factors(
        self, *, deductible: Amounts = 0.0, limit: Amounts = None, data: Data | None = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The share of cost that is left to pay under each deductible and limit.

        A loss X is paid min(X - deductible, limit), or nothing if it is below the deductible. Losses are
        those that `simulate` draws, on both sides of any cap.

        Parameters
        ----------
        deductible : float, list of float or str, default 0.0
            In money: an amount, a list of amounts, or the name of a column of `data`.
        limit : float, list of float or str, optional
            The most that is paid, given in the same ways. None, or a blank in a column, is no limit.
        data : data frame or path, optional
            The risks to give factors for. By default, the base risk.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            A row for each deductible and limit; with `data`, for each of its rows too, on its index.

            - `deductible`, `limit`: the layer.
            - `mean`, `lower`, `upper`: the expected payment over the expected loss.
            - `claims_paid`: the share of losses that exceed the deductible.
        """
        return layer_factors(self._result, deductible=deductible, limit=limit, data=data, prob=prob)

    def dislocation(
        self,
        data: Data,
        *,
        premium: str | Tariff,
        by: By = None,
        loss_ratio: float | None = None,
        prob: float = 0.9,
    ) -> pd.DataFrame:
        """Whose premium the fitted tariff would move, and by how much.

        Parameters
        ----------
        data : data frame or path
            The portfolio, with the rating columns, the exposure and the current premium.
        premium : str or Tariff
            The column of current premiums: each row's for its exposure, not its annual rate. Or the current tariff,
            whose price is multiplied by each row's exposure.
        by : str or list of str, optional
            The columns to split by. Each value is a segment, and blanks form the level "(missing)". By default,
            rows are put in bands by their change, with edges at 5%, 10%, 20% and 50% each way.
        loss_ratio : float, optional
            The target cost over premium, as a share: 0.65 for 65%. The proposed premium is expected cost over
            this. By default the total premium stays as it is, and only the relativities matter.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        pandas.DataFrame
            A row for each band or segment. ``attrs`` has the overall `change`, the `loss_ratio` and the number
            of `draws`.

            - `rows`, `exposure`, `share`: who is there. `share` is of the exposure.
            - `premium`, `proposed`: the current and the proposed total.
            - `change`, `lower`, `upper`: proposed over current, less 1, and its interval.
            - `probability_underpriced`: that the current premium is below what the expected cost calls for.
        """
        return dislocation(self._result, data, premium=premium, by=by, loss_ratio=loss_ratio, prob=prob)

    # What may happen

    def forecast(
        self,
        data: Data | None = None,
        *,
        by: By = None,
        premium: str | Tariff | None = None,
        confidence: float = 0.95,
        prob: float = 0.9,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The distribution of a portfolio's future total, with parameter and process risk apart.

        The total is of cost, or of claims for a `Frequency` fit. Claims are final, and are those that
        `simulate` draws, large losses included. Inflation is left out unless the model has a `Trend`.

        Parameters
        ----------
        data : data frame or path, optional
            The portfolio, with the rating columns and the exposure (claim counts for a `Severity` fit that
            names them). By default, the fitted rows again, with all their exposure. With a `Trend`, each row is in
            its own period, and the default is the latest year's rows, a year on.
        by : str or list of str, optional
            The columns to split by. Each value is a segment, and blanks form the level "(missing)".
        premium : str or Tariff, optional
            The column of `data` with each row's premium for its exposure, to set against the cost. Or a tariff, whose
            price is multiplied by the exposure of each row of `data`.
        confidence : float, default 0.95
            The probability that the total stays within the value at risk.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.
        seed : int, default 0
            Of the simulation. The same seed gives the same table.

        Returns
        -------
        pandas.DataFrame
            A row for each segment, and then "total". ``attrs`` has the number of simulated years, `draws`, and
            a `note` on what the total is of and what it leaves out.

            - `exposure`, `expected`: the segment's exposure, and its mean total.
            - `parameter_sd`: the risk that comes from not knowing the rates exactly.
            - `process_sd`: that of chance, were the rates known.
            - `total_sd`: both. Their squares add.
            - `lower`, `upper`: the total falls between these with probability `prob`.
            - `value_at_risk`, `tail_value_at_risk`: the total's quantile at `confidence`, and its mean beyond.

            With `premium`:

            - `premium`, and `loss_ratio` with `_lower` and `_upper`: its sum, and the total over that.
            - `probability_short`: that the total exceeds the premium.
            - `premium_needed`: what covers the total with probability `confidence`.
        """
        return forecast(
            self._result, data, by=by, premium=premium, confidence=confidence, prob=prob, seed=seed
        )

    def indication(
        self,
        data: Data,
        *,
        premium: str | Tariff,
        by: By = None,
        effective: str | datetime.date | int | None = None,
        term: float = 12,
        in_force: float = 12,
        rate_changes: Mapping[Any, float] | pd.Series | None = None,
        period: str | None = None,
        claims_handling: float = 0.0,
        fixed_expense: float = 0.0,
        reinsurance: float = 0.0,
        variable_expense: float = 0.0,
        profit: float = 0.0,
        chosen: float = 0.0,
        prob: float = 0.9,
    ) -> Indication:
        """The change in rates that a book needs, with its interval, for the whole and by segment.

        Every row's claims are developed, and carried by the model's `Trend` to the average date of the accidents that
        the new rates will pay for. For one unit of exposure, the premium needed is
        (claims * (1 + `claims_handling`) + `fixed_expense` + `reinsurance`) / (1 - `variable_expense` - `profit`).

        Parameters
        ----------
        data : data frame or path
            The book, with the rating columns and the exposure: the fitted rows, or the policies now in force.
        premium : str or Tariff
            The column with each row's premium for its exposure. Or today's tariff, by which every row is rated again.
        by : str or list of str, optional
            The columns to split by. Each value is a segment.
        effective : str or date, optional
            The day on which the new rates start. By default, the day after the last fitted period. It needs a `Trend`.
        term : float, default 12
            The months that a policy runs.
        in_force : float, default 12
            The months for which policies will be written at the new rates.
        rate_changes : dict or pandas.Series, optional
            ``{date: change}``, with 0.05 for a rise of 5%, to bring the column of premiums to today's level by the
            parallelogram method. Without it they are taken to be there.
        period : str, optional
            For `rate_changes`, the column of the calendar periods in which the premiums were earned. By default, that
            of the model's `Trend` or `Development`.
        claims_handling : float, default 0.0
            The cost of handling claims, as a share of them.
        fixed_expense : float, default 0.0
            The expenses for one unit of exposure, at the time of the new rates.
        reinsurance : float, default 0.0
            Its net cost for one unit of exposure.
        variable_expense : float, default 0.0
            Expenses such as commission, as a share of premium.
        profit : float, default 0.0
            For profit and contingencies, as a share of premium.
        chosen : float, default 0.0
            A change that is in mind. The table has the probability that it is too little.
        prob : float, default 0.9
            The probability that each interval holds, between 0 and 1. Its tails are equal.

        Returns
        -------
        Indication
            With its `table`, `causes` and `uncertainty`, and a `tariff` at the level that is needed.
        """
        loadings = Loadings(
            claims_handling=claims_handling,
            fixed_expense=fixed_expense,
            reinsurance=reinsurance,
            variable_expense=variable_expense,
            profit=profit,
        )
        request = Request(
            premium=premium,
            by=by,
            effective=effective,
            term=term,
            in_force=in_force,
            rate_changes=rate_changes,
            period=period,
            loadings=loadings,
            chosen=chosen,
            prob=prob,
        )
        return Indication(Need.of(self._result, data, request))

    def simulate(self, data: Data, *, draws: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """Future outcomes of each row, with both parameter and process risk.

        Summed over the rows, totals have the distribution that `forecast` describes, large losses included.
        A robust fit draws them with the scatter seen: where the family does not fit, claims are shaped like the
        fitted ones, with a Pareto tail that passes the largest. Above a cap they follow a generalised Pareto.

        Parameters
        ----------
        data : data frame or path
            The rows, with the rating columns and the exposure (claim counts for a `Severity` fit that names
            them). A `FrequencySeverity` model with a deductible or limit needs those too, and gives what is paid.
        draws : int, optional
            The number of futures. By default 1,000, and fewer above 20,000 rows.
        seed : int, optional
            Of the simulation. With none, each call differs.

        Returns
        -------
        pandas.DataFrame
            On the index of `data`, with a column for each draw. Values are like the model's outcome column:
            claims, total amounts, or a `CellModel`'s rates.
        """
        return simulate(self._result, data, draws, seed)

    # Whether to trust it

    def diagnostics(self) -> Diagnostics:
        """Whether the sampler's draws can be trusted.

        Returns
        -------
        Diagnostics
            A record with `ok`, `min_ess`, `max_rhat`, `divergences`, and `problems` in plain sentences. Its
            `sampler` says whether Metropolis or NUTS ran. For Metropolis, `acceptance` and `pareto_k` say how well
            its proposals suited the posterior.
        """
        return self._result.diagnostics

    def check(self) -> pd.DataFrame:
        """Checks of whether the data looks as the fitted model says it should.

        Returns
        -------
        pandas.DataFrame
            A row for each check that applies, by name. With two parts, names start with the part's.

            - `passed`: False only if the gap is both detectable and material.
            - `detectable`: it is more than chance, allowing for the number of checks.
            - `material`: it is large enough to matter if it is real.
            - `observed`, `expected`: the figure in the data, and under the model.
            - `p_value`: for this check alone.
            - `sentence`: the figures in words, and what to try if the check failed.
        """
        return checks.check(self._result)

    def actual_vs_expected(
        self, by: By = None, data: Data | None = None, *, prob: float = 0.9, claims: Data | None = None
    ) -> pd.DataFrame:
        """Actual over expected for each level of any columns, with the band that chance allows.

        Parameters
        ----------
        by : str or list of str, optional
            The columns to split by. Blanks form the level "(missing)", and a column of more than 50 distinct
            numbers is cut into ten bands of equal exposure. By default there is one row, "all".
        data : data frame or path, optional
            Experience, with the model's outcome columns. By default, the fitted rows, which have only the
            rating columns.
        prob : float, default 0.9
            The probability that a ratio falls in its band if the model is right.
        claims : data frame or path, optional
            The table of single claims that goes with `data`, for a `FrequencySeverity` model with ``policy=``.

        Returns
        -------
        pandas.DataFrame
            A row for each level.

            - `exposure`, `actual`, `expected`: totals. With a deductible or limit, of what was paid.
            - `ratio`: actual over expected.
            - `lower`, `upper`: the band for the ratio.
            - `unusual`: True if the ratio is outside it.
            - `frequency`, `size`, `mix`: for a `FrequencySeverity` fit, three ratios whose product is `ratio`.
            - `excess`: with a cap, the cost above it. `actual` and `expected` are then both capped.
        """
        return actual_vs_expected(self._result, by, data, prob=prob, claims=claims)

    def screen_interactions(self) -> pd.DataFrame:
        """Pairs of terms ranked by the evidence for an interaction between them, with no refit.

        Returns
        -------
        pandas.DataFrame
            A row for each pair of main terms that the model does not yet cross, the strongest evidence first.

            - `term`, `part`: the pair, and what it would act on.
            - `statistic`, `df`, `p_value`: a score test of this pair alone.
            - `spread`: the standard deviation of the departures, net of noise. 0.05 is about 5% of the rate.
            - `sentence`: the verdict, allowing for the number of pairs.
        """
        return screen_interactions(self._result)

    def worth(self) -> pd.DataFrame:
        """Estimate how much worse new rows would be predicted without each term.

        The model is fitted again without each, by the quick approximation of `search`, and with the largest
        claims capped. A term takes with it any that depart from it, such as its interactions. For a decision that is
        close, fit both models and use `compare`.

        Returns
        -------
        pandas.DataFrame
            A row for each `term` of each `part`, the most valuable first. `loss` is the rise in the deviance of a
            new row without it, and is below zero for a term that does harm; `se` is its standard error. `share` is
            the loss over the model's whole gain on a single rate. `parameters` is the term's effective number, and
            `goes_with` names the terms that left with it. Where several terms have hundreds of levels, all but the
            widest are judged on their largest, and ``attrs["note"]`` says so.

        Examples
        --------
        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
        >>> policies["weekday"] = policies["policy"] % 7
        >>> model = br.Frequency(["area", "driver_age", "weekday"], claims="claims", exposure="exposure")
        >>> table = model.fit(policies, seed=1, progress=False).worth()
        >>> table.set_index("term")["share"].round(1).abs().to_dict()
        {'driver_age': 0.7, 'area': 0.3, 'weekday': 0.0}
        """
        return worth(self._result)

    def merges(self, term: str | None = None, prob: float = 0.9) -> pd.DataFrame:
        """Suggest groups of levels whose rates the data cannot tell apart.

        No two levels of a group differ by more than chance. Of ordered or banded levels, only neighbours are
        grouped. That two levels cannot be told apart does not show that they are the same, so look at `gap` too.

        Parameters
        ----------
        term : str, optional
            The name of a factor, or of a pooled or ordered term, of up to 1,000 levels. It may be in no
            interaction, since levels that are alike at its base may differ elsewhere. By default all such terms.
        prob : float, default 0.9
            Two levels are told apart if the normal interval of this probability for their difference leaves out
            zero. A higher one merges more.

        Returns
        -------
        pandas.DataFrame
            A row for each group of a `term`: its `levels`, as a tuple; their `mean` relativity by `exposure`; the
            `gap`, which is the highest relativity over the lowest, less 1; and `z`, the largest difference in
            standard deviations. To merge them, give the levels that mean with `Tariff.select`, or recode the column.

        Examples
        --------
        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
        >>> policies["zone"] = policies["area"].astype(str) + (policies["policy"] % 2).astype(str)
        >>> fit = br.Frequency(["zone"], claims="claims", exposure="exposure").fit(policies, seed=1, progress=False)
        >>> fit.merges()["levels"].tolist()
        [('city0', 'city1'), ('rural0', 'rural1'), ('town0', 'town1')]
        """
        return merges(self._result, term, prob)

    def validate(self, data: Data, *, claims: Data | None = None) -> pd.Series:
        """Scores of the fit on rows that it has not seen, such as a later period.

        Parameters
        ----------
        data : data frame or path
            Experience, with the model's outcome columns.
        claims : data frame or path, optional
            The table of single claims that goes with `data`, for a `FrequencySeverity` model with ``policy=``.

        Returns
        -------
        pandas.Series
            The scores, by name.

            - `rows`, `exposure`: what was scored.
            - `elpd`: the summed log predictive density. Higher is better.
            - `deviance`, `deviance_power`: the summed deviance, and the power of the mean in its variance.
            - `mean_squared_error`, `mean_absolute_error`: of the rate, weighted by exposure.
            - `gini`: how well the prices order the risks. It is 0 for a flat tariff.
            - `lift`: the actual rate in the dearest tenth of exposure over that in the cheapest.
            - `balance`: the predicted total over the actual.
        """
        return validation.validate(self._result, data, claims=claims)

    def cross_validate(
        self, folds: int = 5, *, seed: int = 0, executor: Executor | None = None
    ) -> pd.DataFrame:
        """Scores on each fold of the fitted rows, from a refit without that fold.

        Parameters
        ----------
        folds : int, default 5
            The number of folds, at least 2. They are random, and share the rows with a claim evenly.
        seed : int, default 0
            Of the folds and the refits.
        executor : concurrent.futures.Executor, optional
            Runs the refits. By default they run one after another.

        Returns
        -------
        pandas.DataFrame
            A row for each fold, with the scores of `validate`, and `ok`: whether the refit passed its
            diagnostics.
        """
        return validation.cross_validate(self._result, folds, seed=seed, executor=executor)

    def backtest(
        self,
        period: str,
        data: Data | None = None,
        *,
        by: By = None,
        first: str | int | None = None,
        prob: float = 0.9,
        claims: Data | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each period's total against its forecast, from a refit to the periods before it.

        Totals are of claims as they are reported so far, with any cost above a cap. `plot.backtest` draws them.

        Parameters
        ----------
        period : str
            The column of periods.
        data : data frame or path, optional
            Rows with outcomes, in place of the fitted ones. They are needed if no term reads `period` or `by`.
        by : str or list of str, optional
            The columns to split each period by. Each value is a segment.
        first : str or int, optional
            The first period to forecast. By default, the second that there is.
        prob : float, default 0.9
            The probability that each range holds, between 0 and 1. Its tails are equal.
        claims : data frame or path, optional
            The table of single claims that goes with `data`, for a model that has a `policy`.
        seed : int, default 0
            Of the refits and the simulations.

        Returns
        -------
        pandas.DataFrame
            A row for each period; with `by`, for each of its segments and then its "total".

            - `exposure`, `actual`: what the period had.
            - `expected`, `lower`, `upper`: the forecast, and its range with parameter and process risk.
            - `held`: whether the range holds the actual total.
            - `score`: the range's width, plus any miss times 2 / (1 - `prob`). Of two models, the lower sum is better.
            - `ok`: whether the refit passed its diagnostics.
        """
        return backtest(self._result, period, data, by=by, first=first, prob=prob, claims=claims, seed=seed)

    def lift(
        self,
        data: Data | None = None,
        *,
        other: "Fit | None" = None,
        bands: int = 10,
        claims: Data | None = None,
    ) -> pd.DataFrame:
        """Actual and expected rates in bands of equal exposure, from the lowest price to the highest.

        Parameters
        ----------
        data : data frame or path, optional
            Experience, with the model's outcome columns. By default, the fitted rows, which flatter the model.
        other : Fit, optional
            Another fit of the same outcome, for a double lift: the bands then go by the ratio of this fit's
            price to the other's.
        bands : int, default 10
            The number of bands, at least 2.
        claims : data frame or path, optional
            The table of single claims that goes with `data`, for a `FrequencySeverity` model with ``policy=``.

        Returns
        -------
        pandas.DataFrame
            A row for each band.

            - `exposure`: the same in each.
            - `actual`, `actual_se`: the actual rate for one unit of exposure, and its standard error.
            - `expected`, `other`: this fit's rate, and in a double lift the other's.
        """
        if other is not None and not isinstance(other, Fit):
            raise SpecError(f"other must be a fit, not a {type(other).__name__}.")
        rival = None if other is None else other._result
        return validation.lift_table(self._result, data, other=rival, bands=bands, claims=claims)

    # To hand on

    @property
    def plot(self) -> "Plots":
        """Matplotlib figures: ``fit.plot.relativities()``, ``fit.plot.tail()`` and others. Printing it lists them."""
        with heavy_import():
            from bayesrate.output.plots import Plots

        return Plots(self._result)

    def report(
        self,
        path: Path,
        *,
        title: str | None = None,
        data: Data | None = None,
        premium: str | Tariff | None = None,
        loss_ratio: float | None = None,
        tariff: Tariff | None = None,
        current: Tariff | None = None,
        indication: Indication | None = None,
    ) -> None:
        """Write a report for management, as one HTML file that opens offline.

        Parameters
        ----------
        path : str or path
            The file to write.
        title : str, optional
            The heading. By default it names what the model measures.
        data : data frame or path, optional
            The portfolio to forecast, with the rating columns and the exposure. By default, the fitted rows. With a
            `Trend`, rows of past periods give way to their latest year, a year on.
        premium : str or Tariff, optional
            The column of `data` with each row's current premium for its exposure, or the tariff that gives it. The
            report then leads with the change in rates that is needed, and shows whose premium would move.
        loss_ratio : float, optional
            The target cost over premium for that comparison, as a share: 0.65 for 65%. By default the total
            premium stays as it is.
        tariff : Tariff, optional
            A selected tariff. The report then has its `review` and its steps.
        current : Tariff, optional
            The tariff that it would replace. The review then has the largest changes, and a double lift of the two.
            Those need `data` if a tariff reads a column that the fit does not keep, or cuts through one of its bands.
        indication : Indication, optional
            From this fit's `indication`, in place of `data`, `premium` and `loss_ratio`. The report leads with it.
        """
        with heavy_import():
            from bayesrate.output.report import write_report

        if not isinstance(indication, Indication | None):
            raise SpecError(
                f"indication must come from fit.indication(), and not be a {type(indication).__name__}."
            )
        write_report(
            self._result,
            path,
            title=title,
            data=data,
            premium=premium,
            loss_ratio=loss_ratio,
            selected=tariff,
            current=current,
            need=None if indication is None else indication._need,
        )

    def to_excel(self, path: Path) -> None:
        """Write a workbook with the rate tables, and a calculator sheet whose formulas give a quote.

        The quote includes any cost above a cap. Under a deductible or limit it is what is paid, where one table of
        shares serves every risk; otherwise it is from the ground up, and the sheet says so.

        Parameters
        ----------
        path : str or path
            The xlsx file to write.
        """
        from bayesrate.output.workbook import write_workbook

        write_workbook(self._result, path)

    def save(self, path: Path) -> None:
        """Write the whole fit to one netCDF file, which `load` opens in this and every later release.

        Parameters
        ----------
        path : str or path
            The file to write, by custom with the suffix ``.nc``. An interrupted save leaves it as it was.
        """
        storage.save(self._result, path)

    def __repr__(self) -> str:
        from bayesrate.output.display import as_text

        return as_text(self._result)

    def _repr_html_(self) -> str:
        from bayesrate.output.display import as_html

        return as_html(self._result)


class _MakesFits(Protocol):
    """A model, which knows the kind of `Fit` that serves its results."""

    def _wrap(self, result: Result) -> Fit: ...


def load(path: Path) -> Fit:
    """Open a saved fit. It needs neither the data nor PyMC.

    Parameters
    ----------
    path : str or path
        A file written by `Fit.save`, in this or an earlier release.

    Returns
    -------
    Fit
        The fit as it was saved; a `MarketFit` for a market.
    """
    result = storage.read_result(path)
    return cast(_MakesFits, result.model)._wrap(result)
