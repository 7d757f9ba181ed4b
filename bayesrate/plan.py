"""A model set up on one table: its family, and the encoding and prior of every term.

The sampler, the row-level PyMC model, the printed priors and the prior draws all come from one plan.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesrate.data.table import Table
from bayesrate.errors import SpecError, suggestion
from bayesrate.families.base import Family
from bayesrate.families.boxcox import transform
from bayesrate.priors import LogNormal, Prior, Scalar
from bayesrate.terms.base import Context, Effects, Term
from bayesrate.terms.confounding import refuse_confounded
from bayesrate.terms.encodings import Encoding
from bayesrate.terms.intercept import Intercept

MEAN = "mean"


@dataclass(frozen=True)
class Planned:
    """One term of a plan."""

    term: Term
    encoding: Encoding
    prior: Effects
    predictor: str = MEAN
    """`MEAN`, or the name of the family's parameter that the term multiplies."""

    @property
    def name(self) -> str:
        return prefix(self.predictor) + self.term.name


def prefix(predictor: str) -> str:
    return "" if predictor == MEAN else f"{predictor}_"


@dataclass(frozen=True)
class Plan:
    table: Table
    family: Family
    terms: Sequence[Planned]
    """The intercept first."""
    family_scalars: Sequence[Scalar]
    exposure: np.ndarray
    """Of each cell, as tables show it."""
    prior_scale: float

    @property
    def spreads(self) -> list[Scalar]:
        return [block.spread for planned in self.terms for block in planned.prior.blocks if block.spread]

    @property
    def scalars(self) -> list[Scalar]:
        return [*self.family_scalars, *self.spreads]

    @property
    def predictors(self) -> list[str]:
        return list(dict.fromkeys(planned.predictor for planned in self.terms))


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
    exposure = table.cell_weight if exposure is None else exposure
    context = replace(_context(family, priors), cells=table.cells, exposure=exposure)
    scale = context.scale
    planned = [item for name, listed in terms.items() for item in _set_up(listed, name, context)]
    intercept = _intercept(family, priors, 2 * scale, sum(item.prior.constant for item in planned))
    planned = [*_set_up([intercept], MEAN, context), *planned]
    scalars = [scalar.with_prior(priors) for scalar in family.scalars()]
    plan = Plan(table, family, planned, scalars, exposure, scale)
    if not refit:
        free = {
            item.name: item.encoding
            for item in planned
            if item.predictor == MEAN and item.encoding.has_base and _is_free(item, context)
        }
        refuse_confounded(free, table.cells)
    return plan


def _is_free(item: Planned, context: Context) -> bool:
    """Whether only the data holds the term in place."""
    return item.term.is_free and not item.term.spreads(context) and not item.term.table_prior(context)


def _set_up(terms: Sequence[Term], predictor: str, context: Context) -> list[Planned]:
    encodings: dict[str, Encoding] = {}
    context = replace(context, prefix=prefix(predictor), encodings=encodings)
    while waiting := [term for term in terms if term.name not in encodings]:
        ready = [term for term in waiting if set(term.builds_on) <= set(encodings)]
        if not ready:
            raise SpecError(
                f"These terms are nested in each other: {waiting}. Nest each in a coarser column."
            )
        encodings.update({term.name: term.learn(context) for term in ready})
    return [Planned(t, encodings[t.name], t.effects(encodings[t.name], context), predictor) for t in terms]


def _intercept(family: Family, priors: Mapping[str, Prior], sd: float, constant: float) -> Intercept:
    prior = priors.get("base_rate", LogNormal(family.scale, sd))
    if not isinstance(prior, LogNormal):
        raise SpecError(
            "The prior of 'base_rate' must be br.LogNormal(median, sd), with the median in its units."
        )
    centre = transform(np.asarray(prior.median / family.scale), family.link_power or 0.0)
    return Intercept(prior, float(centre) + constant)


def _context(family: Family, priors: Mapping[str, Prior]) -> Context:
    scale = 1.0 if family.multiplicative else 2.0
    return Context(priors=priors, scale=scale, unit=family.effect_unit, multiplicative=family.multiplicative)


def list_priors(
    family: Family, terms: Mapping[str, Sequence[Term]], priors: Mapping[str, Prior]
) -> list[tuple[str, str, str]]:
    """Every prior as (name, prior, meaning). Raises if `priors` has one that the model cannot use."""
    context = _context(family, priors)
    level = priors.get("base_rate", f"LogNormal(the data's average, {2 * context.scale})")
    _intercept(family, priors, 1.0, 0.0)
    rows = [("base_rate", str(level), "the rate where every effect is zero")]
    scalars = [scalar.with_prior(priors) for scalar in family.scalars()]
    for predictor, listed in terms.items():
        own = replace(context, prefix=prefix(predictor))
        for term in listed:
            if prior := term.stated_prior(own):
                rows.append((own.prefix + term.name, str(prior), "each of the term's effects"))
            scalars += term.spreads(own)
    rows += [(scalar.name, scalar.describe(), scalar.about) for scalar in scalars if scalar.given is None]
    named = [prefix(predictor) + term.name for predictor, listed in terms.items() for term in listed]
    spreads = {scalar.name for scalar in scalars[len(family.scalars()) :]}
    if clashes := {name for name in named if name in {"base_rate", *spreads} or named.count(name) > 1}:
        raise SpecError(f"Two terms or parameters are both called {clashes.pop()!r}. Use each column once.")
    known = [row[0] for row in rows]
    for name in priors:
        if name not in known:
            raise SpecError(f"This model has no prior called {name!r} to replace. {suggestion(name, known)}")
        if known.count(name) > 1:
            raise SpecError(
                f"{name!r} names both a column and a parameter. Rename the column to set its prior."
            )
    return rows
