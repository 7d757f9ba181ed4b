"""A model set up on one table: its family, and the encoding and prior of every term.

The sampler, the row-level PyMC model, the printed priors and the prior draws all come from one plan.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesrate.data.table import Table
from bayesrate.errors import SpecError, suggestion
from bayesrate.families.base import Family, Params, Tensor, Value, is_element
from bayesrate.families.boxcox import transform
from bayesrate.families.claim_size import ClaimSize
from bayesrate.lazy import pt
from bayesrate.priors import Centred, LogNormal, Prior, Scalar
from bayesrate.terms.base import Context, Effects, Term
from bayesrate.terms.confounding import refuse_confounded
from bayesrate.terms.encodings import Encoding
from bayesrate.terms.intercept import BASE_RATE, Intercept

MEAN = "mean"
"""The name of the predictor that every model has. Others are named for a parameter of the family."""

METROPOLIS = "Metropolis"
GUIDED_METROPOLIS = "guided Metropolis"
NUTS = "NUTS"
"""The samplers of a plan, in the order in which they are tried."""

_LOG_SCALE_SD = 1.0
"""The default prior standard deviation of an effect in a multiplicative model."""
_SHARE_SCALE_SD = 2.0
"""The same in the other forms, where effects are shares of the average rate."""
_USUAL_CLAIMS = 1000
"""Taken to be in a book whose rows do not count theirs."""
_INFORMATION_OF_CLAIM = 0.5
"""On a log cost, if claims vary by about their mean."""
BASE_RATE_WIDTH = 2
"""The default prior of the base rate is this many times as wide as that of an effect."""


@dataclass(frozen=True)
class Planned:
    """One term of a plan."""

    term: Term
    encoding: Encoding
    prior: Effects
    predictor: str = MEAN
    """`MEAN`, or the name of the family's parameter that the term multiplies."""
    stated: Prior | None = None
    """The prior that the user gave under its name."""

    @property
    def name(self) -> str:
        return prefix(self.predictor) + self.term.name


def prefix(predictor: str) -> str:
    """What comes before the names of a predictor's terms, as in ``dispersion_area``."""
    return "" if predictor == MEAN else f"{predictor}_"


@dataclass(frozen=True)
class Anchor:
    """A normal posterior of the family's scalars, each on the scale that `anchored` gives it."""

    centre: np.ndarray
    precision: np.ndarray


@dataclass(frozen=True)
class Tempering:
    """What makes a posterior robust, and its prices balance. docs/robust.md has the density."""

    overdispersion: float = 1.0
    """Divides the log likelihood."""
    anchor: Anchor | None = None
    """Where the family's scalars lie when the likelihood is not divided."""
    tilt: np.ndarray | None = None
    """A slope of the log density in each cell's predictor."""

    def hold(self, scalars: int) -> Anchor:
        """The normal factor that gives so many scalars back the information that the division takes from them."""
        if self.anchor is None or self.overdispersion <= 1:
            return Anchor(np.zeros(scalars), np.zeros((scalars, scalars)))
        return Anchor(self.anchor.centre, (1 - 1 / self.overdispersion) * self.anchor.precision)


def anchored(family: Family) -> dict[str, bool]:
    """The scalars that an `Anchor` holds, and whether it takes the logarithm of each."""
    return {scalar.name: scalar.lower >= 0 for scalar in family.scalars() if not is_element(scalar)}


def log_hold(family: Family, p: Params, centre: Value, precision: Value) -> Tensor:
    """The logarithm of the factor that `Tempering.hold` describes, in PyTensor."""
    values = [pt.log(p[name]) if is_log else p[name] for name, is_log in anchored(family).items()]
    distance = pt.stack(values) - centre
    return -0.5 * pt.sum(distance[:, None] * precision * distance[None, :])


@dataclass(frozen=True)
class Plan:
    """All that is needed to sample one family on one table."""

    table: Table
    family: Family
    terms: Sequence[Planned]
    """The intercept first."""
    family_scalars: Sequence[Scalar]
    exposure: np.ndarray
    """Of each cell, as tables show it."""
    prior_scale: float
    """The default prior standard deviation of an effect."""
    robust: bool = False
    """Whether the likelihood is to be tempered by the scatter that the rows show."""
    has_stated_base_rate: bool = False
    """Whether the base rate's prior is the user's, and not centred on the data's average."""
    later_scalars: Mapping[str, Scalar] = field(default_factory=dict)
    """Those of a model that is fitted given this one, with their priors, by name."""
    priced_weight: np.ndarray | None = None
    """Of each cell, if prices should balance over other weights than the table's, such as expected claims."""

    @property
    def spreads(self) -> list[Scalar]:
        blocks = [block for planned in self.terms for block in planned.prior.blocks]
        return [block.spread for block in blocks if block.spread is not None]

    @property
    def scalars(self) -> list[Scalar]:
        return [*self.family_scalars, *self.spreads]

    @property
    def is_tilted(self) -> bool:
        """Whether a wide prior would raise its mean prices, were it not for `sampling/tilt.py`."""
        return self.family.is_skewed and self.family.multiplicative

    @property
    def predictors(self) -> list[str]:
        return list(dict.fromkeys(planned.predictor for planned in self.terms))


@dataclass(frozen=True)
class ListedPrior:
    """One row of a model's table of priors."""

    name: str
    prior: str
    meaning: str


def make_plan(
    table: Table,
    family: Family,
    terms: Mapping[str, Sequence[Term]],
    priors: Mapping[str, Prior],
    *,
    exposure: np.ndarray | None = None,
    refit: bool = False,
) -> Plan:
    """Set up `terms`, given by predictor. A `refit` on part of the rows may have confounded terms."""
    if exposure is None:
        exposure = table.cell_weight
    context = replace(_context(family, priors), cells=table.cells, exposure=exposure)
    rating = []
    for predictor, its_terms in terms.items():
        information = _rough_information(family, table) if predictor == MEAN else None
        rating += _set_up(its_terms, predictor, replace(context, information=information))
    constant = sum(planned.prior.constant for planned in rating if planned.predictor == MEAN)
    if BASE_RATE in priors:
        constant += sum(planned.prior.at_stated_base for planned in rating)
    intercept = _set_up([_intercept(family, context, constant)], MEAN, context)
    family_scalars = _family_scalars(family, terms, priors)
    if not refit:
        free = {
            planned.name: planned.encoding for planned in rating if _is_free_main_effect(planned, context)
        }
        refuse_confounded(free, table.cells)
    planned = [*intercept, *rating]
    is_stated = BASE_RATE in priors
    return Plan(
        table, family, planned, family_scalars, exposure, context.scale, has_stated_base_rate=is_stated
    )


def _context(family: Family, priors: Mapping[str, Prior]) -> Context:
    """What the terms may know before there is any data."""
    scale = _LOG_SCALE_SD if family.multiplicative else _SHARE_SCALE_SD
    return Context(priors=priors, scale=scale, unit=family.effect_unit, multiplicative=family.multiplicative)


def _rough_information(family: Family, table: Table) -> np.ndarray | None:
    """On each cell's log rate, if it were the average and the family's parameters were typical."""
    if not family.multiplicative or family.is_of_prices:
        return None
    if not (family.counts or isinstance(family, ClaimSize)):
        # The dispersion of other families goes by their rows, and summing rows must not move a prior.
        claims = table.extra["claims"].sum() if "claims" in table.extra else _USUAL_CLAIMS
        return _INFORMATION_OF_CLAIM * claims * table.cell_weight / table.cell_weight.sum()
    p = {scalar.name: scalar.start if scalar.given is None else scalar.given for scalar in family.scalars()}
    return table.cell_weight * family.information(np.zeros(1), p, np.array([family.unit])) / family.unit


def _family_scalars(
    family: Family, terms: Mapping[str, Sequence[Term]], priors: Mapping[str, Prior]
) -> list[Scalar]:
    """A table of relativities belongs to a term, even if a parameter has the same name."""
    names = {term.name for term in terms[MEAN]}
    own = {
        name: prior for name, prior in priors.items() if not (name in names and isinstance(prior, Centred))
    }
    return [scalar.with_prior(own) for scalar in family.scalars()]


def _set_up(terms: Sequence[Term], predictor: str, context: Context) -> list[Planned]:
    """The terms of one predictor, in their order. Each learns its encoding after those that it builds on."""
    encodings: dict[str, Encoding] = {}
    context = replace(context, prefix=prefix(predictor), encodings=encodings)
    waiting = list(terms)
    while waiting:
        ready = [term for term in waiting if all(name in encodings for name in term.builds_on)]
        if not ready:
            raise SpecError(
                f"These terms are nested in each other: {waiting}. Nest each in a coarser column."
            )
        for term in ready:
            encodings[term.name] = term.learn(context)
        waiting = [term for term in waiting if term.name not in encodings]

    effects = {term.name: term.effects(encodings[term.name], context) for term in terms}
    for name, centre in [pair for own in effects.values() for pair in own.for_parents.items()]:
        effects[name] = replace(effects[name], centre=effects[name].centre + centre)
    return [
        Planned(
            term,
            encodings[term.name],
            effects[term.name],
            predictor,
            context.priors.get(context.prefix + term.name),
        )
        for term in terms
    ]


def _intercept(family: Family, context: Context, constant: float) -> Intercept:
    """`constant` is the part of the other terms' prior centres that is the same for every cell."""
    prior = _stated_base_rate(context.priors)
    if prior is None:
        prior = LogNormal(family.scale, BASE_RATE_WIDTH * context.scale)
    power = 0.0 if family.link_power is None else family.link_power
    centre = transform(np.asarray(prior.median / family.scale), power)
    return Intercept(prior, float(centre) + constant)


def _stated_base_rate(priors: Mapping[str, Prior]) -> LogNormal | None:
    prior = priors.get(BASE_RATE)
    if prior is None or isinstance(prior, LogNormal):
        return prior
    raise SpecError(
        "The prior of 'base_rate' must be br.LogNormal(median, sd), with the median in its units."
    )


def _is_free_main_effect(planned: Planned, context: Context) -> bool:
    """Whether this is a main effect of the mean that only the data holds in place."""
    if planned.predictor != MEAN or not planned.encoding.has_base:
        return False
    term = planned.term
    if term.is_trend:  # Its prior is narrow.
        return False
    return term.is_free and not term.spreads(context) and term.table_prior(context) is None


def list_priors(
    family: Family,
    terms: Mapping[str, Sequence[Term]],
    priors: Mapping[str, Prior],
    later_scalars: Sequence[Scalar] = (),
) -> list[ListedPrior]:
    """Every prior, the base rate's first. Raises if `priors` has one that the model cannot use."""
    context = _context(family, priors)
    listed = [_listed_base_rate(context)]
    family_scalars = _family_scalars(family, terms, priors)
    term_names = []
    spreads = []
    for predictor, its_terms in terms.items():
        its_context = replace(context, prefix=prefix(predictor))
        for term in its_terms:
            name = its_context.prefix + term.name
            term_names.append(name)
            prior = term.stated_prior(its_context)
            if prior is not None:
                listed.append(ListedPrior(name, str(prior), term.describe_prior(its_context)))
            spreads += term.spreads(its_context)
    for scalar in [*family_scalars, *spreads, *later_scalars]:
        if scalar.given is None:
            listed.append(ListedPrior(scalar.name, scalar.describe(), scalar.about))

    _refuse_shared_names(term_names, spreads)
    _refuse_unusable_priors(priors, [row.name for row in listed])
    return listed


def _listed_base_rate(context: Context) -> ListedPrior:
    stated = _stated_base_rate(context.priors)
    default = f"LogNormal(the data's average, {BASE_RATE_WIDTH * context.scale})"
    return ListedPrior(
        BASE_RATE, default if stated is None else str(stated), "the rate where every effect is zero"
    )


def _refuse_shared_names(term_names: Sequence[str], spreads: Sequence[Scalar]) -> None:
    reserved = {BASE_RATE, *(spread.name for spread in spreads)}
    for name in term_names:
        if name in reserved or term_names.count(name) > 1:
            raise SpecError(
                f"Two terms or parameters are both called {name!r}. Use each column once, or as a "
                "curve and a br.Pooled."
            )


def _refuse_unusable_priors(priors: Mapping[str, Prior], known: Sequence[str]) -> None:
    for name in priors:
        if name not in known:
            raise SpecError(f"This model has no prior called {name!r} to replace. {suggestion(name, known)}")
        if known.count(name) > 1 and not isinstance(priors[name], Centred):
            raise SpecError(
                f"{name!r} names both a column and a parameter. Rename the column to set its prior."
            )
