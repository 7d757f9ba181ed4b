"""The family of a market's quotes: transformed premiums whose errors are correlated within a profile.

Add the market's effects to each company's once, and not again for every quote.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import match
from bayesrate.data.table import Table, group
from bayesrate.families.base import At, Family, Params, Statistics, Tensor, unpower
from bayesrate.families.boxcox import Transformed
from bayesrate.lazy import special
from bayesrate.market.quote_errors import Factors, HeavyTailed, Quote
from bayesrate.market.rivals import Rivals
from bayesrate.priors import LogNormal, Normal, Prior, Scalar
from bayesrate.results.posterior import LocalParameters, Posterior, no_local_parameters
from bayesrate.spec import FrozenDict

POWERS = (-1.0, 1.5)
"""The range of a learned power. Below it, the transform leaves almost nothing of the premiums' variation."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Quoted(Family):
    """With no `companies`, it describes one tariff, whose quotes are independent.

    Methods that take `p` use the rows' own parameters where `local` has added them, and otherwise describe a
    typical company on a profile that no rival quoted.
    """

    company: str = "company"
    companies: Sequence[str] = ()
    profile: Sequence[str] = ()
    """The columns whose values say which quotes are for the same risk."""
    rank: int | None = None
    """The number of factors; None for a full correlation matrix."""
    rivals: float = 0.0
    """How many other companies quoted the average profile."""
    student: bool = False
    own_powers: bool = False
    pooled: bool = True
    ceiling: float = 1e300
    priors: Mapping[str, Prior] = FrozenDict()
    """The user's priors of the vectors."""

    constants = ()
    nested = ("priors",)

    # Parameters

    def vectors(self) -> list[tuple[Scalar, int]]:
        """Each vector of departures from a market-wide parameter, and its length."""
        count = len(self.companies)
        pairs = count * (count - 1) // 2 if self.rank is None else count * self.rank
        listed = [
            ("dispersion", 0.3 if self.pooled else 3.0, "the log of each company's dispersion", count),
            *[("power", 0.5, "the logit of each company's power, within its range", count)] * self.own_powers,
            ("correlation", 0.3 if self.pooled else 0.5, "the correlations, on a scale like Fisher's", pairs),
        ]
        return [
            (
                Scalar(f"{name}_departure", Normal(0, sd), f"departures of {about}", 0.0).with_prior(
                    self.priors
                ),
                size,
            )
            for name, sd, about, size in listed
        ]

    def scalars(self) -> list[Scalar]:
        count = len(self.companies)
        least = -1 / (count - 1) if count > 1 and self.rank is None else 0.0
        shared = [
            Scalar(
                "power", Normal(0, 0.5), "Box-Cox power: 0 is the logarithm", 0.0, *POWERS, self.link_power
            ),
            Scalar(
                "dispersion",
                LogNormal(0.01, 3),
                "squared relative error of a typical quote, discounted for correlation",
                start=0.001,
                lower=1e-10,
                divides_information=True,
            ),
            Scalar(
                "correlation", Normal(0.4, 0.4), "correlation of a typical pair's errors", 0.3, least, 1.0
            ),
        ]
        if not count:
            return [*shared, *(scalar for scalar, _ in self.vectors())]
        elements = [replace(s, name=f"{s.name}[{i}]") for s, size in self.vectors() for i in range(size)]
        # Factors after the first start off zero, which is a saddle because their signs are free.
        later = len(elements) - count * ((self.rank or 1) - 1)
        return [
            *shared,
            *elements[:later],
            *(replace(s, start=0.2 * np.sin(i * i + 1.0)) for i, s in enumerate(elements[later:])),
        ]

    def _vector(self, p: Params, name: str) -> np.ndarray:
        """Draws by elements."""
        size = next(size for scalar, size in self.vectors() if scalar.name == f"{name}_departure")
        return np.column_stack([p[f"{name}_departure[{i}]"] for i in range(size)])

    def inflation(self, common: Any, log_determinant: Any) -> Any:
        """A quote's variance over `dispersion`, which is near the geometric mean of a profile's principal variances.

        So defined, the dispersion sets the information on the effects whatever the correlations are. The
        search for the sampler's coordinates relies on that, and runs away without it.
        """
        count = len(self.companies)

        def volume(rivals: float) -> Any:
            return rivals * np.log1p(-common) + np.log1p(rivals * common)

        uneven = (log_determinant - volume(count - 1)) * self.rivals / (count * (count - 1))
        return np.exp(-volume(self.rivals) / (1 + self.rivals) - uneven)

    def error_variance(self, p: Params) -> Any:
        """Of a row, or else of a typical company."""
        if "own_variance" in p or not self.companies:
            return p.get("own_variance", p["dispersion"])
        log_determinant = self.factors(p).log_determinant.reshape(np.shape(p["correlation"]))
        return p["dispersion"] * self.inflation(p["correlation"], log_determinant)

    def variances(self, p: Params) -> np.ndarray:
        """Of the errors, companies by draws."""
        own, shared = self._vector(p, "dispersion").T, {k: v for k, v in p.items() if k != "own_variance"}
        return self.error_variance(shared) * np.exp(own - own.mean(axis=0))

    def powers(self, p: Params) -> np.ndarray:
        """Companies by draws."""
        if not self.own_powers:
            return np.broadcast_to(p["power"], (len(self.companies), np.size(p["power"])))
        own, (low, high) = self._vector(p, "power").T, POWERS
        centre = special.logit((p["power"] - low) / (high - low))
        return low + (high - low) * special.expit(centre + own - own.mean(axis=0))

    def factors(self, p: Params) -> Factors:
        common, own = np.asarray(p["correlation"], float), self._vector(p, "correlation")
        return _factors(common.tobytes(), own.tobytes(), len(self.companies), self.rank is None)

    def reported(self, p: Params) -> dict[str, Any]:
        shown = super().reported(p) | {"dispersion": p["dispersion"] * self.effect_unit**2}
        shown["residual_sd"] = np.sqrt(self.error_variance(p)) * self.effect_unit
        return shown | ({"correlation": self.factors(p).average()} if self.companies else {})

    # Cells

    def company_codes(self, cells: pd.DataFrame) -> np.ndarray:
        """The position of each cell's company, or -1 for one never seen."""
        labels = cells[self.company].astype("category").array
        return match(list(labels.categories), self.companies)[labels.codes]

    def profile_codes(self, cells: pd.DataFrame) -> np.ndarray:
        return group([pd.factorize(cells[name])[0] for name in self.profile], len(cells))[0]

    def grid(self, table: Table) -> np.ndarray:
        """The row of each company's quote for each profile, or -1. Profiles with the same gaps are together."""
        profile = np.unique(self.profile_codes(table.cells)[table.cell], return_inverse=True)[1]
        grid = np.full((len(self.companies), profile.max() + 1), -1)
        grid[self.company_codes(table.cells)[table.cell], profile] = np.arange(len(table))
        return np.ascontiguousarray(grid[:, np.lexsort(grid < 0)])

    def local(self, posterior: Posterior, cells: pd.DataFrame) -> LocalParameters:
        if not self.companies or self.company not in cells:
            return no_local_parameters
        return Rivals(posterior, cells).parameters

    # In NumPy

    def centre(self, eta: np.ndarray, p: Params) -> np.ndarray:
        if self.link_power is None:
            return self.scale * unpower(eta, p.get("own_power", p["power"]))
        return super().centre(eta, p)

    def outcome(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> Quote:
        sd, power = np.sqrt(self.error_variance(p)), p.get("own_power", p["power"])
        shift, width = p.get("shift", 0.0), p.get("width", 1.0)
        if self.student:
            return HeavyTailed(eta, sd, power, self.scale, self.ceiling, shift, width)
        return Transformed(eta + sd * shift, sd * width, power, self.scale, self.ceiling)

    def mean(self, eta: np.ndarray, p: Params, w: np.ndarray | None = None) -> np.ndarray:
        return self.outcome(eta, p).moment()

    def variance(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        outcome = self.outcome(eta, p)
        return outcome.moment(2) - outcome.moment() ** 2

    def information(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray:
        return np.ones_like(eta) / self.error_variance(p) * (5 / 7 if self.student else 1)

    def curvature(self, eta: np.ndarray, p: Params, table: Table) -> Any:
        if not self.companies:
            return super().curvature(eta, p, table)
        grid, sd = self.grid(table).T, np.sqrt(self.variances(p)[:, 0] * (7 / 5 if self.student else 1))
        both = (grid >= 0)[:, :, None] & (grid >= 0)[:, None]
        inverse = np.linalg.inv(np.where(both, self.factors(p).matrix(), np.eye(len(sd)))) / np.outer(sd, sd)
        profile, one, other = np.nonzero(both)
        at = table.cell[grid[profile, one]], table.cell[grid[profile, other]]
        return sparse.csr_array((inverse[both], at), shape=(len(eta), len(eta)))

    def impossible(self, eta: np.ndarray, p: Params) -> bool:
        return False

    def out_of_range(self, eta: np.ndarray, p: Params, w: np.ndarray) -> np.ndarray | None:
        return None if self.multiplicative else self.outcome(eta, p).outside()

    # In PyTensor

    def statistics(self, table: Table, *, plain: bool = False) -> Statistics:
        grid, pairs = self.grid(table), self.vectors()[-1][1]
        settings = not self.multiplicative, self.own_powers, self.student, self.rank is None, pairs
        return {
            "quotes": At(table.cell[grid.ravel()]),
            "log_y": np.where(grid >= 0, np.log(table.y / self.scale)[grid], 0.0),
            "mask": (grid >= 0).astype(float),
            "settings": np.array(settings, np.int64),
            "constant": -float(np.log(table.y * np.sqrt(2 * np.pi)).sum()),
        }

    def arrange(self, data: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        arrays = dict(data)
        return arrays | fold(arrays.pop("quotes.mean"), len(data["offset"]))

    def log_likelihood(self, graph: Any) -> Tensor:
        from bayesrate.market.kernel import QuoteLikelihood, quote_predictor

        data = (graph[name] for name in ("log_y", "mask", "settings"))
        return QuoteLikelihood()(quote_predictor(graph), graph.scalars, *data)[0] + graph["constant"]

    def observe(self, name: str, eta: Tensor, p: Params, table: Table, dims: str) -> None:
        from bayesrate.market.row_level import observe

        observe(self, name, eta, p, table, dims)


@lru_cache(2)
def _factors(common: bytes, own: bytes, count: int, full: bool) -> Factors:
    """Every table of a fit asks for the same draws again."""
    draws = np.frombuffer(common)
    return (Factors.full if full else Factors.low_rank)(
        draws, np.frombuffer(own).reshape(len(draws), -1), count
    )


def fold(codes: np.ndarray, zero: int) -> dict[str, np.ndarray]:
    """Two rounds of sums that give the same totals as summing the effects in each row of `codes`.

    A column that another determines joins that one. `zero` is the position of an effect that is 0.
    """
    columns = [np.unique(column, return_index=True, return_inverse=True)[1:] for column in codes.T]
    groups: dict[int, list[int]] = {}
    for j in sorted(range(len(columns)), key=lambda j: -len(columns[j][0])):
        hosts = (k for k in groups if np.array_equal(codes[columns[k][0], j][columns[k][1]], codes[:, j]))
        groups.setdefault(next(hosts, j), []).append(j)
    width = max(map(len, groups.values()))
    folds = [
        np.pad(codes[columns[k][0]][:, members], [(0, 0), (0, width - len(members))], constant_values=zero)
        for k, members in groups.items()
    ]
    starts = np.cumsum([0, *map(len, folds)])
    kept = np.column_stack([columns[k][1] + start for k, start in zip(groups, starts, strict=False)])
    return {"folds": np.vstack(folds), "codes": kept.astype(np.uint32)}
