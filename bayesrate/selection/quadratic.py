"""A log likelihood that is quadratic in the coefficients, under normal priors whose spreads are learned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from bayesrate.selection.pieces import Group

_FEWEST_SET_APART = 100
"""The widest group of levels is eliminated level by level, if it has so many."""
_MOST_DENSE = 30_000_000
"""Entries in the matrix of those levels by the other coefficients."""
_LEAST_SPREAD = 1e-3
"""As a share of the scale of its prior. A spread can grow again from here."""
_REVIVED = 0.02
"""As a share of the scale of its prior: the least at which a spread starts in another model."""
_ROUNDING = 1e-13
"""As a share of the largest precision. It is added to each, so that rounding leaves the matrix positive."""
_SETTLED = 0.02
"""A gain in the evidence that is not worth another step."""
_MOST_STEPS = 40


def spans(groups: Sequence[Group]) -> dict[Group, np.ndarray]:
    """The positions of each group's coefficients."""
    ends = np.cumsum([group.size for group in groups])
    return {group: np.arange(end - group.size, end) for group, end in zip(groups, ends, strict=True)}


class Quadratic:
    """``linear @ b - b @ information @ b / 2``, over the coefficients b of some groups."""

    def __init__(self, groups: Sequence[Group], information: sparse.csr_array, linear: np.ndarray) -> None:
        self.groups = groups
        self.information = information
        self.linear = linear
        self.spans = spans(groups)
        wide = [group for group in groups if group.is_of_levels and group.size >= _FEWEST_SET_APART]
        self.wide_group = max(wide, key=lambda group: group.size, default=None)
        self.wide = np.zeros(0, int) if self.wide_group is None else self.spans[self.wide_group]
        self._through_wide: dict[tuple[float, int], np.ndarray] = {}
        self.rest = np.setdiff1d(np.arange(len(linear)), self.wide)

    def only(self, groups: Sequence[Group]) -> "Quadratic":
        """With the other groups' coefficients at zero."""
        kept = np.concatenate([self.spans[group] for group in groups])
        return Quadratic(groups, self.information[kept][:, kept], self.linear[kept])

    @cached_property
    def of_rest(self) -> np.ndarray:
        return self.information[self.rest][:, self.rest].toarray()

    @cached_property
    def of_wide(self) -> np.ndarray:
        return self.information.diagonal()[self.wide]

    @cached_property
    def across(self) -> np.ndarray | sparse.csr_array:
        """The wide group's levels by the other coefficients."""
        across = self.information[self.wide][:, self.rest]
        return across.toarray() if len(self.wide) * len(self.rest) <= _MOST_DENSE else across

    def wide_variance(self, sd: float) -> np.ndarray:
        """Of each of the wide group's levels under this spread, were the other coefficients known."""
        return sd**2 / (1 + self.of_wide * sd**2)

    def through_wide(self, sd: float, power: int) -> np.ndarray:
        """`across` transposed, times a power of the `wide_variance`, times `across`. It is the dearest step."""
        if (sd, power) not in self._through_wide:
            self._through_wide = {key: kept for key, kept in self._through_wide.items() if key[0] == sd}
            weights = self.wide_variance(sd) ** power
            if isinstance(self.across, np.ndarray):
                scaled = self.across * np.sqrt(weights)[:, None]
                product = scaled.T @ scaled
            else:
                product = (self.across.T @ (sparse.diags_array(weights) @ self.across)).toarray()
            self._through_wide[sd, power] = product
        return self._through_wide[sd, power]

    def solve(self, spreads: Mapping[Group, float], steps: int = _MOST_STEPS) -> "Solution":
        """With the spreads that have most evidence, found from these in at most so many steps."""
        solution = Solution.at(self, {group: spreads.get(group, group.sd) for group in self.groups})
        for _ in range(steps):
            following = Solution.at(self, solution.next_spreads())
            is_settled = following.evidence - solution.evidence < _SETTLED
            solution = max(following, solution, key=lambda each: each.evidence)
            if is_settled:
                break
        return solution


@dataclass(frozen=True)
class Solution:
    """The normal posterior of a `Quadratic`, for given spreads."""

    quadratic: Quadratic
    spreads: Mapping[Group, float]
    sd: np.ndarray
    """Of each coefficient's prior."""
    wide_variance: np.ndarray
    """Of each of the wide group's levels, were the other coefficients known."""
    root: np.ndarray
    """The others' covariance is this matrix transposed, times itself."""
    log_determinant: float
    """Of the posterior's precision over the prior's."""

    @classmethod
    def at(cls, quadratic: Quadratic, spreads: Mapping[Group, float]) -> Self:
        sd = np.concatenate([np.full(group.size, spreads[group]) for group in quadratic.groups])
        wide_sd, rest_sd = _wide_sd(quadratic, spreads), sd[quadratic.rest]
        wide_gain = 1 + quadratic.of_wide * wide_sd**2
        wide_variance = quadratic.wide_variance(wide_sd)
        precision = (quadratic.of_rest - quadratic.through_wide(wide_sd, 1)) * np.outer(rest_sd, rest_sd)
        precision[np.diag_indices_from(precision)] += 1 + _ROUNDING * precision.diagonal().max()
        factor = linalg.cholesky(precision, lower=True, check_finite=False)
        inverse, _ = linalg.lapack.dtrtri(factor, lower=True)
        log_determinant = np.log(wide_gain).sum() + 2 * np.log(factor.diagonal()).sum()
        return cls(quadratic, spreads, sd, wide_variance, inverse * rest_sd, float(log_determinant))

    @cached_property
    def mean(self) -> np.ndarray:
        quadratic = self.quadratic
        of_wide = quadratic.linear[quadratic.wide]
        of_rest = quadratic.linear[quadratic.rest] - quadratic.across.T @ (self.wide_variance * of_wide)
        mean = np.empty(len(self.sd))
        mean[quadratic.rest] = self.root.T @ (self.root @ of_rest)
        mean[quadratic.wide] = self.wide_variance * (of_wide - quadratic.across @ mean[quadratic.rest])
        return mean

    def explained(self, across: np.ndarray) -> np.ndarray:
        """``across.T @ covariance @ across``: what the coefficients take up of the information on some others."""
        quadratic = self.quadratic
        of_wide = across[quadratic.wide]
        weighted = self.wide_variance[:, None] * of_wide
        of_rest = self.root @ (across[quadratic.rest] - quadratic.across.T @ weighted)
        return of_wide.T @ weighted + of_rest.T @ of_rest

    @cached_property
    def parameters(self) -> dict[Group, float]:
        """The effective number in each group: the share of each prior variance that the data takes away."""
        quadratic = self.quadratic
        variance = np.empty(len(self.sd))
        variance[quadratic.rest] = np.einsum("ij,ij->j", self.root, self.root)
        if len(quadratic.wide):  # Only their sum is needed.
            through_wide = quadratic.through_wide(_wide_sd(quadratic, self.spreads), 2)
            from_rest = np.sum((self.root @ through_wide) * self.root)
            variance[quadratic.wide] = self.wide_variance + from_rest / len(quadratic.wide)
        taken = 1 - variance / self.sd**2
        return {group: max(float(taken[span].sum()), 0.0) for group, span in quadratic.spans.items()}

    @cached_property
    def evidence(self) -> float:
        """Twice the log of the marginal likelihood, with the priors of the spreads, but for a constant."""
        of_spreads = sum(
            (sd / group.prior_scale) ** 2 for group, sd in self.spreads.items() if group.prior_scale
        )
        return float(self.quadratic.linear @ self.mean) - self.log_determinant - of_spreads

    @property
    def held_out(self) -> float:
        """Twice the log likelihood that is expected of new rows, but for a constant."""
        quadratic = self.quadratic
        fitted = 2 * quadratic.linear @ self.mean - self.mean @ (quadratic.information @ self.mean)
        return float(fitted) - 2 * sum(self.parameters.values())

    @property
    def revived_spreads(self) -> dict[Group, float]:
        """Starting values for another model. One that has all but vanished would be slow to grow again."""
        return {
            group: max(sd, _REVIVED * group.prior_scale) if group.prior_scale else sd
            for group, sd in self.spreads.items()
        }

    def next_spreads(self) -> dict[Group, float]:
        """MacKay's step towards the spreads with most evidence. The wide group's is dear to move for little."""
        spreads = dict(self.spreads)
        for group, span in self.quadratic.spans.items():
            if group.prior_scale is not None:
                degrees = self.parameters[group] + (spreads[group] / group.prior_scale) ** 2
                sd = np.sqrt(np.sum(self.mean[span] ** 2) / degrees)
                sd = max(float(sd), _LEAST_SPREAD * group.prior_scale)
                gain = 2 * degrees * np.log(sd / spreads[group]) ** 2
                if group is not self.quadratic.wide_group or gain > _SETTLED:
                    spreads[group] = sd
        return spreads


def _wide_sd(quadratic: Quadratic, spreads: Mapping[Group, float]) -> float:
    return 0.0 if quadratic.wide_group is None else spreads[quadratic.wide_group]
