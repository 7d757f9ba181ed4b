"""A table's outcomes under a quasi-likelihood, which needs only a link and a power of the mean for the variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.data.table import Table
from bayesrate.families.base import Family, Params
from bayesrate.families.boxcox import BoxCox
from bayesrate.sampling.scatter import variance_power

_LEAST_MEAN = 1e-3
"""As a share of the average. A form that is not multiplicative is held above this."""
_LARGEST_LOG = 30.0
_SHARE_CAPPED = 0.01
_FEWEST_CAPPED = 3
"""Of the rows with an outcome above zero, so many are brought down to the next largest."""
_LEAST_CAP = 4.0
"""In standard deviations of the rows. So rows that scatter as normal ones do are left as they are."""
_MOST_WIDENING = 4.0
"""Of the capped rows' dispersion, so that one claim cannot hide every term."""
_FEWEST_DEGREES = 3
"""With fewer degrees of freedom, counts are taken to be Poisson."""
_LEAST_DISPERSION = 1e-10
"""As a share of an average row's information, for rows that a model fits exactly."""
_POWER_IS_WHOLE = 1e-6


@dataclass(frozen=True)
class Slopes:
    """Of the quasi-likelihood in each cell's predictor, for a dispersion of 1."""

    score: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class Outcomes:
    """Each row's `y` is a share of the family's typical rate."""

    cell: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    cells: int
    power: float
    """Of the mean, in the variance."""
    link_power: float
    unit: float
    """Turns a deviance into the user's units."""
    count_dispersion: float | None
    """That of Poisson counts. None if the outcomes are not counts."""
    before_cap: "Outcomes | None" = None

    @classmethod
    def of(cls, table: Table, family: Family, p: Params) -> Self:
        """`p` has the family's parameters, of which only the powers are read."""
        link_power = float(p[family.link_name])
        # Box-Cox errors are even on the scale of the link.
        power = 2 - 2 * link_power if isinstance(family, BoxCox) else variance_power(family, p)
        return cls(
            cell=table.cell,
            y=table.y / family.scale,
            weight=table.weight ** float(p.get("exposure_power", 1.0)),
            cells=len(table.cells),
            power=power,
            link_power=link_power,
            unit=family.scale ** (2 - power),
            count_dispersion=1 / family.scale if family.counts else None,
        )

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def cell_weight(self) -> np.ndarray:
        return np.bincount(self.cell, self.weight, self.cells)

    @cached_property
    def cell_total(self) -> np.ndarray:
        return np.bincount(self.cell, self.weight * self.y, self.cells)

    def _log_mean(self, eta: np.ndarray) -> np.ndarray:
        if self.link_power != 0:
            least = _LEAST_MEAN ** abs(self.link_power)
            eta = np.log(np.maximum(1 + self.link_power * eta, least)) / self.link_power
        return np.clip(eta, -_LARGEST_LOG, _LARGEST_LOG)

    def _slopes(self, eta: np.ndarray, total: np.ndarray, weight: np.ndarray) -> Slopes:
        log_mean = self._log_mean(eta)
        score = total - weight * np.exp(log_mean)
        if self.power + self.link_power != 1:
            score *= np.exp((1 - self.link_power - self.power) * log_mean)
        return Slopes(score, weight * np.exp((2 - 2 * self.link_power - self.power) * log_mean))

    def slopes(self, eta: np.ndarray) -> Slopes:
        return self._slopes(eta, self.cell_total, self.cell_weight)

    def _row_slopes(self, eta: np.ndarray) -> Slopes:
        return self._slopes(eta[self.cell], self.weight * self.y, self.weight)

    def _losses(self, log_mean: np.ndarray, total: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Minus twice the quasi-likelihood."""
        of_weight = _integral(log_mean, 2 - self.power)
        return 2 * (weight * of_weight - total * _integral(log_mean, 1 - self.power))

    def row_losses(self, eta: np.ndarray) -> np.ndarray:
        """Each row's deviance, but for a constant of its own."""
        return self._losses(self._log_mean(eta)[self.cell], self.weight * self.y, self.weight)

    @cached_property
    def _loss_of_exact_fit(self) -> float:
        is_zero = self.y <= 0
        y, weight = self.y[~is_zero], self.weight[~is_zero]
        of_zeros = -2 * self.weight[is_zero].sum() / (2 - self.power) if is_zero.any() else 0.0
        return float(self._losses(np.log(y), weight * y, weight).sum() + of_zeros)

    def deviance(self, eta: np.ndarray) -> float:
        losses = self._losses(self._log_mean(eta), self.cell_total, self.cell_weight)
        return float(losses.sum()) - self._loss_of_exact_fit

    def dispersion(self, eta: np.ndarray, parameters: float) -> float:
        """The variance of the rows' scores over their information, around a fit of so many effective parameters.

        It is the larger of two estimates. One counts rows by their information, as a level's total does. The other
        counts heavy rows alike, as Pearson's does, since the fit takes up most of the heaviest rows' errors.
        """
        degrees = len(self) - parameters
        if self.count_dispersion is not None and degrees < _FEWEST_DEGREES:
            return self.count_dispersion
        rows = self._row_slopes(eta)
        squares = rows.score**2
        by_information = max(
            squares.sum() / rows.information.sum(), _LEAST_DISPERSION * rows.information.mean()
        )
        alike = 1 / (by_information + rows.information)
        heavy_alike = (alike @ squares) / (alike @ rows.information)
        return float(max(by_information, heavy_alike) * len(self) / max(degrees, 1))

    def cost_of_large_rows(self, eta: np.ndarray, parameters: float) -> float:
        """The dispersion before the cap, over that after it."""
        if self.before_cap is None:
            return 1.0
        return max(self.before_cap.dispersion(eta, parameters) / self.dispersion(eta, parameters), 1.0)

    def robust_dispersion(self, eta: np.ndarray, parameters: float) -> float:
        """Between the dispersion of the capped rows, which show what is real, and that of the rows as they are.

        An exact fit must estimate each term through the noise of those, so that a slight one does it no good.
        """
        widening = min(np.sqrt(self.cost_of_large_rows(eta, parameters)), _MOST_WIDENING)
        return float(self.dispersion(eta, parameters) * widening)

    def capped(self, eta: np.ndarray, dispersion: float) -> Self:
        """With the few rows that lie furthest above a fit brought down to the next, so that none wins a term."""
        positive = np.count_nonzero(self.y)
        count = max(int(_SHARE_CAPPED * positive), _FEWEST_CAPPED)
        if positive <= 2 * count:
            return self
        rows = self._row_slopes(eta)
        excess = rows.score / np.sqrt(dispersion + rows.information)
        cap = np.partition(excess, -count - 1)[-count - 1]
        cap = max(cap, _LEAST_CAP * np.sqrt(np.mean(np.minimum(excess, cap) ** 2)))
        above = np.flatnonzero(excess > cap)
        mean = np.exp(self._log_mean(eta[self.cell[above]]))
        y = self.y.copy()
        y[above] = mean + (y[above] - mean) * cap / excess[above]
        return replace(self, y=y, before_cap=self)


def _integral(log_mean: np.ndarray, power: float) -> np.ndarray:
    """(mean ** power - 1) / power, which is the logarithm at a power of 0."""
    if abs(power) < _POWER_IS_WHOLE:
        return log_mean
    return np.expm1(power * log_mean) / power
