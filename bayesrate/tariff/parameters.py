"""The fit's scalar quantities, in the user's units."""

import numpy as np
import pandas as pd

from bayesrate.errors import SpecError
from bayesrate.plan import MEAN, prefix
from bayesrate.results.draws import summarise
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.tariff.relativities import base_rate_draws


def parameter_draws(result: Result) -> dict[str, np.ndarray]:
    """A fit of several parts lists each part's parameters under its name."""
    draws = {"base_rate": base_rate_draws(result)}
    if len(result.parts) == 1:
        return draws | _of_part(result.first)
    for part in result.parts:
        draws |= {f"{part}_{name}": values for name, values in parameter_draws(result.only(part)).items()}
    return draws


def _of_part(part: Posterior) -> dict[str, np.ndarray]:
    family, scalars = part.family, dict(part.scalars)
    own = {scalar.name for scalar in family.scalars()}
    others = {fitted.predictor for fitted in part.terms} - {MEAN}
    for name in others:  # With terms of its own, a parameter is given at its geometric mean over the rows.
        used = np.flatnonzero(part.table.cell_rows)
        predictor = part.predictor(part.table.cells.iloc[used], name)
        scalars[name] = scalars[name] * np.exp(predictor.total(part.table.cell_rows[used]) / len(part.table))
    draws = dict(family.reported(scalars))
    if part.loading is not None:
        draws["large_loss_loading"] = part.loading
    draws |= {name: values * family.effect_unit for name, values in scalars.items() if name not in own}
    for fitted in part.terms:
        for name, values in fitted.term.parameters(fitted.encoding, fitted.effects).items():
            draws[prefix(fitted.predictor) + name] = values * family.effect_unit
    if (outside := share_out_of_range(part)) is not None:
        draws["share_out_of_range"] = outside
    return {name: np.broadcast_to(values, part.size) for name, values in draws.items()}


def share_out_of_range(part: Posterior) -> np.ndarray | None:
    """The probability of an impossible outcome, averaged over up to 500 evenly spaced rows."""
    table = part.table.take(np.unique(np.linspace(0, len(part.table) - 1, 500).astype(int)))
    cells, total = table.cells.iloc[table.cell], np.zeros(part.size)
    for rows, eta, p in part.blocks(cells):
        if (outside := part.family.out_of_range(eta, p, table.weight[rows, None])) is None:
            return None
        total += outside.sum(axis=0)
    return total / len(table)


def parameters(result: Result, prob: float = 0.9) -> pd.DataFrame:
    named = parameter_draws(result)
    draws = np.array(list(named.values()))
    table = pd.DataFrame(summarise(draws, prob), index=pd.Index(list(named), name="name"))
    table.insert(1, "sd", np.where(np.ptp(draws, axis=1) > 0, draws.std(axis=1), 0.0))
    return table


def forms(result: Result) -> pd.DataFrame:
    """How plausible the log-linear and additive forms are, given a learned power."""
    family = result.first.family
    if family.link_power is not None:
        raise SpecError(
            'This model\'s form is given. To weigh the forms, fit form="boxcox" or form="power" with no power.'
        )
    power, rows = result.first.scalars[family.link_name], {}
    for name, value in (("multiplicative", 0.0), ("additive", 1.0)):
        tail = 2 * min(np.mean(power <= value), np.mean(power >= value))
        distance = abs(power.mean() - value) / power.std()
        verdict = "plausible" if tail >= 0.05 else "unlikely" if tail >= 0.005 else "ruled out by the data"
        rows[name] = {
            "power": value,
            "distance": distance,
            "probability": tail,
            "plausible": tail >= 0.05,
            "sentence": f"The {name} form (power {value:g}) is {verdict}: the power is {power.mean():.2f}, "
            f"{distance:.1f} standard deviations away.",
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("form")
