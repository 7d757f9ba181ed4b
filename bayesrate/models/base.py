"""What every model shares."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, ClassVar, Literal, Self, get_args

import pandas as pd

from bayesrate.arguments import column_name, number
from bayesrate.data.dropping import left_out_cautions
from bayesrate.data.engines.summing import sum_rows
from bayesrate.data.outcomes import advising_on_exposure, mends_for
from bayesrate.data.rules import CANNOT_DROP, Checked, Invalid, Rule, Schema, check_rows
from bayesrate.data.source import Data
from bayesrate.data.table import Column, Table, merge_columns
from bayesrate.errors import SpecError, require_choice, warn
from bayesrate.families.base import Family
from bayesrate.fit import Fit
from bayesrate.lazy import pm
from bayesrate.models import fitting, searching
from bayesrate.models.as_pymc import add_part, plans_as_sampled, tempering_as_sampled
from bayesrate.models.found import Search
from bayesrate.models.writing import write_model
from bayesrate.plan import MEAN, Plan, list_priors, make_plan
from bayesrate.priors import Centred, LogNormal, Normal, Prior, Scalar
from bayesrate.results.layer import LayerColumns
from bayesrate.results.result import Result
from bayesrate.sampling.size import warn_of_row_names
from bayesrate.spec import FrozenDict, Spec
from bayesrate.terms.base import Term
from bayesrate.terms.lists import Terms, as_term, as_terms, as_written, complete

if TYPE_CHECKING:
    import pymc

# Choices are plain aliases, since help() would show only the name of a `type` statement.
Form = Literal["multiplicative", "additive", "inverse", "power"]

_POWER_OF_FORM = {"multiplicative": 0.0, "additive": 1.0, "inverse": -1.0}
_LARGEST_POWER = 5
"""A given power of the mean must be smaller than this in size."""
_WIDEST_PRIOR = 45
"""In characters. A printed model lines up its priors to this width at most, so one long table shifts no other line."""


@dataclass(frozen=True, repr=False)
class Model(Spec):
    """A description that can be fitted. It is made of one component, or of several that multiply."""

    measure: ClassVar[str]
    """What the model predicts, as a name."""
    outcome_is_average: ClassVar[bool] = False
    """True if the outcome column is a rate, not a total."""

    def _components(self) -> Mapping[str, "Component"]:
        raise NotImplementedError

    def _tables(
        self, data: Data, invalid: str = "raise", *, claims: Data | None = None, summed: bool = False
    ) -> dict[str, Table]:
        """The checked rows of each component, over the same cells. A query engine may return them `summed`.

        Only a model that `_takes_claims` is given a table of `claims`.
        """
        raise NotImplementedError

    def _with_term(self, term: Term) -> Self:
        """The model with `term` in place of the one of that name."""
        raise NotImplementedError

    def _with_more_terms(self, terms: Mapping[str, Sequence[Term]]) -> Self:
        """The model with these terms after those of each component."""
        raise NotImplementedError

    def _term_names(self) -> dict[str, list[str]]:
        """Those of each component's mean."""
        parts = self._components().items()
        return {name: [term.name for term in part._predictors()[MEAN]] for name, part in parts}

    def _role_of_columns(self) -> dict[str, str]:
        parts = self._components().values()
        return {column: role for part in parts for role, column in part._roles().items()}

    def _with_caps(self, tables: Mapping[str, Table]) -> Self:
        """The model with ``cap="auto"`` replaced by what it chose, so that it reads other rows alike."""
        return self

    @property
    def _layer_columns(self) -> LayerColumns:
        """The columns that cut what a row is priced at."""
        return LayerColumns()

    def _data_columns(self) -> list[str]:
        """The names of the columns that the model may read from its data."""
        return [column.name for part in self._components().values() for column in part._schema().columns]

    @property
    def _weight_column(self) -> str | None:
        """The column that says how much of each future row there is. With none, each row counts as 1."""
        raise NotImplementedError

    @property
    def _weighs_by_claims(self) -> bool:
        """True if that is a number of claims, not an exposure."""
        return False

    @property
    def _takes_claims(self) -> bool:
        """True if the claims come in a table of their own."""
        return False

    def _plans(self, tables: Mapping[str, Table], *, refit: bool = False) -> dict[str, Plan]:
        """Each component set up on its table. All show the exposure of the first."""
        exposure = next(iter(tables.values())).cell_weight
        plans = {}
        for name, component in self._components().items():
            table = tables[name]
            family = component._family(table)
            terms = component._predictors()
            plan = make_plan(table, family, terms, component.priors, exposure=exposure, refit=refit)
            later = {scalar.name: scalar for scalar in component._later_scalars()}
            plans[name] = replace(plan, robust=component._is_robust, later_scalars=later)
        if not refit:
            warn_of_row_names(plans.values())
        return plans

    def _refit(
        self, tables: Mapping[str, Table], *, seed: int | None, draws: int = 1000, chains: int = 4
    ) -> Result:
        """Fit rows that are checked already, such as a fold."""
        plans = self._plans(tables, refit=True)
        return self._sample(plans, seed=seed, draws=draws, chains=chains, progress=False)

    def _sample(
        self, plans: Mapping[str, Plan], *, seed: int | None, draws: int, chains: int, progress: bool
    ) -> Result:
        """Every fit comes through here, so that a model may have a sampler of its own."""
        return fitting.sample(self, plans, seed=seed, draws=draws, chains=chains, progress=progress)

    def _wrap(self, result: Result) -> Fit:
        """The result as users are handed it."""
        return Fit(result)

    def fit(
        self,
        data: Data,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        progress: bool = True,
        *,
        invalid: Invalid = "raise",
    ) -> Fit:
        """Fit the model to data, and return the draws from its posterior.

        It is sampled by Metropolis with independent proposals, or by NUTS where those suit it poorly. The first
        fit of each family on a machine also compiles it. Neither the model nor the data is changed.

        Parameters
        ----------
        data : DataFrame, path or File
            The columns that the model names: a pandas, Polars, DuckDB or Spark frame, the path of a text, Excel,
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

        Returns
        -------
        Fit
            The model with `chains` times `draws` draws. Start with its `relativities`, `check` and `predict`.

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
        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
        >>> policies.loc[12, "exposure"] = -1
        >>> model = br.Frequency(["area", "driver_age"], claims="claims", exposure="exposure")
        >>> fit = model.fit(policies, seed=1, progress=False, invalid="drop")
        >>> fit.diagnostics().ok
        True
        >>> fit.left_out
                        reason  count  rows
        0  a negative exposure      1  [12]
        """
        tables = self._tables(data, invalid, summed=True)
        return self._fit(tables, seed=seed, draws=draws, chains=chains, progress=progress)

    def _fit(
        self, tables: Mapping[str, Table], *, seed: int | None, draws: int, chains: int, progress: bool
    ) -> Fit:
        """The work of `fit`, which must call this directly for a warning to point at the user's line."""
        plans = self._plans(tables)
        model = self._with_caps(tables)
        result = model._sample(plans, seed=seed, draws=draws, chains=chains, progress=progress)
        fitting.warn_once(result, stacklevel=3)
        return self._wrap(result)

    def sample_prior(
        self, data: Data, seed: int | None = None, draws: int = 1000, *, invalid: Invalid = "raise"
    ) -> Fit:
        """Draw from the priors alone, to see what the model assumes before any experience.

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

        Returns
        -------
        Fit
            A fit whose draws are the prior's: look at its `relativities`, `predict` and `simulate`.

        Examples
        --------
        This prior allows the city about half to twice the claims of the town:

        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(1000, seed=1)
        >>> priors = {"area": br.Normal(0, 0.3)}
        >>> model = br.Frequency(["area"], claims="claims", exposure="exposure", priors=priors)
        >>> table = model.sample_prior(policies, seed=1, draws=20_000).relativities()
        >>> table.set_index("level").loc["city", ["lower", "upper"]].astype(float).round(1).tolist()
        [0.5, 2.0]
        """
        tables = self._tables(data, invalid, summed=True)
        return self._sample_prior(self._plans(tables), seed=seed, draws=draws)

    def _sample_prior(self, plans: Mapping[str, Plan], *, seed: int | None, draws: int) -> Fit:
        model = self._with_caps({name: plan.table for name, plan in plans.items()})
        return self._wrap(fitting.from_prior(model, plans, seed=seed, draws=draws))

    def search(
        self,
        data: Data,
        columns: Sequence[str],
        seed: int | None = None,
        progress: bool = True,
        *,
        invalid: Invalid = "raise",
    ) -> Search:
        """Choose a form for each of some columns, and then the interactions that pay.

        A column may be left out, or be plain, pooled, ordered, smooth, or smooth with a pooled departure for each
        value. Interactions are of two or three columns. A term must improve the estimated fit to new rows, with
        evidence that noise would seldom have, and with the largest claims capped. The search fits by
        approximation. The model that it returns is an ordinary one, and its intervals leave out the choice of terms.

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

        Returns
        -------
        Search
            Its `model` has the terms that were found, `steps` says how, and `plot` draws that.

        Warns
        -----
        BayesrateWarning
            If a column was not used, with the reason.

        Examples
        --------
        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
        >>> policies["weekday"] = policies["policy"] % 7
        >>> start = br.Frequency([], claims="claims", exposure="exposure")
        >>> found = start.search(policies, ["area", "vehicle", "weekday"], seed=1, progress=False)
        >>> found.model
        Frequency(['area', 'vehicle'], claims='claims', exposure='exposure')
        >>> fit = found.model.fit(policies, seed=1, progress=False)
        """
        return searching.search(self, data, columns, seed=seed, progress=progress, invalid=invalid)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a TOML file, to edit and to run with ``bayesrate fit``.

        Parameters
        ----------
        path : str or path
            The file to write, ending in ".toml". Any file of that name is replaced.

        Examples
        --------
        >>> import bayesrate as br
        >>> br.Frequency(["area", br.Pooled("brand")], claims="claims", exposure="exposure").save("model.toml")
        """
        write_model(self, path)

    def to_pymc(self, data: Data, *, invalid: Invalid = "raise") -> "pymc.Model":
        """Build the same model in plain PyMC, with one observation for each row, to read or extend.

        It has the posterior that `fit` samples, without the summing and rescaling that make `fit` fast. For a robust
        model whose rows are overdispersed, the potential "robust" tempers the likelihood by the figure that `fit`
        finds for these rows. A model of costs has the potential "tilt", which keeps its prices in balance. Finding
        these compiles the family, and takes a short fit. With a cap, it has the capped claims and the tail above
        them, but not the chance of a large loss, which `fit` estimates afterwards.

        Parameters
        ----------
        data : DataFrame, path or File
            Rows as for `fit`.
        invalid : {"raise", "drop"}, default "raise"
            What to do with faulty rows, such as claims with no exposure: raise a `DataError` that names them,
            or leave them out.

        Returns
        -------
        pymc.Model
            Not yet sampled. Each term has its effects in "<term>_effect", on the scale where effects add, and
            its standardised coefficients in "<term>_z". Spreads and the family's parameters have their
            names in `prior_table`, and are free of units.

        Examples
        --------
        >>> import bayesrate as br
        >>> policies = br.datasets.simulate_portfolio(1000, seed=1)
        >>> model = br.Frequency(["area", br.Pooled("brand")], claims="claims", exposure="exposure")
        >>> [variable.name for variable in model.to_pymc(policies).free_RVs]
        ['brand_spread', 'base_rate_z', 'area_z', 'brand_z']
        """
        return self._to_pymc(self._tables(data, invalid))

    def _to_pymc(self, tables: Mapping[str, Table]) -> "pymc.Model":
        if cautions := left_out_cautions(tables.values()):
            warn(" ".join(cautions))
        plans = plans_as_sampled(self, self._plans(tables))
        temperings = {name: tempering_as_sampled(self, name, plan) for name, plan in plans.items()}
        with pm.Model(model=None) as model:
            for name, component in self._components().items():
                if len(plans) == 1:
                    add_part(plans[name], temperings[name], component.observed_name)
                else:
                    with pm.Model(name):
                        add_part(plans[name], temperings[name], component.observed_name, label=f"{name}_")
        return model

    def prior_table(self) -> pd.DataFrame:
        """List every prior, under the name that replaces it in ``priors={...}``.

        ``print(model)`` shows the same. A parameter that is given, not learned, has no row.

        Returns
        -------
        pandas.DataFrame
            Indexed by `name`, or for a `FrequencySeverity` by `part` and `name`. The column `prior` has the
            distribution as text, with the range that it is cut to, and `meaning` says what it is the prior of.

        Examples
        --------
        >>> import bayesrate as br
        >>> model = br.Frequency(["area", br.Pooled("brand")], claims="claims", exposure="exposure")
        >>> model.prior_table()[["prior"]]
                                                   prior
        name
        base_rate     LogNormal(the data's average, 2.0)
        area                            Normal(0.0, 1.0)
        brand_spread            Normal(0.0, 0.5) above 0
        """
        tables = {}
        for part, component in self._components().items():
            listed = list_priors(
                component._family(None), component._predictors(), component.priors, component._later_scalars()
            )
            rows = [(row.name, row.prior, row.meaning) for row in listed]
            tables[part] = pd.DataFrame(rows, columns=["name", "prior", "meaning"]).set_index("name")
        if len(tables) == 1:
            return tables[self.measure]
        return pd.concat(tables, names=["part"])

    def __str__(self) -> str:
        table = self.prior_table()
        names = [" ".join(key) if isinstance(key, tuple) else key for key in table.index]
        name_width = max(len(name) for name in names)
        prior_width = min(max(len(prior) for prior in table["prior"]), _WIDEST_PRIOR)
        lines = [repr(self), "Priors:"]
        for name, prior, meaning in zip(names, table["prior"], table["meaning"], strict=True):
            lines.append(f"  {name:{name_width}} ~ {prior:{prior_width}}  {meaning}")
        return "\n".join(lines)


@dataclass(frozen=True, repr=False)
class Component(Model):
    """A model with one family. A subclass gives its columns as fields, and `_rules`, `_table` and `_family`."""

    terms: Terms
    _: KW_ONLY
    priors: Mapping[str, Prior] = FrozenDict()

    nested: ClassVar[tuple[str, ...]] = ("terms", "priors")
    roles: ClassVar[tuple[str, ...]]
    """The fields that name number columns, the outcome's first."""
    observed_name: ClassVar[str]
    """The name of the observed variable, in PyMC and ArviZ."""

    def __post_init__(self) -> None:
        """Subclasses check their own settings first."""
        priors = _checked_priors(self.priors)
        self._set(terms=as_terms(self.terms), priors=priors)
        self._check_roles()
        self.prior_table()  # Raises if a prior, or the name of a term, cannot be used.

    def _check_roles(self) -> None:
        optional = {field.name for field in fields(self) if field.default is None}
        column_of_role = self._roles()
        for role in self.roles:
            if role in column_of_role or role not in optional:
                column_name(role, column_of_role.get(role))
        columns = list(column_of_role.values())
        for column in columns:
            if columns.count(column) > 1:
                raise SpecError(f"Column {column!r} is given two roles. Name a different column for each.")
        if any(column.name == self._outcome for column in self._rating()):
            raise SpecError(f"Column {self._outcome!r} is the outcome, so it cannot be a term as well.")

    @property
    def _outcome(self) -> str:
        """The column that the model describes."""
        return self._roles()[self.roles[0]]

    def _roles(self) -> dict[str, str]:
        """The column that plays each role, for the roles that have one."""
        settings = {role: getattr(self, role) for role in self.roles}
        return {role: column for role, column in settings.items() if column is not None}

    def _rules(self) -> list[Rule]:
        """The kinds of row that the model cannot fit."""
        raise NotImplementedError

    def _table(self, rows: Checked) -> Table:
        """The rows that passed, each as a total over a weight."""
        raise NotImplementedError

    def _family(self, table: Table | None) -> Family:
        """The family in the units of `table`, or in no units for printing its priors."""
        raise NotImplementedError

    @property
    def _is_robust(self) -> bool:
        """Whether ranges follow the scatter that the rows show."""
        return False

    def _later_scalars(self) -> list[Scalar]:
        """Those of a model that is fitted given this one."""
        return []

    def _predictors(self) -> dict[str, list[Term]]:
        """The terms of the mean, and of any parameter of the family that has its own."""
        return {MEAN: complete(self.terms)}

    def _rating(self) -> list[Column]:
        """The columns that the terms read."""
        terms = [term for its_terms in self._predictors().values() for term in its_terms]
        return merge_columns(column for term in terms for column in term.columns())

    def _schema(self) -> Schema:
        roles = self._roles()
        return Schema(self._rating(), roles, self._rules(), mends=mends_for(roles))

    def _components(self) -> Mapping[str, "Component"]:
        return {self.measure: self}

    def _tables(
        self, data: Data, invalid: str = "raise", *, claims: Data | None = None, summed: bool = False
    ) -> dict[str, Table]:
        check = sum_rows if summed else check_rows
        with advising_on_exposure(self._roles().get("exposure")):
            rows = check(data, self._schema(), invalid)
        return {self.measure: self._table(rows)}

    def _tables_with(self, data: Data, columns: Sequence[Column]) -> dict[str, Table]:
        schema = self._schema()
        schema = replace(schema, rating=merge_columns([*schema.rating, *columns]))
        rows = check_rows(data, schema, CANNOT_DROP)
        return {self.measure: self._table(rows)}

    def _with_term(self, term: Term) -> Self:
        terms = [term if as_term(old).name == term.name else old for old in self.terms]
        return replace(self, terms=terms)

    def _with_more_terms(self, terms: Mapping[str, Sequence[Term]]) -> Self:
        return replace(self, terms=[*self.terms, *map(as_written, terms[self.measure])])

    @property
    def _weight_column(self) -> str | None:
        return self._roles().get("exposure")


def _checked_priors(priors: object) -> FrozenDict:
    if priors is None:
        return FrozenDict()
    if isinstance(priors, Mapping) and all(
        isinstance(prior, Normal | LogNormal | Centred) for prior in priors.values()
    ):
        return FrozenDict(priors)
    raise SpecError(
        "priors must map names to br.Normal, br.LogNormal or br.Centred. print(model) lists the names."
    )


def link_power(form: str, power: float | None, others: Sequence[str] = ()) -> float | None:
    """The power of the mean that is linear under this form; None if it is to be learned.

    `others` are further forms that, like "power", take any power.
    """
    require_choice("form", form, [*get_args(Form), *others])
    if form in _POWER_OF_FORM:
        if power is not None:
            raise SpecError(
                f'form={form!r} has a power of {_POWER_OF_FORM[form]:g} already. Use form="power" to choose one.'
            )
        return _POWER_OF_FORM[form]
    if power is None:
        return None
    return number("power", power, above=-_LARGEST_POWER, below=_LARGEST_POWER)
