"""The memory that a market's fit takes. `tests/benchmarks/memory_study.py` holds it against measured peaks."""

from typing import cast

from bayesrate.machine.memory import NUMBER, Need
from bayesrate.market.likelihood.parameters import QuoteErrors
from bayesrate.market.structure import wide_terms
from bayesrate.market.terms import Departure
from bayesrate.plan import Plan
from bayesrate.sampling.memory import bytes_of_draws
from bayesrate.threads import usable_cores

_BYTES_OF_WORK = 200e6
"""Numba, the compiled steps, and the blocks in which the draws are diagnosed."""
_COPIES_OF_DRAWS = 1.5
"""A run that is made longer holds half as many draws again."""
_COPIES_OF_DESIGN = 4
"""Of the dense matrix of quotes by a company's columns, while the chains are set up."""
_COPIES_OF_FORMS = 2
"""Of each company's square matrix of its columns, in each chain that is running."""


def need_of_market(plan: Plan, *, draws: int, chains: int) -> Need:
    companies = len(cast(QuoteErrors, plan.family).companies)
    kept = bytes_of_draws(plan, draws * chains) + NUMBER * len(plan.scalars) * draws * chains
    columns = _columns_of_company(plan)
    design = _COPIES_OF_DESIGN * NUMBER * len(plan.table) * columns
    forms = _COPIES_OF_FORMS * NUMBER * companies * columns**2 * min(chains, usable_cores())
    pairs = companies * (companies - 1) // 2
    correlations = NUMBER * draws * chains * (companies**2 + pairs)
    return Need(_BYTES_OF_WORK + max(design, _COPIES_OF_DRAWS * kept + forms, kept + correlations))


def _columns_of_company(plan: Plan) -> int:
    """The effects that are drawn together, which are those of all the terms but the wide ones."""
    terms = [planned for planned in plan.terms if not isinstance(planned.term, Departure)]
    wide = wide_terms(terms, [planned.name for planned in terms], plan.table)
    return sum(len(planned.encoding.names) for planned in terms if planned.name not in wide)
