"""What every model shares."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar, Self

import pandas as pd

from bayesrate.arguments import column_name, number
from bayesrate.data.engines.summing import sum_rows
from bayesrate.data.rules import Checked, Rule, Schema, check_rows
from bayesrate.data.source import Data
from bayesrate.data.table import Column, Table, merge_columns
from bayesrate.errors import SpecError, require_choice
from bayesrate.families.base import Family
from bayesrate.fit import Fit
from bayesrate.lazy import pm
from bayesrate.models import fitting
from bayesrate.plan import MEAN, Plan, list_priors, make_plan
from bayesrate.priors import Centred, LogNormal, Normal, Prior
from bayesrate.results.result import Result
from bayesrate.sampling.row_level import add_plan
from bayesrate.spec import FrozenDict, Spec
from bayesrate.terms import Factor
from bayesrate.terms.base import Term

type Terms = Sequence[str | Term]

_FORMS = {"multiplicative": 0.0, "additive": 1.0, "inverse": -1.0}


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
        exposure = next(iter(tables.values())).cell_weight
        return {
            name: make_plan(
                tables[name],
                c._family(tables[name]),
                c._predictors(),
                c.priors,
                exposure=exposure,
                refit=refit,
            )
            for name, c in self._components().items()
        }

    def _refit(
        self, tables: Mapping[str, Table], *, seed: int | None, draws: int = 1000, chains: int = 4
    ) -> Result:
        """Fit rows that are checked already, such as a fold."""
        plans = self._plans(tables, refit=True)
        return fitting.sample(self, plans, seed=seed, draws=draws, chains=chains, progress=False)

    def _diagnosed(self, result: Result) -> Result:
        """The result, with diagnostics that also cover what only this kind of model reports."""
        return result

    def _wrap(self, result: Result) -> Fit:
        return Fit(result)

    def fit(
        self,
        data: Data,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        progress: bool = True,
        *,
        invalid: str = "raise",
    ) -> Fit:
        """Sample the posterior: `chains` chains of `draws` draws each.

        `data` is a data frame or a file's path. Faulty rows raise a `DataError`; with ``invalid="drop"``
        they are left out and listed in `Fit.left_out` and the report. The same `seed` gives the same fit.
        """
        plans = self._plans(self._tables(data, invalid, summed=True))
        result = fitting.sample(self, plans, seed=seed, draws=draws, chains=chains, progress=progress)
        fitting.warn_once(result)
        return self._wrap(result)

    def sample_prior(
        self, data: Data, seed: int | None = None, draws: int = 1000, *, invalid: str = "raise"
    ) -> Fit:
        """Draws from the priors alone, as a fit: look at its `relativities`, `predict` and `simulate`.

        `data` supplies only the levels and the units.
        """
        return self._wrap(
            fitting.from_prior(
                self, self._plans(self._tables(data, invalid, summed=True)), seed=seed, draws=draws
            )
        )

    def to_pymc(self, data: Data, *, invalid: str = "raise") -> Any:
        """The same model as plain PyMC, with one observation for each row, to read or extend."""
        return self._to_pymc(self._tables(data, invalid))

    def _to_pymc(self, tables: Mapping[str, Table]) -> Any:
        plans, components = self._plans(tables), self._components()
        with pm.Model(model=None) as model:
            for name, plan in plans.items():
                with pm.Model(name if len(plans) > 1 else ""):
                    add_plan(plan, components[name].observed_name, f"{name}_" if len(plans) > 1 else "")
        return model

    def prior_table(self) -> pd.DataFrame:
        """Every prior, indexed by the name that replaces it in ``priors={...}``."""
        components, tables = self._components(), {}
        for name, component in components.items():
            rows = list_priors(component._family(None), component._predictors(), component.priors)
            tables[name] = pd.DataFrame(rows, columns=["name", "prior", "meaning"]).set_index("name")
        return pd.concat(tables, names=["part"]) if len(tables) > 1 else next(iter(tables.values()))

    def __str__(self) -> str:
        rows = [
            (" ".join(k) if isinstance(k, tuple) else str(k), *v) for k, v in self.prior_table().iterrows()
        ]
        name, prior = (max(len(row[i]) for row in rows) for i in range(2))
        return "\n".join(
            [repr(self), "Priors:", *(f"  {a:{name}} ~ {b:{min(prior, 45)}}  {c}" for a, b, c in rows)]
        )


@dataclass(frozen=True, repr=False)
class Component(Model):
    """A model with one family. A subclass gives its columns as fields, and `_rules`, `_table` and `_family`."""

    terms: Terms
    _: KW_ONLY
    priors: Mapping[str, Prior] = FrozenDict()

    nested: ClassVar[tuple[str, ...]] = ("terms", "priors")
    roles: ClassVar[tuple[str, ...]]
    """The fields that name number columns."""
    observed_name: ClassVar[str]

    def __post_init__(self) -> None:
        """Subclasses check their own settings first."""
        priors = {} if self.priors is None else self.priors
        if not isinstance(priors, Mapping) or not all(
            isinstance(p, Normal | LogNormal | Centred) for p in priors.values()
        ):
            raise SpecError(
                "priors must map names to br.Normal, br.LogNormal or br.Centred. print(model) lists the names."
            )
        self._set(terms=as_terms(self.terms), priors=FrozenDict(priors))
        optional = {field.name for field in fields(self) if field.default is None}
        for role in self.roles:
            if role not in optional or getattr(self, role) is not None:
                column_name(role, getattr(self, role))
        named = list(self._roles().values())
        if repeated := [name for name in named if named.count(name) > 1]:
            raise SpecError(f"Column {repeated[0]!r} is given two roles. Name a different column for each.")
        if (outcome := self._roles()[self.roles[0]]) in {column.name for column in self._rating()}:
            raise SpecError(f"Column {outcome!r} is the outcome, so it cannot be a term as well.")
        self.prior_table()

    def _roles(self) -> dict[str, str]:
        return {role: getattr(self, role) for role in self.roles if getattr(self, role) is not None}

    def _rules(self) -> list[Rule]:
        raise NotImplementedError

    def _table(self, rows: Checked) -> Table:
        raise NotImplementedError

    def _family(self, table: Table | None) -> Family:
        """The family in the units of `table`, or in no units for printing its priors."""
        raise NotImplementedError

    def _predictors(self) -> dict[str, list[Term]]:
        return {MEAN: complete(self.terms)}

    def _rating(self) -> list[Column]:
        return merge_columns(
            c for terms in self._predictors().values() for term in terms for c in term.columns()
        )

    def _schema(self) -> Schema:
        return Schema(self._rating(), self._roles(), self._rules())

    def _components(self) -> Mapping[str, "Component"]:
        return {self.measure: self}

    def _tables(
        self, data: Data, invalid: str = "raise", *, claims: Data | None = None, summed: bool = False
    ) -> dict[str, Table]:
        check = sum_rows if summed else check_rows
        return {self.measure: self._table(check(data, self._schema(), invalid))}

    def _with_term(self, term: Term) -> Self:
        return replace(self, terms=[term if _term(old).name == term.name else old for old in self.terms])

    @property
    def _weight_column(self) -> str | None:
        return self._roles().get("exposure")


def _term(term: str | Term) -> Term:
    return Factor(term) if isinstance(term, str) else term


def as_terms(terms: Any) -> tuple[str | Term, ...]:
    terms = [terms] if isinstance(terms, str | Term) else terms
    if isinstance(terms, Mapping | set | pd.DataFrame) or not hasattr(terms, "__iter__"):
        raise SpecError(
            'terms must be a list of column names and terms, such as ["area", br.Pooled("brand")].'
        )
    listed = tuple(terms)
    for term in listed:
        if not isinstance(term, str | Term):
            raise SpecError(
                f"{term!r} is not a term. Give a column's name, or a term such as br.Pooled(name)."
            )
    return listed


def complete(terms: Terms) -> list[Term]:
    """The terms, each preceded by any that it needs and the user left out."""
    listed = [_term(term) for term in terms]
    done: list[Term] = []
    for term in listed:
        done += [*term.companions([*listed, *done]), term]
    return done


def link_power(form: str, power: float | None, others: Sequence[str] = ()) -> float | None:
    """The power of the mean that is linear under this form; None if it is to be learned."""
    require_choice("form", form, [*_FORMS, "power", *others])
    if form not in _FORMS:
        return None if power is None else number("power", power, above=-5, below=5)
    if power is not None:
        raise SpecError(
            f'form={form!r} has a power of {_FORMS[form]:g} already. Use form="power" to choose one.'
        )
    return _FORMS[form]
