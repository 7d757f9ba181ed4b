"""Priors that users can state, and the record of one scalar parameter."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from bayesrate.arguments import number
from bayesrate.data.labels import label
from bayesrate.errors import SpecError
from bayesrate.spec import FrozenDict, Spec


@dataclass(frozen=True, repr=False)
class Normal(Spec):
    """A normal prior, cut to the parameter's range: on a spread, ``Normal(0, sd)`` is half-normal."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._set(mean=number("mean", self.mean), sd=number("sd", self.sd, above=0))


@dataclass(frozen=True, repr=False)
class LogNormal(Spec):
    """A prior for a positive parameter: its log is normal around ``log(median)`` with this `sd`."""

    median: float
    sd: float

    def __post_init__(self) -> None:
        self._set(median=number("median", self.median, above=0), sd=number("sd", self.sd, above=0))


@dataclass(frozen=True, repr=False)
class Centred(Spec):
    """A prior that centres a term on a table of relativities, ``{level: relativity}``.

    `sd` is its strength, on the log scale: 0.1 says that each level is within about 10% of the table,
    which weighs as much as 1 / 0.1**2 = 100 Poisson claims. For a term that learns its spread, the table
    is the complement of credibility and `sd` is the scale of the spread's prior.
    """

    relativities: Mapping[Any, float]
    _: KW_ONLY
    sd: float

    def __post_init__(self) -> None:
        self._set(relativities=relativity_table(self.relativities), sd=number("sd", self.sd, above=0))


type Prior = Normal | LogNormal | Centred


def relativity_table(table: Any) -> FrozenDict:
    """Check a mapping or Series of positive relativities, and key it by label."""
    if not hasattr(table, "items") or len(table) == 0:
        raise SpecError('Give relativities as a mapping from level to number, such as {"A": 1.0, "B": 1.2}.')
    checked = {label(k): number(f"The relativity of level {k!r}", v, above=0) for k, v in table.items()}
    if len(checked) < len(table):
        raise SpecError("The table of relativities names a level twice. Give each level once.")
    return FrozenDict(checked)


@dataclass(frozen=True)
class Scalar:
    """One scalar parameter of a family or a term, free of units."""

    name: str
    prior: Normal | LogNormal
    about: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    given: float | None = None
    """Its value, when it is not learned."""
    divides_information: bool = False
    """True for a dispersion: the data's information on every effect is inversely proportional to it."""

    def describe(self) -> str:
        """The prior with its range, for printing."""
        if math.isfinite(self.upper):
            return f"{self.prior} between {self.lower:g} and {self.upper:g}"
        is_cut = self.lower > 1e-6 or (isinstance(self.prior, Normal) and math.isfinite(self.lower))
        return f"{self.prior} above {round(self.lower, 6):g}" if is_cut else str(self.prior)

    def with_prior(self, priors: Mapping[str, Prior]) -> "Scalar":
        """This parameter with the user's prior, if there is one."""
        prior = priors.get(self.name, self.prior)
        if isinstance(prior, Centred) or (isinstance(prior, LogNormal) and self.lower < 0):
            allowed = "br.Normal" if self.lower < 0 else "br.Normal or br.LogNormal"
            raise SpecError(f"The prior of {self.name!r} must be {allowed}, not {type(prior).__name__}.")
        return replace(self, prior=prior)
