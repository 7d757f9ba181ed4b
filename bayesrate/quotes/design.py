"""Which profiles to buy quotes for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrate.arguments import generator
from bayesrate.errors import SpecError, counted, listing
from bayesrate.quotes import sheet
from bayesrate.quotes.aliasing import confounded
from bayesrate.quotes.exchange import d_efficiency, optimal_design, parameter_count
from bayesrate.quotes.orthogonal import is_orthogonal, orthogonal_array
from bayesrate.quotes.space import ProfileSpace

# How much of a design is printed.
_FACTORS_SHOWN = 12
_SENTENCES_SHOWN = 8
_PROFILES_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class QuoteDesign:
    """A list of profiles to collect quotes for, made by `design_quotes`.

    Attributes
    ----------
    profiles : pandas.DataFrame
        One row a profile, in random order: its number, `profile` (1, 2, ...), and its level of each factor.
    efficiency : float
        D-efficiency for the main effects, from 0 to 1, against an orthogonal array of the same size whether
        or not one exists. It is 0 if one company's quotes cannot estimate every main effect.
    orthogonal : bool
        Whether every pair of factors shows every pair of levels equally often.
    confounded : tuple of str
        Sentences on what the profiles cannot separate: main effects first, then two-way interactions
        that are aliased with main effects.
    """

    profiles: pd.DataFrame
    efficiency: float
    orthogonal: bool
    confounded: tuple[str, ...]
    _sizes: tuple[int, ...]

    def write_sheet(self, path: str | PathLike[str], *, companies: Sequence[str]) -> Path:
        """Write the sheet that collectors fill in, with an empty column for each company.

        The columns are the factors, then `profile`, then the companies. `read_quotes` reads it back.

        Parameters
        ----------
        path : str or path
            The file to write, ending in .xlsx or .csv. A file that already holds quotes is never replaced.
        companies : list of str
            The companies to be asked.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        return sheet.write_sheet(self.profiles, path, companies)

    def _summary(self) -> list[str]:
        names = list(self.profiles.columns.drop(sheet.PROFILE))
        factors = [f"{name} ({size})" for name, size in zip(names, self._sizes, strict=False)]
        parameters = counted(parameter_count(self._sizes), "parameter")
        balance = "orthogonal" if self.orthogonal else "not orthogonal"
        lines = [
            f"{counted(len(self.profiles), 'profile')} for {parameters} a company",
            f"Factors (levels): {listing(factors, _FACTORS_SHOWN)}",
            f"D-efficiency {self.efficiency:.1%}, {balance}",
        ]
        repeats = int(self.profiles.duplicated(names).sum())
        if repeats:
            lines.append(f"Repeats of an earlier profile: {repeats:,}")
        lines.append("Confounded:" if self.confounded else "Nothing is confounded with a main effect.")
        return lines

    def _sentences(self) -> list[str]:
        sentences = list(self.confounded[:_SENTENCES_SHOWN])
        hidden = len(self.confounded) - len(sentences)
        if hidden:
            sentences.append(f"{hidden:,} more are in .confounded.")
        return sentences

    def __repr__(self) -> str:
        items = [f"- {text}" for text in self._sentences()]
        return "QuoteDesign: " + "\n".join(self._summary() + items)

    def _repr_html_(self) -> str:
        summary = "<br>".join(map(escape, self._summary()))
        items = "".join(f"<li>{escape(text)}</li>" for text in self._sentences())
        table = self.profiles.to_html(index=False, max_rows=_PROFILES_SHOWN, border=0)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>QuoteDesign</strong>: {summary}</p><ul>{items}</ul>{table}</div>"
        )


def design_quotes(
    factors: Mapping[str, Sequence[object]],
    *,
    budget: int,
    impossible: Iterable[Mapping[str, object]] = (),
    seed: int | None = None,
) -> QuoteDesign:
    """Choose the profiles whose quotes tell the most about a tariff's main effects.

    The result is an orthogonal array where one can be built, and otherwise the design with the largest
    ``det(X'X)`` that an exchange search finds.

    Parameters
    ----------
    factors : dict of str to list
        Each rating column's levels. No column may be called `profile`, `company` or `premium`.
    budget : int
        The number of profiles; each company is asked for all of them. It may be below the number of
        parameters (one, plus each factor's levels less one), and the design then says what it cannot separate.
    impossible : list of dict, optional
        Combinations that cannot occur. Each maps columns to a level or a list of levels, and rules out
        the profiles that match it in all of those columns: ``[{"age": 19, "bonus": [4, 5]}]``.
        By default every combination can occur.
    seed : int, optional
        The same seed gives the same design. By default each call draws a new one.

    Returns
    -------
    QuoteDesign
        The `profiles`, their `efficiency`, whether they are `orthogonal`, and what is `confounded`.
        Its `write_sheet` makes the file for collectors.

    Examples
    --------
    >>> import bayesrate as br
    >>> factors = {"age": [19, 35, 67], "bonus": [0, 3, 9], "zone": ["city", "town", "rural"]}
    >>> design = br.design_quotes(factors, budget=9, seed=1)
    >>> design.orthogonal, design.efficiency
    (True, 1.0)
    >>> list(design.profiles)
    ['profile', 'age', 'bonus', 'zone']
    """
    if not _is_whole(budget, least=1):
        raise SpecError(f"budget is the number of profiles: a whole number of 1 or more, not {budget!r}.")
    if seed is not None and not _is_whole(seed, least=0):
        raise SpecError(f"seed must be None or a whole number of 0 or more, not {seed!r}.")
    space = ProfileSpace(factors, impossible)
    _check_factors(space)

    rng = generator(seed)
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


def _is_whole(value: object, *, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _check_factors(space: ProfileSpace) -> None:
    for name in space.names:
        if name in sheet.RESERVED:
            raise SpecError(f"A factor cannot be called {name!r}: the quotes have such a column. Rename it.")
    unreachable = [f"{name} {level!r}" for name, level in space.unreachable()]
    if unreachable:
        raise SpecError(
            f"impossible rules out every profile with {listing(unreachable)}. "
            "Remove such levels from factors, or narrow the entries of impossible."
        )
