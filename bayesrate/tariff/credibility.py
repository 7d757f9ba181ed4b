"""Credibility in the actuary's terms. docs/credibility.md defines each column."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.arguments import check_prob, number
from bayesrate.errors import SpecError, listing
from bayesrate.results.draws import chunks, in_blocks, summarise
from bayesrate.results.posterior import Fitted, Posterior, design_matrix
from bayesrate.results.result import Result, level_totals


def pooled_terms(result: Result) -> list[tuple[str, str]]:
    """The (part, term) pairs that have a credibility table."""
    return [
        (name, fitted.name)
        for name, part in result.parts.items()
        for fitted in part.rating_terms
        if fitted.term.credibility_spread and fitted.encoding.design(result.cells.iloc[:1]).matrix is None
    ]


@dataclass(frozen=True)
class _Evidence:
    """What each level's own rows say."""

    result: Result
    fitted: Fitted
    information: np.ndarray
    residual: np.ndarray
    """How far they are from the fit, on the scale of effects."""
    gain: np.ndarray
    """For each draw, the information over its value at the posterior mean."""

    @property
    def part(self) -> Posterior:
        return self.result.first

    @property
    def odds(self) -> np.ndarray:
        """For each draw, Z / (1 - Z) for one unit of information."""
        return self.part.scalars[str(self.fitted.term.credibility_spread)] ** 2 * self.gain


def _evidence(result: Result, term: str) -> _Evidence:
    result.term(term)
    parts = [part for part, name in pooled_terms(result) if name == term]
    if not parts:
        pooled = sorted({name for _, name in pooled_terms(result)})
        others = f"These are: {listing(pooled, quote=True)}." if pooled else f"Fit it as br.Pooled({term!r})."
        raise SpecError(f"The levels of {term!r} are not pooled, so they have no credibility. {others}")
    if len(parts) > 1:
        raise SpecError(f"{term!r} is pooled in both parts. Ask fit.frequency or fit.severity.")
    result = result.only(parts[0])
    part, fitted, table = result.first, result.term(term), result.first.table
    eta, p = part.rows_at_mean()
    information = part.family.information(eta, p, table.weight)
    residual = (
        table.y - part.family.mean_as_recorded(eta, p, table.weight, table.extra)
    ) / part.family.slope(eta, p)
    total, pull = (
        level_totals(fitted, table.cells, table.by_cell(v)) for v in (information, information * residual)
    )
    sample = np.unique(np.linspace(0, len(table) - 1, 200).astype(int))
    _, etas, ps = next(part.blocks(table.cells.iloc[table.cell[sample]]))
    sample = sample[: len(etas)]
    gain = (
        part.family.information(etas, ps, table.weight[sample, None]).sum(axis=0) / information[sample].sum()
    )
    return _Evidence(
        result, fitted, total, np.divide(pull, total, out=np.full(len(total), np.nan), where=total > 0), gain
    )


def credibility(result: Result, term: str, prob: float = 0.9) -> pd.DataFrame:
    check_prob(prob)
    evidence = _evidence(result, term)
    result, part, fitted = evidence.result, evidence.part, evidence.fitted
    grid, known = fitted.encoding.grid(), len(fitted.effects)
    # The level's own rate: departures of other columns from its main effect belong to those cells.
    outside = [
        *result.outside_base(term),
        *(name for name, other in result.terms.items() if term in other.term.builds_on),
    ]

    def block(rows: slice) -> dict[str, np.ndarray]:
        profiles = result.profiles(grid.iloc[rows])
        eta, expected = part.eta(profiles, outside), part.eta(profiles, [*outside, term])
        if fitted.expected is not None:
            expected += design_matrix(fitted.encoding.design(profiles), known)[:, :known] @ fitted.expected
        odds = evidence.information[rows, None] * evidence.odds
        centre, p = eta.mean(axis=1), {name: values.mean() for name, values in part.scalars.items()}
        observed = part.family.mean(centre, p) + part.family.slope(centre, p) * evidence.residual[rows]
        observed = np.where(np.abs(observed) < 1e-12 * part.family.scale, 0.0, observed)
        return {
            "observed": observed * (1.0 if part.loading is None else part.loading.mean()),
            "complement": part.price(expected).mean(axis=1),
            "z": (odds / (1 + odds)).mean(axis=1),
        } | summarise(part.price(eta), prob)

    table = pd.DataFrame(
        in_blocks(block, chunks(len(grid), result.size)), index=grid.index.astype(str).rename("level")
    )
    return table.assign(exposure=level_totals(fitted, result.cells, part.exposure))


def exposure_for_credibility(result: Result, term: str, z: float, prob: float = 0.9) -> pd.Series:
    z = number("z", z, above=0, below=1)
    evidence = _evidence(result, term)
    needed = z / (1 - z) / evidence.odds * evidence.part.exposure.sum() / evidence.information.sum()
    interval = summarise(needed, prob)
    figures = {"median": np.median(needed), "lower": interval["lower"], "upper": interval["upper"]}
    return pd.Series(figures, name="exposure", dtype=float)
