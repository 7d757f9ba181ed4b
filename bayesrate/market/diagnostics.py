"""Whether the draws settle what only a market reports: each company's tariff, and the correlations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.checks.convergence import LEAST_ESS, MOST_RHAT, convergence, diagnose
from bayesrate.market.tables import correlation_draws
from bayesrate.market.tariffs import family_of, tariff
from bayesrate.market.terms import Departure
from bayesrate.results.draws import Columns, chunks, in_blocks
from bayesrate.results.posterior import Fitted
from bayesrate.results.predictor import design_matrix
from bayesrate.results.result import Result


def with_market_diagnostics(result: Result) -> Result:
    """The result, with diagnostics of its parameters and of the market's tariff."""
    departures = [fitted.name for fitted in result.first.terms if isinstance(fitted.term, Departure)]
    diagnostics = replace(diagnose(result, without=departures), sampler="Metropolis within Gibbs")
    return replace(result, diagnostics=diagnostics)


def with_company_diagnostics(result: Result, *, tariffs: bool = True) -> Result:
    """The result, with diagnostics that also cover each company's scalars, and its tables if `tariffs`."""
    before = result.diagnostics
    blocks = [convergence(draws, result.chains) for draws in _company_draws(result)]
    if tariffs:
        blocks.append(_tariff_convergence(result))
    ess = float(np.concatenate([block["ess"] for block in blocks]).min(initial=before.min_ess))
    rhat = float(np.concatenate([block["rhat"] for block in blocks]).max(initial=before.max_rhat))
    market_is_settled = before.max_rhat <= MOST_RHAT and before.min_ess >= LEAST_ESS
    problems = before.problems
    if market_is_settled and (rhat > MOST_RHAT or ess < LEAST_ESS):  # Otherwise it has been said already.
        problems += (
            f"The draws are too few or too alike to settle each company's figures (R-hat {rhat:.3f}, effective "
            f"sample size {ess:,.0f}). Ask for more draws.",
        )
    diagnostics = replace(before, ok=not problems, min_ess=ess, max_rhat=rhat, problems=problems)
    return replace(result, diagnostics=diagnostics)


def _company_draws(result: Result) -> Iterator[np.ndarray]:
    """Blocks of what is reported for a company or a pair, by draws."""
    family = family_of(result)
    pairs = correlation_draws(result)[:, *np.tril_indices(len(family.companies), -1)].T
    for block in chunks(len(pairs), result.size):
        yield pairs[block]
    yield family.variances(result.first.scalars)
    yield family.powers(result.first.scalars)
    for term in family.steep_terms:
        yield family.structure.steepness(result.first.scalars, term)


def _tariff_convergence(result: Result) -> Columns:
    """Of each company's base rate and relativities, on the scale where effects add."""
    terms = tariff(result).first.terms
    base = result.profiles()
    base_designs = [_known_design(fitted, base) for fitted in terms]
    level_designs = [_known_design(fitted, fitted.encoding.grid()) for fitted in terms[1:]]
    companies = family_of(result).companies

    def of_company(position: slice) -> Columns:
        effects = [fitted.effects for fitted in tariff(result, companies[position.start]).first.terms]
        at_base = [design @ draws for design, draws in zip(base_designs, effects, strict=True)]
        blocks = [convergence(np.sum(at_base, axis=0), result.chains)]
        for design, draws, base_draws in zip(level_designs, effects[1:], at_base[1:], strict=True):
            for rows in chunks(design.shape[0], result.size):
                blocks.append(convergence(design[rows] @ draws - base_draws, result.chains))
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    return in_blocks(of_company, [slice(c, c + 1) for c in range(len(companies))])


def _known_design(fitted: Fitted, cells: pd.DataFrame) -> sparse.csr_array:
    """The matrix from a term's fitted effects to the cells."""
    known = len(fitted.effects)
    return design_matrix(fitted.encoding.design(cells), known)[:, :known]
