"""The result of a classical fit to a table of cells."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrate.classical import columns
from bayesrate.classical.design import Cells
from bayesrate.classical.solver import inverse_link
from bayesrate.errors import BayesrateWarning, counted, listing


def warn(message: str) -> None:
    """Warn, pointing at the caller's own line."""
    warnings.warn(message, BayesrateWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def show(table: pd.DataFrame, *, index: bool = True) -> str:
    """A table as text, to five figures and without exponents for large amounts."""

    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"

    return table.to_string(index=index, max_rows=60, float_format=number, na_rep="")


class Tariff:
    """A base rate and one effect a level, with the measures of fit that the literature prints.

    With rate y, fitted rate f and exposure w, summed over the rows that have exposure:

    Attributes:
        base_rate: The fitted rate with every factor at its base level.
        power: The power of the rate that is linear in the effects; 0 is the multiplicative form.
        fitted: f on the data's index. A row with no exposure has one too, if its levels were fitted.
        left_out: The number of rows with no exposure.
        chi_square: sum w (y - f)**2 / f; NaN unless every f is positive.
        absolute_difference: The average absolute difference, sum w |y - f| / sum w y.
        squared_error: sum w (y - f)**2.
    """

    def __init__(
        self, title: str, cells: Cells, coefficients: np.ndarray, *, power: float, scale: float
    ) -> None:
        self.power = power
        self._title, self._scale, self._factors = title, scale, cells.factors
        self._intercept, self._effects = float(coefficients[0]), cells.effects(coefficients)
        self._rows = len(cells.rate)
        self.left_out = len(cells.data) - self._rows
        self.base_rate = float(self._rate(np.zeros(1))[0])

        codes = [factor.find(cells.data) for factor in self._factors]
        self.fitted = self._price(cells.data.index, codes).rename("fitted")
        fitted = self.fitted.to_numpy()[cells.used]
        error, weights = cells.rate - fitted, cells.exposure
        self.chi_square = float(weights @ (error**2 / fitted)) if (fitted > 0).all() else np.nan
        self.absolute_difference = float(weights @ np.abs(error) / (weights @ cells.rate))
        self.squared_error = float(weights @ error**2)

    def _rate(self, effect: np.ndarray) -> np.ndarray:
        return self._scale * inverse_link(self._intercept + effect, self.power)

    def _price(self, index: pd.Index, codes: list[np.ndarray]) -> pd.Series:
        total = np.zeros(len(index))
        for effect, code in zip(self._effects, codes, strict=True):
            total += np.append(effect, np.nan)[code]
        rates = self._rate(total)
        if (bad := ~(rates > 0) & ~np.isnan(total)).any():
            warn(
                f"This form gives no positive rate for {counted(int(bad.sum()), 'row')} "
                f"({listing(index[bad])}). Do not charge those rates. The multiplicative form avoids them."
            )
        return pd.Series(rates, index=index)

    def predict(self, data: pd.DataFrame) -> pd.Series:
        """The rate for one unit of exposure, on `data`'s index. Needs only the rating columns."""
        columns.require_columns(data, [factor.name for factor in self._factors])
        return self._price(data.index, [factor.require(data) for factor in self._factors]).rename("rate")

    def relativities(self) -> pd.DataFrame:
        """Each level's rate over the base level's: `term`, `level`, `relativity` and `exposure`.

        Where the form is not multiplicative the ratio depends on the other factors. It is then given with
        the others at base, and `difference` holds the same comparison in money.
        """
        rates = self._rate(np.concatenate([[], *self._effects]))
        table = pd.DataFrame(
            {
                "term": [factor.name for factor in self._factors for _ in factor.levels],
                "level": [level for factor in self._factors for level in factor.levels],
                "relativity": rates / self.base_rate,
                "difference": rates - self.base_rate,
                "exposure": np.concatenate([[], *(factor.exposure for factor in self._factors)]),
            }
        )
        if not (self.base_rate > 0 and (rates > 0).all()):
            warn(
                "With the other factors at base, some levels have no positive rate, so their relativities "
                "have no meaning. Choose other base levels, or the multiplicative form."
            )
        return table.drop(columns="difference") if self.power == 0 else table

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        rows = counted(self._rows, "row")
        if self.left_out:
            rows += f" ({self.left_out:,} more left out: no exposure)"
        base = ", ".join(f"{factor.name} {factor.levels[factor.base]}" for factor in self._factors)
        lines = [
            f"{self._title}; {rows}",
            f"Base rate {self.base_rate:,.6g}" + (f" ({base})" if base else ""),
            f"Chi-square {self.chi_square:,.8g}; average absolute difference {self.absolute_difference:.2%}; "
            f"weighted squared error {self.squared_error:,.10g}",
            *self._notes(),
        ]
        if self._factors:
            if self.power != 0:
                lines.append("Relativities and differences hold the other factors at base.")
            lines += ["", show(self.relativities(), index=False)]
        return "\n".join(lines)
