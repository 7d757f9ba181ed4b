"""Choose further profiles, given how well each company's tariff is known already."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrate.errors import counted
from bayesrate.quotes import sheet

_PROFILES_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class QuoteProposal:
    """The next profiles to collect quotes for, made by `MarketFit.next_quotes`.

    Attributes
    ----------
    profiles : pandas.DataFrame
        One row a profile, the most useful first: its number, `profile`, and its value in each rating column.
        The numbers follow those of the fit.
    error : pandas.Series
        The relative error of a company's tariff for a typical profile (0.05 is 5%), indexed by how many of
        the profiles every company has quoted. The entry at 0 is today's.
    """

    profiles: pd.DataFrame
    error: pd.Series

    def write_sheet(self, path: str | PathLike[str], *, companies: Sequence[str]) -> Path:
        """Write the sheet that collectors fill in, as `QuoteDesign.write_sheet` does.

        Parameters
        ----------
        path : str or path
            The file to write, ending in .xlsx or .csv. A file that already holds quotes is never replaced.
        companies : list of str
            The companies to be asked. Each gets an empty column.

        Returns
        -------
        pathlib.Path
            The file written, which `read_quotes` reads back.
        """
        return sheet.write_sheet(self.profiles, path, companies)

    def __repr__(self) -> str:
        heading = (
            f"QuoteProposal: {counted(len(self.profiles), 'profile')} that should cut the error of a tariff from "
            f"{self.error.iloc[0]:.1%} to {self.error.iloc[-1]:.1%}"
        )
        table = self.profiles.to_string(index=False, max_rows=_PROFILES_SHOWN)
        return f"{heading}\n{table}"


def most_informative(
    design: np.ndarray, covariances: np.ndarray, noise: np.ndarray, available: np.ndarray, count: int
) -> tuple[list[int], np.ndarray]:
    """Pick rows of `design` one by one, each to cut the mean variance of all its rows' predictions the most.

    Each company has a covariance of its effects and a variance of `noise`, and learns from its own quotes.
    Returns the rows, and the root mean variance before any and after each.
    """
    available = available.copy()
    moments = design.T @ design / len(design)
    # By company and row: the covariance of the row's prediction with the effects, the prediction's variance,
    # and the mean square of its covariances with every row's prediction.
    with_effects = design @ covariances
    variance = np.einsum("cnp,np->cn", with_effects, design)
    reach = np.array([np.sum(cross @ moments * cross, axis=1) for cross in with_effects])

    picked: list[int] = []
    mean_variances = [variance.mean()]
    for _ in range(count):
        fall_in_variance = (reach / (variance + noise[:, None])).sum(axis=0)
        row = int(np.argmax(np.where(available, fall_in_variance, -np.inf)))
        for company, cross in enumerate(with_effects):
            # The quote takes the outer product of `learned` off the covariance of the company's effects.
            learned = cross[row] / np.sqrt(variance[company, row] + noise[company])
            by_row = design @ learned
            weighted = moments @ learned
            reach[company] += by_row * (by_row * (learned @ weighted) - 2 * cross @ weighted)
            variance[company] -= by_row**2
            with_effects[company] -= np.outer(by_row, learned)
        available[row] = False
        picked.append(row)
        mean_variances.append(variance.mean())
    return picked, np.sqrt(mean_variances)
