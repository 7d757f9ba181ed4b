"""The result of a classical fit to a table of cells."""

import numpy as np
import pandas as pd

from bayesrate.classical.design import Cells
from bayesrate.classical.display import show, with_notes
from bayesrate.classical.solver import inverse_link
from bayesrate.data.source import Data, Source
from bayesrate.data.table import Column
from bayesrate.data.totals import read_risks
from bayesrate.errors import counted, warn


class ClassicalTariff:
    """A base rate and one effect a level, with the measures of fit that the literature prints.

    `minimum_bias` and `traditional` return one. Below, y is a row's rate, f its fitted rate and w its exposure,
    and sums are over the rows that have exposure.

    Attributes
    ----------
    base_rate : float
        The fitted rate with every factor at its base level.
    power : float
        The power of the rate that is linear in the effects; 0 is the multiplicative form.
    fitted : pandas.Series
        f on the data's index. A row with no exposure has one too if its levels were fitted, and otherwise NaN.
        ``attrs["notes"]`` has anything that was skipped or assumed in reading a file.
    left_out : int
        The number of rows with no exposure.
    chi_square : float
        ``sum w (y - f)**2 / f``; NaN unless every f is positive.
    absolute_difference : float
        The average absolute difference, ``sum w |y - f| / sum w y``.
    squared_error : float
        ``sum w (y - f)**2``.
    """

    def __init__(
        self, title: str, cells: Cells, coefficients: np.ndarray, *, power: float, scale: float
    ) -> None:
        """`coefficients` are those of the Box-Cox transform of the rate over `scale`."""
        self._title = title
        self._scale = scale
        self._factors = cells.factors
        self._intercept = float(coefficients[0])
        self._effects = cells.effects(coefficients)
        self._rows_used = len(cells.rate)
        self._file_notes = cells.source.notes
        self.power = power
        self.left_out = cells.left_out
        self.base_rate = float(self._rate(np.zeros(1))[0])

        codes = [factor.codes(cells.source) for factor in self._factors]
        self.fitted = self._price(cells.source, codes, "fitted")
        fitted = self.fitted.to_numpy()[cells.used]
        error = cells.rate - fitted
        weights = cells.exposure
        self.chi_square = float(weights @ (error**2 / fitted)) if (fitted > 0).all() else np.nan
        self.absolute_difference = float(weights @ np.abs(error) / (weights @ cells.rate))
        self.squared_error = float(weights @ error**2)

    def predict(self, data: Data) -> pd.Series:
        """Each row's rate for one unit of exposure.

        Parameters
        ----------
        data : data frame, path or File
            The rows to price. Only the rating columns are needed, and every level must have been fitted.

        Returns
        -------
        pandas.Series
            `rate`, on the data's index. A form other than the multiplicative can give a rate at or below zero,
            or NaN, and then warns. ``attrs["notes"]`` has anything that was skipped or assumed in reading a file.
        """
        levels = [level for factor in self._factors for level in factor.levels]
        risks = read_risks(data, [Column(factor.name) for factor in self._factors], levels)
        codes = [factor.known_codes(risks.source) for factor in self._factors]
        return risks.in_every_row(self._price(risks.source, codes, "rate"))

    def relativities(self) -> pd.DataFrame:
        """Each level's rate over the base level's.

        Where the form is not multiplicative the ratio depends on the other factors. It is then given with
        the others at base.

        Returns
        -------
        pandas.DataFrame
            One row for each level of each factor, numbered from 0, with `term`, `level`, `relativity` and the
            level's `exposure`. Unless the form is multiplicative, `difference` holds the same comparison in money.
        """
        terms: list[str] = []
        levels: list[str] = []
        effects: list[float] = []
        exposures: list[float] = []
        for factor, factor_effects in zip(self._factors, self._effects, strict=True):
            terms += [factor.name] * len(factor.levels)
            levels += factor.levels
            effects.extend(factor_effects)
            exposures.extend(factor.exposure)
        rates = self._rate(np.array(effects))
        if not (self.base_rate > 0 and (rates > 0).all()):
            warn(
                "With the other factors at base, some levels have no positive rate, so their relativities "
                "have no meaning. Choose other base levels, or the multiplicative form."
            )
        table = pd.DataFrame({"term": terms, "level": levels, "relativity": rates / self.base_rate})
        if self.power != 0:
            table["difference"] = rates - self.base_rate
        table["exposure"] = np.array(exposures)
        return table

    def _rate(self, effect: np.ndarray) -> np.ndarray:
        return self._scale * inverse_link(self._intercept + effect, self.power)

    def _price(self, source: Source, codes: list[np.ndarray], name: str) -> pd.Series:
        """Each row's rate, or NaN where one of its codes is -1."""
        total_effect = np.zeros(len(source.frame))
        for effects, factor_codes in zip(self._effects, codes, strict=True):
            total_effect += np.append(effects, np.nan)[factor_codes]
        rates = self._rate(total_effect)
        has_no_rate = ~(rates > 0) & ~np.isnan(total_effect)
        if has_no_rate.any():
            warn(
                f"This form gives no positive rate for {counted(int(has_no_rate.sum()), 'row')} "
                f"({source.where(has_no_rate, ())}). Do not charge those rates. "
                "The multiplicative form avoids them."
            )
        return with_notes(pd.Series(rates, index=source.frame.index, name=name), source.notes)

    def _method_lines(self) -> list[str]:
        """What a particular method prints after the measures of fit."""
        return []

    def __repr__(self) -> str:
        heading = f"{self._title}; {counted(self._rows_used, 'row')}"
        if self.left_out:
            heading += f" ({self.left_out:,} more left out: no exposure)"
        base_rate = f"Base rate {self.base_rate:,.6g}"
        if self._factors:
            base_levels = [f"{factor.name} {factor.levels[factor.base]}" for factor in self._factors]
            base_rate += f" ({', '.join(base_levels)})"
        measures = (
            f"Chi-square {self.chi_square:,.8g}; average absolute difference {self.absolute_difference:.2%}; "
            f"weighted squared error {self.squared_error:,.10g}"
        )
        lines = [heading, *self._file_notes, base_rate, measures, *self._method_lines()]
        if self._factors:
            if self.power != 0:
                lines.append("Relativities and differences hold the other factors at base.")
            lines += ["", show(self.relativities(), index=False)]
        return "\n".join(lines)
