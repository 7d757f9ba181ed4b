"""From the arrays that chains keep to a posterior."""

import numpy as np

from bayesrate.market.sampler.layout import Layout
from bayesrate.market.tariffs import with_steepness
from bayesrate.results.posterior import Posterior
from bayesrate.terms.steps import LEAST_STEP


def posterior(layout: Layout, kept: dict[str, np.ndarray]) -> Posterior:
    """From what `Chain.present` gave, with draws on the last axis. The arrays are overwritten."""
    plan = layout.plan
    values, own = kept["scalars"], kept["own"]
    scalars = {name: values[layout.scalars.place[name]] for name in layout.scalars.planned}
    structure = layout.family.structure
    if structure.terms:
        steepness = {name: 1 + own[:, column] for name, column in layout.steepness_column.items()}
        scalars |= structure.as_scalars(steepness, kept["family"], kept["individuality"])

    coefficients = {}
    for run, place in layout.runs:
        drawn = _without_sd(own[:, place].copy(), run.sd)
        if run.block.positive:
            drawn += LEAST_STEP * values[layout.scalars.of_block(run.block)]
            drawn = np.pad(drawn, [(0, 0), (1, 0), (0, 0)])  # For the evenness, which has no effect.
        coefficients[run.key] = drawn.reshape(run.block.size, -1)
    sources = [(source, kept["narrow"]) for source in layout.narrow_sources]
    for number, (wide, belongs) in enumerate(zip(layout.wide, layout.wide_sources, strict=True)):
        coefficients[belongs.key] = _without_sd(kept[f"departures {number}"], wide.sd).reshape(
            wide.sd.size, -1
        )
        sources += [(source, kept[f"patterns {number}"]) for source in belongs.patterns]
        if belongs.levels:
            sources.append((belongs.levels, kept[f"levels {number}"]))
    for source, drawn in sources:
        coefficients[source.key] = source.coefficients(drawn, values[layout.scalars.of_block(source.block)])
    return with_steepness(
        Posterior.from_draws(plan, {s.name: scalars[s.name] for s in plan.scalars}, coefficients)
    )


def _without_sd(drawn: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """A block's coefficients do not include its `sd`. The division is in place."""
    drawn /= np.where(sd > 0, sd, 1.0)[..., None]
    return drawn
