"""What a premium must pay for besides claims."""

from dataclasses import dataclass

import numpy as np

from bayesrate.arguments import number
from bayesrate.errors import SpecError


@dataclass(frozen=True, kw_only=True)
class Loadings:
    claims_handling: float = 0.0
    """A share of claims."""
    fixed_expense: float = 0.0
    reinsurance: float = 0.0
    """Both for each unit of exposure."""
    variable_expense: float = 0.0
    profit: float = 0.0
    """Both shares of premium."""
    loss_ratio: float | None = None
    """A target that stands for all of those."""

    def __post_init__(self) -> None:
        as_share = "a share such as 0.1 for 10%,"
        number(f"claims_handling, {as_share}", self.claims_handling, least=0, below=1)
        number(f"variable_expense, {as_share}", self.variable_expense, least=0, below=1)
        number(f"profit, {as_share}", self.profit, above=-1, below=1)
        number("fixed_expense", self.fixed_expense, least=0)
        number("reinsurance", self.reinsurance)
        if self.variable_expense + self.profit >= 1:
            raise SpecError(
                "variable_expense and profit take the whole premium between them. Lower one of them."
            )

    @property
    def are_given(self) -> bool:
        return self != Loadings()

    def premium(self, cost: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
        """The premium that some cost of claims needs."""
        if self.loss_ratio is not None:
            return cost / self.loss_ratio
        outgo = cost * (1 + self.claims_handling) + (self.fixed_expense + self.reinsurance) * exposure
        return outgo / (1 - self.variable_expense - self.profit)

    def items(self, cost: float, exposure: float) -> dict[str, float]:
        """What that premium has beyond the cost, by name. Any that is zero is left out."""
        premium = float(self.premium(np.array(cost), exposure))
        amounts = {
            "claims handling": cost * self.claims_handling,
            "fixed expenses": exposure * self.fixed_expense,
            "reinsurance": exposure * self.reinsurance,
            "variable expenses": premium * self.variable_expense,
            "profit": premium * self.profit,
            "expenses and profit": 0.0 if self.loss_ratio is None else premium - cost,
        }
        return {name: amount for name, amount in amounts.items() if amount}
