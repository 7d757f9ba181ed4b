"""The fit's scalar quantities, in the user's units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesrate.claims.description import LARGE_LOSS
from bayesrate.claims.pareto import SCALE, SHAPE
from bayesrate.errors import SpecError
from bayesrate.plan import prefix
from bayesrate.results.draws import evenly_spaced, summarise
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_rate_draws, base_rate_mean

_SAMPLED_ROWS = 500
"""Over which the probability of an impossible outcome is averaged."""
_FORM_POWERS = {"multiplicative": 0.0, "additive": 1.0}
_PLAUSIBLE = 0.05
_RULED_OUT = 0.005
"""The two-sided tail probabilities below which a form is unlikely, and ruled out."""


def parameters(result: Result, prob: float = 0.9) -> pd.DataFrame:
    table = parameter_table(parameter_draws(result), prob)
    table.loc["base_rate", "mean"] = base_rate_mean(result)
    if len(result.parts) > 1:
        for part in result.parts:
            table.loc[f"{part}_base_rate", "mean"] = base_rate_mean(result.only(part))
    return table


def parameter_table(named: Mapping[str, np.ndarray], prob: float) -> pd.DataFrame:
    """`mean`, `sd`, `lower` and `upper` of some draws, by name. What is given has an `sd` of exactly 0."""
    draws = np.array(list(named.values()))
    table = pd.DataFrame(summarise(draws, prob), index=pd.Index(list(named), name="name"))
    table.insert(1, "sd", np.where(np.ptp(draws, axis=1) > 0, draws.std(axis=1), 0.0))
    return table


def parameter_draws(result: Result) -> dict[str, np.ndarray]:
    """A fit of several parts lists each part's parameters under its name."""
    draws = {"base_rate": base_rate_draws(result)}
    if len(result.parts) == 1:
        return draws | _of_part(result.first)
    for part in result.parts:
        for name, values in parameter_draws(result.only(part)).items():
            draws[f"{part}_{name}"] = values
    return draws


def _of_part(part: Posterior) -> dict[str, np.ndarray]:
    family = part.family
    scalars = _typical_scalars(part)
    draws = dict(family.reported(scalars))
    if part.overdispersion is not None:
        draws["overdispersion"] = np.array(part.overdispersion)
    draws |= _of_large_losses(part)
    of_family = {LARGE_LOSS, SHAPE.name, SCALE.name, *(scalar.name for scalar in family.scalars())}
    spreads = [name for name in scalars if name not in of_family]
    for name in spreads:
        draws[name] = scalars[name] * family.effect_unit
    for fitted in part.terms:
        if fitted.predictor == LARGE_LOSS:
            continue
        for name, values in fitted.term.parameters(fitted.encoding, fitted.effects).items():
            draws[prefix(fitted.predictor) + name] = values * family.effect_unit
    out_of_range = share_out_of_range(part)
    if out_of_range is not None:
        draws["share_out_of_range"] = out_of_range
    return {name: np.broadcast_to(values, part.size) for name, values in draws.items()}


def _of_large_losses(part: Posterior) -> dict[str, np.ndarray]:
    large = part.large
    if large is None:
        if not part.table.is_capped or part.loading is None:
            return {}
        return {"large_loss_loading": part.loading if part.claims is None else np.ones(())}
    return {
        "cap": np.array(large.cap),
        "large_loss_loading": large.loading,
        "large_loss_chance": large.chance,
        SHAPE.name: part.scalars[SHAPE.name],
        SCALE.name: part.scalars[SCALE.name] * large.cap,
    }


def _typical_scalars(part: Posterior) -> dict[str, np.ndarray]:
    """The scalars, with any that has terms of its own at its geometric mean over the fitted rows."""
    scalars = dict(part.scalars)
    table = part.table
    for name in part.varying:
        used = np.flatnonzero(table.cell_rows)
        predictor = part.predictor(table.cells.iloc[used], name)
        mean_log_multiplier = predictor.total(table.cell_rows[used]) / len(table)
        scalars[name] = scalars[name] * np.exp(mean_log_multiplier)
    return scalars


def share_out_of_range(part: Posterior) -> np.ndarray | None:
    """Draws of the probability of an impossible outcome. None if the family cannot give one."""
    table = part.table.take(evenly_spaced(len(part.table), _SAMPLED_ROWS))
    total = np.zeros(part.size)
    for rows, eta, p in part.blocks(table.cells.iloc[table.cell]):
        probability = part.family.out_of_range(eta, p, table.weight[rows, None])
        if probability is None:
            return None
        total += probability.sum(axis=0)
    return total / len(table)


def forms(result: Result) -> pd.DataFrame:
    """How plausible the log-linear and additive forms are, given a learned power."""
    family = result.first.family
    if family.link_power is not None:
        raise SpecError(
            'This model\'s form is given. To weigh the forms, fit form="boxcox" or form="power" with no power.'
        )
    learned = result.first.scalars[family.link_name]
    rows = {}
    for name, power in _FORM_POWERS.items():
        tail = 2 * min(np.mean(learned <= power), np.mean(learned >= power))
        distance = abs(learned.mean() - power) / learned.std()
        verdict = form_verdict(tail, "ruled out by the data")
        rows[name] = {
            "power": power,
            "distance": distance,
            "probability": tail,
            "plausible": tail >= _PLAUSIBLE,
            "sentence": f"The {name} form (power {power:g}) is {verdict}: the power is "
            f"{learned.mean():.2f}, {distance:.1f} standard deviations away.",
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("form")


def form_verdict(tail: float, ruled_out: str = "ruled out") -> str:
    """What a two-sided tail probability says of a form. `ruled_out` words the strongest verdict."""
    if tail >= _PLAUSIBLE:
        return "plausible"
    if tail >= _RULED_OUT:
        return "unlikely"
    return ruled_out
