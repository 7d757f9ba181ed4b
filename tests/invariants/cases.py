"""The models, terms and options that must keep every property, and the pairs of them that are tried.

To add a term, family or option, add one line to its table.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

from invariants import books
from invariants.laplace import DRAWS, laplace_fit

import bayesrate as br


@dataclass(frozen=True)
class Kind:
    """A model: the class and columns of each part, the table of the book that it reads, and its outcome."""

    parts: list
    table: str
    outcome: str
    policy: str | None = None


COUNTS = (br.Frequency, {"claims": "claims", "exposure": "exposure"})
SIZES = (br.Severity, {"amount": "amount"})
TOTALS = (br.Severity, {"amount": "amount", "claims": "claims"})

MODELS = {
    "frequency": Kind([COUNTS], "policies", "claims"),
    "severity": Kind([SIZES], "claims", "amount"),
    "two-part": Kind([COUNTS, TOTALS], "policies", "amount"),
    "joined": Kind([COUNTS, SIZES], "policies", "amount", policy="policy"),
    "tweedie": Kind([(br.Tweedie, {"amount": "amount", "exposure": "exposure"})], "policies", "amount"),
    "cells": Kind([(br.CellModel, {"rate": "rate", "exposure": "exposure"})], "policies", "rate"),
    "market": Kind([(br.Market, {"premium": "premium", "profile": "policy"})], "quotes", "premium"),
}

YOUNG_URBAN = {"young urban": {"area": "city", "age": "18-24"}}
AGE = br.Ordered("age")
YEARS = br.Linear("years")
DISTANCE = br.Smooth("distance", segments=4)
TREND = br.Trend("year")
ENGINE = br.Factor("engine", bands=[3, 6])

# Every model also has the factor "area".
TERMS = {
    "factor": [],
    "bands": [ENGINE],
    "pooled": [br.Pooled("brand")],
    "nested": [br.Pooled("brand"), br.Pooled("trim", within="brand")],
    "ordered": [AGE],
    "monotone": [br.Ordered("bonus", monotone="increasing")],
    "spatial": [br.Spatial("zone", coordinates=("east", "north"))],
    "fixed": [br.Fixed("vehicle", {"small": 0.95, "medium": 1.0, "large": 1.1})],
    "offset": [br.Offset("score")],
    "linear": [YEARS],
    "curve": [br.Curve("value", shape="log", knots=[20])],
    "smooth": [DISTANCE],
    "monotone smooth": [br.Smooth("mileage", segments=3, monotone="decreasing")],
    "jagged": [DISTANCE, br.Pooled("distance")],
    "surface": [YEARS, DISTANCE, br.Interaction("years", "distance", segments=3)],
    "interaction": [ENGINE, br.Interaction("area", "engine")],
    "slopes": [YEARS, br.Interaction("area", "years", pooled=False)],
    "groups": [AGE, br.Interaction("area", "age", groups=YOUNG_URBAN)],
    "trend": [TREND],
    "segment shocks": [TREND, br.Interaction("area", "year")],
    "development": [br.Development("year", {2022: 1.05, 2023: 1.25})],
}
OF_TIME = ("trend", "segment shocks", "development")
"""A market has none of these."""


@dataclass(frozen=True)
class Option:
    """Arguments for the models that take them, and whatever they need of the data."""

    models: str
    settings: dict = field(default_factory=dict)
    part: type | None = None
    """Which part of a model of two takes the settings."""
    terms: tuple = ()
    refuses: tuple = ()
    """The terms that cannot go with it."""
    book: dict = field(default_factory=dict)
    """Arguments of `make_book`."""
    rows: Callable = lambda rows: rows
    """Changes the rows that are fitted."""
    risks: Callable = lambda rows: rows
    """Changes the rows that are priced."""


def counts(**settings):
    return Option("frequency two-part joined", settings, br.Frequency)


def sizes(models="severity joined", book=None, **settings):
    return Option(models, settings, br.Severity, book={} if book is None else {"sizes": book})


def only(model, **settings):
    return Option(model, settings)


EVERY_MODEL = " ".join(MODELS)
MULTIPLYING = ("fixed", "offset", *OF_TIME)
LAYER = {"deductible": "deductible", "limit": "limit"}
WITH_BLANKS = (
    br.Ordered("weight", bands=[3, 6], missing="level"),
    br.Linear("tenure", missing="level"),
    br.Factor("job", missing="level"),
)
AREAS = br.Centred({"city": 1.1, "town": 1.0, "rural": 0.9}, sd=0.2)

# Where two options give claim sizes, those of the later one are used.
OPTIONS = {
    "new level": Option(EVERY_MODEL, terms=(br.Pooled("make"),), risks=lambda rows: rows.assign(make="new")),
    "not recorded": Option(EVERY_MODEL, terms=WITH_BLANKS, rows=books.with_blanks),
    "table prior": Option(EVERY_MODEL, {"priors": {"area": AREAS}}),
    "cap": sizes("severity two-part joined tweedie", books.HEAVY, cap=8000.0),
    "auto cap": sizes("severity joined tweedie", books.HEAVY, cap="auto"),
    "layer": Option("severity joined", LAYER, br.Severity, rows=books.through_a_layer),
    "not robust": Option("frequency severity two-part tweedie", {"robust": False}),
    "heavy claims": sizes("severity two-part joined tweedie", books.HEAVY),
    "overdispersed": Option("frequency two-part tweedie", book={"policy_sd": 0.6}),
    "dispersion terms": sizes("severity two-part joined", dispersion_terms=["trim"]),
    "sum insured": sizes("severity two-part joined", sum_insured="sum_insured"),
    "lognormal": sizes(book=books.HEAVY, family="lognormal"),
    "inverse gaussian": sizes("severity two-part joined", books.INVERSE_GAUSSIAN, family="inverse_gaussian"),
    "power gamma": sizes(book=books.GAMMA, family="power_gamma"),
    "log gamma": sizes(book=books.MILD, family="log_gamma"),
    "pareto": sizes(book=books.PARETO, family="pareto"),
    "burr": sizes(book=books.PARETO, family="burr"),
    "negative binomial": counts(family="negative_binomial"),
    "quadratic": counts(family="negative_binomial", variance="quadratic"),
    "additive": Option(
        "frequency two-part cells market", {"form": "additive"}, br.Frequency, refuses=MULTIPLYING
    ),
    "power form": Option(
        "frequency cells", {"form": "power", "power": 0.5}, br.Frequency, refuses=MULTIPLYING
    ),
    "boxcox": Option("cells market", {"form": "boxcox", "power": 0.3}, refuses=MULTIPLYING),
    "with counts": only("tweedie", claims="claims"),
    "poisson errors": only("cells", errors="poisson"),
    "gamma errors": only("cells", errors="gamma"),
    "inverse gaussian errors": only("cells", errors="inverse_gaussian"),
    "tweedie errors": only("cells", errors="tweedie"),
    "exposure power": only("cells", exposure_power=0.5),
    "known variance": only("cells", within_variance=20_000.0),
    "unpooled": only("market", pooled=False),
    "student": only("market", errors="student"),
}

# Books that strain a property. Each is tried alone.
HARD_BOOKS = {
    "thin levels": Option(
        "frequency", terms=(br.Pooled("holder"),), book={"holder_sd": 1.3, "frequency": 0.015}
    ),
    "a column named power": Option(
        "frequency", terms=("power",), rows=lambda rows: rows.assign(power=rows["trim"])
    ),
    "few claims": Option("two-part", terms=tuple(books.SPARSE_FACTORS), book={"frequency": 0.015}),
}

MONEY_SETTINGS = {"cap": 1, "threshold": 1, "within_variance": 2}
"""The power of the currency that each of these arguments is in."""


def terms_of(model):
    return tuple(term for term in TERMS if not (model == "market" and term in OF_TIME))


@dataclass(frozen=True)
class Case:
    model_name: str
    term_names: tuple
    option_names: tuple = ()

    def __str__(self):
        terms = ["every term"] if len(self.term_names) > 2 else self.term_names
        return ", ".join([self.model_name, *terms, *self.option_names])

    def has(self, *names):
        """Whether the case has any of these models, terms or options."""
        return bool({self.model_name, *self.term_names, *self.option_names} & set(names))

    @property
    def is_quick(self):
        """`make test` tries each model bare and with every term, and each option once. The rest are slow tests."""
        if not self.option_names:
            return self.term_names in (("factor",), terms_of(self.model_name))
        option, *others = self.options
        return not others and len(self.term_names) == 1 and self.model_name == option.models.split()[0]

    @property
    def kind(self):
        return MODELS[self.model_name]

    @property
    def options(self):
        return [(OPTIONS | HARD_BOOKS)[name] for name in self.option_names]

    @property
    def terms(self):
        listed = ["area"]
        for terms in [*(TERMS[name] for name in self.term_names), *(option.terms for option in self.options)]:
            listed += [term for term in terms if term not in listed]
        return listed

    @cached_property
    def model(self):
        parts = []
        for kind, columns in self.kind.parts:
            settings = dict(columns)
            for option in self.options:
                if len(self.kind.parts) == 1 or option.part in (None, kind):
                    settings |= option.settings
            # A given scale in both parts would be applied twice.
            terms = [
                term
                for term in self.terms
                if not (parts and isinstance(term, br.Fixed | br.Offset | br.Development))
            ]
            parts.append(kind(terms, **settings))
        return br.FrequencySeverity(*parts, policy=self.kind.policy) if len(parts) > 1 else parts[0]

    @property
    def book(self):
        return books.make_book(
            **{key: value for option in self.options for key, value in option.book.items()}
        )

    @cached_property
    def rows(self):
        rows = getattr(self.book, self.kind.table)
        for option in self.options:
            rows = option.rows(rows)
        return rows

    @property
    def claims(self):
        """The table of claims, if the model takes one."""
        if self.kind.policy is None:
            return None
        claims = books.through_a_layer(self.book.claims) if self.has("layer") else self.book.claims
        return claims[["policy", "amount"]]

    @cached_property
    def risks(self):
        """Some rows to price, which also have outcomes."""
        rows = self.rows.head(200)
        for option in self.options:
            rows = option.risks(rows)
        return rows

    @cached_property
    def fit(self):
        return self.refit()

    @cached_property
    def sampled(self):
        claims = {} if self.claims is None else {"claims": self.claims}
        return self.model.fit(self.rows, seed=1, progress=False, **claims)

    def refit(self, model=None, rows=None, **arguments):
        """A fit with some things changed."""
        rows = self.rows if rows is None else rows
        # A mean of very uncertain prices needs as many draws as a real fit has.
        draws = 4000 if self.has("few claims") else DRAWS
        return laplace_fit(model or self.model, rows, **{"claims": self.claims, "draws": draws} | arguments)


def with_parts(model, change):
    """The model with each part changed. `change` takes the part and its name in a model of two, or None."""
    if isinstance(model, br.FrequencySeverity):
        changed = {name: change(getattr(model, name), name) for name in ("frequency", "severity")}
        return replace(model, **changed)
    return change(model, None)


def part_in_currency(part, rate):
    settings = vars(part)
    given = {name: power for name, power in MONEY_SETTINGS.items() if isinstance(settings.get(name), float)}
    return replace(part, **{name: settings[name] * rate**power for name, power in given.items()})


def is_allowed(case):
    """False for two options that the model refuses together."""
    try:
        return case.model is not None
    except br.SpecError:
        return False


def pairs():
    """Every model with each term and each option, each option with every term at once, and each two options."""
    usual = ("pooled",)
    for model in MODELS:
        yield from (Case(model, (term,)) for term in terms_of(model))
        yield Case(model, terms_of(model))
    for name, option in OPTIONS.items():
        yield from (Case(model, usual, (name,)) for model in option.models.split())
        first = option.models.split()[0]
        yield Case(first, tuple(term for term in terms_of(first) if term not in option.refuses), (name,))
    for names in combinations(OPTIONS, 2):
        one, other = (OPTIONS[name] for name in names)
        are_alternatives = one.part == other.part and one.settings.keys() & other.settings.keys()
        shared = [model for model in one.models.split() if model in other.models.split()]
        if shared and not are_alternatives and is_allowed(case := Case(shared[0], usual, names)):
            yield case
    for name, option in HARD_BOOKS.items():
        yield Case(option.models, ("factor",), (name,))


CASES = list(pairs())
