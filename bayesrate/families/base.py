"""The interface of a family: its density, mean, simulation and sufficient statistics.

Throughout, `y` is a row's average in the user's units, `w` its weight, `eta` the linear predictor and `p`
the scalar parameters by name. `eta` and `p` are free of units; `scale` and `unit` carry the units.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from bayesrate.data.table import Table, group
from bayesrate.families.outcomes import Outcome
from bayesrate.lazy import pm, pt
from bayesrate.priors import LogNormal, Normal, Scalar
from bayesrate.spec import Spec

type Tensor = Any
"""A PyTensor variable. PyTensor's own types cannot be named without importing it."""
type Value = Any
"""A number, a NumPy array or a `Tensor`, in a formula that serves both libraries."""
type Params = Mapping[str, Value]
type Extra = Mapping[str, np.ndarray]

SERIES_BELOW = 1e-5
"""Nearer to zero than this, log1p(x) / x and expm1(x) / x are taken from three terms of their series.

The quotients are 0 / 0 at zero, and their gradients lose digits near it.
"""
_LEAST_POWER = 1e-100
"""Stands in for a power of 0. It can be divided by, and gives the limit at 0 to rounding."""
_LEAST_DISPERSION = 1e-10
"""Keeps the sampler off an exact zero."""
_NAMED_FORMS = (-1, 0, 1)
"""The link powers of the inverse, multiplicative and additive forms."""
_SCORE_STEP = 1e-5
"""In eta, for a score that is found by differences."""


@dataclass(frozen=True)
class At:
    """Asks for the predictor at these cells."""

    cells: np.ndarray


@dataclass(frozen=True)
class Dot:
    """Asks for sum(weights * eta) over the cells."""

    weights: np.ndarray


@dataclass(frozen=True)
class ExpSum:
    """Asks for sum(weights * exp(k * eta)) over the cells."""

    weights: np.ndarray
    powers: tuple[float, float] = (1.0, 1.0)
    """The least and the greatest k that it will be asked for."""
    power_of: Callable[[Params], Value] | None = None
    """Gives k from the parameters. It is needed if k can vary."""

    def power(self, p: Params) -> Value:
        return self.powers[0] if self.power_of is None else self.power_of(p)


@dataclass(frozen=True)
class RiskSum:
    """Asks for sum((rows / a + claims) * log1p(a * weights * exp(eta))) over groups of rows, for the dispersion a."""

    cells: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    claims: np.ndarray


type Statistics = dict[str, At | Dot | ExpSum | RiskSum | np.ndarray | float]


class Graph(Protocol):
    """A family's view of the PyMC graph. Names are those of its `statistics`."""

    @property
    def p(self) -> Params: ...

    @property
    def effects(self) -> Tensor:
        """The effects of all the terms, in one vector."""

    @property
    def scalars(self) -> Tensor:
        """All the scalars, the family's first. Elements of a vector, named like "loading[3]", are only here."""

    def __contains__(self, name: str) -> bool: ...

    def __getitem__(self, name: str) -> Tensor:
        """A number, an array, the value of a `Dot`, or the predictor at an `At`."""

    def params(self, name: str) -> Params:
        """The parameters at an `At`: a vector for any that has terms of its own."""

    def exp_sum(self, name: str, k: Tensor = 1.0) -> Tensor:
        """The value of an `ExpSum`."""

    def risk_sum(self, name: str) -> Tensor:
        """The value of a `RiskSum`."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Family(Spec):
    """Base of the families. A subclass gives `variance`, `outcome` and `logp`; the rest has defaults.

    One compiled graph serves every family of a class whose statistics have the same names. So
    `log_likelihood` and `logp` may read only the fields in `constants`, which then hold tensors.
    """

    scale: float = 1.0
    """A typical value of `y`."""
    unit: float = 1.0
    """A typical weight."""
    link_power: float | None = 0.0
    """The power of the mean that is linear in the effects: 0 for the logarithm, None to learn it."""

    constants: ClassVar[tuple[str, ...]] = ("scale", "unit")
    link_name: ClassVar[str] = "power"
    """The name of `link_power` among the parameters."""
    additive_rows: ClassVar[bool] = False
    """True if the sum of rows in one cell follows the same family, with the sum of their weights.

    That also needs the variance to fall in proportion to the weight: see `rows_add`.
    """
    compound: ClassVar[bool] = False
    """True if a total is a random number of claims, whose sizes `single_claim` gives."""
    counts: ClassVar[bool] = False
    """True if totals are whole numbers."""
    linear_score: ClassVar[bool] = False
    """True if a row's score is (y - mean) * slope / variance, as in a generalised linear model."""
    likelihood_is_density: ClassVar[bool] = True
    """False if `row_logpdf` does not integrate to 1. Predictions must then be scored by `as_recorded`."""
    mean_is_centre: ClassVar[bool] = True
    """False if the family has a `mean` of its own, which need not be in proportion to the inverse link."""
    is_of_prices: ClassVar[bool] = False
    """True if the rows are prices and not experience, so that their weights say nothing of their information."""

    # Parameters

    def scalars(self) -> list[Scalar]:
        link_power = Scalar(
            self.link_name,
            Normal(0.5, 1),
            "power of the rate that is linear in the effects: 1 is additive, 0 multiplicative",
            start=0.0,
            given=self.link_power,
        )
        return [link_power]

    def constant_values(self) -> dict[str, float]:
        """The fields that `constants` names."""
        return {name: float(getattr(self, name)) for name in self.constants}

    def reported(self, p: Params) -> dict[str, Value]:
        """What `parameters()` lists, in the user's units."""
        if self.link_power in _NAMED_FORMS:
            return {}
        return {self.link_name: p[self.link_name]}

    @property
    def has_several_tariffs(self) -> bool:
        """True for a whole market, whose terms do not multiply to one price."""
        return False

    def cautions(self, p: Params) -> list[str]:
        """Sentences on what the draws of the scalars leave in doubt, each with its way out."""
        return []

    @property
    def multiplicative(self) -> bool:
        return self.link_power == 0

    @property
    def is_skewed(self) -> bool:
        """True if the variance grows faster than the mean, so that a wide prior raises a mean price."""
        return False

    @property
    def rows_add(self) -> bool:
        """Whether rows of one cell may be replaced by their sum."""
        return self.additive_rows

    @property
    def wall(self) -> float | None:
        """The number k such that the likelihood is zero unless 1 + k * eta is positive, if there is one."""
        return None if self.multiplicative else self.link_power

    @property
    def effect_unit(self) -> float:
        """What one unit of an effect is to the user."""
        return self.scale if self.link_power == 1 else 1.0

    # In NumPy

    def centre(self, eta: np.ndarray, p: Params) -> np.ndarray:
        """The inverse link. Past the end of its range it is 0 for a positive power, else infinite."""
        if self.link_power == 0:
            return self.scale * np.exp(eta)
        if self.link_power == 1:
            return self.scale * (1 + eta)
        return self.scale * unpower(eta, p[self.link_name])

    def mean(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> np.ndarray:
        """The expected value of `y`; for a row of typical weight if `w` is not given and it matters."""
        return self.centre(eta, p)

    def slope(self, eta: np.ndarray, p: Params) -> np.ndarray:
        """The derivative of `centre`."""
        if self.multiplicative:
            return self.centre(eta, p)
        relative = self.centre(eta, p) / self.scale
        return self.scale * relative ** (1 - p[self.link_name])

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        """The expected information that one row has about its `eta`."""
        return self.slope(eta, p) ** 2 / self.variance(eta, p, w)

    def information_as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> np.ndarray:
        """The expected information that a row of the data has about its `eta`: its score's variance."""
        return self.information(eta, p, w)

    def score(self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        """The derivative in `eta` of the log likelihood of a row that is seen whole."""
        if self.linear_score:
            return (y - self.centre(eta, p)) * self.slope(eta, p) / self.variance(eta, p, w)
        below = self.row_logpdf(y, eta - _SCORE_STEP, p, w, {})
        above = self.row_logpdf(y, eta + _SCORE_STEP, p, w, {})
        return (above - below) / (2 * _SCORE_STEP)

    def score_as_recorded(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        """The derivative of `row_logpdf` in `eta`."""
        return self.score(y, eta, p, w)

    def curvature(self, eta: np.ndarray, p: Params, table: Table) -> np.ndarray | sparse.csr_array:
        """The information about each cell's `eta`: a vector, or a sparse matrix if cells are correlated.

        It only shapes the sampler's coordinates, so being near is enough.
        """
        has_rows = table.cell_rows > 0
        average_weight = np.where(has_rows, table.cell_weight / np.maximum(table.cell_rows, 1), self.unit)
        return np.where(has_rows, table.cell_rows * self.information(eta, p, average_weight), 0.0)

    def observed_curvature(self, eta: np.ndarray, p: Params, table: Table) -> np.ndarray | None:
        """Minus the second derivative in each cell's `eta`, where that has a formula and is never negative."""
        return None

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray) -> Outcome:
        """The distribution of a future row."""
        raise NotImplementedError

    def as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> Outcome:
        """The distribution of a row of the data, given what else is known about how it was recorded."""
        return self.outcome(eta, p, w)

    def mean_as_recorded(self, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra) -> np.ndarray:
        """The mean of `as_recorded`."""
        return self.mean(eta, p, w)

    def impossible(self, eta: np.ndarray, p: Params) -> bool:
        """Whether some `eta` gives a mean that the family cannot have."""
        if self.multiplicative:
            return False
        centre = self.centre(eta, p)
        return not np.all((centre > 0) & (centre < np.inf))

    def row_logpdf(
        self, y: np.ndarray, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra
    ) -> np.ndarray:
        """Each row's part of the likelihood that is fitted."""
        return self.as_recorded(eta, p, w, extra).logpdf(y)

    def sample_total(self, rng: np.random.Generator, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        """Future totals. A weight of zero gives a total of zero."""
        positive_weight = np.where(w > 0, w, self.unit)
        return self.outcome(eta, p, positive_weight).sample(rng) * w

    def single_claim(self, eta: np.ndarray, p: Params) -> tuple[Any, np.ndarray, Params]:
        """For a family that describes claim sizes, the `ClaimSize` of one claim, with its eta and parameters."""
        raise NotImplementedError

    def out_of_range(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray | None:
        """The probability that the model gives to impossible outcomes, if it can give them any."""
        return None

    # In PyTensor

    def centre_graph(self, eta: Tensor, p: Params) -> Tensor:
        """`centre` for any power, so that one compiled graph serves every form."""
        power = p[self.link_name]
        x = power * eta
        is_small = pt.lt(pt.abs(x), SERIES_BELOW)
        is_additive = pt.eq(power, 1)
        # A branch that is not taken still enters the gradient, so it must stay finite.
        safe_x = pt.switch(is_small | is_additive, 1.0, x)
        log1p_over_x = pt.switch(is_small, 1 - x / 2 + x * x / 3, pt.log1p(safe_x) / safe_x)
        return self.scale * pt.switch(is_additive, 1 + eta, pt.exp(eta * log1p_over_x))

    def logp(self, y: Tensor, eta: Tensor, p: Params, w: Tensor) -> Tensor:
        """The log density of each row."""
        raise NotImplementedError

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        """All that `log_likelihood` needs of the rows. `plain` forbids sums that assume one dispersion."""
        group_of_row, example = group([table.cell, table.y, table.weight], len(table))
        return {
            "rows": At(table.cell[example]),
            "y": table.y[example],
            "w": table.weight[example],
            "count": np.bincount(group_of_row).astype(float),
        }

    def log_likelihood(self, graph: Graph) -> Tensor:
        """The sum of `logp` over the rows, exactly, from the statistics."""
        logp = self.logp(graph["y"], graph["rows"], graph.params("rows"), graph["w"])
        return pt.sum(graph["count"] * logp)

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        """Add the observed variable of the row-level model."""

        def logp(y: Tensor, eta: Tensor, w: Tensor, *values: Tensor) -> Tensor:
            return self.logp(y, eta, by_name(p, values), w)

        def random(
            eta: np.ndarray, w: np.ndarray, *values: np.ndarray, rng: np.random.Generator, size: object
        ) -> np.ndarray:
            return self.outcome(eta, by_name(p, values), w).sample(rng)

        pm.CustomDist(
            name, eta, table.weight, *p.values(), logp=logp, random=random, observed=table.y, dims=dims
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class Dispersed(Family):
    """A family whose variance is dispersion * mean**variance_power / weight**exposure_power."""

    exposure_power: float | None = 1.0
    dispersion: float | None = None
    """Its unit-free value, when it is given."""
    typical_dispersion: float = 1.0
    """The median of the dispersion's prior, and where the search for it starts."""

    def variance_power(self, p: Params) -> Value:
        raise NotImplementedError

    def scalars(self) -> list[Scalar]:
        dispersion = Scalar(
            "dispersion",
            LogNormal(self.typical_dispersion, 3),
            "squared relative error of a row of typical size and rate",
            start=self.typical_dispersion,
            lower=_LEAST_DISPERSION,
            given=self.dispersion,
            divides_information=True,
        )
        exposure_power = Scalar(
            "exposure_power",
            Normal(1, 0.5),
            "power of the exposure that divides the variance",
            start=1.0,
            given=self.exposure_power,
        )
        return [*super().scalars(), dispersion, exposure_power]

    def reported(self, p: Params) -> dict[str, Value]:
        units = self.unit ** p["exposure_power"] * self.scale ** (2 - self.variance_power(p))
        shown = super().reported(p)
        shown["dispersion"] = p["dispersion"] * units
        if self.exposure_power != 1:
            shown["exposure_power"] = p["exposure_power"]
        return shown

    @property
    def rows_add(self) -> bool:
        return self.additive_rows and self.exposure_power == 1

    def row_dispersion(self, p: Params, w: Value) -> Value:
        """The unit-free dispersion of a row. Weights divide it; they never multiply the log density."""
        return p["dispersion"] * (self.unit / w) ** p["exposure_power"]

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        relative = self.centre(eta, p) / self.scale
        return self.scale**2 * self.row_dispersion(p, w) * relative ** self.variance_power(p)

    def contracts(self, plain: bool) -> bool:
        """Whether the likelihood is a linear part plus sums of exponentials."""
        return self.link_power == 0 and self.exposure_power == 1 and not plain


def by_name(p: Params, values: Iterable[Value]) -> Params:
    """Other values for the parameters in `p`, given in the same order."""
    return dict(zip(p, values, strict=True))


def is_element(scalar: Scalar) -> bool:
    """Whether a scalar is an element of one of a family's vectors. Those are named like "loading[3]"."""
    return scalar.name.endswith("]")


def parameter_name(scalar: Scalar) -> str:
    """The name of a family's scalar, or of its vector if it is an element of one."""
    return scalar.name.partition("[")[0]


def nonzero_power(power: np.ndarray | float) -> np.ndarray:
    return np.where(np.abs(power) < _LEAST_POWER, _LEAST_POWER, power)


def unpower(x: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    """(1 + power * x) ** (1 / power), continuous at a power of 0."""
    power = nonzero_power(power)
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(np.log1p(np.maximum(power * x, -1)) / power)


def tally(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and how often each occurs."""
    distinct, count = np.unique(values, return_counts=True)
    return distinct.astype(float), count.astype(float)
