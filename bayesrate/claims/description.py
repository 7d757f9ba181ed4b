"""What a fit knows of its claims beyond their mean, and the law that this gives in any cell."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrate.claims.laws import FamilyLaw, Law, Scaled, Spliced
from bayesrate.claims.pareto import SCALE, SHAPE, Pareto
from bayesrate.claims.residuals import ResidualLaw, Residuals
from bayesrate.families.base import Family, Params

LARGE_LOSS = "large_loss"
"""The parameter that multiplies the chance of a large loss, and the predictor of its terms."""


@dataclass(frozen=True)
class LargeLosses:
    """The claims above a cap. Their chance and their tail are among the fit's scalars and terms."""

    cap: float
    bound: float
    """No loss is larger."""
    is_policy_limit: bool
    """Whether the bound is the highest limit, and not a multiple of the largest loss."""
    is_censored: bool
    """Whether the family was fitted to the losses, those above the cap as "at least the cap", or to capped ones."""
    base: np.ndarray
    """Draws of `LARGE_LOSS` where its effects are zero."""
    share: np.ndarray
    """Draws of the share of cost that moves with the chance. The price's effects hold so much of the chance's."""
    chance: np.ndarray
    """Draws of the share of the book's claims that are large."""
    loading: np.ndarray
    """Draws of the book's cost over its capped cost."""

    def take(self, draws: np.ndarray) -> "LargeLosses":
        return replace(
            self,
            base=self.base[draws],
            share=self.share[draws],
            chance=self.chance[draws],
            loading=self.loading[draws],
        )

    def tail(self, p: Params) -> Pareto:
        """In multiples of the cap."""
        return Pareto(p[SHAPE.name], p[SCALE.name], self.bound / self.cap - 1)


@dataclass(frozen=True)
class Claims:
    """By default claims are as the family describes them."""

    residuals: Residuals | None = None
    """Their shape, if it is not the family's."""
    size: float = 1.0
    """For a compound family with `residuals`: the claims seen over those that it implies, where eta is 0."""
    size_slope: float = 0.0
    """For the same: the slope in eta of the logarithm of that ratio."""
    count_dispersion: float = 1.0
    """For the same: the variance of a number of claims over its mean."""
    large: LargeLosses | None = None

    @property
    def has_own_law(self) -> bool:
        return self.residuals is not None or self.large is not None

    def take(self, draws: np.ndarray) -> "Claims":
        return replace(
            self,
            residuals=None if self.residuals is None else self.residuals.take(draws),
            large=None if self.large is None else self.large.take(draws),
        )

    def fitted_eta(self, eta: np.ndarray, p: Params, draw: np.ndarray) -> np.ndarray:
        """The predictor that the family was fitted with, from that of the price."""
        if self.large is None:
            return eta
        return eta - self.large.share[draw] * np.log(p[LARGE_LOSS] / self.large.base[draw])

    def usual_claim(self, family: Family, eta: np.ndarray, p: Params) -> np.ndarray:
        """The mean claim that the family expects at its own predictor."""
        of_claim, claim_eta, claim_p = family.single_claim(eta, p)
        implied = of_claim.mean(claim_eta, claim_p)
        return self.size * implied * np.exp(self.size_slope * eta) if family.compound else implied

    def frequency(self, family: Family, eta: np.ndarray, p: Params, draw: np.ndarray) -> np.ndarray:
        """A compound family's claims for one unit of exposure, at the price's predictor."""
        return self.fitted_frequency(family, self.fitted_eta(eta, p, draw), p)

    def fitted_frequency(self, family: Family, eta: np.ndarray, p: Params) -> np.ndarray:
        """The same at the family's own predictor."""
        return family.mean(eta, p) / self.usual_claim(family, eta, p)

    def body(self, family: Family, eta: np.ndarray, p: Params, draw: np.ndarray) -> Law:
        """One claim at the family's own predictor, were there no model of large losses."""
        if self.residuals is None:
            return FamilyLaw(*family.single_claim(eta, p))
        scale = self.usual_claim(family, eta, p) * self.residuals.factor[draw]
        return Scaled(ResidualLaw(self.residuals, np.broadcast_to(draw, scale.shape)), scale)

    def law(self, family: Family, eta: np.ndarray, p: Params, draw: np.ndarray, loading: np.ndarray) -> Law:
        """One claim from the ground up, at the price's predictor. `draw` says which draw each entry is of."""
        fitted_eta = self.fitted_eta(eta, p, draw)
        body = self.body(family, fitted_eta, p, draw)
        large = self.large
        if large is None:
            return body
        usual = self.usual_claim(family, fitted_eta, p)
        mean = usual * np.exp(eta - fitted_eta) * loading[draw]
        chance = p[LARGE_LOSS] * base_chance(body, usual, large.cap, is_censored=large.is_censored)
        if not large.is_censored:
            body = Scaled(body, mean / body.mean)
        return Spliced.with_mean(mean, body, large.cap, chance, large.tail(p))


def base_chance(body: Law, usual_claim: np.ndarray, cap: float, *, is_censored: bool) -> np.ndarray:
    """What the chance of a large loss is in proportion to: the family's own chance, or else the capped cost."""
    return body.sf(np.array(cap)) if is_censored else usual_claim / cap
