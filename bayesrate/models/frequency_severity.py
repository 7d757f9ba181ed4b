"""`FrequencySeverity`: pure premium as the product of two models."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Self

from bayesrate.arguments import column_names
from bayesrate.data.engines.summing import sum_rows
from bayesrate.data.outcomes import (
    COUNT_RULES,
    advising_on_exposure,
    exposure_rules,
    has_claims,
    mends_for,
    without_nil_claims,
)
from bayesrate.data.rules import Checked, Invalid, Schema, check_rows
from bayesrate.data.source import Data
from bayesrate.data.table import Table, merge_columns
from bayesrate.errors import SpecError
from bayesrate.fit import Fit
from bayesrate.models import searching
from bayesrate.models.base import Component, Model
from bayesrate.models.claims_table import join_claims
from bayesrate.models.found import Search
from bayesrate.models.frequency import Frequency
from bayesrate.models.severity import NEGATIVE_DEDUCTIBLE, Severity
from bayesrate.results.layer import LayerColumns
from bayesrate.terms.base import Term
from bayesrate.terms.lists import require_one_reading_of_time

if TYPE_CHECKING:
    import pymc


@dataclass(frozen=True, repr=False)
class FrequencySeverity(Model):
    """A model of the cost for each unit of exposure, as frequency times severity.

    The two parts are fitted apart and multiplied draw by draw, which assumes that they are independent;
    `Fit.check` tests that. They may have different terms, and each has its own priors. In both, a claim that
    cost nothing is not a claim, so total cost still balances.

    Parameters
    ----------
    frequency : Frequency
        The model of claim counts.
    severity : Severity
        The model of claim sizes. If it names a column of `claims`, that must be the frequency model's. If it names
        a `deductible` or a `limit`, those are columns of the policies, the counts are of the claims that were paid,
        and `Fit.predict` gives the cost of each row's own layer. The tables are then from the ground up.
    policy : str or list of str, optional
        The column that identifies a row of the policies, or several such as ``["policy", "year"]``, if the claims
        come one to a row in a second table: ``fit(policies, claims=table)``. The counts then come from that table,
        and its negative amounts are netted as recoveries. By default there is one table, with each policy's or
        cell's exposure, claims and amount.

    Examples
    --------
    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> frequency = br.Frequency(["area", "driver_age", "vehicle"], claims="claims", exposure="exposure")
    >>> severity = br.Severity(["vehicle"], amount="amount", claims="claims")
    >>> fit = br.FrequencySeverity(frequency, severity).fit(policies, seed=1, progress=False)
    >>> table = fit.relativities()
    >>> table.loc[table["term"] == "vehicle", ["level", "frequency", "severity", "mean"]].round(1)
         level  frequency  severity  mean
    8    large        1.1       1.4   1.6
    9   medium        1.0       1.0   1.0
    10   small        0.8       0.8   0.7

    Each part is a fit of its own:

    >>> fit.severity.parameters().index.tolist()
    ['base_rate', 'dispersion', 'overdispersion']
    """

    frequency: Frequency
    severity: Severity
    _: KW_ONLY
    policy: str | Sequence[str] | None = None

    measure = "pure_premium"
    nested = ("frequency", "severity")

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, Frequency) or not isinstance(self.severity, Severity):
            raise SpecError("FrequencySeverity takes a br.Frequency and then a br.Severity.")
        self._check_policy()
        require_one_reading_of_time(
            [*self.frequency._predictors().values(), *self.severity._predictors().values()]
        )
        if self.severity.claims not in (None, self.frequency.claims):
            raise SpecError(
                f"The parts count claims in different columns, {self.frequency.claims!r} and "
                f"{self.severity.claims!r}. Name the same one, or their product will not be the cost."
            )
        if self.severity.deductible is not None and self.frequency.form != "multiplicative":
            raise SpecError(
                "A deductible lets through a share of the losses, so it needs a multiplicative frequency model."
            )

    def _check_policy(self) -> None:
        key = self._key
        if self.policy is not None and not key:
            raise SpecError("policy must name at least one column.")
        if key and not isinstance(self.policy, str):
            self._set(policy=tuple(key))
        for name in key:
            if name in (self.frequency.claims, self.severity.amount):
                raise SpecError(f"Column {name!r} is an outcome, so it cannot identify a policy as well.")

    @property
    def _key(self) -> list[str]:
        """The columns that identify a policy."""
        return column_names("policy", self.policy)

    @property
    def _layer_columns(self) -> LayerColumns:
        return LayerColumns(self.severity.deductible, self.severity.limit)

    def _with_caps(self, tables: Mapping[str, Table]) -> Self:
        return replace(self, severity=self.severity._with_caps(tables))

    def _components(self) -> Mapping[str, Component]:
        return {"frequency": self.frequency, "severity": self.severity}

    def _data_columns(self) -> list[str]:
        return [*super()._data_columns(), *self._key]

    @property
    def _weight_column(self) -> str | None:
        return self.frequency.exposure

    @property
    def _takes_claims(self) -> bool:
        return self.policy is not None

    def _with_term(self, term: Term) -> Self:
        return replace(
            self, frequency=self.frequency._with_term(term), severity=self.severity._with_term(term)
        )

    def _with_more_terms(self, terms: Mapping[str, Sequence[Term]]) -> Self:
        frequency = self.frequency._with_more_terms(terms)
        return replace(self, frequency=frequency, severity=self.severity._with_more_terms(terms))

    def _role_of_columns(self) -> dict[str, str]:
        return dict.fromkeys(self._key, "policy") | super()._role_of_columns()

    def _schema(self) -> Schema:
        """What is read of each policy or cell. With a claims table, its counts and amounts come from there."""
        layer = self._layer_columns
        rating = merge_columns([*self.frequency._rating(), *self.severity._rating(), *layer.columns])
        roles = self.frequency._roles() | {"amount": self.severity.amount} | layer.roles
        rules = [*exposure_rules("claims", "amount"), *COUNT_RULES]
        if not self._takes_claims:
            rules += self.severity._claim_rules(counted=True)
        elif layer.deductible is not None:
            rules.append(NEGATIVE_DEDUCTIBLE)
        # Severity needs the rows with claims one by one, and frequency may need all the others too.
        needs_every_row = self.frequency._schema().apart is True or layer.deductible is not None
        apart = True if needs_every_row else has_claims
        return Schema(rating, roles, rules, may_be_missing=("limit",), apart=apart, mends=mends_for(roles))

    def _claim_schema(self) -> Schema:
        """What is read of each row of a claims table. Its deductible and limit are those of its policy."""
        rules = replace(self.severity, claims=None)._rules()
        roles = {"amount": self.severity.amount} | self._layer_columns.roles
        return Schema((), roles, rules, may_be_missing=("limit",))

    def _tables(
        self, data: Data, invalid: str = "raise", *, claims: Data | None = None, summed: bool = False
    ) -> dict[str, Table]:
        if claims is None and self._takes_claims:
            raise SpecError(
                "This model has policy=, so it needs the table of claims as claims= beside the data."
            )
        if claims is not None and not self._takes_claims:
            raise SpecError("A table of claims needs policy= on the model, to name the columns that join it.")
        with advising_on_exposure(self.frequency.exposure):
            if claims is None:
                policies, losses = self._read_one_table(data, invalid, summed=summed)
            else:
                policies, losses = join_claims(
                    data,
                    claims,
                    key=self._key,
                    policy_schema=self._schema(),
                    claim_schema=self._claim_schema(),
                    invalid=invalid,
                )
        return {"frequency": self.frequency._table(policies), "severity": self.severity._table(losses)}

    def _read_one_table(self, data: Data, invalid: str, *, summed: bool) -> tuple[Checked, Checked]:
        """All the rows, and those that have claims."""
        check = sum_rows if summed else check_rows
        policies = without_nil_claims(check(data, self._schema(), invalid))
        losses = policies.take(policies.values["claims"] > 0)
        if policies.merged:  # Frequency's rows become cells, and each claim belongs with its cell.
            losses = replace(losses, position=losses.cell, merged=False)
        return policies, losses

    def fit(
        self,
        data: Data,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        progress: bool = True,
        *,
        invalid: Invalid = "raise",
        claims: Data | None = None,
    ) -> Fit:
        """Fit both parts to data, and return the draws from their posteriors.

        It is sampled by Metropolis with independent proposals, or by NUTS where those suit it poorly. The first
        fit of each family on a machine also compiles it. Neither the model nor the data is changed.

        Parameters
        ----------
        data : DataFrame, path or File
            The policies or cells: a pandas, Polars, DuckDB or Spark frame, the path of a text, Excel,
            Parquet, R or SAS file, or a `File` that says how to read one.
        seed : int, optional
            The same seed, data and versions give the same fit on one kind of machine. By default a new one is
            drawn, and recorded in `Fit.seed`.
        draws : int, default 1000
            The number of draws kept from each chain; at least 10.
        chains : int, default 4
            The number of chains.
        progress : bool, default True
            Whether to show a progress bar.
        invalid : {"raise", "drop"}, default "raise"
            What to do with faulty rows, such as claims with no exposure: raise a `DataError` that names them,
            or leave them out and list them in `Fit.left_out` and the report. Leaving out more than 1% of the
            exposure, claims or cost warns.
        claims : DataFrame, path or File, optional
            The table of single claims, with the `policy` columns and the severity model's `amount`. It is
            needed if the model has a `policy`, and not allowed otherwise.
            Claims that match no policy are left out, with a warning.

        Returns
        -------
        Fit
            The pure premium, with `chains` times `draws` draws. Its `frequency` and `severity` are the fits of
            the two parts.

        Raises
        ------
        DataError
            If a column is missing, rows are faulty, the data cannot tell two unpooled terms apart, or the model
            would take more memory than the machine has.

        Warns
        -----
        BayesrateWarning
            If the draws cannot be trusted, or something in the data should be read about before the fit is used.

        Examples
        --------
        With the claims in a table of their own, the policies need no counts or amounts:

        >>> import bayesrate as br
        >>> book = br.datasets.simulate_portfolio(20_000, seed=1).query("claims <= 1")
        >>> policies = book[["policy", "area", "vehicle", "exposure"]]
        >>> claims = book.loc[book["claims"] == 1, ["policy", "amount"]]
        >>> frequency = br.Frequency(["area"], claims="claims", exposure="exposure")
        >>> severity = br.Severity(["vehicle"], amount="amount")
        >>> model = br.FrequencySeverity(frequency, severity, policy="policy")
        >>> fit = model.fit(policies, claims=claims, seed=1, progress=False)
        >>> fit.relativities()["term"].unique().tolist()
        ['area', 'vehicle']
        """
        tables = self._tables(data, invalid, claims=claims, summed=True)
        return self._fit(tables, seed=seed, draws=draws, chains=chains, progress=progress)

    def sample_prior(
        self,
        data: Data,
        seed: int | None = None,
        draws: int = 1000,
        *,
        invalid: Invalid = "raise",
        claims: Data | None = None,
    ) -> Fit:
        """Draw from both parts' priors alone, to see what the model assumes before any experience.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows as for `fit`. They supply only the levels and the units.
        seed : int, optional
            The same seed gives the same draws. By default a new one is drawn, and recorded in `Fit.seed`.
        draws : int, default 1000
            The number of independent draws.
        invalid : {"raise", "drop"}, default "raise"
            What to do with faulty rows, such as claims with no exposure: raise a `DataError` that names them,
            or leave them out and list them in `Fit.left_out`.
        claims : DataFrame, path or File, optional
            The table of single claims, with the `policy` columns and the severity model's `amount`. It is
            needed if the model has a `policy`, and not allowed otherwise.

        Returns
        -------
        Fit
            A fit whose draws are the prior's: look at its `relativities`, `predict` and `simulate`.
        """
        tables = self._tables(data, invalid, claims=claims, summed=True)
        return self._sample_prior(self._plans(tables), seed=seed, draws=draws)

    def search(
        self,
        data: Data,
        columns: Sequence[str],
        seed: int | None = None,
        progress: bool = True,
        *,
        invalid: Invalid = "raise",
        claims: Data | None = None,
    ) -> Search:
        """Choose a form for each of some columns, and then the interactions that pay.

        A column may be left out, or be plain, pooled, ordered, smooth, or smooth with a pooled departure for each
        value. Interactions are of two or three columns. A term must improve the estimated fit to new rows, with
        evidence that noise would seldom have, and with the largest claims capped. The search fits by
        approximation. The model that it returns is an ordinary one, and its intervals leave out the choice of terms.
        Each part is searched by itself, so the two may get different terms.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows as for `fit`. Nothing but these is used, so keep any test rows out.
        columns : list of str
            The columns to choose from. Numbers may get curves, and text and categoricals are levels. Blanks get the
            level "not recorded". A column that gives the outcome away, or identifies the rows, is not used.
            The model's own terms are kept as they are, and may be crossed with the others.
        seed : int, optional
            Fixes the sample of 2 million rows on which a larger table is searched. Nothing else is random.
        progress : bool, default True
            Whether to show a progress bar.
        invalid : {"raise", "drop"}, default "raise"
            What to do with faulty rows, as in `fit`.
        claims : DataFrame, path or File, optional
            The table of single claims, as for `fit`. The `columns` are those of the policies.

        Returns
        -------
        Search
            Its `model` has the terms that were found, `steps` says how, and `plot` draws that.

        Warns
        -----
        BayesrateWarning
            If a column was not used, with the reason.
        """
        return searching.search(
            self, data, columns, seed=seed, progress=progress, invalid=invalid, claims=claims
        )

    def to_pymc(self, data: Data, *, invalid: Invalid = "raise", claims: Data | None = None) -> "pymc.Model":
        """Build both parts as one plain PyMC model, with one observation for each row, to read or extend.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows as for `fit`.
        invalid : {"raise", "drop"}, default "raise"
            What to do with faulty rows, such as claims with no exposure: raise a `DataError` that names them,
            or leave them out.
        claims : DataFrame, path or File, optional
            The table of single claims, with the `policy` columns and the severity model's `amount`. It is
            needed if the model has a `policy`, and not allowed otherwise.

        Returns
        -------
        pymc.Model
            Not yet sampled. Its variables are those of each part's own `to_pymc`, named "frequency::..." and
            "severity::...".
        """
        return self._to_pymc(self._tables(data, invalid, claims=claims))
