"""The parameters of a market's errors, and each company's variance, power and correlations from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.labels import match
from bayesrate.data.table import Table, group
from bayesrate.families.base import Family, Params, Tensor
from bayesrate.lazy import special
from bayesrate.market.likelihood.correlations import Factors, factors_of
from bayesrate.market.structure import Structure
from bayesrate.priors import LogNormal, Normal, Prior, Scalar
from bayesrate.spec import FrozenDict

LEAST_POWER = -1.0
"""Of a learned power. Below it, the transform leaves almost nothing of the premiums' variation."""
MOST_POWER = 1.5

VECTOR_SUFFIX = "_departure"
"""Ends the name of each `Vector`."""


@dataclass(frozen=True)
class Vector:
    """Departures from a market-wide parameter: one for each company, pair of companies or loading."""

    scalar: Scalar
    """The vector's name, and the prior of each element."""
    size: int

    def element_names(self) -> list[str]:
        return [f"{self.scalar.name}[{i}]" for i in range(self.size)]

    def elements(self) -> list[Scalar]:
        return [replace(self.scalar, name=name) for name in self.element_names()]

    def draws(self, p: Params) -> np.ndarray:
        """Draws by elements."""
        return np.column_stack([p[name] for name in self.element_names()])


@dataclass(frozen=True, repr=False, kw_only=True)
class QuoteErrors(Family):
    """The settings and parameters of the family `Quoted`, which adds the likelihood.

    With no `companies`, it describes one tariff, whose quotes are independent.
    """

    company: str = "company"
    """The column of companies."""
    companies: Sequence[str] = ()
    profile: Sequence[str] = ()
    """The columns whose values say which quotes are for the same risk."""
    rank: int | None = None
    """The number of factors; None for a full correlation matrix."""
    rivals: float = 0.0
    """Of a fit saved in format 1, for `inflation`: how many other companies quoted the average profile."""
    is_format_1: bool = True
    """True only where a saved fit lacks it. Such a fit has no slips, and a normal copula ties Student-t errors."""
    steep_terms: Sequence[str] = ()
    """The terms in which each company has a steepness."""
    independent: bool = False
    """True if the errors have no correlation, since a term holds all that a profile's quotes share."""
    student: bool = False
    own_powers: bool = False
    """True if each company has a Box-Cox power of its own."""
    pooled: bool = True
    ceiling: float = 1e300
    """Means and simulations hold a quote below this premium."""
    priors: Mapping[str, Prior] = FrozenDict()
    """The user's priors of the vectors."""

    constants = ()
    nested = ("priors",)

    # What is sampled

    def scalars(self) -> list[Scalar]:
        """The market-wide parameters, and then the elements of `vectors` and of the `structure`."""
        market_wide = [*self._market_wide(), *self.structure.priors()]
        if not self.companies:
            return [*market_wide, *(vector.scalar for vector in self.vectors())]
        elements = [element for vector in self.vectors() for element in vector.elements()]
        return [*market_wide, *elements, *self.structure.elements()]

    @property
    def structure(self) -> Structure:
        return Structure(len(self.companies), self.steep_terms)

    def _market_wide(self) -> list[Scalar]:
        least_correlation = 0.0
        if self.rank is None and len(self.companies) > 1:
            least_correlation = -1 / (len(self.companies) - 1)  # No matrix has every pair below this.
        power = Scalar(
            "power",
            Normal(0, 0.5),
            "Box-Cox power: 0 is the logarithm",
            start=0.0,
            lower=LEAST_POWER,
            upper=MOST_POWER,
            given=self.link_power,
        )
        dispersion = Scalar(
            "dispersion",
            LogNormal(0.01, 3),
            "squared relative error of a typical quote",
            start=0.001,
            lower=1e-10,
            divides_information=True,
        )
        correlation = Scalar(
            "correlation",
            Normal(0.4, 0.4),
            "correlation of a typical pair's errors",
            start=0.3,
            lower=least_correlation,
            upper=1.0,
            given=0.0 if self.independent else None,
        )
        return [power, dispersion, correlation]

    def vectors(self) -> list[Vector]:
        if self.own_powers:
            return [self._dispersion_vector(), self._power_vector(), self.correlation_vector()]
        return [self._dispersion_vector(), self.correlation_vector()]

    def _dispersion_vector(self) -> Vector:
        prior = Normal(0, 1.0) if self.pooled else Normal(0, 3.0)
        return self._vector("dispersion", prior, "the log of each company's dispersion", len(self.companies))

    def _power_vector(self) -> Vector:
        about = "the logit of each company's power, within its range"
        return self._vector("power", Normal(0, 0.5), about, len(self.companies))

    def correlation_vector(self) -> Vector:
        """An element for each pair of companies, or with a `rank`, for each factor and company."""
        count = len(self.companies)
        size = count * (count - 1) // 2 if self.rank is None else count * self.rank
        prior = Normal(0, 0.3) if self.pooled else Normal(0, 0.5)
        vector = self._vector("correlation", prior, "the correlations, on a scale like Fisher's", size)
        return replace(vector, scalar=replace(vector.scalar, given=0.0)) if self.independent else vector

    def _vector(self, parameter: str, prior: Normal, about: str, size: int) -> Vector:
        scalar = Scalar(parameter + VECTOR_SUFFIX, prior, f"departures of {about}", start=0.0)
        return Vector(scalar.with_prior(self.priors), size)

    # What follows for each company

    def inflation(self, common: Tensor, log_determinant: Tensor) -> Tensor:
        """A quote's variance over `dispersion`. It is 1, except in a fit saved in format 1.

        There the dispersion is near the geometric mean of a profile's principal variances.
        """
        count = len(self.companies)

        def even_log_determinant(rivals: float) -> Tensor:
            """Of a quote and so many rivals, if every pair had the `common` correlation."""
            return rivals * np.log1p(-common) + np.log1p(rivals * common)

        uneven = (log_determinant - even_log_determinant(count - 1)) * self.rivals / (count * (count - 1))
        return np.exp(-even_log_determinant(self.rivals) / (1 + self.rivals) - uneven)

    def typical_variance(self, p: Params) -> np.ndarray:
        """Of a typical company's error."""
        if not self.companies:
            return p["dispersion"]
        log_determinant = self.factors(p).log_determinant.reshape(np.shape(p["correlation"]))
        return p["dispersion"] * self.inflation(p["correlation"], log_determinant)

    def variances(self, p: Params) -> np.ndarray:
        """Of the errors, companies by draws."""
        departures = self._dispersion_vector().draws(p).T
        return self.typical_variance(p) * np.exp(departures - departures.mean(axis=0))

    def powers(self, p: Params) -> np.ndarray:
        """Companies by draws."""
        if not self.own_powers:
            return np.broadcast_to(p["power"], (len(self.companies), np.size(p["power"])))
        departures = self._power_vector().draws(p).T
        span = MOST_POWER - LEAST_POWER
        centre = special.logit((p["power"] - LEAST_POWER) / span)
        return LEAST_POWER + span * special.expit(centre + departures - departures.mean(axis=0))

    def factors(self, p: Params) -> Factors:
        common = np.asarray(p["correlation"], float)
        departures = self.correlation_vector().draws(p)
        return factors_of(common, departures, len(self.companies), full=self.rank is None)

    # Whose quote a row is, and for which profile

    def company_codes(self, cells: pd.DataFrame) -> np.ndarray:
        """The position of each cell's company, or -1 for one never seen."""
        labels = cells[self.company].astype("category").array
        return match(list(labels.categories), self.companies)[labels.codes]

    def row_companies(self, table: Table) -> np.ndarray:
        """The position of each row's company."""
        return self.company_codes(table.cells)[table.cell]

    def profile_codes(self, cells: pd.DataFrame) -> np.ndarray:
        keys = [pd.factorize(cells[name])[0] for name in self.profile]
        codes, _ = group(keys, len(cells))
        return codes

    def grid(self, table: Table) -> np.ndarray:
        """The row of each company's quote for each profile, or -1. Profiles with the same gaps are together."""
        _, profile = np.unique(self.profile_codes(table.cells)[table.cell], return_inverse=True)
        grid = np.full((len(self.companies), profile.max() + 1), -1)
        grid[self.row_companies(table), profile] = np.arange(len(table))
        by_gaps = np.lexsort(grid < 0)
        return np.ascontiguousarray(grid[:, by_gaps])
