"""Choose further profiles, given how well each company's tariff is known already."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrate.errors import counted
from bayesrate.quotes import sheet


@dataclass(frozen=True, eq=False, repr=False)
class QuoteProposal:
    """The next profiles to collect quotes for, made by `MarketFit.next_quotes`.

    Attributes
    ----------
    profiles
        One row a profile, the most useful first. Their numbers follow those of the fit.
    error
        The relative error of a company's tariff for a typical profile, indexed by how many of the profiles
        every company has quoted. The entry at 0 is today's.
    """

    profiles: pd.DataFrame
    error: pd.Series

    def write_sheet(self, path: str | PathLike[str], *, companies: Sequence[str]) -> Path:
        """Write an .xlsx or .csv file for collectors, as `QuoteDesign.write_sheet` does."""
        return sheet.write_sheet(self.profiles, path, companies)

    def __repr__(self) -> str:
        return (
            f"QuoteProposal: {counted(len(self.profiles), 'profile')} that should cut the error of a tariff from "
            f"{self.error.iloc[0]:.1%} to {self.error.iloc[-1]:.1%}\n"
        ) + self.profiles.to_string(index=False, max_rows=12)


def most_informative(
    design: np.ndarray, covariances: np.ndarray, noise: np.ndarray, available: np.ndarray, count: int
) -> tuple[list[int], np.ndarray]:
    """Pick rows of `design` one by one, each to cut the mean variance of all its rows' predictions the most.

    Each company has a covariance of its effects and a variance of `noise`, and learns from its own quotes.
    Returns the rows, and the root mean variance before any and after each.
    """
    moment, available = design.T @ design / len(design), available.copy()
    cross = design @ covariances
    variance = np.einsum("cnp,np->cn", cross, design)
    gain = np.array([np.sum(own @ moment * own, axis=1) for own in cross])
    picked, errors = list[int](), [variance.mean()]
    for _ in range(count):
        row = int(np.argmax(np.where(available, (gain / (variance + noise[:, None])).sum(axis=0), -np.inf)))
        for c, own in enumerate(cross):
            step = own[row] / np.sqrt(variance[c, row] + noise[c])
            moved, weighted = design @ step, moment @ step
            gain[c] += moved * (moved * (step @ weighted) - 2 * own @ weighted)
            variance[c] -= moved**2
            own -= np.outer(moved, step)
        available[row] = False
        picked.append(row)
        errors.append(variance.mean())
    return picked, np.sqrt(errors)
