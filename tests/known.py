"""Fits whose posterior is set by hand, so that the right answer is known and nothing is sampled."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import bayesrate as br
from bayesrate.results.predictor import design_matrix


def known(model, data, rate, *, draws=4, effects=None, **scalars):
    """`rate` (a number, or one for each draw) where every effect is 0. `effects` are relativities by term."""
    result = model.sample_prior(data, seed=0, draws=draws)._result
    ((name, part),) = result.parts.items()
    given = {"base_rate": [np.broadcast_to(rate, draws) / part.family.scale], **(effects or {})}
    terms = []
    for position, fitted in enumerate(part.terms):
        values = given.get(fitted.name if position else "base_rate", np.ones(len(fitted.effects)))
        logs = np.log(np.reshape(values, (len(fitted.effects), -1))) + np.zeros(draws)
        terms.append(fitted if fitted.term.is_given else replace(fitted, effects=logs))
    scalars = part.scalars | {key: np.zeros(draws) + value for key, value in scalars.items()}
    part = replace(part, terms=terms, scalars=scalars)
    return br.Fit(replace(result, parts={name: part}, from_prior=False))


def product(counts, sizes, data):
    """A frequency-severity fit from two known fits, which must have been made on the same cells."""
    model = br.FrequencySeverity(counts.model, sizes.model)
    tables = model._tables(data)
    exposure = tables["frequency"].cell_weight
    parts = {
        name: replace(fit._result.first, table=tables[name], exposure=exposure)
        for name, fit in zip(tables, (counts, sizes), strict=True)
    }
    return br.Fit(
        replace(counts._result, model=model, parts=parts, base=counts._result.base | sizes._result.base)
    )


def at_mode(model, data, *, pooled_sd=0.3, **scalars):
    """The quasi-likelihood mode of a log-link model with normal priors. The scalars vary, as learned ones do."""
    scalars = {key: value * np.array([1, 1.001]) for key, value in scalars.items()}
    result = known(model, data, 1.0, draws=2, **scalars)._result
    ((name, part),) = result.parts.items()
    table, family, p = part.table, part.family, {key: value[0] for key, value in part.scalars.items()}
    blocks = [design_matrix(t.encoding.design(table.cells), len(t.effects)) for t in part.terms]
    x = sparse.hstack(blocks, format="csr")[table.cell]
    sizes = [len(t.effects) for t in part.terms]
    prior = np.repeat([pooled_sd**-2 if t.term.credibility_spread else 1.0 for t in part.terms], sizes)
    beta = np.zeros(len(prior))
    for _ in range(8):
        eta = x @ beta
        mean = family.centre(eta, p)
        w = mean**2 / family.variance(eta, p, table.weight)
        curvature = sparse.csc_array(x.T @ (x * w[:, None]) + sparse.diags_array(prior))
        step = spsolve(curvature, x.T @ (w * (table.y / mean - 1)) - prior * beta, "MMD_AT_PLUS_A")
        beta += np.clip(step, -1, 1)
    pieces = np.split(np.column_stack([beta, beta]), np.cumsum(sizes)[:-1])
    terms = [replace(t, effects=piece) for t, piece in zip(part.terms, pieces, strict=True)]
    return br.Fit(replace(result, parts={name: replace(part, terms=terms)}))
