"""Priors that users can state, and the record of one scalar parameter."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol, runtime_checkable

from bayesrate.arguments import number
from bayesrate.data.labels import label
from bayesrate.errors import SpecError
from bayesrate.spec import FrozenDict, Spec

_BOUND_DECIMALS = 6
"""A lower bound is printed to this many decimals."""
NEGLIGIBLE_BOUND = 10**-_BOUND_DECIMALS
"""A lower bound below this only keeps the sampler off an exact zero."""


@dataclass(frozen=True, repr=False)
class Normal(Spec):
    """A normal prior, for a term's effects or for one parameter.

    It is cut to the parameter's range, so on a spread ``Normal(0, sd)`` is half-normal. It is free of units:
    effects and spreads are on the log scale in a multiplicative model, and are shares of the average rate in
    the other forms.

    Parameters
    ----------
    mean : float
        The mean, before any cut. It must be 0 for a term's effects: `Centred` moves their centre.
    sd : float
        The standard deviation, before any cut; above 0.

    Examples
    --------
    Expect each area to be within about 30% of the average:

    >>> import bayesrate as br
    >>> priors = {"area": br.Normal(0, 0.3)}
    >>> model = br.Frequency(["area"], claims="claims", exposure="exposure", priors=priors)
    >>> model.prior_table().loc["area", "prior"]
    'Normal(0.0, 0.3)'
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._set(mean=number("mean", self.mean), sd=number("sd", self.sd, above=0))


@dataclass(frozen=True, repr=False)
class LogNormal(Spec):
    """A prior for a positive parameter, whose logarithm is normal.

    It suits a spread or a dispersion, and is the only prior that "base_rate" takes. It is cut to the
    parameter's range.

    Parameters
    ----------
    median : float
        The median; above 0. For "base_rate" it is in the units of the rate, such as claims a year. For the
        other parameters it is free of units.
    sd : float
        The standard deviation of the logarithm; above 0. With 0.5, the parameter is within a factor of about
        2.3 of its median nine times in ten.

    Examples
    --------
    Expect about 0.1 claims a year, and brands that differ by about 20%:

    >>> import bayesrate as br
    >>> priors = {"base_rate": br.LogNormal(0.1, 0.3), "brand_spread": br.LogNormal(0.2, 0.5)}
    >>> model = br.Frequency([br.Pooled("brand")], claims="claims", exposure="exposure", priors=priors)
    >>> model.prior_table()["prior"].to_dict()
    {'base_rate': 'LogNormal(0.1, 0.3)', 'brand_spread': 'LogNormal(0.2, 0.5)'}
    """

    median: float
    sd: float

    def __post_init__(self) -> None:
        self._set(median=number("median", self.median, above=0), sd=number("sd", self.sd, above=0))


@dataclass(frozen=True, repr=False)
class Centred(Spec):
    """A prior that centres a term of a multiplicative model on a table of relativities.

    The data moves the relativities away from the table as far as its weight allows. To hold them at the
    table, use `Fixed`. `Fit.as_priors` makes such priors from an earlier fit.

    Parameters
    ----------
    relativities : dict or pandas.Series
        ``{level: relativity}``, with the levels written as in `Fit.relativities` and each relativity above 0.
        A level in the table but not in the data can be priced. A level in the data but not in the table
        keeps the default prior. For a `Linear`, `Curve` or `Smooth` the keys are numbers, and the prior is
        centred on the nearest curve.
    sd : float
        The strength of the prior, on the log scale; above 0. 0.1 says that each level is within about 10% of
        the table, which weighs as much as 1 / 0.1**2 = 100 Poisson claims. For a term that learns its spread,
        the table is the complement of credibility and `sd` is the scale of the spread's prior.
    new_level : LogNormal, optional
        The prior of the relativity of any level that is not in the table. By default such a level is centred on 1.

    Examples
    --------
    Start from the current manual. The data has no island, which keeps about the manual's relativity:

    >>> import bayesrate as br
    >>> policies = br.datasets.simulate_portfolio(20_000, seed=1)
    >>> manual = br.Centred({"rural": 0.85, "town": 1.0, "city": 1.3, "island": 0.7}, sd=0.1)
    >>> model = br.Frequency(["area"], claims="claims", exposure="exposure", priors={"area": manual})
    >>> fit = model.fit(policies, seed=1, progress=False)
    >>> relativity = fit.relativities().set_index("level")["mean"]
    >>> relativity[["town", "rural", "island"]].round(1).to_dict()
    {'town': 1.0, 'rural': 0.8, 'island': 0.7}
    """

    relativities: Mapping[Any, float]
    _: KW_ONLY
    sd: float
    new_level: LogNormal | None = None

    nested = ("new_level",)

    def __post_init__(self) -> None:
        self._set(relativities=relativity_table(self.relativities), sd=number("sd", self.sd, above=0))
        if not isinstance(self.new_level, LogNormal | None):
            raise SpecError(f"new_level must be br.LogNormal(median, sd), not {self.new_level!r}.")


type Prior = Normal | LogNormal | Centred


@runtime_checkable
class _Keyed(Protocol):
    """A mapping or a pandas Series."""

    def items(self) -> Iterable[tuple[object, object]]: ...

    def __len__(self) -> int: ...


def relativity_table(table: object) -> FrozenDict:
    """Check a mapping or Series of positive relativities, and key it by label."""
    if not isinstance(table, _Keyed) or len(table) == 0:
        raise SpecError('Give relativities as a mapping from level to number, such as {"A": 1.0, "B": 1.2}.')
    by_label = {
        label(level): number(f"The relativity of level {level!r}", relativity, above=0)
        for level, relativity in table.items()
    }
    if len(by_label) < len(table):
        raise SpecError("The table of relativities names a level twice. Give each level once.")
    return FrozenDict(by_label)


@dataclass(frozen=True)
class Scalar:
    """One scalar parameter of a family or a term, free of units."""

    name: str
    prior: Normal | LogNormal
    about: str
    """Its meaning, for the table of priors."""
    start: float
    """Where the search for the posterior's mode begins."""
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
        is_cut_normal = isinstance(self.prior, Normal) and math.isfinite(self.lower)
        if is_cut_normal or self.lower > NEGLIGIBLE_BOUND:
            return f"{self.prior} above {round(self.lower, _BOUND_DECIMALS):g}"
        return str(self.prior)

    def with_prior(self, priors: Mapping[str, Prior]) -> "Scalar":
        """This parameter with the user's prior, if there is one."""
        prior = priors.get(self.name, self.prior)
        may_be_negative = self.lower < 0
        if isinstance(prior, Centred) or (isinstance(prior, LogNormal) and may_be_negative):
            allowed = "br.Normal" if may_be_negative else "br.Normal or br.LogNormal"
            raise SpecError(f"The prior of {self.name!r} must be {allowed}, not {type(prior).__name__}.")
        return replace(self, prior=prior)
