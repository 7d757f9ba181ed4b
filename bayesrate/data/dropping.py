"""What faulty rows hold of a book, and so whether leaving them out can change its prices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesrate.data.source import Source
from bayesrate.data.table import LeftOut, Table
from bayesrate.errors import counted

MATERIAL_SHARE = 0.01
"""Leaving out more than this of the exposure, the claims or the cost needs a warning."""


@dataclass(frozen=True)
class Shares:
    """Of a book's exposure, claims and cost. A figure that the book does not have has a share of 0."""

    exposure: float = 0.0
    claims: float = 0.0
    cost: float = 0.0

    @classmethod
    def of(cls, item: LeftOut) -> Self:
        return cls(item.exposure_share, item.claims_share, item.cost_share)

    def __add__(self, other: "Shares") -> "Shares":
        return Shares(self.exposure + other.exposure, self.claims + other.claims, self.cost + other.cost)

    @property
    def are_material(self) -> bool:
        return max(self.exposure, self.claims, self.cost) > MATERIAL_SHARE

    def given_to(self, item: LeftOut) -> LeftOut:
        return replace(item, exposure_share=self.exposure, claims_share=self.claims, cost_share=self.cost)

    def __str__(self) -> str:
        """``3.1% of the exposure and 12.0% of the claims``."""
        shares = {"exposure": self.exposure, "claims": self.claims, "cost": self.cost}
        *others, last = [f"{_percent(share)} of the {name}" for name, share in shares.items() if share > 0]
        return f"{', '.join(others)} and {last}" if others else last


def _percent(share: float) -> str:
    text = f"{share:.1%}"
    return "under 0.1%" if text == "0.0%" else text


@dataclass(frozen=True)
class Book:
    """The rows that shares are taken of: those of a source that are no totals."""

    source: Source
    roles: Mapping[str, str]
    rows: np.ndarray

    def shares(self, rows: np.ndarray, *, lacks_exposure: bool = False) -> Shares:
        """What some rows hold. If their exposure is not known, they count as rows of average exposure."""
        of_rows = self.source.count(rows) / self.source.count(self.rows)
        are_single_claims = "amount" in self.roles and not self.roles.keys() & {"exposure", "claims"}
        cost = (
            self._figure("rate") * self._figure("exposure")
            if "rate" in self.roles
            else self._figure("amount")
        )
        return Shares(
            exposure=of_rows if lacks_exposure else self._share(rows, self._figure("exposure")),
            claims=of_rows if are_single_claims else self._share(rows, self._figure("claims")),
            cost=self._share(rows, cost),
        )

    def _figure(self, role: str) -> np.ndarray:
        """The size of each row's value in a role. It is 0 where the model or the row has none."""
        if role not in self.roles:
            return np.zeros(len(self.rows))
        values = self.source.figure(role, self.roles[role])
        return np.where(np.isfinite(values), np.abs(values), 0.0)

    def _share(self, rows: np.ndarray, sizes: np.ndarray) -> float:
        whole = sizes[self.rows].sum()
        return float(sizes[rows].sum() / whole) if whole > 0 else 0.0


def offer_to_drop(shares: Shares, *, is_biased: bool) -> str:
    """What an error says of ``invalid="drop"``. It is not offered where it is sure to bias the prices."""
    if not shares.are_material:
        return 'Or pass invalid="drop" to leave them out and have them listed in the report.'
    if is_biased:
        return f"They hold {shares}, and are no fair sample: leaving them out would bias the prices."
    return f'They hold {shares}. Only if the rest is a fair sample, pass invalid="drop" to leave them out.'


def left_out_cautions(tables: Iterable[Table]) -> list[str]:
    """Sentences on rows left out though the user did not ask for that, and on dropped rows that matter."""
    items = list(dict.fromkeys(item for table in tables for item in table.left_out if item.invalid))
    sentences = []
    for item in items:
        if item.caution:
            shares = Shares.of(item)
            holding = f", with {shares}" if shares.are_material else ""
            sentences.append(f"Left out for having {item.reason}: {counted(item.count, 'row')}{holding}.")
    dropped = [item for item in items if not item.caution]
    shares = sum(map(Shares.of, dropped), Shares())
    if shares.are_material:
        rows = counted(sum(item.count for item in dropped), "faulty row")
        sentences.append(
            f'invalid="drop" left out {rows}, with {shares}. The prices are biased unless the rest '
            "is a fair sample; left_out lists them."
        )
    return sentences
