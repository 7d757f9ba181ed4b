"""Which profiles to buy quotes for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.errors import SpecError, counted, listing
from bayesrate.quotes import sheet
from bayesrate.quotes.aliasing import confounded
from bayesrate.quotes.exchange import d_efficiency, optimal_design, parameter_count
from bayesrate.quotes.orthogonal import is_orthogonal, orthogonal_array
from bayesrate.quotes.space import ProfileSpace

_SENTENCES_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class QuoteDesign:
    """A list of profiles to collect quotes for, made by `design_quotes`.

    Attributes
    ----------
    profiles
        One row a profile: its number, `profile`, and its level of each factor.
    efficiency
        D-efficiency for the main effects, against an orthogonal array of the same size whether or not
        one exists. It is 0 if one company's quotes cannot estimate every main effect.
    orthogonal
        Whether every pair of factors shows every pair of levels equally often.
    confounded
        Sentences on what the profiles cannot separate: main effects first, then two-way interactions
        that are aliased with main effects.
    """

    profiles: pd.DataFrame
    efficiency: float
    orthogonal: bool
    confounded: tuple[str, ...]
    _sizes: tuple[int, ...]

    def write_sheet(self, path: str | PathLike[str], *, companies: Sequence[str]) -> Path:
        """Write an .xlsx or .csv file for collectors, with an empty column for each company.

        `read_quotes` reads it back. A file that already holds quotes is never replaced.
        """
        return sheet.write_sheet(self.profiles, path, companies)

    def _summary(self) -> list[str]:
        names = self.profiles.columns.drop(sheet.PROFILE)
        factors = [f"{name} ({size})" for name, size in zip(names, self._sizes, strict=False)]
        lines = [
            f"{counted(len(self.profiles), 'profile')} for "
            f"{counted(parameter_count(self._sizes), 'parameter')} a company",
            f"Factors (levels): {listing(factors, 12)}",
            f"D-efficiency {self.efficiency:.1%}, {'orthogonal' if self.orthogonal else 'not orthogonal'}",
        ]
        if repeats := int(self.profiles.duplicated(list(names)).sum()):
            lines.append(f"Repeats of an earlier profile: {repeats:,}")
        return [*lines, "Confounded:" if self.confounded else "Nothing is confounded with a main effect."]

    def _sentences(self) -> list[str]:
        more = len(self.confounded) - _SENTENCES_SHOWN
        return [*self.confounded[:_SENTENCES_SHOWN], *[f"{more:,} more are in .confounded."] * (more > 0)]

    def __repr__(self) -> str:
        return "QuoteDesign: " + "\n".join([*self._summary(), *(f"- {text}" for text in self._sentences())])

    def _repr_html_(self) -> str:
        summary = "<br>".join(map(escape, self._summary()))
        items = "".join(f"<li>{escape(text)}</li>" for text in self._sentences())
        table = self.profiles.to_html(index=False, max_rows=12, border=0)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>QuoteDesign</strong>: {summary}</p><ul>{items}</ul>{table}</div>"
        )


def _whole(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def design_quotes(
    factors: Mapping[str, Sequence[Any]],
    *,
    budget: int,
    impossible: Iterable[Mapping[str, Any]] = (),
    seed: int | None = None,
) -> QuoteDesign:
    """Choose the profiles whose quotes tell the most about a tariff's main effects.

    The result is an orthogonal array where one can be built, and otherwise the design with the largest
    ``det(X'X)`` that an exchange search finds.

    Parameters
    ----------
    factors
        Each rating column's levels.
    budget
        The number of profiles; each company is asked for all of them. It may be below the number of
        parameters, and the design then says what it cannot separate.
    impossible
        Combinations that cannot occur. Each maps columns to a level or a list of levels, and rules out
        the profiles that match it in all of those columns: ``[{"age": 19, "bonus": [4, 5]}]``.
    seed
        The same seed gives the same design.
    """
    if not _whole(budget, 1):
        raise SpecError(f"budget is the number of profiles: a whole number of 1 or more, not {budget!r}.")
    if seed is not None and not _whole(seed, 0):
        raise SpecError(f"seed must be None or a whole number of 0 or more, not {seed!r}.")
    space = ProfileSpace(factors, impossible)
    if taken := [name for name in space.names if name in sheet.RESERVED]:
        raise SpecError(f"A factor cannot be called {taken[0]!r}: the quotes have such a column. Rename it.")
    if lost := [f"{name} {text!r}" for name, text in space.unreachable()]:
        raise SpecError(
            f"impossible rules out every profile with {listing(lost)}. "
            "Remove such levels from factors, or narrow the entries of impossible."
        )
    rng = np.random.default_rng(seed)
    codes = orthogonal_array(int(budget), space.sizes, space.allowed, rng)
    if codes is None:
        codes = optimal_design(space, int(budget), rng)
    # Shuffled, so that a tariff that drifts during collection does not pass for a factor's effect.
    codes = rng.permutation(codes)
    profiles = space.frame(codes)
    profiles.insert(0, sheet.PROFILE, np.arange(1, len(codes) + 1))
    orthogonal = is_orthogonal(codes, space.sizes)
    efficiency = 1.0 if orthogonal else d_efficiency(codes, space.sizes)
    return QuoteDesign(profiles, efficiency, orthogonal, confounded(space, codes), space.sizes)
