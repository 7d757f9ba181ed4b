"""The memory that sampling takes. `tests/benchmarks/memory_study.py` holds these figures against measured peaks."""

from collections.abc import Collection

from bayesrate.lazy import heavy_import
from bayesrate.machine.memory import NUMBER, Need
from bayesrate.plan import Plan, Planned
from bayesrate.threads import usable_cores

_BYTES_PER_CODE = 32
"""The search holds each cell's code in each term several times over."""
_COPIES_OF_COUPLINGS = 10
"""Of the matrix of the dense coefficients by all the coefficients."""
_COPIES_OF_BASIS = 15
"""Of a term's basis, as the search turns it into sparse matrices and their products."""
_COPIES_IF_CAPPED = 4
"""Of the draws: those of the capped cost, of the large losses, of their share, and of the sum."""
_LARGE_LOSS_BYTES_PER_DRAW = 30_000
"""For the sample of cells over which their cost is summed."""
_UNUSED_TRACES = 10
"""nutpie reserves room in every draw for so many vectors that it is not asked to keep."""
_RESERVED_BY_THREAD = 240e6
"""Bytes for a thread's stack and its own heap. Under a tight limit, a small run does without the heap."""


def numbers_in_draw(planned: Planned) -> int:
    """A term's coefficients, and its effects again for each block in which they are not the coefficients."""
    blocks = [block for block in planned.prior.blocks if block.size]
    return sum(block.size + (0 if block.basis is None else len(block.basis)) for block in blocks)


def bytes_of_draws(plan: Plan, draws: int) -> int:
    return NUMBER * draws * sum(numbers_in_draw(planned) for planned in plan.terms)


def need_of_prior(plans: Collection[Plan], *, draws: int, chains: int) -> Need:
    """The largest term's draws are held twice while they are scaled."""
    largest = max(numbers_in_draw(planned) for plan in plans for planned in plan.terms)
    return Need(
        sum(bytes_of_draws(plan, draws * chains) for plan in plans) + NUMBER * largest * draws * chains
    )


def need_of_nuts(plans: Collection[Plan], *, draws: int, chains: int, care: int = 0) -> Need:
    """For sampling the plans one after another, and keeping the draws of each. Metropolis needs no more."""
    with heavy_import():
        from bayesrate.sampling.backend import chains_at_once
        from bayesrate.sampling.sampler import settings_for

    held = used = asked = 0.0
    for plan in plans:
        settings = settings_for(plan, draws=draws, chains=chains, care=care)
        size = sum(block.size for planned in plan.terms for block in planned.prior.blocks)
        together = chains_at_once(settings, size)
        trace = NUMBER * together * (settings.warm_up + draws) * size
        unused: float = _UNUSED_TRACES * trace
        unused += min(unused, _RESERVED_BY_THREAD * min(together, usable_cores()))

        kept = bytes_of_draws(plan, draws * chains)
        runs = 2 if plan.table.is_capped else 1  # Large losses have a run of their own.
        while_sampling = (runs - 1) * kept + NUMBER * size * draws * chains + trace
        afterwards = kept
        if plan.table.is_capped:
            afterwards = _COPIES_IF_CAPPED * kept + _LARGE_LOSS_BYTES_PER_DRAW * draws * chains
        used = max(used, held + max(_bytes_of_search(plan), while_sampling, afterwards))
        asked = max(asked, used, held + while_sampling + unused)
        held += runs * kept
    return Need(used, reserved=asked - used)


def _bytes_of_search(plan: Plan) -> float:
    from bayesrate.sampling.whitening import large_blocks

    blocks = [block for planned in plan.terms for block in planned.prior.blocks]
    size = sum(block.size for block in blocks)
    dense = size - sum(blocks[position].size for position in large_blocks(blocks))
    in_bases = sum(block.basis.size for block in blocks if block.basis is not None)
    matrices = _COPIES_OF_COUPLINGS * dense * size + _COPIES_OF_BASIS * in_bases
    return NUMBER * matrices + _BYTES_PER_CODE * len(plan.table.cells) * len(plan.terms)
